"""A straight model on the latent scale, for a response of any kind.

A response's scores bend a straight effect wherever the latent response is not normal, or is seen
only as a class or a censored time. So each sample gets an interval of the latent response, between
quantiles of the distribution that the model itself implies. For two classes that is a probit fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from copuladask.methods.problem import Problem

# The precision of each standardised coefficient's prior, which keeps it finite under separation.
_RIDGE = 0.25
_MOST_STEPS, _SETTLED = 100, 1e-3
_GRID = 400


@dataclass
class LatentFit:
    index: np.ndarray
    errors: np.ndarray  # the expected latent residuals
    weights: np.ndarray  # how much of their variance each row shows
    variance: float = 1.0  # the least that it can be


def shares_of(problem: Problem) -> np.ndarray:
    """Return the share of its batch that is below each sample, and the share that is not above."""
    if problem.censored:
        return ndtr(np.array(problem.censored.bounds))
    shares = np.empty((2, problem.response.n_rows))
    for rows, ranks in problem.response.by_batch():
        edges = np.append(0, np.cumsum(np.bincount(ranks.codes[0]))) / len(rows)
        shares[:, rows] = edges[ranks.codes[0]], edges[ranks.codes[0].astype(int) + 1]
    return shares


def latent_fit(shares: np.ndarray, regressors: np.ndarray, batches: list[np.ndarray]) -> LatentFit:
    """Fit (k, rows) regressors of variance 1 by Newton's method, moving the intervals in turn."""
    beta, n = np.zeros(len(regressors)), shares.shape[1]
    for _ in range(_MOST_STEPS):
        index, bounds = beta @ regressors, np.empty(shares.shape)
        for rows in batches or [np.arange(n)]:
            bounds[:, rows] = _quantiles(shares[:, rows], index[rows])
        errors, weights = _truncated_moments(*(bounds - index))
        # The intervals follow the index's mean, so that is no part of a step.
        centred = (
            regressors - np.average(regressors, axis=1, weights=weights)[:, None]
            if len(beta)
            else regressors
        )
        information = (centred * weights) @ centred.T + _RIDGE * np.eye(len(beta))
        step = np.linalg.solve(information, centred @ errors - _RIDGE * beta)
        if step @ information @ step < _SETTLED:
            break
        beta += step
    return LatentFit(index, errors, weights)


def _quantiles(shares: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Invert the distribution of the index plus a standard normal."""
    counts, edges = np.histogram(index, _GRID)
    centres = (np.histogram(index, edges, weights=index)[0] / counts.clip(1))[counts > 0]
    grid = np.linspace(index.min() - 6, index.max() + 6, _GRID)
    below = ndtr(grid[:, None] - centres) @ counts[counts > 0] / len(index)
    bounds = np.interp(ndtri(shares), ndtri(below.clip(1e-15, 1 - 1e-15)), grid)
    return np.select([shares <= 0, shares >= 1], [-np.inf, np.inf], bounds)


def _truncated_moments(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of a standard normal within bounds, and 1 less its variance there."""
    # A difference of two probabilities keeps its digits in the lower tail.
    signs = np.where(low > 0, -1, 1)
    low, high = np.where(low > 0, [-high, -low], [low, high]).clip(-38, 38)
    low = np.minimum(low, high - 1e-4)
    upper = log_ndtr(high)
    mass = upper + np.log(-np.expm1(log_ndtr(low) - upper)) + np.log(2 * np.pi) / 2
    at_low, at_high = np.exp(-(low**2) / 2 - mass), np.exp(-(high**2) / 2 - mass)
    mean = at_low - at_high
    return signs * mean, np.clip(mean**2 + high * at_high - low * at_low, 1e-9, 1)
