"""Measures that are Pearson's correlation of scores of the ranks, and so matrix products."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copuladask.measures.base import Measure
from copuladask.ranks import margins
from copuladask.ranks.ranks import HELD_SCORES, Ranks

# Nanoseconds for one multiplication within a matrix product, and for scoring one value.
_PRODUCT_COST, _SCORING_COST = 0.05, 3.0
# Of a column's sum of squares, which is 1, less than this is the rounding error of a constant.
_FLAT = 1e-12


class Side:
    """The scores of some columns: mean 0 and length 1, and 0 where a value is missing."""

    def __init__(self, ranks: Ranks, scores: np.ndarray) -> None:
        self.ranks, self.scores = ranks, scores
        self.present = (ranks.codes >= 0).astype(float) if ranks.has_missing else None

    def sums(self, rows: np.ndarray) -> np.ndarray:
        """Sum (k, n) values over each column's rows; the result broadcasts to (k, columns)."""
        return rows.sum(axis=1, keepdims=True) if self.present is None else rows @ self.present.T

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """Sum (k, columns) weights over the columns that a row has; it broadcasts to (k, n)."""
        if self.present is None:
            return weights.sum(axis=1, keepdims=True)
        return weights @ self.present


class Terms(NamedTuple):
    """Each pair's coefficients in a polynomial of its two scores, a and b."""

    ab: np.ndarray
    aa: np.ndarray
    bb: np.ndarray
    a: np.ndarray
    b: np.ndarray
    one: np.ndarray


class Pearson:
    """The correlations r of two sides, each pair centred and scaled on the rows that it has.

    Setting missing values to 0 would leak a strong feature's effect into its neighbours.
    """

    def __init__(self, a: Side, b: Side) -> None:
        self.a, self.b = a, b
        self.r = a.scores @ b.scores.T
        if a.present is None and b.present is None:
            self._mean_a = self._mean_b = np.zeros((1, 1))
            self._length_a = np.where(a.ranks.levels > 1, 1.0, np.nan)[:, None]
            self._length_b = np.where(b.ranks.levels > 1, 1.0, np.nan)[None]
        else:
            rows = b.ranks.observed[None] if a.present is None else b.sums(a.present)
            rows = np.maximum(rows, 1)
            self._mean_a, self._length_a = _moments(a, b, rows)
            of_b = (self._mean_a, self._length_a) if b is a else _moments(b, a, rows.T)
            self._mean_b, self._length_b = of_b[0].T, of_b[1].T
            self.r -= self._mean_a * self._mean_b * rows
        self.r /= self._length_a * self._length_b
        np.clip(self.r, -1, 1, out=self.r)

    def terms(self, weights: np.ndarray) -> Terms:
        """Return the weighted influence of a row on each r, were the scores fixed in advance.

        With x and y the pair's standardised scores, it is xy − r·(x² + y²)/2.
        """
        scale, r, mean_a, mean_b = self.a.ranks.n_rows * weights, self.r, self._mean_a, self._mean_b
        ab, aa, bb = (
            np.where(np.isnan(r), 0, scale * factor)
            for factor in (
                1 / (self._length_a * self._length_b),
                -r / (2 * self._length_a**2),
                -r / (2 * self._length_b**2),
            )
        )
        a, b = -ab * mean_b - 2 * aa * mean_a, -ab * mean_a - 2 * bb * mean_b
        return Terms(ab, aa, bb, a, b, ab * mean_a * mean_b + aa * mean_a**2 + bb * mean_b**2)

    def influence(self, terms: Terms) -> np.ndarray:
        """Sum the polynomials over the second side; shape (first side, n)."""
        a, b = self.a, self.b
        out = a.scores * b.spread(terms.aa)
        out += terms.ab @ b.scores
        out += b.spread(terms.a)
        out *= a.scores
        out += terms.bb @ b.scores**2
        out += b.spread(terms.one)
        if terms.b.any():
            out += terms.b @ b.scores
        return out if a.present is None else out * a.present


def _moments(side: Side, other: Side, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and centred length on the rows of each other column."""
    mean = other.sums(side.scores) / rows
    squares = other.sums(side.scores**2) - rows * mean**2
    return mean, np.sqrt(np.where(squares > _FLAT, squares, np.nan))


class ProductMoment(Measure):
    """Σ̂ is a function of the correlation r of each column's scores."""

    @abstractmethod
    def _raw_scores(self, levels: margins.Levels) -> np.ndarray:
        """Return each level's score; `screen_scores` must standardise the same ones."""

    def _link(self, pearson: Pearson) -> np.ndarray:
        """Return Σ̂ from r."""
        return pearson.r

    def _slope(self, pearson: Pearson) -> np.ndarray | float:
        """Return the derivative of Σ̂ in r."""
        return 1.0

    def _row_influence(self, pearson: Pearson, terms: Terms) -> np.ndarray:
        return pearson.influence(terms)

    def _side(self, ranks: Ranks) -> Side:
        scores = self.screen_scores(ranks)
        if ranks.design:
            return Side(ranks, scores)
        # The quick scores read a table made for n rows, which is not exact for fewer.
        incomplete, step = (
            np.flatnonzero(ranks.observed < ranks.n_rows),
            max(2**16 // ranks.n_rows, 1),
        )
        for start in range(0, len(incomplete), step):
            at = incomplete[start : start + step]
            levels = margins.Levels(part := ranks[at])
            exact = levels.standardised(self._raw_scores(levels)) / np.sqrt(levels.rows)
            scores[at] = margins.by_row(exact, part)
        return Side(ranks, scores)

    def _pieces(
        self, a: Ranks, b: Ranks, values: int = 0
    ) -> Iterator[tuple[slice, slice, Pearson]]:
        """Correlate batches of columns, since scores take many times the memory of their codes.

        If `b is a`, the pieces below the diagonal are left out.
        """
        columns = b.chunks(values)
        only = self._side(b) if len(columns) == 1 else None
        for rows in a.chunks(values):
            left = only if b is a and only else self._side(a[rows])
            for at in columns:
                if b is a and at == rows:
                    yield rows, at, Pearson(left, left)
                elif b is not a or at.start > rows.start:
                    yield rows, at, Pearson(left, only or self._side(b[at]))

    def _tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        sigma = np.empty((len(a), len(b)))
        for rows, columns, pearson in self._pieces(a, b, HELD_SCORES):
            sigma[rows, columns] = piece = self._link(pearson)
            if b is a and rows != columns:
                sigma[columns, rows] = piece.T
        return sigma

    def influence(
        self, block: Ranks, model: Ranks, v: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        w, sigma = np.zeros(block.codes.shape), np.empty((len(block), len(model)))
        is_self = own[:, None] == np.arange(len(model))
        for rows, columns, pearson in self._pieces(block, model[:]):
            piece, selves = self._link(pearson), is_self[rows, columns]
            sigma[rows, columns] = np.where(selves, 1, np.nan_to_num(piece))
            weights = np.where(selves, 0, v[columns] * self._slope(pearson) / np.pi)
            w[rows] += self._row_influence(pearson, pearson.terms(weights))
        return w, sigma

    def cost(self, n: int, widths: tuple[int, int], levels: int, tied: bool) -> float:
        return n * (widths[0] * widths[1] * _PRODUCT_COST + sum(widths) * _SCORING_COST)

    def screen_slack(self, block: Ranks, model: Ranks) -> float | None:
        """Skip exact gradients only with missing values, where each pair needs its own moments."""
        return (
            super().screen_slack(block, model) if block.has_missing or model.has_missing else None
        )

    def batch_inflation(self, n: int, batches: int) -> float:
        return float(np.sqrt((n - 1) / max(n - batches, 1)))

    def attenuated(self, ranks: Ranks) -> np.ndarray:
        return ranks.observed < ranks.n_rows
