"""De-biasing directions u = e_i − γ, from a Lasso of feature i on the others' normal scores.

Many features go down their penalties together, so that one matrix product a step looks through
all p for each of them.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from copuladask.kernels import nodewise
from copuladask.stats.ranks import Ranks

_STEP = 0.75
_NEAR = 0.9
_TOLERANCE = 0.03
# Memory and time grow with the support, and at large n the bias is small long before n/3.
MAX_SUPPORT = 400
_FEWEST_TAKEN = 48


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


class _Regression:
    """The state of one feature's Lasso."""

    def __init__(self, feature: int, scores: np.ndarray) -> None:
        self.feature = feature
        self.own = scores
        self.residual = scores.copy()
        self.members = np.empty(0, np.int64)
        self.gamma = np.empty(0)
        self.penalty = np.inf
        self.last = False

    def take_in(self, found: np.ndarray, sizes: np.ndarray) -> None:
        """Keep the non-zero members, and add the strongest of the features found."""
        kept = self.members[self.gamma != 0]
        new = np.flatnonzero(~np.isin(found, kept, kind="sort") & (found != self.feature))
        most = max(_FEWEST_TAKEN, 2 * len(kept))
        new = new[np.argsort(-sizes[new], kind="stable")[:most]]
        self.members = np.concatenate([kept, found[new]])
        self.gamma = np.concatenate([self.gamma[self.gamma != 0], np.zeros(len(new))])


def directions(design: Design, features: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each feature's direction as (support, values), the feature itself first with value 1.

    The penalty falls by steps until u meets the paper's constraint, or γ has n/3 non-zero entries,
    or the penalty reaches 0.1·√(log p / n).
    """
    pool, lengths, (rows,) = design.pool([features])
    n, p = pool.shape[1], max(int(np.isfinite(design.weights).sum()), 2)
    rate = np.sqrt(np.log(p) / n)
    mu, lowest, fullest = min(0.5 * rate, 0.5), 0.1 * rate, min(n / 3, MAX_SUPPORT)
    units = (pool[rows] / lengths[rows, None]).astype(np.float32)
    everyone = [_Regression(*pair) for pair in zip(features.tolist(), units, strict=True)]
    running = everyone
    while running:
        # A feature enters at the next penalty if it is over it now, or nearly.
        for state in running:
            state.penalty = state.penalty if state.last else max(_STEP * state.penalty, lowest)
        for state, (found, sizes) in zip(running, _scan(design, running, lowest), strict=True):
            if np.isinf(state.penalty):
                state.penalty = max(_STEP * sizes[found != state.feature].max(initial=0), lowest)
                near = sizes > _NEAR * state.penalty
                found, sizes = found[near], sizes[near]
            state.take_in(found, sizes)
        pool, lengths, rows_of = design.pool([state.members for state in running])
        going_on = []
        for state, rows in zip(running, rows_of, strict=True):
            limits = state.penalty * design.weights[state.members]
            tolerance = _TOLERANCE * state.penalty
            nodewise.descend(pool, lengths, rows, limits, state.gamma, state.residual, tolerance)
            if not state.last:
                # The last penalty is scanned once more, for features that this solve let in.
                state.last = bool(
                    state.penalty <= max(lowest, mu / (1 - mu) * float(state.own @ state.residual))
                    or np.count_nonzero(state.gamma) >= fullest
                )
                going_on.append(state)
        running = going_on
    return [
        (
            np.concatenate([[state.feature], state.members[state.gamma != 0]]),
            np.concatenate([[1.0], -state.gamma[state.gamma != 0]]),
        )
        for state in everyone
    ]


def _scan(
    design: Design, states: list[_Regression], lowest: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give, for each state, the features whose gradient is near its penalty, and how large."""
    residuals = np.array([state.residual for state in states], float)
    norms = np.maximum(np.sqrt((residuals**2).sum(axis=1)), 1e-30)
    whole = _whole(residuals / norms[:, None])
    units = norms / _whole_length(whole.shape[1])
    parts: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in states]
    for start, scores, lengths in design.blocks():
        weights = design.weights[start : start + len(scores)]
        scales = (1 / (np.maximum(lengths, 1) * weights)).astype(np.float32)
        found, sizes = np.empty(len(scores) + 1, np.int64), np.empty(len(scores) + 1, np.float32)
        for state, products, unit, mine in zip(states, whole @ scores.T, units, parts, strict=True):
            penalty = state.penalty
            if np.isinf(penalty):
                # The first penalty is not known yet, but it is at least this block's own.
                if 0 <= state.feature - start < len(scores):
                    products[state.feature - start] = 0
                penalty = max(_STEP * unit * (np.abs(products) * scales).max(), lowest) * 0.999
            count = nodewise.list_above(products, scales, _NEAR * penalty / unit, found, sizes)
            mine.append((start + found[:count], sizes[:count] * unit))
    return [
        (np.concatenate([a for a, _ in mine]), np.concatenate([b for _, b in mine]))
        for mine in parts
    ]
