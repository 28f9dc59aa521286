"""The de-biased Lasso's correction and standard error, from a direction u.

A feature's *influence* is one row: its n entries of W, its Σ̂ with the response, then its Σ̂ with
each selected feature. The constants here were chosen by simulation; see docs/method.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from copuladask.measures.base import Measure
from copuladask.methods.freedom import degrees_of_freedom
from copuladask.ranks.ranks import Ranks

# The estimated slope divides the estimate, so noise must not bring it near 0.
LEAST_SLOPE = 0.25
# A neighbour with less weight in u leaks too little of its shrinkage to matter.
_STRONG = 0.1
# Σ̂ among near copies is almost singular, or indefinite, and would make the move huge.
_LEAST_EIGENVALUE = 0.3


class Directions:
    """Many features' de-biasing directions, concatenated. None of it depends on the response.

    Attributes
    ----------
    support, values, sigma : ndarray
        The entries of each u, the feature's own first, and the feature's Σ̂ with each entry.
    own_variance, length, penalty : ndarray
        As in `Direction`.
    least_spread, attenuated : ndarray
        What the measure says of the feature, and of any of its support.
    duplicate : ndarray
        A feature that can't be told from it, or else −1.
    """

    def __init__(self, facts: np.ndarray, entries: np.ndarray) -> None:
        self._facts, self._entries = facts, entries
        sizes, self.own_variance, self.length, self.penalty, self.least_spread = facts.T[:5]
        self.attenuated, self.duplicate = facts[:, 5] > 0, facts[:, 6].astype(np.int64)
        self.starts = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
        self.support, self.values, self.sigma = entries[0].astype(np.int64), *entries[1:]

    @staticmethod
    def pack(facts: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Flatten into one array, which a journal can store."""
        return np.concatenate([facts.shape, facts.ravel(), entries.ravel()])

    @classmethod
    def unpack(cls, packed: np.ndarray) -> Directions:
        count, width = packed[:2].astype(int)
        facts, entries = np.split(packed[2:], [count * width])
        return cls(facts.reshape(count, width), entries.reshape(3, -1))

    def __len__(self) -> int:
        return len(self._facts)

    def part(self, start: int, stop: int) -> Directions:
        """Return a copy of the directions from `start` to `stop`."""
        entries = self._entries[:, self.starts[start] : self.starts[min(stop, len(self))]]
        return Directions(self._facts[start:stop], entries.copy())

    def entries_of(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number + 1])


class FitSummary(NamedTuple):
    among: np.ndarray  # Σ̂ of the selected features, with the penalty's curvature
    inverse: np.ndarray
    null_spread: float  # an unrelated feature's gradient has this standard deviation, over √n
    freedom: float  # the share of the rows that the fit leaves


class Debiaser:
    """Computes de-biasing corrections and their standard errors for one Lasso fit.

    Parameters
    ----------
    ranks : Ranks
        The response, then the selected features.
    selected, beta : ndarray of shape (s,)
        Their sorted positions and coefficients.
    weights : ndarray of shape (p,)
        The rare-column weights; inf for a feature that is out of the model.
    curvature : ndarray of shape (s,), optional
        As in `Fit`. It resists a refit of the selected coefficients.
    """

    def __init__(
        self,
        ranks: Ranks,
        selected: np.ndarray,
        beta: np.ndarray,
        measure: Measure,
        weights: np.ndarray,
        curvature: np.ndarray | None = None,
    ) -> None:
        self.ranks, self.selected, self.measure, self.weights = ranks, selected, measure, weights
        self.v = np.concatenate([[1], -beta])
        self.n, self.curvature = ranks.n_rows, curvature
        self._places = {feature: place for place, feature in enumerate(selected.tolist())}

    def influence(self, block: Ranks, positions: np.ndarray) -> np.ndarray:
        own = np.array([self._places.get(feature, -2) + 1 for feature in positions.tolist()], int)
        return np.hstack(self.measure.influence(block, self.ranks, self.v, own))

    @cached_property
    def summary(self) -> FitSummary:
        sigma = self.measure.sigma(self.ranks, self.ranks)
        spread = self.measure.null_spread(self.ranks, self.v, max(self.v @ sigma @ self.v, 0))
        among = sigma[1:, 1:] + (0 if self.curvature is None else np.diag(self.curvature))
        size = degrees_of_freedom(sigma[1:, 1:], self.curvature)
        inverse = np.linalg.pinv(among, 1e-8, hermitian=True)
        return FitSummary(among, inverse, spread, max(self.n - size, 1) / self.n)

    def plain(self, u: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
        """Return equation (20)'s correction and (23)'s standard error, from u's influence rows."""
        score, error = self._scores_and_errors((u @ rows)[None])
        return score[0], error[0]

    def _scores_and_errors(self, combined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = combined[:, : self.n]
        scores = np.einsum("ik,k->i", combined[:, self.n :], self.v)
        return scores, np.pi * np.sqrt(np.einsum("it,it->i", errors, errors)) / self.n

    def anchors(self, found: Directions) -> dict[int, np.ndarray]:
        """By direction, the places in its support that `realign` needs, if there are any."""
        is_anchor = (np.abs(found.values) > _STRONG) | np.isin(found.support, self.selected)
        numbers = np.flatnonzero(found.attenuated & (found.duplicate < 0)).tolist()
        places = {i: np.flatnonzero(is_anchor[found.entries_of(i)])[1:] for i in numbers}
        return {number: at for number, at in places.items() if len(at)}

    def realign(
        self, found: Directions, number: int, anchors: np.ndarray, sigma: np.ndarray
    ) -> None:
        """Move one u so that Σ̂u equals Gu at the anchors; `sigma` is their Σ̂ with u's support.

        Where ties or missing values make G weaker than Σ̂, u removes too little of a strong
        neighbour, whose shrinkage would leak into the estimate.
        """
        support, values = (side[found.entries_of(number)] for side in (found.support, found.values))
        # By the Lasso's optimality conditions, (Gu)_k is the penalty with γ_k's sign.
        wanted = -found.penalty[number] * self.weights[support[anchors]] * np.sign(values[anchors])
        sizes, axes = np.linalg.eigh(sigma[:, anchors])
        excess = axes.T @ (sigma @ values - wanted)
        values[anchors] -= axes @ (excess / np.maximum(sizes, _LEAST_EIGENVALUE))

    def adjusted(
        self, found: Directions, rows: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute the corrections and standard errors. `places` finds the entries in `rows`.

        Both are divided by the slope of the score uᵀ(Σ̂_XY − Σ̂_XXβ) in β_i when the other selected
        coefficients refit, which takes the Lasso's degrees of freedom into account exactly.
        """
        (_, inverse, null_spread, freedom), own = self.summary, found.starts[:-1]
        combined = csr_array((found.values, places, found.starts), (len(own), len(rows))) @ rows
        score, error = self._scores_and_errors(combined)
        # Unlike a matrix product's, these bits don't depend on which directions share a batch.
        refit = np.einsum("ik,jk->ij", combined[:, self.n + 1 :], inverse)
        slope = np.add.reduceat(found.sigma * found.values, own)
        slope -= np.einsum("ik,ik->i", rows[places[own], self.n + 1 :], refit)
        features = found.support[own]
        inside = np.flatnonzero(np.isin(features, self.selected))
        at = np.searchsorted(self.selected, features[inside])
        slope[inside] = refit[inside, at] / inverse[at, at]
        slope = np.maximum(slope, LEAST_SLOPE * found.own_variance * freedom)
        expected = self.weights[features] * found.length * null_spread / np.sqrt(self.n)
        error = np.maximum(error, found.least_spread * expected)
        return score / slope, error / slope / freedom**0.25
