"""De-biasing directions u = e_i − γ, from a scaled Lasso of feature i on the others' normal scores.

Many features are solved together, so that one pass over the table a round looks through all p
for each of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from copuladask.kernels import scaled_lasso
from copuladask.kernels.whole_products import Probes, Rounded, square_lengths
from copuladask.ranks.products import LevelSums, can_sum_by_level
from copuladask.ranks.ranks import Ranks

# A direction only needs to be roughly optimal. These are shares of the penalty.
_TOLERANCE = 0.02
_ADMITTED = 1.05
# Scanning for every feature takes n·p² multiplications. Past this many, scans are spared: a penalty
# settles among the candidates at hand, and a residual that has hardly turned is not scanned again.
_COSTLY = 2**32
# With such a turn, an unrelated feature's gradient has moved by about 2% of the penalty.
_UNMOVED = 0.08
# Most candidates stop being wanted once the strongest of them have entered.
_TAKEN_AT_ONCE = 40
# Only a guard: real tables take under ten.
_MAX_ROUNDS = 30
# The penalty lets in about this many of the features that have nothing to do with feature i.
_CHANCE_ENTRIES = 10
# Memory and time grow with the support, and at large n the bias is small long before n/3.
MAX_SUPPORT = 200
# For more residuals than this, scoring genotypes costs less than summing each one by level.
_MOST_SUMMED = 96

# Positions, whole scores and lengths; and a place for their bytes if they will be scanned again.
Scored = tuple[np.ndarray, np.ndarray, np.ndarray, Rounded | None]


def is_costly(n: int, p: int) -> bool:
    return n * p**2 > _COSTLY


def whole_scores(ranks: Ranks) -> np.ndarray:
    """Quantise normal scores to int16, with each column's norm under 2¹².

    Every partial sum of a product of two such columns is exact, even in float32, so the directions
    have the same bits however the chunking orders the work.
    """
    scores = np.empty(ranks.codes.shape, np.int16)
    step = max(2**16 // ranks.n_rows, 1)
    for start in range(0, len(ranks), step):
        scores[start : start + step] = quantised(ranks[start : start + step].scores())
    return scores


def quantised(unit_rows: np.ndarray) -> np.ndarray:
    """Quantise rows of norm 1, which are overwritten."""
    unit_rows *= _whole_length(unit_rows.shape[1])
    return np.rint(unit_rows, out=unit_rows).astype(np.int16)


def _whole_length(n: int) -> float:
    return 4090 - 0.5 * np.sqrt(n)


def lengths_of(scores: np.ndarray) -> np.ndarray:
    squares = np.empty(len(scores))
    square_lengths(scores, squares)
    return np.sqrt(squares)


def candidates(
    ranks: Ranks, weights: np.ndarray, residuals: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """Find the columns whose product with some residual, over norm and weight, may pass its floor.

    Those of genotypes can be told without scoring every row. Of other columns, all may.
    """
    if len(residuals) > _MOST_SUMMED or not can_sum_by_level(ranks):
        return np.arange(len(ranks))
    sizes, scores, sums = LevelSums(ranks).of(
        np.vstack([np.ones(ranks.n_rows, np.int64), residuals])
    )
    scores = np.rint(scores * _whole_length(ranks.n_rows))
    lengths = np.maximum(np.sqrt((sizes * scores**2).sum(axis=1)), 1)
    found = np.abs(np.einsum("jl,ljk->jk", scores, sums)) / (lengths * weights)[:, None]
    # The comparison that counts is made in float32.
    return np.flatnonzero((found > 0.9999 * floors).any(axis=1))


class Design(Protocol):
    """The scores of all features, however they are held."""

    weights: np.ndarray  # of the penalty; inf for a feature that can't be used

    @property
    def n_rows(self) -> int:
        """The table's, which a tall one's short scores don't have."""

    def blocks(self, residuals: np.ndarray, floors: np.ndarray) -> Iterator[Scored]:
        """Yield at least the `candidates`."""

    def pool(self, wanted: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return scores and lengths that hold the wanted features, and the rows of each list."""


@dataclass
class Direction:
    """u on its support, where the feature itself comes first, with value 1."""

    support: np.ndarray
    values: np.ndarray
    own_variance: float  # (Gu)_i, with G the correlation of the normal scores
    length: float  # √(uᵀGu)
    penalty: float


class _Regressions:
    """The state of some features' Lassos, a row each. Methods take the rows that they work on."""

    def __init__(self, design: Design, features: np.ndarray, targets: np.ndarray) -> None:
        self.design, self.features, self.targets = design, features, targets
        self.residuals = targets / lengths_of(targets)[:, None].astype(np.float32)
        n, p = design.n_rows, max(int(np.isfinite(design.weights).sum()), 2)
        chance = -ndtri(min(_CHANCE_ENTRIES / p, 0.5) / 2) / np.sqrt(n)
        lowest, fullest = 0.1 * np.sqrt(np.log(p) / n), min(n / 3, MAX_SUPPORT)
        self._rule = float(chance), float(lowest), float(fullest), _TOLERANCE
        self._spares_scans = is_costly(n, p)
        self.lengths, self.penalties = np.ones(len(targets)), np.full(len(targets), chance)
        # A row's members come first, and then −1, whose coefficient is 0.
        self.members, self.gamma = np.empty((len(features), 0), int), np.empty((len(features), 0))

    def scan(self, at: np.ndarray) -> np.ndarray:
        """Return the features whose gradients are furthest over each penalty, in order, then −1."""
        design, (residuals, floors) = self.design, self._probes(at)
        packed = Probes(residuals, len(design.weights))
        # The feature itself takes one of the places.
        sizes = np.repeat(floors.astype(np.float32)[:, None], _TAKEN_AT_ONCE + 1, axis=1)
        found = np.full(sizes.shape, -1)
        for positions, scores, their_lengths, rounded in design.blocks(residuals, floors):
            weights = design.weights[positions]
            scales = (1 / (np.maximum(their_lengths, 1) * weights)).astype(np.float32)
            packed.keep_largest(scores, scales, positions, sizes, found, rounded)
        return found

    def _probes(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals as whole numbers, and the product that a feature needs to enter."""
        lengths = np.maximum(self.lengths[at], 1e-30)
        floors = _ADMITTED * self.penalties[at] * _whole_length(self.targets.shape[1]) / lengths
        return quantised(self.residuals[at] / lengths[:, None].astype(np.float32)), floors

    def add_features(self, at: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Add the new features among those found, and mark the rows that have any."""
        known = np.column_stack([self.features[at], self.members[at]])
        is_new = (found >= 0) & (found[:, :, None] != known[:, None]).all(axis=2)
        new = np.full((len(self.members), found.shape[1]), -1)
        new[at] = np.where(is_new, found, -1)
        self.members = np.hstack([self.members, new])
        self.gamma = np.hstack([self.gamma, np.zeros(new.shape)])
        self._keep(self.members >= 0)
        return is_new.any(axis=1)

    def solve(self, at: np.ndarray) -> np.ndarray:
        """Solve on the members. Return how far each residual moved, on the scale of its penalty."""
        members, gamma, penalties = self.members[at], self.gamma[at], self.penalties[at]
        is_member, weights = members >= 0, self.design.weights[members]
        pool, lengths, (rows,) = self.design.pool([members[is_member]])
        members[is_member], earlier = rows, self.residuals[at]
        residuals, work = np.empty_like(earlier), scaled_lasso.workspace(members.shape[1])
        problem = pool, lengths, self.targets[at], members, weights, self._rule, self._spares_scans
        scaled_lasso.descend(*problem, penalties, gamma, residuals, work)
        earlier *= (penalties / self.penalties[at]).astype(np.float32)[:, None]
        earlier -= residuals
        self.gamma[at], self.residuals[at], self.penalties[at] = gamma, residuals, penalties
        self.lengths[at] = np.sqrt(_products(residuals, residuals))
        self._keep(self.gamma != 0)
        return np.sqrt(_products(earlier, earlier)) * self._rule[0] / penalties

    def _keep(self, kept: np.ndarray) -> None:
        counts = kept.sum(axis=1)
        places = np.arange(counts.max()) < counts[:, None]
        members, gamma = np.full(places.shape, -1), np.zeros(places.shape)
        members[places], gamma[places] = self.members[kept], self.gamma[kept]
        self.members, self.gamma = members, gamma

    def directions(self) -> list[Direction]:
        """Scan and solve in turn, until no scan could find much more."""
        running, has_fallen = np.arange(len(self.targets)), np.False_
        for _ in range(_MAX_ROUNDS):
            found = self.scan(running)
            # A full list may have left out others that should enter.
            is_crowded, is_due = found[:, -1] >= 0, self.add_features(running, found) | has_fallen
            if not len(running := running[is_due]):
                break
            penalties = self.penalties[running]
            has_moved = self.solve(running) > _UNMOVED
            has_fallen = self.penalties[running] < penalties
            if self._spares_scans:
                running, has_fallen = running[has_moved | is_crowded[is_due]], np.False_
            if not len(running):
                break
        supports = np.column_stack([self.features, self.members])
        values = np.column_stack([np.ones(len(supports)), -self.gamma])
        own_variances = _products(self.targets, self.residuals) / lengths_of(self.targets)
        numbers = np.column_stack([own_variances, self.lengths, self.penalties]).tolist()
        return [
            Direction(supports[i, :size], values[i, :size], *numbers[i])
            for i, size in enumerate((1 + (self.members >= 0).sum(axis=1)).tolist())
        ]


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("it,it->i", a, b, dtype=float)


class _BarredRegressions(_Regressions):
    """Lassos of other targets than features. Each is barred from some, which `Probes` can't do."""

    def __init__(self, design: Design, targets: np.ndarray, barred: list[np.ndarray]) -> None:
        super().__init__(design, np.full(len(targets), -1), targets)
        self._barred = barred

    def scan(self, at: np.ndarray) -> np.ndarray:
        design, (residuals, floors) = self.design, self._probes(at)
        sizes, found = [np.empty(0, np.float32)] * len(at), [np.empty(0, int)] * len(at)
        for positions, scores, lengths, _ in design.blocks(residuals, floors):
            products = np.abs(residuals.astype(np.float32) @ scores.astype(np.float32).T)
            products *= (1 / (np.maximum(lengths, 1) * design.weights[positions])).astype(
                np.float32
            )
            for row, own in enumerate(products):
                new = np.flatnonzero(own > floors[row])
                new = new[~np.isin(positions[new], self._barred[at[row]], assume_unique=True)]
                both = np.append(sizes[row], own[new]), np.append(found[row], positions[new])
                best = np.argsort(-both[0], kind="stable")[:_TAKEN_AT_ONCE]
                sizes[row], found[row] = both[0][best], both[1][best]
        padded = np.full((len(at), _TAKEN_AT_ONCE), -1)
        for row, places in enumerate(found):
            padded[row, : len(places)] = places
        return padded


def directions(design: Design, features: np.ndarray) -> list[Direction]:
    """Compute each feature's de-biasing direction by the nodewise scaled Lasso.

    The penalty is a quantile of a chance correlation times the residual's length, so it falls as
    the fit improves. It stops falling at 0.1·√(log p / n), or once γ has n/3 non-zero entries.
    """
    pool, _, (rows,) = design.pool([features])
    return _Regressions(design, features, pool[rows]).directions()


def directions_outside(
    design: Design, targets: np.ndarray, barred: list[np.ndarray]
) -> list[Direction]:
    """Do the same for rows of length 1, each of which may not use some features.

    A target is no feature, so the first entry of its direction's support is −1.
    """
    return _BarredRegressions(design, quantised(targets.copy()), barred).directions()
