"""Predictions, their intervals, and probabilities, from a fitted model's few features."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from copuladask.stats.margins import Margins


@dataclass
class Predictor:
    """All that prediction needs."""

    beta: np.ndarray
    sigma: np.ndarray  # among the selected features, to fill in missing values
    features: Margins
    response: Margins
    residuals: np.ndarray  # sorted absolute residuals on the normal scale
    probit: np.ndarray  # intercept and slope for a binary response, else empty
    stepwise: bool  # whether the response takes only its own levels

    def index(self, rows: np.ndarray) -> np.ndarray:
        """Give each row's linear index, and the variance that its missing values add; (n, 2)."""
        scores = self.features.to_normal(rows)
        absent = np.isnan(scores)
        scores[absent] = 0
        out = np.column_stack([(scores * self.beta).sum(axis=1), np.zeros(len(rows))])
        if absent.any():
            precision = _precision(self.sigma)
            for t in np.flatnonzero(absent.any(axis=1)):
                # The missing scores take their normal distribution given the others.
                at = absent[t]
                weights = np.linalg.solve(precision[np.ix_(at, at)], self.beta[at])
                out[t] += -weights @ (precision[at] @ scores[t]), weights @ self.beta[at]
        return out

    def median(self, index: np.ndarray) -> np.ndarray:
        if len(self.probit):
            return self.response.values[(self.probability(index) > 0.5).astype(int)]
        return self.response.from_normal(index[:, 0], self.stepwise)

    def probability(self, index: np.ndarray) -> np.ndarray:
        intercept, slope = self.probit
        return ndtr((intercept + slope * index[:, 0]) / np.sqrt(1 + slope**2 * index[:, 1]))

    def highest_level(self) -> float:
        """Give about the share of new responses that fall within the training range."""
        if len(self.probit):
            return 1.0
        sizes = self.response.sizes
        # An end that several rows share is taken for a true floor or ceiling.
        return 1 - np.count_nonzero(sizes[[0, -1]] == 1) / (sizes.sum() + 1)

    def interval(self, index: np.ndarray, level: float) -> np.ndarray:
        if len(self.probit):
            probability, tail = self.probability(index), 1 - level
            low, high = probability > max(level, 0.5), probability >= min(tail, 0.5)
            return self.response.values[np.column_stack([low, high]).astype(int)]
        # The (n + 1)-th share, as in conformal prediction.
        spread = np.quantile(self.residuals, level, method="weibull")
        half = np.sqrt(spread**2 + ndtri(0.5 + level / 2) ** 2 * index[:, 1])
        ends = index[:, :1] + half[:, None] * [-1, 1]
        return self.response.from_normal(ends, self.stepwise)


def _precision(sigma: np.ndarray) -> np.ndarray:
    """Invert Σ̂ after lifting its small and negative eigenvalues."""
    values, vectors = np.linalg.eigh(sigma)
    return (vectors / np.maximum(values, 0.05)) @ vectors.T


def fit_probit(index: np.ndarray, ones: np.ndarray) -> np.ndarray:
    """Fit P(1) = Φ(a + b · index) with b ≥ 0.

    Targets are drawn in from 0 and 1 as Platt proposed, so separated classes give a finite slope.
    """
    from scipy.optimize import minimize

    count = ones.sum()
    targets = np.where(ones, (count + 1) / (count + 2), 1 / (len(ones) - count + 2))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        z = line[0] + line[1] * index
        up, down, density = log_ndtr(z), log_ndtr(-z), -(z**2) / 2 - np.log(2 * np.pi) / 2
        slope = (1 - targets) * np.exp(density - down) - targets * np.exp(density - up)
        return -(targets @ up + (1 - targets) @ down), np.array([slope.sum(), slope @ index])

    start = np.array([ndtri(targets.mean()), 1.0])
    bounds = [(None, None), (0, None)]
    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
