"""De-biasing directions u = e_i − γ, from a scaled Lasso of feature i on the others' normal scores.

Many features are solved together, so that one matrix product a round looks through all p for
each of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from copuladask.kernels import scaled_lasso
from copuladask.stats.ranks import Ranks

# A direction only needs to be roughly optimal. These are shares of the penalty.
_TOLERANCE = 0.02
_ADMITTED = 1.05
_SETTLED = 1.1
# Most candidates stop being wanted once the strongest of them have entered.
_TAKEN_AT_ONCE = 40
# Only a guard: the penalty halves in each round, so it settles in far fewer.
_MAX_ROUNDS = 30
# The penalty lets in about this many of the features that have nothing to do with feature i.
_CHANCE_ENTRIES = 10
# Memory and time grow with the support, and at large n the bias is small long before n/3.
MAX_SUPPORT = 200


def whole_scores(ranks: Ranks) -> np.ndarray:
    """Give normal scores rounded to whole numbers in float32, each column's length under 2¹².

    Every partial sum of a product of two such columns is exact, so a matrix product gives the same
    bits however BLAS or the chunking orders it, and so do the directions.
    """
    scores = np.empty(ranks.codes.shape, np.float32)
    step = max(2**16 // ranks.n_rows, 1)
    for start in range(0, len(ranks), step):
        scores[start : start + step] = _whole(ranks[start : start + step].scores())
    return scores


def _whole(unit_rows: np.ndarray) -> np.ndarray:
    return np.rint(unit_rows * _whole_length(unit_rows.shape[1])).astype(np.float32)


def _whole_length(n: int) -> float:
    return 4090 - 0.5 * np.sqrt(n)


def lengths_of(scores: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("jt,jt->j", scores, scores), dtype=float)


class Design(Protocol):
    """The scores of all features, however they are held."""

    weights: np.ndarray  # of the penalty; inf for a feature that can't be used

    def blocks(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each block's first position, whole scores and lengths."""

    def pool(self, wanted: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Give scores and lengths that hold the wanted features, and the rows of each list."""


@dataclass
class Direction:
    """u on its support, where the feature itself comes first, with value 1."""

    support: np.ndarray
    values: np.ndarray
    own_variance: float  # (Gu)_i, with G the correlation of the normal scores
    length: float  # √(uᵀGu)
    penalty: float


class _Regression:
    """The state of one feature's Lasso."""

    def __init__(self, feature: int, scores: np.ndarray, penalty: float) -> None:
        self.feature, self.own, self.penalty = feature, scores, penalty
        self.residual = scores.copy()
        self.members = np.empty(0, np.int64)
        self.gamma = np.empty(0)
        self.solved_at = penalty

    def take_in(self, found: np.ndarray, sizes: np.ndarray) -> bool:
        """Add the strongest of the features found; tell whether there is anything to solve."""
        known = {self.feature, *self.members.tolist()}
        strongest = found[np.argsort(-sizes, kind="stable")[: _TAKEN_AT_ONCE + 1]]
        new = [feature for feature in strongest.tolist() if feature not in known]
        if new:
            self.members = np.concatenate([self.members, new])
            self.gamma = np.concatenate([self.gamma, np.zeros(len(new))])
        return bool(new) or self.solved_at != self.penalty

    def solve(self, pool: np.ndarray, lengths: np.ndarray, rows: np.ndarray, weights: Any) -> None:
        limits, tolerance = self.penalty * weights[self.members], _TOLERANCE * self.penalty
        scaled_lasso.descend(pool, lengths, rows, limits, self.gamma, self.residual, tolerance)
        used = self.gamma != 0
        self.members, self.gamma, self.solved_at = (
            self.members[used],
            self.gamma[used],
            self.penalty,
        )

    def length(self) -> float:
        return float(np.sqrt(np.square(self.residual, dtype=float).sum()))

    def direction(self) -> Direction:
        return Direction(
            np.concatenate([[self.feature], self.members]),
            np.concatenate([[1.0], -self.gamma]),
            float(np.multiply(self.own, self.residual, dtype=float).sum()),
            self.length(),
            self.solved_at,
        )


def directions(design: Design, features: np.ndarray) -> list[Direction]:
    """Give each feature's direction.

    The penalty is a quantile of a chance correlation times the residual's length, so it falls as
    the fit improves. It stops falling at 0.1·√(log p / n), or once γ has n/3 non-zero entries.
    """
    pool, lengths, (rows,) = design.pool([features])
    n, p = pool.shape[1], max(int(np.isfinite(design.weights).sum()), 2)
    chance = -ndtri(min(_CHANCE_ENTRIES / p, 0.5) / 2) / np.sqrt(n)
    lowest, fullest = 0.1 * np.sqrt(np.log(p) / n), min(n / 3, MAX_SUPPORT)
    units = (pool[rows] / lengths[rows, None]).astype(np.float32)
    running = everyone = [
        _Regression(feature, unit, chance)
        for feature, unit in zip(features.tolist(), units, strict=True)
    ]
    for _ in range(_MAX_ROUNDS):
        found = zip(running, _scan(design, running), strict=True)
        running = [state for state, (entries, sizes) in found if state.take_in(entries, sizes)]
        if not running:
            break
        pool, lengths, rows_of = design.pool([state.members for state in running])
        for state, rows in zip(running, rows_of, strict=True):
            state.solve(pool, lengths, rows, design.weights)
            wanted = chance * state.length()
            if state.penalty > max(_SETTLED * wanted, lowest) and len(state.members) < fullest:
                state.penalty = max(wanted, state.penalty / 2)
    return [state.direction() for state in everyone]


def _scan(design: Design, states: list[_Regression]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give, for each state, the features whose gradient is over its penalty, and how large."""
    residuals = np.array([state.residual for state in states], float)
    norms = np.maximum(np.sqrt((residuals**2).sum(axis=1)), 1e-30)
    whole = _whole(residuals / norms[:, None])
    penalties = np.array([state.penalty for state in states])
    floors = (_ADMITTED * penalties * _whole_length(whole.shape[1]) / norms).astype(np.float32)
    parts = []
    for start, scores, lengths in design.blocks():
        weights = design.weights[start : start + len(scores)]
        scales = (1 / (np.maximum(lengths, 1) * weights)).astype(np.float32)
        products = whole @ scores.T
        places = np.empty((len(states), _TAKEN_AT_ONCE + 1), np.int64)
        scaled_lasso.largest_above(products, scales, floors, places)
        places = places[places >= 0]
        owners, columns = np.divmod(places, len(scores))
        parts.append((owners, start + columns, np.abs(products.ravel()[places]) * scales[columns]))
    owners, found, sizes = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(owners, kind="stable")
    found, sizes = found[order], sizes[order]
    ends = np.searchsorted(owners[order], np.arange(len(states) + 1)).tolist()
    return [(found[a:b], sizes[a:b]) for a, b in pairwise(ends)]
