"""The Lasso path of equation (9) on a working set of features."""

import numpy as np

from copuladask.kernels import descent
from copuladask.methods.lasso.penalty import LASSO, TOLERANCE, Penalty


class Path:
    """The Lasso path for one set of training rows, over its working set of features.

    Attributes
    ----------
    features : ndarray of shape (m,)
        The working set, as positions among all features.
    square, target : ndarray of shape (m, m) and (m, responses)
        Σ̂ among them, and with the responses.
    solutions : list of ndarray of shape (m, responses)
        One for each penalty from the largest; one made before the set grew is shorter than m.
    confirmed : int
        How many of them no feature outside the working set would change.
    ended : bool
        Whether the next penalty has no usable solution.
    """

    def __init__(self, rows: np.ndarray | None, penalty: Penalty = LASSO) -> None:
        self.rows, self.penalty, self.width = rows, penalty, penalty.n_responses
        self.features = np.empty(0, np.int64)
        self.square = np.empty((0, 0))
        self.target = np.empty((0, self.width))
        self.penalties = np.empty(0)
        self.solutions: list[np.ndarray] = []
        self.confirmed = 0
        self.ended = self.stalled = self.convex = False

    def grow(self, features: np.ndarray, penalties: np.ndarray, sigma: np.ndarray) -> None:
        """Add features; `sigma` is their Σ̂ with the responses, the old set, then themselves."""
        old = len(self.features)
        self.features = np.concatenate([self.features, features])
        self.penalties = np.concatenate([self.penalties, penalties])
        self.target = np.concatenate([self.target, sigma[:, : self.width]])
        square = np.empty((len(self.features), len(self.features)))
        square[:old, :old] = self.square
        square[:, old:] = sigma[:, self.width :].T
        square[old:] = sigma[:, self.width :]
        np.fill_diagonal(square, 1)
        self.square = square

    def check_convexity(self) -> None:
        """Test whether Σ̂ is positive definite, once the working set holds every feature."""
        try:
            self.convex = bool(np.linalg.cholesky(self.square).diagonal().min(initial=1) > 1e-6)
        except np.linalg.LinAlgError:
            self.convex = False

    def has_dependent_covariates(self) -> bool:
        """Tell whether the unpenalised features leave their coefficients undetermined."""
        free = self.penalties == 0
        sizes = np.linalg.eigvalsh(self.square[np.ix_(free, free)])
        return bool((np.abs(sizes) < TOLERANCE).any())

    def drop_from(self, step: int) -> None:
        """Drop the solutions from a step on, since a feature that was left out changes them."""
        if step <= len(self.solutions):
            del self.solutions[step:]
            self.confirmed = min(self.confirmed, step)
            self.ended = self.stalled = False

    def drop_stale_solutions(self, alphas: np.ndarray) -> float:
        """Drop the solutions whose KKT conditions a newly added feature violates.

        Return the largest ratio of such a feature's gradient to its penalty, or 0 if there is none.
        """
        size = len(self.features)
        stale = [step for step, beta in enumerate(self.solutions) if len(beta) < size]
        if not stale:
            return 0.0
        known = np.array([len(self.solutions[step]) for step in stale])
        betas, start = np.zeros((len(stale), size, self.width)), known.min()
        for beta, step, count in zip(betas, stale, known, strict=True):
            beta[:count] = self.solutions[step]
        fitted = np.tensordot(betas, self.square[:, start:], (1, 0)).swapaxes(1, 2)
        gradients = self.penalty.lengths(self.target[start:] - fitted)
        gradients *= np.arange(start, size) >= known[:, None]
        limits = np.outer(alphas[stale], self.penalties[start:])
        changed = (gradients > limits + TOLERANCE).any(axis=1)
        for beta, step in zip(betas, stale, strict=True):
            self.solutions[step] = beta
        if not changed.any():
            return 0.0
        self.drop_from(stale[changed.argmax()])
        return float((gradients / np.maximum(limits, 1e-100))[changed].max())

    def solve(self, alphas: np.ndarray) -> None:
        """Continue by warm starts, until every penalty is solved or the path diverges."""
        while len(self.solutions) < len(alphas) and not self.ended:
            step = len(self.solutions)
            beta = self._padded(step - 1) if step else np.zeros(self.target.shape)
            if step > 1 and alphas[step - 2] > alphas[step - 1]:
                earlier, later = np.diff(alphas[step - 2 : step + 1])
                beta = self.penalty.warm_start(
                    beta, self._padded(step - 2), min(later / earlier, 1)
                )
            limits = alphas[step] * self.penalties
            outcome = self._descend(limits, beta, is_chosen=False)
            # At a solution βᵀSβ is cᵀβ less β times the penalty's gradient.
            lengths = self.penalty.lengths(beta)
            spent = lengths @ (limits + self.penalty.ridge(limits) * lengths)
            residual_variance = self.width - np.vdot(self.target, beta) - spent
            if outcome == descent.SOLVED and (self.convex or residual_variance > -TOLERANCE):
                self.solutions.append(beta)
            else:
                self.ended, self.stalled = True, outcome == descent.STALLED

    def refine(self, step: int, alpha: float) -> bool:
        """Bring a solution to full precision, and tell whether that converged."""
        beta = self._padded(step)
        outcome = self._descend(alpha * self.penalties, beta, is_chosen=True)
        if outcome != descent.UNBOUNDED:
            self.solutions[step] = beta
        return outcome == descent.SOLVED

    def _padded(self, step: int) -> np.ndarray:
        beta = np.zeros(self.target.shape)
        beta[: len(self.solutions[step])] = self.solutions[step]
        return beta

    def _descend(self, limits: np.ndarray, beta: np.ndarray, is_chosen: bool) -> int:
        # An objective below −½ for each response implies a negative residual variance.
        floor = -np.inf if self.convex else -self.width / 2 - TOLERANCE
        return self.penalty.solve(self.square, self.target, limits, beta, floor, is_chosen)

    def coefficients(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The features that are non-zero in some steps, and their (features, steps, responses)."""
        solutions = self.solutions[start:stop]
        values = np.zeros((len(self.features), len(solutions), self.width))
        for step, beta in enumerate(solutions):
            values[: len(beta), step] = beta
        used = np.flatnonzero(values.any(axis=(1, 2)))
        used = used[np.argsort(self.features[used])]
        return self.features[used], values[used]


def penalty_grid(largest: float, count: int, n_rows: int, n_features: int) -> np.ndarray:
    """Return `count` penalties, evenly spaced in the logarithm."""
    return largest * np.geomspace(1, 1e-2 if n_features >= n_rows else 1e-3, count)


def warm_start_grid(largest: float, alphas: np.ndarray) -> np.ndarray:
    """Put steps before and between the given penalties, so that warm starts stay on the path."""
    steps = largest * 0.93 ** np.arange(128)
    return np.unique(np.concatenate([steps[steps > alphas.min()], alphas]))[::-1]
