"""From a direction u to an estimate, a standard error, a test and an interval."""

import numpy as np
from scipy.special import ndtri


def correct(
    u: np.ndarray, w: np.ndarray, gradient: np.ndarray, scale: float
) -> tuple[float, float]:
    """Give the correction to β̂_i and its standard error, both over `scale`.

    `w` is Wᵀ and `gradient` is Σ̂_XY − Σ̂_XXβ̂, both on the support of `u`.
    """
    errors = u @ w
    return u @ gradient / scale, np.pi * np.sqrt(errors @ errors) / len(errors) / scale


def test(
    estimate: np.ndarray, std_error: np.ndarray, n: int, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give z = t / √(1 + t²/n), and the ends of the interval that inverts it.

    The plain t has too heavy a tail at the thresholds that thousands of tests need. With very few
    rows |z| can't reach the critical value, and the interval is the whole line.
    """
    t = estimate / std_error
    critical = -ndtri((1 - level) / 2)
    reach = critical / np.sqrt(1 - critical**2 / n) if critical**2 < n else np.inf
    return t / np.sqrt(1 + t**2 / n), estimate - reach * std_error, estimate + reach * std_error
