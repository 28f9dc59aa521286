"""The degrees of freedom of a penalised fit."""

import numpy as np


def degrees_of_freedom(sigma: np.ndarray, curvature: np.ndarray | None) -> float:
    """Return a fit's effective number of coefficients, from Σ̂ among its selected features.

    Examples
    --------
    >>> degrees_of_freedom(np.eye(4), None), degrees_of_freedom(np.eye(4), np.ones(4))
    (4, 2.0)
    """
    if curvature is None:
        return len(sigma)
    inverse = np.linalg.pinv(sigma + np.diag(curvature), 1e-8, hermitian=True)
    return float(np.clip(np.vdot(inverse, sigma), 0, len(sigma)))
