"""The test of a coefficient, its power, and the adjustment of p-values for many tests."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, log_ndtr, ndtr, ndtri

from copuladask.checks import ADJUSTMENTS
from copuladask.errors import InputValueError

METHODS = tuple(ADJUSTMENTS)
# Chosen by simulation; see docs/method.md.
_TAIL = 1.5


def z_and_interval(
    estimate: np.ndarray, std_error: np.ndarray, n: int, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return z = t / √(1 + 1.5·t²/n), and the ends of the interval that inverts it.

    The plain t has too heavy a tail at the thresholds that thousands of tests need. With very few
    rows |z| can't reach the critical value, and the interval is the whole line.
    """
    t, half = estimate / std_error, std_error * _critical_t(1 - level, n)
    return t / np.sqrt(1 + _TAIL * t**2 / n), estimate - half, estimate + half


def tempered(wald: float, n: int) -> float:
    """Do the same to a Wald statistic, which for one coefficient is t²."""
    return wald / (1 + _TAIL * wald / n)


def _critical_t(alpha: float | np.ndarray, n: float) -> np.ndarray:
    """Return the |t| beyond which the test rejects, or inf if it never does."""
    critical = -ndtri(alpha / 2)
    with np.errstate(divide="ignore"):
        return critical / np.sqrt(np.maximum(1 - _TAIL * critical**2 / n, 0))


def significance_cut(level: float) -> float:
    """Return the significance level 1 − level, without its rounding error."""
    return round(1 - level, 12)


def least_p_value(n: int) -> float:
    """Return the p-value that the test approaches as the evidence in n rows grows without end."""
    return float(two_sided(np.sqrt(n / _TAIL)))


def adjust(p_values: ArrayLike, method: str, n_tests: int) -> np.ndarray:
    """Adjust p-values for `n_tests` tests, of which those not given count as p = 1.

    Parameters
    ----------
    p_values : array_like
        A NaN stays NaN, and counts as not given.
    method : {"holm", "bh", "by"}
        Holm, Benjamini–Hochberg or Benjamini–Yekutieli.
    n_tests : int
        At least the number of p-values that are not NaN.

    Examples
    --------
    >>> adjust([0.01, np.nan, 0.04], "holm", n_tests=5)
    array([0.05,  nan, 0.16])
    """
    if method not in METHODS:
        raise InputValueError(
            f"adjust must be 'holm', 'bh' or 'by', got {method!r}. Use 'holm' to bound the chance "
            "of any false discovery, or 'bh' to bound their expected share."
        )
    values = np.asarray(p_values, np.float64)
    outside = values[(values < 0) | (values > 1)]
    if outside.size:
        raise InputValueError(
            f"p_values must lie in [0, 1], got {outside[0]}. Use NaN for a test that was not made."
        )
    given = np.count_nonzero(~np.isnan(values))
    if not n_tests >= given:
        raise InputValueError(
            f"n_tests must be at least the {given} p-values given, got {n_tests}. "
            "Count every test in the family."
        )
    order = np.argsort(values, axis=None)[:given]
    rising, rank = values.take(order), np.arange(1, given + 1)
    if method == "holm":
        scaled = np.maximum.accumulate(rising * (n_tests + 1 - rank))
    else:
        harmonic = max(digamma(n_tests + 1) + np.euler_gamma, 1.0) if method == "by" else 1.0
        scaled = np.minimum.accumulate((rising * (harmonic * n_tests / rank))[::-1])[::-1]
    adjusted = np.full(values.shape, np.nan)
    adjusted.put(order, np.minimum(scaled, 1.0))
    return adjusted


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Return Storey's q-values, with the share of true nulls judged by the p-values above a half.

    That share is the estimate of Storey, Taylor and Siegmund (2004). A NaN stays NaN.

    Examples
    --------
    >>> q_values(np.array([0.001, 0.01, 0.02, 0.2, np.nan])).round(4).tolist()
    [0.002, 0.01, 0.0133, 0.1, nan]
    """
    count = int(np.isfinite(p_values).sum())
    nulls = min(2 * (1 + int((p_values > 0.5).sum())) / max(count, 1), 1)
    return nulls * adjust(p_values, "bh", count)


def two_sided(z: ArrayLike) -> np.ndarray:
    """Return P(|Z| ≥ |z|) for a standard normal Z, and at least the smallest positive float.

    Examples
    --------
    >>> two_sided([0.0, 100.0]).tolist()
    [1.0, 5e-324]
    """
    lower = -np.abs(np.asarray(z, np.float64))
    # ndtr flushes to 0 before the floats run out.
    with np.errstate(under="ignore"):
        tail = np.where(lower < -37, np.exp(np.log(2) + log_ndtr(lower)), 2 * ndtr(lower))
    return np.maximum(tail, np.finfo(np.float64).smallest_subnormal)


def power(
    effect: ArrayLike, std_error: ArrayLike, alpha: ArrayLike, n: float = np.inf
) -> np.ndarray:
    """Return the chance that the two-sided test at level `alpha` detects a coefficient `effect`.

    With infinitely many rows this is G(α, effect / std_error) in Corollary 3.2 of T. Cai and
    L. Zhang, High-Dimensional Gaussian Copula Regression. The first three arguments broadcast,
    and a NaN effect or error gives NaN.

    Examples
    --------
    >>> power([0.0, 0.28], std_error=0.1, alpha=0.05).round(2)
    array([0.05, 0.8 ])
    """
    level, error = np.asarray(alpha, np.float64), np.asarray(std_error, np.float64)
    outside = level[~((level > 0) & (level < 1))]
    if outside.size:
        raise InputValueError(
            f"alpha must lie strictly between 0 and 1, got {outside[0]}. For 5%, pass 0.05."
        )
    if (error <= 0).any():
        raise InputValueError(
            f"std_error must be positive, got {error[error <= 0][0]}. Use NaN where it is unknown."
        )
    shift, critical = np.asarray(effect, np.float64) / error, _critical_t(level, n)
    return ndtr(-critical - shift) + ndtr(-critical + shift)
