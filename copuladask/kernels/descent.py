"""The Lasso on a square matrix: minimise ½βᵀSβ − cᵀβ + λ Σ w_j |β_j|.

S has a unit diagonal and may be indefinite. Coordinate descent finds the support, and a Newton
step on that support finishes, since descent alone crawls when columns are nearly collinear.
`square` may be larger than the problem: only its first len(β) rows and columns are read.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel

SOLVED, UNBOUNDED, STALLED = 0, 1, 2
# Only a guard against endless work: a solve that reaches it is reported as stalled.
_MAX_SWEEPS = 20_000
# Descent soon leaves a saddle by itself, unless near copies make it almost flat.
_PATIENCE = 300
# With a unit diagonal, a pivot below this is rounding error: the column is a sum of others.
_FLAT = 1e-11
# A slope this small is rounding error, and a pivot this large holds its coefficient still.
_LEVEL, _RIGID = 1e-12, 1e200


@inlined
def _move(square: np.ndarray, beta: np.ndarray, gradient: np.ndarray, j: int, to: float) -> None:
    change = to - beta[j]
    beta[j] = to
    for k in range(len(beta)):
        gradient[k] -= change * square[j, k]


@kernel(reorder=True)
def _newton(
    square: np.ndarray, limits: np.ndarray, beta: np.ndarray, gradient: np.ndarray, slide: bool
) -> int:
    """Step towards the minimum for the present signs, as far as the first sign change.

    If there is no minimum, `slide` goes down a direction that is flat or concave instead. Return
    1 if the minimum was reached, 0 after any other step, and −1 if none was taken.
    """
    support = np.empty(len(beta), np.int64)
    size = 0
    for j in range(len(beta)):
        support[size] = j
        size += beta[j] != 0
    factor, step = np.empty((size, size)), np.empty(size)
    flat = False
    for i in range(size):
        j = support[i]
        for m in range(i):
            total = square[j, support[m]]
            for k in range(m):
                total -= factor[i, k] * factor[m, k]
            factor[i, m] = total / factor[m, m]
        pivot = square[j, j]
        for k in range(i):
            pivot -= factor[i, k] * factor[i, k]
        slope = gradient[j] - (limits[j] if beta[j] > 0 else -limits[j])
        for k in range(i):
            slope -= factor[i, k] * step[k]
        if pivot < _FLAT:
            if not slide:
                return -1
            # Haplotypes make some markers exact sums of others. Sliding among those may gain
            # nothing. Otherwise a larger pivot bounds the objective, so the step still lowers it.
            flat = pivot < -_FLAT or abs(slope) > _LEVEL
            pivot = _FLAT if flat else _RIGID
        factor[i, i] = np.sqrt(pivot)
        step[i] = slope / factor[i, i]
        if flat:
            size = i + 1
            break
    share, stopper = 1.0, -1
    for i in range(size - 1, -1, -1):
        step[i] /= factor[i, i]
        value = step[i]
        for k in range(i):
            step[k] -= factor[i, k] * value
        j = support[i]
        if limits[j] > 0 and beta[j] * (beta[j] + share * value) < 0:
            share, stopper = -beta[j] / value, j
    for i in range(size):
        j = support[i]
        _move(square, beta, gradient, j, 0.0 if j == stopper else beta[j] + share * step[i])
    return 1 if stopper < 0 and not flat else 0


@kernel(reorder=True)
def descend(
    square: np.ndarray,
    target: np.ndarray,
    limits: np.ndarray,
    beta: np.ndarray,
    tolerance: float,
    floor: float,
) -> int:
    """Improve `beta` in place until no optimality condition fails by more than `tolerance`.

    `target` is c and `limits` is λw. Return SOLVED; UNBOUNDED once the objective is below `floor`;
    or STALLED.
    """
    size = len(beta)
    gradient = target.copy()
    for j in range(size):
        if beta[j] != 0:
            for k in range(size):
                gradient[k] -= beta[j] * square[j, k]
    next_newton, pause = 3, 3
    for sweep in range(_MAX_SWEEPS):
        worst = objective = 0.0
        support = 0
        for j in range(size):
            if beta[j] == 0:
                worst = max(worst, abs(gradient[j]) - limits[j])
            else:
                support += 1
                worst = max(worst, abs(gradient[j] - (limits[j] if beta[j] > 0 else -limits[j])))
                objective += limits[j] * abs(beta[j]) - 0.5 * beta[j] * (target[j] + gradient[j])
        if not objective >= floor:
            return UNBOUNDED
        if worst <= tolerance:
            return SOLVED
        # A factorisation costs about support² / (6 · size) sweeps.
        if sweep >= next_newton + support * support // (6 * size):
            stuck, outcome = sweep >= _PATIENCE, 0
            # A sweep between slides would bring back the feature that the last one dropped.
            for _ in range(support if stuck else 1):
                outcome = _newton(square, limits, beta, gradient, stuck)
                if outcome != 0:
                    break
            pause = 2 * pause if outcome < 0 else 2
            next_newton = sweep + pause
            if outcome == 1:
                continue
        for j in range(size):
            free = beta[j] + gradient[j]
            if beta[j] != 0 or abs(free) > limits[j] + 0.1 * tolerance:
                shrunk = max(abs(free) - limits[j], 0.0)
                _move(square, beta, gradient, j, shrunk if free > 0 else -shrunk)
    return STALLED
