"""One feature's Lasso on the others, by coordinate descent on the residual itself.

The features' correlation matrix is never formed. Scores are float32 rows of `pool`, which halves
the memory traffic; a direction only needs to be roughly optimal.
"""

import numpy as np

from copuladask.kernels.compile import kernel

_MAX_SWEEPS = 200


@kernel(reorder=True)
def descend(
    pool: np.ndarray,
    lengths: np.ndarray,
    members: np.ndarray,
    limits: np.ndarray,
    gamma: np.ndarray,
    residual: np.ndarray,
    tolerance: float,
) -> None:
    """Improve `gamma` and `residual` in place, until no coefficient moves by over `tolerance`.

    The m-th predictor is pool[members[m]] / lengths[members[m]], with penalty limits[m].
    """
    everyone = True
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for m in range(len(members)):
            if not everyone and gamma[m] == 0:
                continue
            row = members[m]
            product = np.float32(0)
            for t in range(len(residual)):
                product += pool[row, t] * residual[t]
            free = gamma[m] + product / lengths[row]
            shrunk = max(abs(free) - limits[m], 0.0)
            new = shrunk if free > 0 else -shrunk
            if new != gamma[m]:
                step = np.float32((new - gamma[m]) / lengths[row])
                largest = max(largest, abs(new - gamma[m]))
                gamma[m] = new
                for t in range(len(residual)):
                    residual[t] -= step * pool[row, t]
        if largest <= tolerance and everyone:
            return
        # Sweeps over the non-zero coefficients alone do most of the work.
        everyone = largest <= tolerance


@kernel
def list_above(
    products: np.ndarray, scales: np.ndarray, floor: float, found: np.ndarray, sizes: np.ndarray
) -> int:
    """List the positions and sizes of |products| · scales above `floor`; give their number."""
    count = 0
    for start in range(0, len(products), 32):
        stop = min(start + 32, len(products))
        hits = 0
        for j in range(start, stop):
            hits += abs(products[j]) * scales[j] > np.float32(floor)
        if hits:
            for j in range(start, stop):
                found[count], sizes[count] = j, abs(products[j]) * scales[j]
                count += sizes[count] > np.float32(floor)
    return count
