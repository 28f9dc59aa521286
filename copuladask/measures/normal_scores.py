"""The correlation of normal scores, Φ⁻¹(mid-rank / (n + 1)).

Without missing values it is positive semidefinite, whatever the ties, and an indicator needs no
special case.
"""

from collections.abc import Sequence
from functools import reduce
from operator import iadd

import numpy as np

from copuladask.measures.base import Weighted
from copuladask.measures.product_moment import ProductMoment
from copuladask.ranks import margins
from copuladask.ranks.products import products_on_rows
from copuladask.ranks.ranks import HELD_SCORES, Ranks

# With so many rows, a call for each pair costs less than gathering a group's scores.
_LONG = 4096


class NormalScores(ProductMoment):
    title = "normal scores"
    screen_gain = 1.0
    has_normal_screen = True
    tolerance = None

    def _raw_scores(self, levels: margins.Levels) -> np.ndarray:
        return levels.normal_scores()

    def paired_sigma(self, ranks: Ranks, groups: Sequence[np.ndarray]) -> np.ndarray | None:
        if ranks.has_missing:
            return None
        scores = ranks.scores()
        if ranks.n_rows >= _LONG:
            return np.clip([scores[k] @ scores[group[0]] for group in groups for k in group], -1, 1)
        found = [np.vecdot(scores[group], scores[group[0]]) for group in groups]
        return np.concatenate(found).clip(-1, 1)

    def gradients(self, block: Ranks, fits: Sequence[Weighted]) -> list[np.ndarray]:
        if block.has_missing or any(fit.model.has_missing for fit in fits):
            return super().gradients(block, fits)
        return products_on_rows(block, [(_residuals(*fit), fit.rows) for fit in fits])

    def residuals(self, fit: Weighted) -> np.ndarray | None:
        return None if fit.model.has_missing else _residuals(*fit)


def _residuals(
    model: Ranks, v: np.ndarray, rows: np.ndarray | None, known: np.ndarray | None
) -> np.ndarray:
    if known is not None:
        return known
    parts = (v[at].T @ model[at].scores(rows=rows) for at in model.chunks(HELD_SCORES))
    return reduce(iadd, parts)
