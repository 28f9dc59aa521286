"""One feature's Lasso on the others, by coordinate descent on the residual itself.

The features' correlation matrix is never formed. Scores are float32 rows of `pool`, which halves
the memory traffic; a direction only needs to be roughly optimal.
"""

import numpy as np

from copuladask.kernels.compile import kernel

# Near copies make descent crawl, long after the residual is good enough.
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
def largest_above(
    products: np.ndarray, scales: np.ndarray, floors: np.ndarray, places: np.ndarray
) -> None:
    """Find each row's largest |products| · scales above its floor, as many as `places` has columns.

    They are given as flat positions, largest first and in order among equals, then −1.
    """
    width, most = products.shape[1], places.shape[1]
    sizes = np.empty(most, np.float32)
    for i in range(len(products)):
        for m in range(most):
            places[i, m], sizes[m] = -1, floors[i]
        for start in range(0, width, 64):
            row, scale = products[i, start : start + 64], scales[start : start + 64]
            # Nearly every stretch has no hit, and this test of one is vectorised.
            floor, hit = sizes[most - 1], False
            for j in range(len(row)):
                hit |= abs(row[j]) * scale[j] > floor
            for j in range(len(row) if hit else 0):
                size, m = abs(row[j]) * scale[j], most - 1
                if size > sizes[m]:
                    while m and size > sizes[m - 1]:
                        places[i, m], sizes[m] = places[i, m - 1], sizes[m - 1]
                        m -= 1
                    places[i, m], sizes[m] = i * width + start + j, size
