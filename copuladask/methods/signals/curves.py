"""Taking a signal's own curve out of the response.

A single effect is straight. Whatever a curved one leaves over, as a recessive allele does, would be
fitted by its neighbours, as further signals.
"""

import numpy as np
from scipy.special import chdtrc

from copuladask.methods.background.model import Background
from copuladask.methods.curves.terms import CurvatureTest, terms_of_scores
from copuladask.methods.projection import DETERMINED, project_out
from copuladask.ranks.ranks import unit_scores

# The p-value of a clear curve. With a hundred signals, one run in a thousand has a false one.
_CLEAR = 1e-5
# Censoring bends a straight effect a little. A curve worth a word is this share of the variance.
_MARKED = 0.1


def clear_curves(background: Background, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the signals' best members that are curved, and the sum of their curves."""
    ranks, response = background.table.ranks.columns(best), background.response
    terms, straight = terms_of_scores(ranks), unit_scores(ranks)
    test = CurvatureTest(np.ones(len(response)), ranks.design, background.fixed, response)
    chosen: list[int] = []
    while True:
        # The clearest comes first, since its neighbours only echo it.
        curved = test.whiten(terms[1:, chosen]).reshape(-1, len(response))
        design = np.vstack([background.fixed * np.sqrt(len(response)), straight, curved])
        _, sizes, axes = np.linalg.svd(design, full_matrices=False)
        test.fixed = axes[sizes > DETERMINED * sizes[0]]
        test.residuals = project_out(test.fixed, response)
        statistic, count = test(terms)
        is_clear = (count > 0) & (chdtrc(count.clip(1), statistic) < _CLEAR)
        is_clear[chosen] = False
        if not is_clear.any():
            break
        chosen.append(int(np.argmax(statistic * is_clear)))
    beta = np.linalg.lstsq(design.T, response, rcond=DETERMINED)[0]
    return best[chosen], beta[len(design) - len(curved) :] @ curved


def is_marked(background: Background, features: np.ndarray, curve: np.ndarray) -> bool:
    """Tell whether some features' curve is large beside their straight effects."""
    straight = unit_scores(background.table.ranks.columns(features)) @ background.response
    return bool(curve.var() > _MARKED * ((straight / len(curve)) ** 2).sum())
