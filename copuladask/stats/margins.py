"""Each column's map to the normal scale, and the response's map back."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from copuladask.stats.ranks import Ranks


def level_scores(ranks: Ranks, ties: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the normal score of each level, column after column, and where each column starts.

    A level scores Φ⁻¹(mid-rank / (n + 1)). Under "latent" a tied level scores the mean of the
    normal variable over its cell, and an indicator is always just standardised.
    """
    sizes, offsets = ranks.level_sizes()
    rows = np.repeat(ranks.observed, ranks.levels)
    upper = np.cumsum(sizes) - np.repeat(np.cumsum(ranks.observed) - ranks.observed, ranks.levels)
    lower = upper - sizes
    scores = ndtri((lower + upper + 1) / (2 * rows + 2))
    if ties == "latent":
        at = sizes > 1
        below, above = (np.exp(-(ndtri(end[at] / rows[at]) ** 2) / 2) for end in (lower, upper))
        scores[at] = (below - above) / np.sqrt(2 * np.pi) * rows[at] / sizes[at]
    at = np.repeat(ranks.indicator > 0, ranks.levels)
    scores[at] = np.where(lower[at] > 0, 1, -1) * np.sqrt(rows[at] / sizes[at] - 1)
    return scores, offsets


def row_values(ranks: Ranks, ties: str) -> np.ndarray:
    """Give the (n_columns, n_rows) normal scores of ranked columns, NaN where missing."""
    scores, offsets = level_scores(ranks, ties)
    return np.append(scores, np.nan)[
        np.where(ranks.codes < 0, -1, offsets[:-1, None] + ranks.codes)
    ]


def _is_rounding_of(value: np.ndarray, known: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """Tell where a value is a known one that went through float32 or a text file."""
    with np.errstate(invalid="ignore", over="ignore"):
        reach = np.minimum(1e-5 * np.abs(known), 1e-3 * np.abs(neighbour - known))
        return np.abs(value - known) < reach


@dataclass
class Margins:
    """The distinct training values of some columns, one column after another, with their scores."""

    values: np.ndarray
    scores: np.ndarray
    sizes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, ranks: Ranks, columns: np.ndarray, ties: str) -> "Margins":
        """Make margins from ranks and from the (n_columns, n_rows) values that were ranked."""
        scores, offsets = level_scores(ranks, ties)
        values = np.empty(len(scores))
        present = ranks.codes >= 0
        values[(offsets[:-1, None] + ranks.codes)[present]] = columns[present]
        return cls(values, scores, ranks.level_sizes()[0], offsets)

    def to_normal(self, rows: np.ndarray) -> np.ndarray:
        """Score (n, n_columns) new values; NaN stays NaN.

        A value between two known ones takes the mean of their scores, which no increasing
        transformation changes. One beyond them all takes the nearest one's.
        """
        out = np.empty(rows.shape)
        for j, column in enumerate(rows.T):
            part = slice(self.offsets[j], self.offsets[j + 1])
            values, scores = self.values[part], self.scores[part]
            above = np.minimum(np.searchsorted(values, column, "left"), len(values) - 1)
            below = np.maximum(np.searchsorted(values, column, "right") - 1, 0)
            low, high = values[below], values[above]
            above, below = (
                np.where(_is_rounding_of(column, low, high), below, above),
                np.where(_is_rounding_of(column, high, low), above, below),
            )
            out[:, j] = np.where(np.isnan(column), np.nan, (scores[above] + scores[below]) / 2)
        return out

    def from_normal(self, index: np.ndarray, stepwise: bool) -> np.ndarray:
        """Map scores back to the values of a single column, through its levels or between them."""
        cuts = ndtri(np.cumsum(self.sizes)[:-1] / self.sizes.sum())
        steps = self.values[np.searchsorted(cuts, index)]
        if stepwise:
            return steps
        between = np.interp(index, self.scores, self.values)
        return np.where(np.isfinite(between), between, steps)
