"""Cubic interpolation, as weights. SciPy's `interpolate` would load half of SciPy for it."""

import numpy as np


def spline_weights(knots: np.ndarray, at: float) -> np.ndarray:
    """Give what each knot's value counts for in the not-a-knot cubic spline at one point.

    There must be four knots or more, in ascending order. Past them, the end pieces go on.

    Examples
    --------
    >>> knots = np.arange(6.0)
    >>> round(float(spline_weights(knots, 2.5) @ knots**3), 9)
    15.625
    """
    n, gaps = len(knots), np.diff(knots)
    inner, values = np.arange(1, n - 1), np.eye(n)
    slopes = np.diff(values, axis=0) / gaps[:, None]
    # The unknowns are the second derivatives at the knots. The first derivative is continuous.
    system, bends = np.zeros((n, n)), np.zeros((n, n))
    system[inner, inner - 1], system[inner, inner + 1] = gaps[:-1], gaps[1:]
    system[inner, inner] = 2 * (gaps[:-1] + gaps[1:])
    bends[inner] = 6 * np.diff(slopes, axis=0)
    # So is the third, at the second knot from each end.
    system[0, :3] = gaps[1], -gaps[0] - gaps[1], gaps[0]
    system[-1, -3:] = gaps[-1], -gaps[-2] - gaps[-1], gaps[-2]
    second = np.linalg.solve(system, bends)

    left = int(np.clip(np.searchsorted(knots, at) - 1, 0, n - 2))
    along = (at - knots[left]) / gaps[left]
    shares, ends = np.array([1 - along, along]), slice(left, left + 2)
    return shares @ values[ends] + gaps[left] ** 2 / 6 * (shares**3 - shares) @ second[ends]
