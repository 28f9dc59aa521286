"""Sums of vectors over sets of rows, which is all that a product with genotypes needs.

Eight rows have 256 subsets. Their sums are tabulated once, and each set then takes one addition for
the eight. The sums are of integers, so they are the same in any order.
"""

import numpy as np

from copuladask.kernels.compile import kernel
from copuladask.kernels.lanes import aligned_zeros, equal_lanes, load, spread, store

# Vectors that are summed together: a cache line of them.
_WIDTH = 8
# The rows of a word of a set, and the integers in a table of eight rows.
_WORD, _TABLE = 32, 256 * _WIDTH
# So many columns' words fill a cache line.
_TOGETHER = 16


def level_sets(codes: np.ndarray, levels: range) -> np.ndarray:
    """The rows at some levels of (columns, rows) codes, as (words, levels · columns) bits."""
    out = np.empty((-(-codes.shape[1] // _WORD), len(levels) * len(codes)), np.uint32)
    _mark(np.require(codes, np.int8, ["C", "W"]), np.array(levels, np.int8), out)
    return out


@kernel
def _mark(codes: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    count, n = codes.shape
    for first in range(0, count, _TOGETHER):
        last = min(first + _TOGETHER, count)
        for place in range(len(levels)):
            level, start = spread(levels, place, _WORD), place * count
            for word in range(n // _WORD):
                for j in range(first, last):
                    out[word, start + j] = equal_lanes(
                        load(codes, j * n + word * _WORD, _WORD), level
                    )
            for j in range(first, last if n % _WORD else first):
                bits = np.int64(0)
                for bit in range(n % _WORD):
                    bits |= np.int64(codes[j, n - n % _WORD + bit] == levels[place]) << bit
                out[n // _WORD, start + j] = bits


def subset_sums(words: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Sum (k, rows) int64 vectors over each of `level_sets`; the result is (sets, k)."""
    count, n = vectors.shape
    tables, out = (
        aligned_zeros((4 * _TABLE,), np.int64),
        np.empty((words.shape[1], count), np.int64),
    )
    for start in range(0, count, _WIDTH):
        some = vectors[start : start + _WIDTH]
        by_row = np.zeros((len(words) * _WORD, _WIDTH), np.int64)
        by_row[:n, : len(some)] = some.T
        sums = aligned_zeros((words.shape[1], _WIDTH), np.int64)
        _add_subsets(words, by_row, tables, sums)
        out[:, start : start + _WIDTH] = sums[:, : len(some)]
    return out


@kernel
def _add_subsets(
    words: np.ndarray, by_row: np.ndarray, tables: np.ndarray, sums: np.ndarray
) -> None:
    for word in range(len(words)):
        for bit in range(_WORD):
            row = load(by_row, (word * _WORD + bit) * _WIDTH, _WIDTH)
            # The subsets with this row are those of the earlier rows, with it added.
            table, earlier = (bit >> 3) * _TABLE, _WIDTH << (bit & 7)
            for at in range(table, table + earlier, _WIDTH):
                store(tables, at + earlier, load(tables, at, _WIDTH) + row)
        for j in range(len(sums)):
            bits: int = np.int64(words[word, j])  # type: ignore[assignment]
            low = load(tables, (bits & 255) * _WIDTH, _WIDTH)
            low = low + load(tables, (bits >> 8 & 255) * _WIDTH + _TABLE, _WIDTH)
            high = load(tables, (bits >> 16 & 255) * _WIDTH + 2 * _TABLE, _WIDTH)
            high = high + load(tables, (bits >> 24) * _WIDTH + 3 * _TABLE, _WIDTH)
            store(sums, j * _WIDTH, load(sums, j * _WIDTH, _WIDTH) + low + high)
