"""Whether the features bear out the Gaussian copula, on which Kendall's tau relies.

Under it, sin(π/2 · τ) and the correlation of normal scores estimate the same number. Their
difference is compared with its sampling noise, on the pairs of a few features.
"""

import math

import numpy as np
from scipy.special import chdtri

from copuladask.measures import NORMAL_SCORES, TAU_B, measure_named
from copuladask.ranks import ties
from copuladask.ranks.ranks import Ranks

# The largest `departure` at which Kendall's tau is kept. See docs/appendix/studies.md.
LIMIT = 1.5
# With few pairs the limit is higher, so that a true copula passes it with at most this chance.
_CHANCE = 0.001
# n times the variance of the difference for independent columns. It is less for correlated ones.
_VARIANCE = np.pi**2 / 9 - 1
# Columns² × rows stays near this. A misfit grows with √n, so more rows need fewer pairs.
_WORK = 2**24
_FEWEST_COLUMNS, _MOST_COLUMNS = 8, 128
_FEWEST_ROWS = 10


def checked_columns(summary: np.ndarray, candidates: np.ndarray, n_rows: int) -> np.ndarray:
    """Return evenly spaced positions among the marked columns that are not heavily tied."""
    positions = np.flatnonzero(candidates & ~ties.heavy(summary))
    count = min(max(math.isqrt(_WORK // n_rows), _FEWEST_COLUMNS), _MOST_COLUMNS, len(positions))
    return positions[(2 * np.arange(count) + 1) * len(positions) // max(2 * count, 1)]


def departure(ranks: Ranks) -> tuple[float, int]:
    """Return the root mean square of the standardised differences, and the number of pairs.

    It is about 1 or less under a Gaussian copula. Each pair counts the rows that it has.
    """
    if len(ranks) < 2:
        return 0.0, 0
    rows = np.full((len(ranks), len(ranks)), float(ranks.n_rows))
    if ranks.has_missing:
        present = (ranks.codes >= 0).astype(float)
        rows = present @ present.T
    pairs = np.triu(rows >= _FEWEST_ROWS, 1)
    if not pairs.any():
        return 0.0, 0
    kendall, scores = (measure_named(name).sigma(ranks, ranks) for name in (TAU_B, NORMAL_SCORES))
    squares = (rows * (kendall - scores) ** 2)[pairs] / _VARIANCE
    return float(np.sqrt(squares.mean())), len(squares)


def fits_copula(ranks: Ranks) -> bool:
    """Tell whether the two measures agree on these columns, to within chance."""
    size, pairs = departure(ranks)
    return size <= LIMIT or bool(pairs * size**2 <= chdtri(pairs, _CHANCE))
