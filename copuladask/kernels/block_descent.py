"""Block coordinate descent for several responses, whose coefficients enter feature by feature."""

import numpy as np

from copuladask.kernels.compile import kernel


@kernel(reorder=True)
def sweep(
    square: np.ndarray, limits: np.ndarray, beta: np.ndarray, gradient: np.ndarray, out: np.ndarray
) -> None:
    """Sweep over the features once for each row of `out`, and put the new `beta` there.

    `beta` and its `gradient`, C − SB, are (responses, features), and S has a unit diagonal.
    """
    width, size = beta.shape
    for turn in range(len(out)):
        for j in range(size):
            length = 0.0
            for k in range(width):
                length += (beta[k, j] + gradient[k, j]) ** 2
            length = np.sqrt(length)
            kept = 1 - limits[j] / length if length > limits[j] else 0.0
            for k in range(width):
                to = kept * (beta[k, j] + gradient[k, j])
                change = to - beta[k, j]
                if change != 0:
                    beta[k, j] = to
                    for i in range(size):
                        gradient[k, i] -= change * square[j, i]
        for k in range(width):
            for j in range(size):
                out[turn, k, j] = beta[k, j]
