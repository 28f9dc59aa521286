"""The tail of uᵀ(BᵀB − D)u for a random direction u, where B has few rows and D is diagonal.

The form is above q where a sum of χ² variables, each times an eigenvalue less q, is above 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr

# D's largest entries keep their own axes.
_OWN_AXES = 40
# Three moments are exact enough above this p-value, in more dimensions than this.
_ROUGH_ABOVE, _FEW_DIMENSIONS = 0.1, 100


class Diagonal(NamedTuple):
    """D, with the dimensions that each of its entries stands for."""

    values: np.ndarray
    counts: np.ndarray


def upper_tail(factor: np.ndarray, diagonal: Diagonal, direction: np.ndarray) -> float:
    """Return the chance that a random direction gives more than this one, of length 1."""
    observed = ((factor @ direction) ** 2).sum() - diagonal.values @ direction**2
    shifted = Diagonal(diagonal.values + observed, diagonal.counts)
    moments = _traces(factor, shifted)
    scale = np.sqrt(np.abs(moments[1]))
    if scale < 1e-3 * np.sqrt(diagonal.counts @ diagonal.values**2):
        return np.nan
    if len(direction) > _FEW_DIMENSIONS and (rough := _by_moments(*moments)) > _ROUGH_ABOVE:
        return rough
    weights, counts = _eigenvalues(factor, shifted, moments)
    return saddlepoint(weights / scale, counts)


def _traces(factor: np.ndarray, diagonal: Diagonal) -> tuple[float, float, float]:
    """Return the traces of BᵀB − D, of its square and of its cube."""
    (d, counts), squares = diagonal, np.einsum("ij,ij->j", factor, factor).astype(float)
    # A product with its own transpose takes half the time.
    gram, scaled = factor @ factor.T, factor * np.sqrt(d - d.min())
    mixed = np.vdot(gram, scaled @ scaled.T + d.min() * gram)
    return (
        squares.sum() - counts @ d,
        np.vdot(gram, gram) - 2 * squares @ d + counts @ d**2,
        np.vdot(gram @ gram.T, gram) - 3 * mixed + 3 * squares @ d**2 - counts @ d**3,
    )


def _by_moments(first: float, second: float, third: float) -> float:
    """Match a shifted χ² (Pearson 1959)."""
    z, skew = -first / np.sqrt(2 * second), 8 * third / (2 * second) ** 1.5
    if abs(skew) < 1e-3:
        return float(ndtr(-z))
    freedom = 8 / skew**2
    tail = chdtrc(freedom, max(freedom + np.sign(skew) * z * np.sqrt(2 * freedom), 0))
    return float(tail if skew > 0 else 1 - tail)


def _eigenvalues(
    factor: np.ndarray, diagonal: Diagonal, traces: tuple[float, float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues and how often each counts.

    They are exact within the span of B and of D's largest axes (Rayleigh–Ritz). The rest, which are
    all of one size or nearly, become one χ² that has their mean and variance.
    """
    d, total = diagonal.values, diagonal.counts.sum()
    order = np.argsort(-d, kind="stable")
    if len(factor) + _OWN_AXES >= len(d) == total:
        values = np.linalg.eigvalsh(factor.T.astype(float) @ factor - np.diag(d))
        return values, np.ones(len(values))
    top, others = np.split(order, [min(_OWN_AXES, len(d) // 2)])
    top, others = top[diagonal.counts[top] == 1], np.append(top[diagonal.counts[top] < 1], others)
    rest = factor[:, others].astype(float)
    sizes, turn = np.linalg.eigh(rest @ rest.T)
    kept = sizes > 1e-8 * max(sizes[-1], 1e-12)
    axes = (turn[:, kept] / np.sqrt(sizes[kept])).T @ rest
    within = np.hstack([factor[:, top], turn[:, kept] * np.sqrt(sizes[kept])])
    form = within.T @ within
    form[: len(top), : len(top)] -= np.diag(d[top])
    form[len(top) :, len(top) :] -= (axes * d[others]) @ axes.T
    values = np.linalg.eigvalsh(form)
    mean, squares = traces[0] - values.sum(), traces[1] - values @ values
    if total - len(values) < 0.5 or squares < 1e-6 * traces[1] or mean >= 0:
        return values, np.ones(len(values))
    return np.append(values, squares / mean), np.append(np.ones(len(values)), mean**2 / squares)


def saddlepoint(weights: np.ndarray, counts: np.ndarray) -> float:
    """Return the chance that a weighted sum of χ² variables is above 0 (Kuonen 1999).

    Examples
    --------
    >>> from scipy import stats
    >>> found = saddlepoint(np.array([1 / 5, -6 / 40]), np.array([5, 40]))
    >>> round(float(found / stats.f.sf(6, 5, 40)), 1)
    1.0
    """
    least = float(np.finfo(float).smallest_subnormal)
    if weights.max() <= 0 or weights.min() >= 0:
        return 1.0 if weights.max() > 0 else least
    low, high, t = 0.5 / weights.min(), 0.5 / weights.max(), 0.0
    for _ in range(100):
        ratios = weights / (1 - 2 * t * weights)
        slope, bend = counts @ ratios, 2 * counts @ ratios**2
        if abs(slope) < 1e-8 * np.sqrt(bend):
            break
        low, high = (low, t) if slope > 0 else (t, high)
        t = step if low < (step := t - slope / bend) < high else (low + high) / 2
    root = np.sign(t) * np.sqrt(max(counts @ np.log1p(-2 * t * weights), 0))
    if abs(root) < 1e-3:
        return 0.5
    return max(float(np.exp(log_ndtr(-root - np.log(t * np.sqrt(bend) / root) / root))), least)
