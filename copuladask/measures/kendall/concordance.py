"""Counting concordant pairs between blocks of columns, with the cheapest kernel for each part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from copuladask.kernels import levels, network, ranking, signbits, untied, walk
from copuladask.kernels.lanes import HAS_VECTOR_POPCOUNT, PANEL
from copuladask.ranks.ranks import Ranks

# Nanoseconds a bit of the sign-bit product. Only the choice of kernel depends on the costs here.
_BIT_COST = 0.0007 if HAS_VECTOR_POPCOUNT else 0.003
_PACKING_COST = 0.012 if HAS_VECTOR_POPCOUNT else 0.03
# The same for a row of one pair in the merging network, for each of its log² n stages, and for a
# pair of tied rows there.
_STAGE_COST, _TIE_COST = 0.12 / network.LANES, 0.7 / network.LANES
# Past 15 bits, the network and the walk take this many times as long, as they leave the cache.
_LONG = 3
# Nanoseconds for a pair of rows that a long column's coarser codes tie, and one other column.
_FINE_COST = 0.5
# With this many tied pairs for each row, the network spends as long on them as on merging.
_FEW_TIES = 16
# Below this many nanoseconds, sorting a block's columns by kind costs more than it saves.
_WORTH_SPLITTING = 3e5
# With fewer rows, the kernel for untied columns saves less than it takes to compile.
_FEWEST_UNTIED = 400
# Row by row, the sign bits take this many times as long as for the totals, and so does the walk.
_BY_ROW = 2.5


@dataclass
class Counts:
    """The integers behind tau, for each pair of columns, over the rows that both have.

    All but `score` may be smaller arrays that broadcast to its shape.
    """

    score: np.ndarray
    rows: np.ndarray
    untied_a: np.ndarray
    untied_b: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        return self.rows * (self.rows - 1) / 2

    def denominator(self, variant: str) -> np.ndarray:
        """Return tau's denominator, NaN where a column is constant on the shared rows."""
        # In floats: the product passes 2⁶³ near 80,000 rows.
        a, b = (np.where(side > 0, side, np.nan) for side in (self.untied_a, self.untied_b))
        if variant == "a":
            return self.pairs + 0 * a + 0 * b
        if (a == a.flat[0]).all() and (b == a.flat[0]).all():
            return a[:1, :1]
        product = a * b
        return np.sqrt(product, out=product)

    def tau(self, variant: str) -> np.ndarray:
        return self.score / self.denominator(variant)


def count_pairs(a: Ranks, b: Ranks, kernel: str | None = None) -> Counts:
    """Count for every column of `a` against every column of `b`, which may be `a` itself.

    `kernel` forces "signbits", "walk", "levels" or, with no value missing, "network". All give the
    same integers. With a design, only pairs of rows in one batch count; see `_pooled_counts`.
    """
    if a.design:
        return _pooled_counts(a, b, kernel)
    missing = a.has_missing or b.has_missing
    parts = list(_parts(a, b, kernel))
    if len(parts) == 1:
        layers = _count(a, b, parts[0][-1], missing)
    else:
        layers = np.empty((4 if missing else 1, len(a), len(b)), np.int64)
        for at_a, at_b, part_a, part_b, choice in parts:
            if b is a and at_a[0] > at_b[0]:
                continue
            found = _count(part_a, part_b, choice, missing)
            layers[:, at_a[:, None], at_b] = found
            if b is a and part_b is not part_a:
                mirrored = found[[0, 1, 3, 2][: len(found)]].transpose(0, 2, 1)
                layers[:, at_b[:, None], at_a] = mirrored
    if missing:
        return Counts(*layers)
    return Counts(layers[0], np.array([[a.n_rows]]), a.untied[:, None], b.untied[None, :])


def count_within_groups(ranks: Ranks, groups: Sequence[np.ndarray]) -> Counts | None:
    """Count for each group's first column against each of its columns, all in one row.

    It is None unless the merging network suits the columns.
    """
    n, heads = ranks.n_rows, np.array([group[0] for group in groups])
    tied_pairs = n * (n - 1) / 2 - ranks.untied[heads].mean()
    if ranks.design or ranks.has_missing or n > network.MAX_LEVELS or tied_pairs > _FEW_TIES * n:
        return None
    others = np.concatenate(groups)
    owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    score = network.paired_scores(ranks.codes[heads], ranks.codes, ranks.untied, owners, others)
    untied_a, untied_b = ranks.untied[heads][owners], ranks.untied[others]
    return Counts(score[None], np.array([[n]]), untied_a[None], untied_b[None])


def _pooled_counts(a: Ranks, b: Ranks, kernel: str | None) -> Counts:
    """Add the batches' counts, weighted so that each row counts alike, and scaled to all rows.

    Plain sums would weigh a batch by the square of its size, and waste the smaller ones.
    """
    score, rows, untied_a, untied_b = np.zeros((4, len(a), len(b)))
    for (_, left), (_, right) in zip(a.by_batch(), b.by_batch(), strict=True):
        if left.n_rows > 1:
            counts = count_pairs(left, left if b is a else right, kernel)
            weight = 1 / np.maximum(counts.rows - 1, 1)
            score += weight * counts.score
            rows += counts.rows * (counts.rows > 1)
            untied_a += weight * counts.untied_a
            untied_b += weight * counts.untied_b
    return Counts(score * (rows - 1), rows, untied_a * (rows - 1), untied_b * (rows - 1))


def _shared_rows(a: Ranks, b: Ranks) -> np.ndarray:
    if a.has_missing or b.has_missing:
        return (a.codes >= 0).astype(float) @ (b.codes >= 0).T
    return np.array([[a.n_rows]])


def row_scores(a: Ranks, b: Ranks, weights: np.ndarray, kernel: str | None = None) -> np.ndarray:
    """Return out[j, t] = Σ_k weights[j, k] · Σ_s sgn(a[j,t] − a[j,s]) · sgn(b[k,t] − b[k,s]).

    A row that lacks either column adds nothing. The result is (len(a), n_rows).
    """
    out = np.zeros(a.codes.shape)
    if a.design:
        batches = list(zip(a.by_batch(), b.by_batch(), strict=True))
        sizes = [_shared_rows(left, right) for (_, left), (_, right) in batches]
        total = sum(size * (size > 1) for size in sizes)
        for ((rows, left), (_, right)), size in zip(batches, sizes, strict=True):
            if len(rows) > 1:
                share = np.maximum(total - 1, 1) / np.maximum(size - 1, 1)
                out[:, rows] = row_scores(left, right, weights * share, kernel)
        return out
    for at_a, at_b, part_a, part_b, choice in _parts(a, b, kernel, by_row=True):
        arguments = part_a.codes, part_b.codes, weights[at_a[:, None], at_b]
        if choice == "signbits":
            out[at_a] += signbits.row_scores(*arguments, _tied(part_a, part_b))
        else:
            module = {"levels": levels, "untied": untied, "walk": walk}[choice]
            out[at_a] += module.row_scores(*arguments)
    return out


def kernel_costs(
    n: int, widths: tuple[int, int], most_levels: tuple[int, int], tied: bool
) -> dict[str, float]:
    """Return the rough nanoseconds that each usable kernel needs for a tile."""
    thin, wide = sorted(widths)
    padded = [width + -width % PANEL for width in (thin, wide)]
    products = (thin + -thin % 4) * padded[1]
    depth = max(1, (min(most_levels) - 1).bit_length() + 3 >> 2)
    step = (1.5 + 1.5 * depth) * (_LONG if min(most_levels) > network.MAX_LEVELS else 1)
    costs = {"walk": (thin * wide * step + 10 * wide) * n + 2e4 * wide}
    if n <= signbits.MAX_ROWS:
        bits = n * (n + 16) / 2 * (2.1 if tied else 1)
        costs["signbits"] = bits * (products * _BIT_COST + sum(padded) * _PACKING_COST)
    # Levels of equal size have the fewest tied pairs.
    tied_pairs = n * max(n / max(*most_levels, 1) - 1, 0) / 2
    costs["network"] = _network_cost(n, thin, wide, tied_pairs)
    if max(most_levels) <= levels.MAX_LEVELS:
        cells = most_levels[0] * most_levels[1]
        costs["levels"] = products * cells * (n * _BIT_COST + 0.3) + sum(padded) * n * 0.3
    return costs


def _network_cost(n: int, ordering: int, merged: int, tied_pairs: float) -> float:
    """Estimate the merge sort's cost, given the ordering columns and their tied pairs."""
    pair = n * (np.log2(n + 1) ** 2 + 20) * _STAGE_COST + tied_pairs * _TIE_COST
    pair *= _LONG if n > network.MAX_LEVELS else 1
    return float(ordering * (merged + -merged % network.LANES) * pair + (6 * ordering + merged) * n)


def _ordering_cost(a: Ranks, b: Ranks) -> float:
    n = a.n_rows
    cost = _network_cost(n, len(a), len(b), n * (n - 1) / 2 - a.untied.mean())
    if n <= network.MAX_LEVELS:
        return cost
    # No more pairs than these share a key of `b` without being tied.
    fine = (network.coarseness(b.levels) - 1) * (n * (n - 1) / 2 - b.untied + n / 2)
    # The counts among tied rows are held in 16 and in 32 bits.
    fits = (
        a.commonest.max() < 2**15
        and n * (n - 1) / 2 - a.untied.min() < 2**31
        and fine.max() < 2**30
    )
    return cost + float(fine.sum()) * (len(a) + 16) * _FINE_COST if fits else np.inf


def _costs(a: Ranks, b: Ranks, by_row: bool = False) -> dict[str, float]:
    n, tied, most_levels = a.n_rows, _tied(a, b), (int(a.levels.max()), int(b.levels.max()))
    costs = kernel_costs(n, (len(a), len(b)), most_levels, tied)
    if costs.pop("network", None) and not (by_row or a.has_missing or b.has_missing):
        costs["network"] = min(_ordering_cost(a, b), _ordering_cost(b, a))
    if by_row and not tied and _FEWEST_UNTIED <= n <= untied.MAX_ROWS:
        steps = len(a) * len(b) * (2 if n <= untied.GROUP else 3) + len(a) + len(b)
        costs["untied"] = steps * n / _BY_ROW
    return costs


def _tied(a: Ranks, b: Ranks) -> bool:
    return bool(min(a.levels.min(), b.levels.min()) < a.n_rows)


def _parts(
    a: Ranks, b: Ranks, kernel: str | None, by_row: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray, Ranks, Ranks, str]]:
    """Split a tile so that a few tied columns don't slow the rest, and pick each part's kernel."""
    split = kernel is None and min(_costs(a, b, by_row).values()) > _WORTH_SPLITTING
    groups_a = _groups(a, split)
    groups_b = groups_a if b is a else _groups(b, split)
    for at_a, part_a in groups_a:
        for at_b, part_b in groups_b:
            costs = _costs(part_a, part_b, by_row)
            yield at_a, at_b, part_a, part_b, kernel or min(costs, key=costs.__getitem__)


def _groups(ranks: Ranks, split: bool) -> list[tuple[np.ndarray, Ranks]]:
    kinds = np.where(ranks.levels <= levels.MAX_LEVELS, 0, 1 + (ranks.levels == ranks.n_rows))
    if not split or kinds.min() == kinds.max():
        return [(np.arange(len(ranks)), ranks)]
    positions = (np.flatnonzero(kinds == kind) for kind in range(3))
    return [(at, ranks[at]) for at in positions if len(at)]


def _count(a: Ranks, b: Ranks, kernel: str, missing: bool) -> np.ndarray:
    """Return the layers of `Counts`: the score alone, or all four if a value is missing."""
    if kernel == "levels":
        return levels.counts(a.codes, b.codes, missing)
    if kernel == "walk":
        score = walk.scores(a.codes, b.codes)
    elif kernel == "network" and _ordering_cost(a, b) <= _ordering_cost(b, a):
        score = network.scores(a.codes, b.codes, b.untied)
    elif kernel == "network":
        score = network.scores(b.codes, a.codes, a.untied).T
    elif len(a) <= len(b):
        score = signbits.scores(a.codes, b.codes, _tied(a, b))
    else:
        score = signbits.scores(b.codes, a.codes, _tied(a, b)).T
    if not missing:
        return score[None]
    rows, untied_a = _shared_counts(a, b)
    untied_b = untied_a if b is a else _shared_counts(b, a)[1]
    return np.stack([score, rows, untied_a, untied_b.T])


def _shared_counts(a: Ranks, b: Ranks) -> np.ndarray:
    out = np.empty((2, len(a), len(b)), np.int64)
    wide_a, wide_b = (np.require(side.codes, np.int32, ["C", "W"]) for side in (a, b))
    ranking.shared_counts(wide_a, wide_b, out[0], out[1])
    return out
