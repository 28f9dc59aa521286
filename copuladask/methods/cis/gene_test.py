"""A gene's p-value: how often chance gives as strong a best variant in its window.

Null genes are directions in the space that the covariates leave. The least p-values of their
windows are given a beta distribution, as in FastQTL (Ongen et al. 2016), for the far tail.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, digamma

from copuladask.methods.cis.null_model import NullFit

DRAWS = 1000
# A window's best variant is significant near this z. Normal draws stand in for a gene's own
# permutations while they misjudge the tail there by under this share.
_TYPICAL_Z, _TOLERATED = 4.0, 0.15
# Variants at a time, so that their products with the draws stay in cache.
_BAND = 512
_MOST_STEPS = 12
_LEAST = np.finfo(float).smallest_subnormal


def p_values(squared_correlation: np.ndarray, freedom: float | np.ndarray) -> np.ndarray:
    """Return the two-sided p-values of the t-tests of some correlations."""
    return np.maximum(betainc(freedom / 2, 0.5, 1 - squared_correlation), _LEAST)


class LeastP(NamedTuple):
    """Under the null, a window is so many independent `tests` with these degrees of `freedom`."""

    freedom: np.ndarray
    tests: np.ndarray

    @classmethod
    def fit(cls, largest: np.ndarray, freedom: float) -> LeastP:
        """Find the degrees of freedom at which the beta distribution's first shape is 1.

        `largest` has each null gene's largest squared correlation.
        """

        def fitted(log_freedom: float) -> tuple[float, float]:
            """Return the likeliest number of tests, and the score of the first shape."""
            p = p_values(largest, np.exp(log_freedom)).clip(max=1 - 1e-12)
            tests = -1 / np.log1p(-p).mean()
            return tests, np.log(p).mean() - digamma(1) + digamma(1 + tests)

        # The secant method, on a score that falls steadily as the degrees of freedom grow.
        at, step = np.log(freedom), -0.2
        tests, score = fitted(at)
        for _ in range(_MOST_STEPS):
            step = np.clip(at + step, np.log(0.1), np.log(20 * freedom)) - at
            if abs(step) < 1e-4:
                break
            at, earlier = at + step, score
            tests, score = fitted(at)
            step = np.clip(score / max((earlier - score) / step, 1e-9), -1, 1)
        return cls(np.asarray(np.exp(at)), np.asarray(tests))

    def of_gene(self, squared_correlation: np.ndarray) -> np.ndarray:
        """Return the p-value of a gene whose best variant has this."""
        with np.errstate(divide="ignore"):
            logs = np.log1p(-p_values(squared_correlation, self.freedom))
        return np.maximum(-np.expm1(self.tests * logs), _LEAST)

    def nominal(self, of_gene: float, freedom: np.ndarray) -> np.ndarray:
        """Return the p-value that a variant needs to give its gene this one."""
        needed = -np.expm1(np.log1p(-of_gene) / self.tests)
        return betainc(freedom / 2, 0.5, betaincinv(self.freedom / 2, 0.5, needed))


def needs_own_draws(fit: NullFit, moments: np.ndarray) -> bool:
    """Tell whether a gene's errors are too far from normal for these variants.

    `moments` are the variants' skewness and excess kurtosis. Times the gene's, they give the first
    terms of the Edgeworth expansion of the statistic's tail.
    """
    skewness, kurtosis = moments * shape_moments(fit.errors[None])
    n, z = len(fit.errors), _TYPICAL_Z
    excess = (skewness * z**3 / 6) ** 2 / (2 * n) + kurtosis * z**4 / (24 * n)
    return bool(abs(excess.mean()) > _TOLERATED)


def shape_moments(centred: np.ndarray) -> np.ndarray:
    """Return the skewness and the excess kurtosis of each row."""
    n, squares = centred.shape[1], centred**2
    variance = np.maximum(squares.mean(axis=1), 1e-12)
    third, fourth = (np.einsum("ij,ij->i", squares, each) / n for each in (centred, squares))
    return np.array([third / variance**1.5, fourth / variance**2 - 3])


def normal_draws(fit: NullFit, seed: int) -> np.ndarray:
    """Return null genes, rotated, that serve every gene of these independent samples."""
    normal = np.random.default_rng(seed).standard_normal((DRAWS, fit.basis.fixed.shape[1]))
    return _as_weighted(fit.basis.rotate(normal), np.ones(len(fit.rotated)))


def own_draws(fit: NullFit, seed: int) -> np.ndarray:
    """Return permutations of a gene's whitened errors (Freedman and Lane 1983; Abney 2015)."""
    basis, weights = fit.basis, fit.weights
    whitened = fit.rotated * np.sqrt(weights)
    draws = basis.rotate(fit.errors[_permutations(len(fit.errors), seed)])
    if np.ptp(slopes := (basis.sizes - 1) * weights) > 1e-9 * weights.max():
        draws = _with_same_variance_estimate(draws, whitened, slopes / np.ptp(slopes))
    return _as_weighted(draws, weights)


@lru_cache(maxsize=2)
def _permutations(n: int, seed: int) -> np.ndarray:
    rows = np.tile(np.arange(n, dtype=np.int32), (DRAWS, 1))
    return np.random.default_rng(seed).permuted(rows, axis=1)


def _with_same_variance_estimate(
    draws: np.ndarray, whitened: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Stretch each draw until the likelihood's slope in the variance share is the gene's own.

    The gene's share was fitted to it. Draws that were free of that would have larger statistics
    than it can, most of all with few donors, and make its p-value too large.
    """
    squares, slopes = (draws**2).astype(np.float32), slopes.astype(np.float32)
    target, tilt = np.average(slopes, weights=whitened**2), np.zeros((len(draws), 1), np.float32)
    powers = np.array([slopes**0, slopes - target, (slopes - target) ** 2], np.float32).T
    for _ in range(4):
        total, first, second = ((squares * np.exp(tilt * slopes)) @ powers).T
        spread = np.maximum(second - first**2 / total, 1e-12 * total)
        tilt[:, 0] -= np.clip(first / spread, -2, 2)
    return draws * np.exp(tilt * slopes / 2)


def _as_weighted(whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(whitened, axis=1, keepdims=True).clip(1e-12)
    return (whitened / lengths * np.sqrt(weights)).astype(np.float32)


def largest_squares(draws: np.ndarray, variants: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return each draw's largest squared correlation with any of some rotated variants."""
    largest = np.zeros(len(draws), np.float32)
    for start in range(0, len(variants), _BAND):
        band = slice(start, start + _BAND)
        products = (variants[band] / np.sqrt(information[band, None])).astype(np.float32) @ draws.T
        largest = np.maximum(largest, np.abs(products, out=products).max(axis=0))
    return np.minimum(largest.astype(float) ** 2, 1)
