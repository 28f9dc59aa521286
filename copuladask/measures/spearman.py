"""Spearman's ρ, and Σ̂ = 2 sin(πρ/6), which the paper's Discussion proposes."""

import numpy as np

from copuladask.measures.product_moment import Pearson, ProductMoment, Side, Terms
from copuladask.ranks import margins

# Rows of W are made in batches of this many values, so that the temporaries stay in cache.
_BATCH = 2**16


class Spearman(ProductMoment):
    title = "Spearman's rho"

    def _raw_scores(self, levels: margins.Levels) -> np.ndarray:
        return levels.probabilities()

    def _link(self, pearson: Pearson) -> np.ndarray:
        """Treat indicators as Kendall's forms do: they have no normal variable behind them."""
        rho, (one, both) = pearson.r, _indicators(pearson)
        sigma = 2 * np.sin(np.pi / 6 * rho)
        # Adjusting for two equal groups then removes just the Σ̂ that their shift creates.
        sigma[one] = np.sign(rho[one]) * np.sqrt(2 * np.sin(np.pi / 6 * rho[one] ** 2))
        sigma[both] = rho[both]
        return sigma

    def _slope(self, pearson: Pearson) -> np.ndarray:
        rho, (one, both) = pearson.r, _indicators(pearson)
        slope, angle = np.pi / 3 * np.cos(np.pi / 6 * rho), np.pi / 6 * rho[one] ** 2
        slope[one], slope[both] = np.cos(angle) * np.sqrt(np.pi / 3 / np.sinc(angle / np.pi)), 1
        return slope

    def _row_influence(self, pearson: Pearson, terms: Terms) -> np.ndarray:
        """Add a term for each margin, since a row also moves the ranks of all the others."""
        w = pearson.influence(terms)
        batches = zip(pearson.a.ranks.by_batch(), pearson.b.ranks.by_batch(), strict=True)
        for (rows, left), (_, right) in batches:
            a, b = Side(left, pearson.a.scores[:, rows]), Side(right, pearson.b.scores[:, rows])
            _add_rank_terms(part := w[:, rows], a, b, terms)
            w[:, rows] = part
        return w


def _add_rank_terms(w: np.ndarray, a: Side, b: Side, terms: Terms) -> None:
    """Add to W each row's effect through the ranks of the rows that are ranked with it."""
    in_a = terms.ab @ b.scores + b.spread(terms.a) + 2 * a.scores * b.spread(terms.aa)
    w += _through_own_ranks(in_a, a)
    step, units = max(_BATCH // a.ranks.n_rows, 1), _rank_units(b)
    for k in np.flatnonzero(terms.ab.any(axis=0) & (b.ranks.levels > 1)).tolist():
        codes = b.ranks.codes[k]
        order = np.argsort(codes, kind="stable")[b.ranks.n_rows - b.ranks.observed[k] :]
        starts = np.searchsorted(codes[order], np.arange(b.ranks.levels[k]))
        for start in range(0, len(w), step):
            at = slice(start, start + step)
            rest = terms.b[at, k, None] + 2 * terms.bb[at, k, None] * b.scores[k, order]
            if a.present is not None:
                rest *= a.present[at].take(order, axis=1)
            in_b = terms.ab[at, k, None] * a.scores[at].take(order, axis=1) + rest
            if len(starts) < len(order):
                in_b = np.add.reduceat(in_b, starts, axis=1)
            pull = _above_less_below(in_b).take(codes, axis=1)
            w[at] += pull * (units[k] * (codes >= 0))


def _indicators(pearson: Pearson) -> tuple[np.ndarray, np.ndarray]:
    """Mark the pairs with one indicator, and those with two."""
    a, b = pearson.a.ranks.indicator[:, None] > 0, pearson.b.ranks.indicator > 0
    return a ^ b, a & b


def _through_own_ranks(derivatives: np.ndarray, side: Side) -> np.ndarray:
    """Compute each row's influence through its column's ranks, from derivatives in the scores."""
    ranks = side.ranks
    present, width = ranks.codes >= 0, int(ranks.levels.max(initial=1))
    cells = np.maximum(ranks.codes, 0) + width * np.arange(len(ranks))[:, None]
    sums = np.bincount(cells.ravel(), (derivatives * present).ravel(), width * len(ranks))
    pull = _above_less_below(sums.reshape(-1, width)).ravel()[cells]
    return pull * present * _rank_units(side)[:, None]


def _above_less_below(by_level: np.ndarray) -> np.ndarray:
    running = np.cumsum(by_level, axis=1)
    return running[:, -1:] - 2 * running + by_level


def _rank_units(side: Side) -> np.ndarray:
    """Return the change in each column's scores that half a rank makes."""
    ranks, lengths = side.ranks, np.linalg.norm(side.scores, axis=1)
    sizes = ranks.level_sizes()[0].astype(float)
    cubes = np.bincount(np.repeat(np.arange(len(ranks)), ranks.levels), sizes**3, len(ranks))
    squares = (ranks.observed.astype(float) ** 3 - cubes) / 12
    return 0.5 * lengths / np.sqrt(np.where(ranks.levels > 1, squares, np.inf))
