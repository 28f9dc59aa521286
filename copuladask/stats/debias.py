"""From a direction u to an estimate and its standard error.

A feature's *influence* is one row: its n entries of W, its Σ̂ with the response, then its Σ̂ with
each selected feature. The constants here were chosen by simulation; see docs/method.md.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from copuladask.stats.measures.base import Measure
from copuladask.stats.nodewise import Direction
from copuladask.stats.ranks import Ranks

# The estimated slope divides the estimate, so noise must not bring it near 0.
_LEAST_SLOPE = 0.25
# A neighbour with less weight in u leaks too little of its shrinkage to matter.
_STRONG = 0.1
# Σ̂ among near copies is almost singular, or indefinite, and would make the move huge.
_LEAST_EIGENVALUE = 0.3


class Debiaser:
    """What de-biasing needs of a fit.

    Parameters
    ----------
    ranks : Ranks
        The response, then the selected features.
    selected, beta : ndarray of shape (s,)
        Their sorted positions and coefficients.
    weights : ndarray of shape (p,)
        The rare-column weights; inf for a feature that is out of the model.
    """

    def __init__(
        self,
        ranks: Ranks,
        selected: np.ndarray,
        beta: np.ndarray,
        measure: Measure,
        weights: np.ndarray,
    ) -> None:
        self.ranks, self.selected, self.measure, self.weights = ranks, selected, measure, weights
        self.v = np.concatenate([[1], -beta])
        self.n = ranks.n_rows
        self._places = {feature: place for place, feature in enumerate(selected.tolist())}

    def influence(self, block: Ranks, positions: np.ndarray) -> np.ndarray:
        own = np.array([self._places.get(feature, -2) + 1 for feature in positions.tolist()], int)
        return np.hstack(self.measure.influence(block, self.ranks, self.v, own))

    @cached_property
    def _fit(self) -> tuple[np.ndarray, float]:
        """Give Σ̂_SS⁻¹, and the null standard deviation of a gradient times √n."""
        sigma = self.measure.sigma(self.ranks, self.ranks)
        spread = self.measure.null_spread(self.ranks, self.v, max(self.v @ sigma @ self.v, 0))
        return np.linalg.pinv(sigma[1:, 1:], 1e-8, hermitian=True), spread

    def plain(self, u: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
        """Give equation (20)'s correction and (23)'s standard error, from u's influence rows."""
        return self._score_and_error(u @ rows)

    def _score_and_error(self, combined: np.ndarray) -> tuple[float, float]:
        errors = combined[: self.n]
        return combined[self.n :] @ self.v, np.pi * np.sqrt(errors @ errors) / self.n

    def anchors(self, u: Direction, attenuated: np.ndarray) -> np.ndarray:
        """Give the places in u's support that `realigned` needs, if any of it is `attenuated`."""
        if not attenuated.any():
            return np.empty(0, int)
        selected = [feature in self._places for feature in u.support.tolist()]
        return np.flatnonzero((np.abs(u.values) > _STRONG) | selected)[1:]

    def realigned(self, u: Direction, anchors: np.ndarray, sigma: np.ndarray) -> Direction:
        """Move u so that Σ̂u equals Gu at the anchors; `sigma` is their Σ̂ with u's support.

        Where ties or holes make G weaker than Σ̂, u removes too little of a strong neighbour, and
        that neighbour's shrinkage would leak into the estimate.
        """
        # By the Lasso's optimality conditions, (Gu)_k is the penalty with γ_k's sign.
        wanted = -u.penalty * self.weights[u.support[anchors]] * np.sign(u.values[anchors])
        sizes, axes = np.linalg.eigh(sigma[:, anchors])
        values = u.values.copy()
        excess = axes.T @ (sigma @ values - wanted)
        values[anchors] -= axes @ (excess / np.maximum(sizes, _LEAST_EIGENVALUE))
        return replace(u, values=values)

    def adjusted(
        self, u: Direction, rows: np.ndarray, sigma: np.ndarray, least_spread: float
    ) -> tuple[float, float]:
        """Give the correction and its standard error; `sigma` is Σ̂ of the feature with u's support.

        Both are divided by the slope of the score uᵀ(Σ̂_XY − Σ̂_XXβ) in β_i when the other selected
        coefficients refit, which takes the Lasso's degrees of freedom into account exactly.
        """
        inverse, null_spread = self._fit
        feature, combined = int(u.support[0]), u.values @ rows
        score, error = self._score_and_error(combined)
        refit = inverse @ combined[self.n + 1 :]
        if (place := self._places.get(feature)) is not None:
            slope = refit[place] / inverse[place, place]
        else:
            slope = 1 + sigma[1:] @ u.values[1:] - rows[0, self.n + 1 :] @ refit
        freedom = max(self.n - len(self.selected), 1) / self.n
        slope = max(slope, _LEAST_SLOPE * u.own_variance * freedom)
        expected = self.weights[feature] * u.length * null_spread / np.sqrt(self.n)
        return score / slope, max(error, least_spread * expected) / slope / freedom**0.25
