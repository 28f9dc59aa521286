"""Each feature's Lasso on the others, by coordinate descent on the residual itself.

The features' correlation matrix is never formed. Scores are int16 rows of `pool` and residuals are
float32, which saves memory traffic; a direction only needs to be roughly optimal. Dot products
are summed in fixed point, since a float32 sum would change with the CPU's vector width.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel

# Near copies make descent crawl, long after the residual is good enough.
_MAX_SWEEPS = 200
# Scores have a length under 2¹² and residuals of at most 1, so a scaled sum fits int32 twice over.
_FIXED_POINT_SCALE = np.float32(2**18)


@inlined
def _dot(scores: np.ndarray, residual: np.ndarray) -> float:
    total = np.int32(0)
    for t in range(len(scores)):
        term = np.float32(scores[t]) * residual[t] * _FIXED_POINT_SCALE
        total = np.int32(total + np.int32(np.rint(term)))
    return total / np.float64(_FIXED_POINT_SCALE)


@kernel
def descend(
    pool: np.ndarray,
    lengths: np.ndarray,
    members: np.ndarray,
    limits: np.ndarray,
    gamma: np.ndarray,
    residuals: np.ndarray,
    tolerances: np.ndarray,
) -> None:
    """Improve each row of `gamma` and `residuals` in place, until no move is over its tolerance.

    Row i's m-th predictor is pool[members[i, m]] / lengths[members[i, m]], with penalty
    limits[i, m]. Its members end at the first −1.
    """
    for i in range(len(members)):
        everyone = True
        for _ in range(_MAX_SWEEPS):
            largest = 0.0
            for m in range(members.shape[1]):
                row, old = members[i, m], gamma[i, m]
                if row < 0:
                    break
                if not everyone and old == 0:
                    continue
                free = old + _dot(pool[row], residuals[i]) / lengths[row]
                shrunk = max(abs(free) - limits[i, m], 0.0)
                new = shrunk if free > 0 else -shrunk
                if new != old:
                    step = np.float32((new - old) / lengths[row])
                    largest = max(largest, abs(new - old))
                    gamma[i, m] = new
                    for t in range(pool.shape[1]):
                        residuals[i, t] -= step * np.float32(pool[row, t])
            if largest <= tolerances[i] and everyone:
                break
            # Sweeps over the non-zero coefficients alone do most of the work.
            everyone = largest <= tolerances[i]
