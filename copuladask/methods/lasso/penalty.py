"""The penalties: the Lasso and the elastic net, and their block form for several responses.

Coefficients B are (features, responses). With w the features' weights and ρ the `l1_ratio`, each
minimises ½ tr(BᵀSB) − tr(CᵀB) + λ Σ w_j (ρ‖B_j‖ + ½(1 − ρ)‖B_j‖²). The `limits` are λρw.
"""

from dataclasses import dataclass

import numpy as np

from copuladask.kernels import block_descent, descent

# Near the rounding error of Σ̂β, so that the order of the features changes no result.
TOLERANCE = 1e-10
# Block descent has no exact last step. So all but the chosen solution, which only have to predict,
# end at a share of their penalty. That moves the held-out loss by under a hundredth of its error.
_BLOCK_TOLERANCE, _ROUGH_SHARE = 1e-9, 1e-2
# Anderson's extrapolation combines this many sweeps. The limit only guards against endless work.
_SWEEPS, _MOST_EXTRAPOLATIONS = 6, 5000


@dataclass(frozen=True)
class Penalty:
    """The elastic net of one response, which at `l1_ratio` 1 is the paper's Lasso."""

    l1_ratio: float = 1.0
    n_responses: int = 1

    def weights(self, own: np.ndarray, representative: np.ndarray) -> np.ndarray:
        """Return ρw, from the weights and the duplicates that `Features` has.

        A ridge makes the solution unique, so duplicate columns then share their effect.
        """
        if self.l1_ratio == 1:
            return own
        return self.l1_ratio * np.where(own[representative] > 0, own[representative], own)

    def ridge(self, limits: np.ndarray) -> np.ndarray:
        return limits * (1 / self.l1_ratio - 1)

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        """Return the size of each feature's coefficients or gradients, which are the last axis."""
        return np.abs(rows[..., 0])

    def curvature(self, limits: np.ndarray, beta: np.ndarray) -> np.ndarray | None:
        """Return the penalty's second derivative in each non-zero coefficient, if it has any."""
        return None if self.l1_ratio == 1 else self.ridge(limits)[:, None]

    def warm_start(self, last: np.ndarray, before: np.ndarray, stride: float) -> np.ndarray:
        """Guess the next solution from two earlier ones, `stride` times their distance further."""
        return last

    def solve(
        self,
        square: np.ndarray,
        target: np.ndarray,
        limits: np.ndarray,
        beta: np.ndarray,
        floor: float,
        is_chosen: bool,
    ) -> int:
        """Improve `beta` in place, and return an outcome of `kernels.descent`."""
        if self.l1_ratio == 1:
            return self._descend(square, target, limits, beta, floor, is_chosen)
        # The ridge adds to the diagonal, which a change of scale brings back to 1.
        scale = np.sqrt(1 + self.ridge(limits))[:, None]
        square, scaled = square / (scale * scale.T), beta * scale
        np.fill_diagonal(square, 1)
        outcome = self._descend(
            square, target / scale, limits / scale[:, 0], scaled, floor, is_chosen
        )
        beta[:] = scaled / scale
        return outcome

    def _descend(
        self,
        square: np.ndarray,
        target: np.ndarray,
        limits: np.ndarray,
        beta: np.ndarray,
        floor: float,
        is_chosen: bool,
    ) -> int:
        return descent.descend(square, target.ravel(), limits, beta.reshape(-1), TOLERANCE, floor)


class BlockPenalty(Penalty):
    """The block-structured Lasso, which selects the same features for every response."""

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("...k,...k->...", rows, rows))

    def curvature(self, limits: np.ndarray, beta: np.ndarray) -> np.ndarray:
        lengths = self.lengths(beta)[:, None]
        across = limits[:, None] / lengths * (1 - (beta / lengths) ** 2)
        return across + self.ridge(limits)[:, None]

    def warm_start(self, last: np.ndarray, before: np.ndarray, stride: float) -> np.ndarray:
        # The path is smooth, and descent is slow in the direction that it takes.
        return last + stride * (last - before) * (self.lengths(last) > 0)[:, None]

    def _descend(
        self,
        square: np.ndarray,
        target: np.ndarray,
        limits: np.ndarray,
        beta: np.ndarray,
        floor: float,
        is_chosen: bool,
    ) -> int:
        rough = _ROUGH_SHARE * min(limits[limits > 0].min(initial=1), 0.1)
        tolerance, turns = _BLOCK_TOLERANCE if is_chosen else max(rough, _BLOCK_TOLERANCE), 0
        while turns < _MOST_EXTRAPOLATIONS:
            is_used = beta.any(axis=1)
            violations = _violations(beta.T, target.T - beta[is_used].T @ square[is_used], limits)
            if violations.max(initial=0) <= tolerance:
                return descent.SOLVED
            at = np.flatnonzero(is_used | (violations > tolerance))
            active = _Active(square[at].take(at, 1), target[at].T.copy(), limits[at], beta[at])
            # Others may have to enter, so the first solutions need not be exact.
            goal = max(tolerance / 2, violations.max() / 30)
            while active.violation() > goal and turns < _MOST_EXTRAPOLATIONS:
                turns += 1
                if not active.improve() >= floor:
                    return descent.UNBOUNDED
            beta[at] = active.beta.T
        return descent.STALLED


class _Active:
    """The problem on the features that are non-zero or should be, as (responses, features)."""

    def __init__(
        self, square: np.ndarray, target: np.ndarray, limits: np.ndarray, beta: np.ndarray
    ) -> None:
        self.square, self.target, self.limits, self.beta = square, target, limits, beta.T.copy()
        self.gradient = target - self.beta @ square

    def violation(self) -> float:
        return float(_violations(self.beta, self.gradient, self.limits).max())

    def improve(self) -> float:
        """Make a few sweeps, extrapolate them if that is better, and return the objective."""
        iterates = np.empty((_SWEEPS, *self.beta.shape))
        block_descent.sweep(self.square, self.limits, self.beta, self.gradient, iterates)
        reached = self._objective(self.beta, self.gradient)
        steps = np.diff(iterates, axis=0).reshape(_SWEEPS - 1, -1)
        products = steps @ steps.T
        if not 0 < (size := products.trace()) < np.inf:
            return reached
        shares = np.linalg.solve(products / size + 1e-12 * np.eye(len(steps)), np.ones(len(steps)))
        guess = np.tensordot(shares / shares.sum(), iterates[1:], 1) * self.beta.any(axis=0)
        gradient = self.target - guess @ self.square
        if (objective := self._objective(guess, gradient)) > reached:
            return reached
        self.beta, self.gradient = guess, gradient
        return objective

    def _objective(self, beta: np.ndarray, gradient: np.ndarray) -> float:
        penalty = self.limits @ np.linalg.norm(beta, axis=0)
        return float(penalty - np.vdot(beta, self.target + gradient) / 2)


def _violations(beta: np.ndarray, gradient: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return how far each feature, a column of `beta`, is from its KKT condition."""
    lengths = np.linalg.norm(beta, axis=0)
    left = gradient - limits * beta / np.where(lengths > 0, lengths, 1)
    return np.linalg.norm(left, axis=0) - limits * (lengths == 0)


LASSO = Penalty()


def penalty_for(l1_ratio: float, n_responses: int) -> Penalty:
    return (BlockPenalty if n_responses > 1 else Penalty)(l1_ratio, n_responses)
