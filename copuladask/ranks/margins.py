"""Empirical marginal distributions: from values to normal scores, and back for the response."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from copuladask.kernels.knots import add_scores
from copuladask.ranks.ranks import Ranks, rank_columns

# The signal model follows a value this many standard deviations past the training range. An array
# that is extreme in every gene is then predicted as extreme, and one wild cell can do only so much.
_REACH = 6.0


class Levels:
    """The distinct values of some columns, in order, one column after another.

    Attributes
    ----------
    sizes, lower, upper, rows : ndarray of shape (n_levels,)
        The rows at each level, below it, at or below it, and in its whole column.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, (self.sizes, self._offsets) = ranks, ranks.level_sizes()
        self._columns = np.repeat(np.arange(len(ranks)), ranks.levels)
        self.rows = ranks.observed[self._columns]
        earlier = np.cumsum(ranks.observed) - ranks.observed
        self.upper = np.cumsum(self.sizes) - earlier[self._columns]
        self.lower = self.upper - self.sizes

    def probabilities(self) -> np.ndarray:
        """Return mid-rank / (n + 1)."""
        return (self.lower + self.upper + 1) / (2 * self.rows + 2)

    def normal_scores(self) -> np.ndarray:
        scores = ndtri(self.probabilities())
        for at, given in self._ranks.given.items():
            scores[self._offsets[at] + self._ranks.codes[at]] = given
        return scores

    def standardised(self, scores: np.ndarray) -> np.ndarray:
        """Scale each column to mean 0 and variance 1 over its rows; a constant one is all 0."""

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(self._columns, values * self.sizes)[self._columns] / self.rows

        centred = scores - mean(scores)
        return centred / np.sqrt(np.where(self.sizes < self.rows, mean(centred**2), np.inf))


def by_row(level_scores: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Map each row to the score of its level, or 0 if missing; shape (n_columns, n_rows)."""
    starts = np.cumsum(ranks.levels) - ranks.levels
    return np.append(level_scores, 0)[np.where(ranks.codes < 0, -1, starts[:, None] + ranks.codes)]


def _is_rounding_of(value: np.ndarray, known: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    """Tell where a value is a known one that went through float32 or a text file."""
    with np.errstate(invalid="ignore", over="ignore"):
        reach = np.minimum(1e-5 * np.abs(known), 1e-3 * np.abs(neighbour - known))
        return np.abs(value - known) < reach


@dataclass
class Knots:
    """A few training values of each of many columns, one column after another, and their scores."""

    values: np.ndarray
    scores: np.ndarray
    offsets: np.ndarray

    def __getitem__(self, columns: np.ndarray) -> Knots:
        counts = self.offsets[columns + 1] - self.offsets[columns]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        at = np.arange(offsets[-1]) + np.repeat(self.offsets[columns] - offsets[:-1], counts)
        return Knots(self.values[at], self.scores[at], offsets)

    @classmethod
    def empty(cls, count: int) -> Knots:
        return cls(np.empty(0), np.empty(0, np.float32), np.zeros(count + 1, int))

    @classmethod
    def among(cls, rows: np.ndarray) -> Knots:
        """Make every value of some (n, n_columns) rows a knot, with its score among them."""
        margins = Margins.among(rows)
        return cls(margins.values, margins.scores.astype(np.float32), margins.offsets)

    def to_normal(self, rows: np.ndarray) -> np.ndarray:
        """Score (n, n_columns) new values; they are NaN if missing, or if a column has no knots."""
        out = np.full(rows.shape, np.nan)
        for j in np.flatnonzero(np.diff(self.offsets)):
            part = slice(self.offsets[j], self.offsets[j + 1])
            out[:, j] = np.interp(rows[:, j], self.values[part], self.scores[part])
        return np.where(np.isnan(rows), np.nan, out)

    def index(self, rows: np.ndarray, beta: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Compute each row's β·scores, the variance that missing values add, and `other`·scores."""
        out = np.zeros((len(rows), 3))
        arrays = self.values, self.scores, self.offsets, beta, other
        columns = np.require(rows.T, float, ["C", "W"])
        add_scores(columns, *(np.require(array, None, ["C", "W"]) for array in arrays), _REACH, out)
        return out


@dataclass
class Margins:
    """The distinct training values of some columns, one column after another, with their scores."""

    values: np.ndarray
    scores: np.ndarray
    sizes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, ranks: Ranks, columns: np.ndarray, scores: np.ndarray) -> Margins:
        """Make margins from ranks, the (n_columns, n_rows) values ranked, and level scores."""
        sizes, offsets = ranks.level_sizes()
        values = np.empty(len(scores))
        present = ranks.codes >= 0
        values[(offsets[:-1, None] + ranks.codes)[present]] = columns[present]
        return cls(values, scores, sizes, offsets)

    @classmethod
    def among(cls, rows: np.ndarray) -> Margins:
        """Make the margins of some (n, n_columns) rows, with their normal scores."""
        levels = Levels(ranks := rank_columns(rows))
        return cls.of(ranks, rows.T, levels.standardised(levels.normal_scores()))

    @classmethod
    def empty(cls, count: int) -> Margins:
        return cls(np.empty(0), np.empty(0), np.empty(0, int), np.zeros(count + 1, int))

    def to_normal(self, rows: np.ndarray) -> np.ndarray:
        """Score (n, n_columns) new values; NaN stays NaN, and so is a column that has no margin.

        A value between two known ones takes the mean of their scores, which no increasing
        transformation changes. One beyond them all takes the nearest one's.
        """
        out = np.full(rows.shape, np.nan)
        for j in np.flatnonzero(np.diff(self.offsets)):
            column, part = rows[:, j], slice(self.offsets[j], self.offsets[j + 1])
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

    def from_normal_extended(self, index: np.ndarray) -> np.ndarray:
        """Map scores back between a single column's levels, and past them at its mean slope.

        An end that several rows share is taken for a true floor or ceiling, and so is zero.
        """
        inside, ends = self.from_normal(index, False), self.values[[0, -1]]
        low, high = self.scores[[0, -1]]
        below, above = _REACH * (self.sizes[[0, -1]] == 1)
        past = np.clip(index - np.clip(index, low, high), -below, above)
        with np.errstate(over="ignore", invalid="ignore"):
            beyond = inside + past * (ends[1] - ends[0]) / (high - low)
        beyond = np.clip(beyond, 0 if ends[0] >= 0 else -np.inf, 0 if ends[1] <= 0 else np.inf)
        return np.where(np.isfinite(beyond), beyond, inside)
