"""Program (19) of T. Cai and L. Zhang, High-Dimensional Gaussian Copula Regression."""

import math
import threading
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from copuladask.errors import InputTypeError, InputValueError

if TYPE_CHECKING:
    import cvxpy as cp

# The time for one coordinate grows as p³, and there are p of them.
MAX_FEATURES = 500
# At the smallest feasible μ the constraints leave a single point, and nothing to minimise.
MU_MARGIN = 1.1
# A solution that the solver calls inaccurate is kept if it breaks no constraint by more than this.
_SLACK = 1e-6
# A variance below this share of the sum of its terms' variances is the solver's version of 0.
_NO_VARIANCE = 1e-6


def check_options(mu: float | None, a: float, b: float) -> None:
    """Refuse options outside the ranges that the paper allows.

    Examples
    --------
    >>> check_options(None, 1 / 13, 10.0)
    """
    if mu is not None:
        _check("mu", mu, 1, "between 0 and 1", "Leave it out to use 0.5 * sqrt(log(p) / n).")
    _check("a", a, 1 / 12, "between 0 and 1/12", "Leave it out to use 1/13.")
    _check("b", b, math.inf, "above 0 and finite", "Leave it out to use 10.")


def _check(name: str, value: object, limit: float, requirement: str, remedy: str) -> None:
    message = f"{name} must be a number strictly {requirement}, got {value!r}. {remedy}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(message)
    if not 0 < float(value) < limit:
        raise InputValueError(message)


class Program:
    """Minimise mean((W u)²) subject to ‖Σu − e_i‖∞ ≤ μ and ‖u‖₁ ≤ b·n^(a/2), for any i.

    The problem is compiled once. Threads that share an instance take turns, so parallel tasks
    should each have their own.

    Parameters
    ----------
    sigma : ndarray of shape (p, p)
        The estimated correlation of the features. It may be indefinite.
    W : ndarray of shape (n, p)
        The rows' influence on each feature's score, with centred columns.
    mu : float, optional
        By default ½√(log p / n), which is 0 for a single feature.
    a, b : float
        They set the bounds on the norms of u.

    Examples
    --------
    >>> W = np.array([[1.0, 1.0], [-1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]])
    >>> u, status = Program(np.eye(2), W, mu=0.25).solve(0)
    >>> abs(u).round(3), status
    (array([0.75, 0.  ]), 'ok')
    """

    def __init__(
        self,
        sigma: np.ndarray,
        W: np.ndarray,
        mu: float | None = None,
        a: float = 1 / 13,
        b: float = 10.0,
    ) -> None:
        check_options(mu, a, b)
        sigma, W = np.asarray(sigma, np.float64), np.asarray(W, np.float64)
        if W.ndim != 2 or not W.size or sigma.shape != (W.shape[1],) * 2:
            raise InputValueError(
                f"sigma and W must have shapes (p, p) and (n, p), got {sigma.shape} and {W.shape}. "
                "Pass the same features, at least one, in both."
            )
        if not (np.isfinite(sigma).all() and np.isfinite(W).all()):
            raise InputValueError(
                "sigma and W must be finite, got NaN or infinity. Leave out constant features."
            )
        n, p = W.shape
        self.mu = 0.5 * math.sqrt(math.log(p) / n) if mu is None else float(mu)
        self._sigma = sigma
        self._least_norm = 1 / (b * n**a)
        self._most_norm = b * n ** (a / 2)
        self._lock = threading.Lock()
        # The solver's tolerances are partly absolute, and the minimiser ignores the scale of W.
        scaled = W / (np.abs(W).max() or 1.0)
        gram = scaled.T @ scaled
        self._gram = gram / (gram.diagonal().mean() or 1.0)
        self._state()

    def _state(self) -> None:
        import cvxpy as cp

        p = len(self._gram)
        self._u, self._least_mu = cp.Variable(p), cp.Variable()
        self._unit, self._mu = cp.Parameter(p), cp.Parameter()
        # Naming the residual puts the dense Σ into the solver's system once rather than twice.
        residual = cp.Variable(p)
        shared = [
            self._sigma @ self._u - self._unit == residual,
            cp.norm1(self._u) <= self._most_norm,
        ]
        self._variance = cp.Problem(
            cp.Minimize(cp.quad_form(self._u, cp.psd_wrap(self._gram))),
            [*shared, residual <= self._mu, -residual <= self._mu],
        )
        self._feasibility = cp.Problem(
            cp.Minimize(self._least_mu),
            [*shared, residual <= self._least_mu, -residual <= self._least_mu],
        )

    def solve(self, i: int) -> tuple[np.ndarray | None, str]:
        """Return the direction u for coordinate `i`, and a status.

        The status is "ok"; "mu-raised" if the program was infeasible, and was solved at 1.1 times
        the smallest feasible μ; "norm-bound" if ‖u‖₂ < n^(−a)/b, whether or not μ was raised.
        With None for u it is "unsolved", if the solver failed or μ reached 1, where u = 0 is
        feasible; or "no-variance" if Wu = 0, which more features than rows can bring about.
        """
        unit = np.zeros(len(self._sigma))
        unit[i] = 1.0
        with self._lock:
            self._unit.value = unit
            u, status = self._direction(self.mu), "ok"
            if u is None:
                least = _run(self._feasibility, self._least_mu)
                if least is not None and MU_MARGIN * least.item() > self.mu:
                    u, status = self._direction(MU_MARGIN * least.item()), "mu-raised"
        if u is None:
            return None, "unsolved"
        if u @ self._gram @ u < _NO_VARIANCE * (self._gram.diagonal() @ u**2):
            return None, "no-variance"
        return u, "norm-bound" if np.linalg.norm(u) < self._least_norm else status

    def _direction(self, mu: float) -> np.ndarray | None:
        if mu >= 1:
            return None
        self._mu.value = mu
        u = _run(self._variance, self._u)
        if u is None:
            return None
        close = np.abs(self._sigma @ u - self._unit.value).max() <= mu + _SLACK
        return u if close and np.abs(u).sum() <= self._most_norm * (1 + _SLACK) else None


def _run(problem: cp.Problem, variable: cp.Variable) -> np.ndarray | None:
    """Return the value of `variable` at the optimum, or None.

    These are the steps of `problem.solve`, without its warnings: the status is the report. A cold
    start on one thread makes the result independent of earlier solves.
    """
    import cvxpy as cp

    options = {"max_threads": 1}
    try:
        data, chain, inverse = problem.get_problem_data(
            cp.CLARABEL, enforce_dpp=True, solver_opts=options
        )
        raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
        solution = chain.invert(raw, inverse)
    except cp.SolverError:
        return None
    if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    return np.array(solution.primal_vars[variable.id], np.float64).reshape(-1)
