"""Predictions, their intervals, and probabilities, from a fitted model's linear index."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from copuladask.ranks.margins import Knots, Margins

# A mean over this many quantiles of the errors is within a thousandth of that over them all.
_QUANTILES = 100


@dataclass
class Link:
    """From an index on the normal scale to the response. An index is (n, 2): mean and variance."""

    beta: np.ndarray
    response: Margins
    residuals: np.ndarray  # sorted absolute residuals on the normal scale
    probit: np.ndarray  # intercept and slope for a binary response, else empty
    stepwise: bool  # whether the response takes only its own levels

    def point(self, index: np.ndarray) -> np.ndarray:
        """Return the conditional median, or the likelier of two classes."""
        if len(self.probit):
            # A batch may lack one of several classes.
            return self.response.values.take(self.probability(index) > 0.5, mode="clip")
        return self._to_response(index[:, 0])

    def _to_response(self, scores: np.ndarray) -> np.ndarray:
        return self.response.from_normal(scores, self.stepwise)

    def probability(self, index: np.ndarray) -> np.ndarray:
        intercept, slope = self.probit
        return ndtr((intercept + slope * index[:, 0]) / np.sqrt(1 + slope**2 * index[:, 1]))

    def highest_level(self) -> float:
        """Return about the share of new responses that fall within the training range."""
        if len(self.probit):
            return 1.0
        sizes = self.response.sizes
        # An end that several rows share is taken for a true floor or ceiling.
        return 1 - np.count_nonzero(sizes[[0, -1]] == 1) / (sizes.sum() + 1)

    def interval(self, index: np.ndarray, level: float) -> np.ndarray:
        if len(self.probit):
            probability, tail = self.probability(index), 1 - level
            low, high = probability > max(level, 0.5), probability >= min(tail, 0.5)
            return self.response.values.take(np.column_stack([low, high]), mode="clip")
        # The (n + 1)-th share, as in conformal prediction.
        spread = np.quantile(self.residuals, level, method="weibull")
        half = np.sqrt(spread**2 + ndtri(0.5 + level / 2) ** 2 * index[:, 1])
        ends = index[:, :1] + half[:, None] * [-1, 1]
        return self._to_response(ends)


@dataclass
class Predictor(Link):
    """All that prediction needs, for a model of a few features."""

    sigma: np.ndarray  # among the selected features, to fill in missing values
    features: Margins

    def index(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's linear index, and the variance that its missing values add; (n, 2)."""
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


@dataclass
class MeanLink(Link):
    """A link to the conditional mean, which may lie past the training range."""

    errors: np.ndarray  # sorted residuals on the normal scale, with their signs

    def point(self, index: np.ndarray) -> np.ndarray:
        """Return the conditional mean, or the likelier of two classes."""
        if len(self.probit):
            return super().point(index)
        errors = np.quantile(self.errors, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        widening = np.sqrt(1 + index[:, 1] / max(errors.var(), 1e-12))
        total = np.zeros(len(index))
        for error in errors:
            total += self._to_response(index[:, 0] + widening * error) / len(errors)
        # Rounding must not take the mean through a floor.
        return total.clip(*(self._to_response(index[:, 0] + widening * e) for e in errors[[0, -1]]))

    def _to_response(self, scores: np.ndarray) -> np.ndarray:
        return self.response.from_normal_extended(scores)


@dataclass
class DensePredictor(MeanLink):
    """All that prediction needs, for a model of very many features.

    Its index has a third column: that of a fit to the response's own values, if it has one.
    """

    knots: Knots
    own_beta: np.ndarray
    own_scale: np.ndarray  # that fit's weight, and the response's centre and scale; or empty

    def part(self, places: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the function from the values of some features to their part of the index."""
        own = self.own_beta[places] if len(self.own_scale) else np.zeros(len(places))
        return partial(self.knots[places].index, beta=self.beta[places], other=own)

    def point(self, index: np.ndarray) -> np.ndarray:
        mean = super().point(index)
        if not len(self.own_scale):
            return mean
        weight, centre, scale = self.own_scale
        ends = self._to_response(np.array([-np.inf, np.inf]))
        return mean + weight * (np.clip(centre + scale * index[:, 2], *ends) - mean)


def _precision(sigma: np.ndarray) -> np.ndarray:
    """Invert Σ̂ after lifting its small and negative eigenvalues."""
    values, vectors = np.linalg.eigh(sigma)
    return (vectors / np.maximum(values, 0.05)) @ vectors.T


def fit_probit(
    index: np.ndarray, ones: np.ndarray, batches: np.ndarray | None = None
) -> np.ndarray:
    """Fit P(1) = Φ(a + b · index) with b ≥ 0, and return each batch's a, and then b.

    Targets are drawn in from 0 and 1 as Platt proposed, so separated classes give a finite slope.
    """
    from scipy.optimize import minimize

    count, batches = ones.sum(), np.zeros(len(ones), int) if batches is None else batches
    targets = np.where(ones, (count + 1) / (count + 2), 1 / (len(ones) - count + 2))

    def loss(line: np.ndarray) -> tuple[float, np.ndarray]:
        z = line[batches] + line[-1] * index
        up, down, density = log_ndtr(z), log_ndtr(-z), -(z**2) / 2 - np.log(2 * np.pi) / 2
        slope = (1 - targets) * np.exp(density - down) - targets * np.exp(density - up)
        return -(targets @ up + (1 - targets) @ down), np.append(
            np.bincount(batches, slope), slope @ index
        )

    start = np.append(ndtri(np.bincount(batches, targets) / np.bincount(batches)), 1.0)
    bounds = [(None, None)] * (len(start) - 1) + [(0, None)]
    return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
