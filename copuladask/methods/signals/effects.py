"""The sum of single effects (SuSiE) over a background, on a working set of rotated features.

The updates are those of Wang, Sarkar, Carbonetto and Stephens (2020), with weighted rows. Features
outside the working set count only through their summed Bayes factors, which the caller supplies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copuladask.methods.background.basis import Basis, Coordinates, Variances
from copuladask.methods.skewness import skew_corrected

# An effect with less log evidence than this is noise, and would spread a little over every feature.
SWITCHED_OFF = 0.1
# There may be this many effects, and one more while the weakest has some evidence.
_FIRST_EFFECTS, _IN_USE = 10, 1.0
# The limits if none is given. Past the second, further effects are a whole background's to explain.
MOST_EFFECTS, _MOST_OVER_BACKGROUND = 200, 40
# Only a guard against endless work: fits to the real tables of the studies take under 200.
MAX_SWEEPS = 1000


def prior_variances(n: int) -> np.ndarray:
    """Return the grid of an effect's prior variance, from about the least that n rows detect."""
    return np.geomspace(min(1e-3, 10 / n), 1, 13)


def log_bayes_factors(score: np.ndarray, information: np.ndarray, prior: ArrayLike) -> np.ndarray:
    """Return (priors, features) log Bayes factors against no effect."""
    growth = 1 + np.multiply.outer(prior, information)
    return (np.multiply.outer(prior, score**2) / growth - np.log(growth)) / 2


def log_sum(values: np.ndarray) -> np.ndarray:
    """Compute logsumexp along the last axis, without the overhead of SciPy's."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], -np.inf)
    top = values.max(axis=-1)
    # Terms this small add nothing, and `exp` is several times slower where it underflows.
    terms = np.maximum(values - top[..., None], -80)
    return top + np.log(np.exp(terms, out=terms).sum(axis=-1))


def has_room(evidences: list[float], most: int) -> bool:
    """Tell whether another effect may be added to some that have these log evidences."""
    count = len(evidences)
    return count < most and (count < _FIRST_EFFECTS or min(evidences) > _IN_USE)


def first_probabilities(probability: np.ndarray, evidence: float) -> np.ndarray:
    """Start a new effect on its best feature alone, as forward selection would.

    Dozens of causes of about one size would otherwise share every effect, and none get a set.
    """
    if evidence <= _IN_USE:
        return probability
    return 1.0 * (np.arange(len(probability)) == probability.astype(np.float32).argmax())


@dataclass
class Effect:
    """A single effect's posterior: each feature's probability, and the effect size given it."""

    prior: float
    evidence: float  # the log of the mean Bayes factor over all candidates
    probability: np.ndarray
    mean: np.ndarray
    second_moment: np.ndarray
    fitted: np.ndarray
    divergence: float  # KL, from the prior
    outside: np.ndarray | None  # for each prior, log Σ BF outside the working set, if measured


class Posterior:
    """The variational posterior of all effects, from one starting point."""

    def __init__(
        self, basis: Basis, response: np.ndarray, candidates: int, max_effects: int | None
    ) -> None:
        self.basis, self.response, self.candidates = basis, response, candidates
        self.priors = prior_variances(basis.freedom)
        self.effects: list[Effect] = []
        self.skews = np.empty(0)  # of the working set's scores
        self.next_outside: np.ndarray | None = None  # that of the next effect to be switched on
        self.elbo, self.converged = -np.inf, True
        self._variances = Variances(basis, response)
        self._max_effects = max_effects or (
            _MOST_OVER_BACKGROUND if len(basis.axes) else MOST_EFFECTS
        )
        self.variance, _ = self._variances.best(response**2, 0)

    def start_with_background(self) -> None:
        self.variance, _ = self._variances.best(self.response**2, 1)

    def express_in(self, basis: Basis, features: np.ndarray, response: np.ndarray) -> None:
        """Take other coordinates of the same working set and response: see `Basis.shortened`."""
        self.basis, self.response, self._variances = basis, response, Variances(basis, response)
        for effect in self.effects:
            effect.fitted = (effect.probability * effect.mean) @ features[: len(effect.mean)]

    @property
    def weights(self) -> np.ndarray:
        return self.variance.weights(self.basis)

    @property
    def residual(self) -> np.ndarray:
        return self.response - sum(effect.fitted for effect in self.effects)

    def coefficients(self, width: int) -> np.ndarray:
        return sum((e.probability * e.mean for e in self.effects), np.zeros(width))

    def solve(
        self, features: np.ndarray, squares: np.ndarray, tolerance: float, most_share: float
    ) -> None:
        """Run IBSS sweeps until the ELBO converges. `squares` are the rotated features' squares."""
        self.elbo, self.converged = -np.inf, False
        for _ in range(MAX_SWEEPS):
            self._sweep(features, squares @ self.weights)
            spread = sum((e.probability * e.second_moment for e in self.effects), 0 * squares[:, 0])
            expected = self.residual**2 - sum(e.fitted**2 for e in self.effects) + spread @ squares
            self.variance, fit = self._variances.best(expected, most_share)
            earlier, self.elbo = self.elbo, fit - sum(e.divergence for e in self.effects)
            if abs(self.elbo - earlier) < tolerance:
                self.converged = True
                return

    def _sweep(self, features: np.ndarray, information: np.ndarray) -> None:
        weights, residual, kept = self.weights, self.residual, list[Effect]()
        growth = 1 + np.outer(self.priors, information)
        variances, shrinkage = self.priors[:, None] / growth, np.log(growth) / 2
        # Until they are measured, the others have the Bayes factor that noise has on average: 1.
        unmeasured = np.log(self.candidates - len(features) or 1e-300)

        def update(outside: np.ndarray | None, is_new: bool = False) -> bool:
            score = features @ (weights * residual)
            corrected = skew_corrected(score, information, self.skews) ** 2
            factors = variances * (corrected / 2) - shrinkage
            totals = np.logaddexp(log_sum(factors), unmeasured if outside is None else outside)
            at = int(totals.argmax())
            if (evidence := totals[at] - np.log(self.candidates)) < SWITCHED_OFF:
                return False
            probability, mean = np.exp(factors[at] - totals[at]), variances[at] * score
            if is_new and len(kept) >= _FIRST_EFFECTS:
                probability = first_probabilities(probability, evidence)
            second = mean**2 + variances[at]
            withheld = variances[at] * (score**2 - corrected) / 2
            gains = mean * score - second * information / 2 - withheld
            divergence = probability @ gains - evidence
            fitted = (probability * mean) @ features
            numbers = probability, mean, second, fitted, divergence
            kept.append(Effect(self.priors[at], evidence, *numbers, outside))
            residual[:] -= fitted
            return True

        for effect in self.effects:
            residual += effect.fitted
            update(effect.outside)
        while len(features) and has_room([e.evidence for e in kept], self._max_effects):
            if not update(self.next_outside, is_new=True):
                break
            self.next_outside = None
        self.effects = kept

    def left_out_residuals(self, features: np.ndarray, parts: Coordinates) -> np.ndarray:
        """Approximate the leave-one-out residual of each sample, or of other `parts` of them.

        A posterior mean moves with a sample's response by the posterior variance times the
        precision, so uncertainty over which feature it is counts as leverage too.
        """
        basis, weights = self.basis, self.variance.unrelated_weights(self.basis)
        own = basis.diagonal(weights, parts)
        spread = sum(
            (e.probability * e.second_moment for e in self.effects), np.zeros(len(features))
        )
        lost = spread @ parts(basis.rotate_back(features * weights)) ** 2
        for effect in self.effects:
            lost -= parts(basis.rotate_back(effect.fitted * weights)) ** 2
        # The effects' variances are added as if independent, which can overshoot. A sample that a
        # covariate singles out has no precision of its own.
        left = np.maximum(np.maximum(own - lost, own / 4), 1e-9 * own.max())
        return parts(basis.rotate_back(weights * self.residual)) / left
