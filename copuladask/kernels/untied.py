"""Each row's contribution to Kendall's tau, between columns without ties or missing values.

Such columns are permutations, so everything follows from one count for each row: the rows that
are lower in both. One column is walked in rank order, and the other's codes enter a set of bits.
The entries below a code are then a popcount within its word, plus running counts of the earlier
words in its group of 16, and of the earlier groups.
"""

from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.lanes import aligned_zeros, load, store

# A group has sixteen words of 64 codes, and there are at most sixteen groups.
GROUP = 2**10
MAX_ROWS = 16 * GROUP
_LATER = aligned_zeros((16, 16), np.int16)
_LATER[:] = np.arange(16) > np.arange(16)[:, None]
# Columns are entered side by side, so that none waits for its last step. Their sets fit the cache.
_TOGETHER = 32


def row_scores(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return out[j, t] = Σ_k weights[j, k] · Σ_s sgn(a[j,t] − a[j,s]) · sgn(b[k,t] − b[k,s]).

    `a` is (ka, n) and `b` is (kb, n), and each of their rows holds 0 to n − 1.
    """
    n = a.shape[1]
    # With L rows lower in both, the inner sum is 2·(2L − b[k,t]) + n − 1 − 2·a[j,t].
    out = (n - 1 - 2.0 * a) * weights.sum(axis=1, keepdims=True)
    a, b = (np.require(side, np.int16, ["C", "W"]).view(np.uint16) for side in (a, b))
    counts = aligned_zeros(((-(-n // GROUP) + 1) * _TOGETHER * 16,), np.int16)
    _walk(a, b, _LATER, counts, np.ascontiguousarray(2.0 * weights), out)
    return out


def _ones_in(word: int) -> int:
    return int(word).bit_count()


@intrinsic
def _popcount(_: object, word: types.Integer) -> tuple:
    return word(word), lambda _, builder, __, values: builder.ctpop(values[0])


@overload(_ones_in)
def _compile_ones_in(word: types.Integer) -> Callable:
    # Numba requires the same annotation on both.
    def compiled(word: types.Integer) -> np.int64:
        return np.int64(_popcount(word))

    return compiled


@inlined
def _count(counts: np.ndarray, later: np.ndarray, node: int, place: int) -> int:
    """Return a node's prefix count at one of its sixteen places, and increment that place."""
    before = counts[np.uint64(node + place)]
    store(counts, node, load(counts, node, 16) + load(later, 16 * place, 16))
    return before


@inlined
def _visit(bits: np.ndarray, counts: np.ndarray, later: np.ndarray, code: int, slot: int) -> int:
    """Count the entries below a code within its group, and insert it. Only 16 bits are read."""
    at, bit = np.uint64(slot & 0xFFFF), np.uint64(1) << np.uint64(code & 63)
    word = bits[at]
    bits[at] = word | bit
    return _count(counts, later, slot & 0xFFF0, slot & 15) + _ones_in(word & (bit - np.uint64(1)))


@kernel(reorder=True)
def _walk(
    a: np.ndarray,
    b: np.ndarray,
    later: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σ_k weights[j, k] · (2L − b[k,t]) to out[j, t].

    `counts` has 16 places for each group and column, and then 16 for each column's groups.
    """
    n, top = a.shape[1], len(counts) - 16 * _TOGETHER
    bits, order = np.empty(top, np.uint64), np.empty(n, np.uint16)
    codes, slots = np.empty((n, _TOGETHER), np.uint16), np.empty((n, _TOGETHER), np.uint16)
    codes_by_four, slots_by_four = codes.view(np.int64), slots.view(np.int64)
    met = np.empty(_TOGETHER, np.int32)
    for first in range(0, len(b), _TOGETHER):
        width = min(_TOGETHER, len(b) - first)
        for t in range(n):
            for k in range(width + -width % 4):
                code = codes[t, k] = b[np.uint64(first + min(k, width - 1)), t]
                slots[t, k] = ((code >> 10) * _TOGETHER + k) * 16 + (code >> 6 & 15)
        for j in range(len(a)):
            for t in range(n):
                order[a[j, t]] = t
            for at in range(top):
                bits[at] = 0
            for at in range(len(counts)):
                counts[at] = 0
            for i in range(n):
                t = order[i]
                # Four addresses are read before any write, so that no read waits for them.
                for four in range((width + 3) // 4):
                    k, code, slot = 4 * four, codes_by_four[t, four], slots_by_four[t, four]
                    met[k] = _visit(bits, counts, later, code, slot)
                    met[k + 1] = _visit(bits, counts, later, code >> 16, slot >> 16)
                    met[k + 2] = _visit(bits, counts, later, code >> 32, slot >> 32)
                    met[k + 3] = _visit(bits, counts, later, code >> 48, slot >> 48)
                for k in range(width if n > GROUP else 0):
                    met[k] += _count(counts, later, top + 16 * k, np.int64(codes[t, k] >> 10))
                total = 0.0
                for k in range(width):
                    total += weights[j, np.uint64(first + k)] * np.int32(2 * met[k] - codes[t, k])
                out[j, t] += total
