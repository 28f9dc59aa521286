"""A gene's signals: SuSiE on all the variants of its window."""

from typing import NamedTuple

import numpy as np

from copuladask.methods.cis.null_model import NullFit
from copuladask.methods.signals.credible_sets import PURITY, Sets, credible_sets
from copuladask.methods.signals.effects import Posterior, log_bayes_factors
from copuladask.methods.skewness import response_skewness, skew_corrected

# susieR's limit, and the change of the ELBO at which it stops.
_MOST_EFFECTS, _SETTLED = 10, 1e-3


class WindowSignals(NamedTuple):
    sets: Sets
    pip: np.ndarray
    log_bayes_factors: np.ndarray  # (signals, variants)


def window_signals(
    fit: NullFit, variants: np.ndarray, skewness: np.ndarray, level: float
) -> WindowSignals:
    """Find the credible sets among rotated variants of variance 1. Estimates are in its scores."""
    scores = fit.scores
    scale, squares = scores.std(), variants**2
    posterior = Posterior(fit.basis, fit.rotated / scale, len(variants), _MOST_EFFECTS)
    posterior.skews = response_skewness((scores - scores.mean()) / scale) * skewness
    posterior.start_with_background()
    posterior.solve(variants, squares, _SETTLED, most_share=1)
    effects, weights = posterior.effects, posterior.weights
    sets, owners = credible_sets(effects, variants, np.arange(len(variants)), level, PURITY)
    sets.estimate *= scale
    factors = np.empty((len(owners), len(variants)), np.float32)
    for row, effect in zip(factors, (effects[at] for at in owners), strict=True):
        score, information = (
            variants @ (weights * (posterior.residual + effect.fitted)),
            squares @ weights,
        )
        corrected = skew_corrected(score, information, posterior.skews)
        row[:] = log_bayes_factors(corrected, information, effect.prior)
    absent = np.prod([np.ones(len(variants)), *(1 - each.probability for each in effects)], axis=0)
    return WindowSignals(sets, 1 - absent, factors)
