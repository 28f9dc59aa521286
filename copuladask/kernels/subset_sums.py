"""Sums of vectors over sets of rows, which is all that a product with genotypes needs.

Eight rows have 256 subsets. Their sums are tabulated once, and each set then takes one addition for
the eight. The sums are of integers, so they are the same in any order.
"""

import numpy as np

from copuladask.kernels.compile import kernel
from copuladask.kernels.lanes import aligned_zeros, load, store

# Vectors that are summed together: a cache line of them.
_WIDTH = 8
# The rows of a word of a set, and the integers in a table of eight rows.
_WORD, _TABLE = 32, 256 * _WIDTH
# Codes are compared so many at a time, so that the marks stay in cache.
_BATCH = 2**18


def level_sets(codes: np.ndarray, levels: range) -> np.ndarray:
    """The rows at some levels of (columns, rows) codes, as (words, levels · columns) bits."""
    count, n = codes.shape
    bits = np.zeros((len(levels), count, 4 * -(-n // _WORD)), np.uint8)
    step = max(_BATCH // n, 1)
    for start in range(0, count, step):
        for out, level in zip(bits[:, start : start + step], levels, strict=True):
            marks = codes[start : start + step] == level
            out[:, : -(-n // 8)] = np.packbits(marks, axis=1, bitorder="little")
    words = bits.view("<u4").reshape(len(levels) * count, -1)
    out = np.empty(words.shape[::-1], np.uint32)
    for start in range(0, len(words), 64):
        out[:, start : start + 64] = words[start : start + 64].T
    return out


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
