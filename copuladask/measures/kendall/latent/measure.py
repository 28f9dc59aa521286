"""Kendall's tau, inverted as if each column were a step function of a normal variable."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from copuladask.measures.base import Tolerance
from copuladask.measures.kendall.concordance import Counts
from copuladask.measures.kendall.latent import bridge
from copuladask.measures.kendall.tau import KendallForm
from copuladask.ranks import margins, ties
from copuladask.ranks.ranks import Ranks

# A block meets many others, so the expansions of its margins are kept for as long as it lives.
_SHAPES: WeakKeyDictionary[Ranks, bridge.Shapes] = WeakKeyDictionary()


def _shapes(ranks: Ranks) -> bridge.Shapes:
    if ranks not in _SHAPES:
        _SHAPES[ranks] = bridge.Shapes(*ranks.level_sizes())
    return _SHAPES[ranks]


class Latent(KendallForm):
    title = "the latent form of Kendall's tau"
    predicts_levels = True
    # Rare columns end even a sound path early, and normal scores estimate other coefficients.
    tolerance = Tolerance(indefiniteness=0.85, last_penalty=1.25, confirmation=0.5)

    def _bridge(self, counts: Counts, a: Ranks, b: Ranks) -> np.ndarray:
        return bridge.invert(np.ascontiguousarray(counts.tau("a")), _shapes(a), _shapes(b))

    def _bridge_with_slope(
        self, counts: Counts, tau_a: np.ndarray, a: Ranks, b: Ranks
    ) -> tuple[np.ndarray, np.ndarray]:
        sigma, slope = bridge.invert_with_slope(tau_a, _shapes(a), _shapes(b))
        return sigma, slope * (2 / np.pi)

    def _gain(self, ranks: Ranks) -> np.ndarray:
        """Return the factor from a column's tau-b to its latent variable's, for weak effects."""
        untied = bridge.Shapes(np.ones(ranks.n_rows, np.int64), np.array([0, ranks.n_rows]))
        slope = bridge.invert_with_slope(np.zeros((len(ranks), 1)), _shapes(ranks), untied)[1][:, 0]
        gain = slope * (2 / np.pi) * np.sqrt(ties.untied_share(ranks.summary))
        return np.where(ranks.indicator, 1, gain)

    def _tied_noise(self, ranks: Ranks) -> np.ndarray:
        return _shapes(ranks).weights

    def penalty_scale(self, noise_scale: np.ndarray) -> np.ndarray:
        """Weigh by the noise, of which a rare column's Σ̂ mostly consists."""
        return noise_scale

    def _level_scores(self, levels: margins.Levels) -> np.ndarray:
        """Score a tied level as the mean of the normal variable over its cell."""
        scores, at = levels.normal_scores(), levels.sizes > 1
        rows, ends = levels.rows[at], (levels.lower[at], levels.upper[at])
        below, above = (np.exp(-(ndtri(end / rows) ** 2) / 2) for end in ends)
        scores[at] = (below - above) / np.sqrt(2 * np.pi) * rows / levels.sizes[at]
        return scores

    def screen_slack(self, block: Ranks, model: Ranks) -> float:
        """Triple the bound: the bridge bends more than the sine (errors of 1.1 on the wheat)."""
        return 3.0

    def misleads_screen(self, ranks: Ranks) -> np.ndarray:
        return self.attenuated(ranks)

    def attenuated(self, ranks: Ranks) -> np.ndarray:
        return ranks.levels < ranks.observed
