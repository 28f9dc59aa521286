"""Fixed effects, as an orthonormal basis that is projected out. Arrays are (vectors, rows)."""

import numpy as np

# Of a column's length, less than this is rounding error: the covariates determine it.
DETERMINED = 1e-5


def fixed_axes(covariates: np.ndarray, intercepts: np.ndarray | None = None) -> np.ndarray:
    """Return an orthonormal basis of (c, n) covariates and an intercept, or of orthonormal ones."""
    n = covariates.shape[1]
    design = np.vstack([np.ones(n) if intercepts is None else intercepts * np.sqrt(n), covariates])
    _, sizes, axes = np.linalg.svd(design, full_matrices=False)
    return axes[sizes > DETERMINED * sizes[0]]


def determined(vectors: np.ndarray) -> np.ndarray:
    """Mark the vectors that are linear combinations of those before them.

    Examples
    --------
    >>> determined(np.array([[1.0, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0]])).tolist()
    [False, True, False, True]
    """
    axes, marks = vectors[:0], np.zeros(len(vectors), bool)
    for at, vector in enumerate(vectors):
        length = np.linalg.norm(left := project_out(axes, vector))
        marks[at] = length <= DETERMINED * np.linalg.norm(vector)
        axes = axes if marks[at] else np.vstack([axes, left / length])
    return marks


def project_out(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors - (vectors @ axes.T) @ axes
