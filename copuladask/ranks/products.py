"""Matrix products of a block's scores with a few vectors: the main cost of a pass."""

from collections.abc import Sequence

import numpy as np

from copuladask.kernels import ranking
from copuladask.kernels.subset_sums import level_sets, subset_sums
from copuladask.ranks.design import score_curve
from copuladask.ranks.ranks import Ranks

# With fewer values, loading the kernel for genotypes would take longer than it saves.
_WORTH_PACKING = 2**19

VectorsOnRows = tuple[np.ndarray, np.ndarray | None]


def products(ranks: Ranks, vectors: np.ndarray, normal: bool = True) -> np.ndarray:
    """Return `ranks.scores(normal) @ vectors.T`, at the precision of the (k, rows) vectors."""
    return products_on_rows(ranks, [(vectors, None)], normal)[0]


def unit_products(ranks: Ranks, vectors: np.ndarray) -> np.ndarray:
    """Return `vectors @ unit_scores(ranks).T`."""
    return products(ranks, vectors).T * np.sqrt(ranks.observed)


def products_on_rows(
    ranks: Ranks, operands: Sequence[VectorsOnRows], normal: bool = True
) -> list[np.ndarray]:
    """Return the products for each (vectors, rows), with the columns scored within those rows."""
    if can_sum_by_level(ranks):
        levels = LevelSums(ranks)
        return [_by_level(levels, vectors, rows, normal) for vectors, rows in operands]
    found = [np.empty((len(ranks), len(vectors)), vectors.dtype) for vectors, _ in operands]
    for at in ranks.chunks():
        chunk = ranks[at]
        for out, (vectors, rows) in zip(found, operands, strict=True):
            np.matmul(chunk.scores(normal, vectors.dtype, rows), vectors.T, out=out[at])
    return found


def can_sum_by_level(ranks: Ranks) -> bool:
    is_plain = not ranks.given and ranks.design is None
    return is_plain and ranks.codes.size >= _WORTH_PACKING and ranks.levels.max() <= 3


class LevelSums:
    """Sums vectors over the rows at each of three levels, so that genotypes never become floats."""

    def __init__(self, ranks: Ranks) -> None:
        self.count, self.n_rows = ranks.codes.shape
        self._summed = range(0 if ranks.has_missing else 1, max(ranks.levels.max(), 2))
        self._words = level_sets(ranks.codes, self._summed)

    def of(self, counted: np.ndarray, normal: bool = True) -> tuple[np.ndarray, ...]:
        """Sum int64 vectors, of which the first says how often each row counts.

        Return the (columns, 3) rows at each level and their scores, and the (3, columns, k) sums of
        the other vectors.
        """
        sums = np.zeros((3, self.count, len(counted)), np.int64)
        found = subset_sums(self._words, counted)
        sums[self._summed] = found.reshape(len(self._summed), self.count, -1)
        if 0 not in self._summed:
            sums[0] = counted.sum(axis=1) - sums[1] - sums[2]
        sizes, scores = np.ascontiguousarray(sums[:, :, 0].T), np.empty((self.count, 3))
        ranking.level_scores(sizes, score_curve(int(counted[0].sum()), normal), scores)
        return sizes, scores, sums[:, :, 1:].astype(float)


def _by_level(
    levels: LevelSums, vectors: np.ndarray, rows: np.ndarray | None, normal: bool
) -> np.ndarray:
    whole, unit = _as_integers(vectors, rows, levels.n_rows)
    _, scores, sums = levels.of(whole, normal)
    return (np.einsum("jl,ljk->jk", scores, sums) * unit).astype(vectors.dtype, copy=False)


def _as_integers(
    vectors: np.ndarray, rows: np.ndarray | None, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's count and then the vectors, as whole numbers on all n rows, and their units.

    No sum of them passes 2⁶², and rounding costs less than it does in a sum of floats.
    """
    unit = np.ldexp(1.0, np.frexp(np.abs(vectors).sum(axis=1, dtype=float))[1] - 61)
    whole = np.ones((1 + len(vectors), vectors.shape[1]), np.int64)
    whole[1:] = np.rint(vectors / unit[:, None])
    if rows is None:
        return whole, unit
    placed = np.zeros((len(whole), n), np.int64)
    for out, vector in zip(placed, whole, strict=True):
        # A splitter may draw a row twice.
        np.add.at(out, rows, vector)
    return placed, unit
