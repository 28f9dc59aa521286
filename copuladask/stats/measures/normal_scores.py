"""The correlation of normal scores, Φ⁻¹(mid-rank / (n + 1)).

Without missing values it is positive semidefinite, whatever the ties, and an indicator needs no
special case.
"""

import numpy as np

from copuladask.stats import margins
from copuladask.stats.measures.product_moment import ProductMoment, batches
from copuladask.stats.ranks import Ranks


class NormalScores(ProductMoment):
    title = "normal scores"
    screen_gain = 1.0
    tolerance = None

    def _raw_scores(self, levels: margins.Levels) -> np.ndarray:
        return levels.normal_scores()

    def screen_scores(self, ranks: Ranks) -> np.ndarray:
        return ranks.scores()

    def gradient(self, block: Ranks, model: Ranks, v: np.ndarray) -> np.ndarray:
        if block.has_missing or model.has_missing:
            return super().gradient(block, model, v)
        return block.scores() @ sum(model[at].scores().T @ v[at] for at in batches(model))
