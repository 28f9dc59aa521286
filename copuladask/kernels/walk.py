"""Kendall's tau by a counting tree, in O(n log n) a pair of columns; best at large n.

One column is walked in rank order, sorted once for all its pairs. The other column's codes enter
a 16-way tree, in which a slot holds "entries below me, less entries above me, within my node".
Entering a code is then one vector addition a level, and the signed count of all earlier entries
is one load a level. A column of up to 16 levels has a tree of one node, so its walk is O(n).
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.lanes import aligned_zeros, load, store

_SIGNS = np.sign(np.arange(16) - np.arange(16)[:, None]).astype(np.int32)


def scores(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Count concordant minus discordant pairs of rows.

    `a` is (ka, n) and `b` is (kb, n), of rank codes with −1 for missing. The result is (ka, kb).
    """
    same = b is a
    # The side with the shallower tree enters it. Otherwise the narrower side is sorted.
    if not same and (_depth(a), len(b)) < (_depth(b), len(a)):
        return scores(b, a).T
    entered = np.require(b, np.int32, ["C", "W"])
    levels = entered.max(axis=1) + 1
    tree, met = _buffers(b)
    out = np.zeros((len(a), len(b)), np.int64)
    for j, column in enumerate(a):
        first = j if same else 0
        order, ends = _sort(np.require(column, np.int32, ["C", "W"]))
        _score(order, ends, entered[first:], levels[first:], _SIGNS, tree, met, out[j, first:])
    return out + np.triu(out, 1).T if same else out


def row_scores(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return out[j, t] = Σ_k weights[j, k] · Σ_s sgn(a[j,t] − a[j,s]) · sgn(b[k,t] − b[k,s])."""
    entered = np.require(b, np.int32, ["C", "W"])
    levels = entered.max(axis=1) + 1
    tree, met = _buffers(b)
    weights = np.require(weights, np.float64, ["C", "W"])
    out = np.zeros(a.shape)
    for j, column in enumerate(a):
        order, ends = _sort(np.require(column, np.int32, ["C", "W"]))
        # A walk meets the rows that are lower in `a`; the reverse walk meets those that are higher.
        reverse = np.ascontiguousarray(order[::-1])
        reverse_ends = np.append(len(order) - ends[-2::-1], len(order)).astype(np.int32)
        _weigh(order, ends, entered, levels, _SIGNS, tree, met, weights[j], out[j])
        _weigh(reverse, reverse_ends, entered, levels, _SIGNS, tree, met, -weights[j], out[j])
    return out


def _depth(codes: np.ndarray) -> int:
    return max(1, -(-int(codes.max()).bit_length() // 4))


def _buffers(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tree = aligned_zeros((2 * int(codes.max()) + 256,), np.int32)
    return tree, np.zeros(codes.shape[1], np.int32)


def _sort(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed rows in rank order, and where each group of ties ends."""
    sizes = np.bincount(column + 1)
    order = np.argsort(column)[sizes[0] :]
    return order.astype(np.int32), np.cumsum(sizes[1:]).astype(np.int32)


@inlined
def _visit(tree: np.ndarray, signs: np.ndarray, slots: int, code: int, enter: bool) -> int:
    """Count the tree's entries below `code` less those above it, and insert it if asked."""
    total = base = 0
    while True:
        total += tree[np.uint64(base + code)]
        if enter:
            node = base + (code & ~15)
            store(tree, node, load(tree, node, 16) + load(signs, (code & 15) * 16, 16))
        if slots <= 16:
            return total
        base += (slots + 15) & ~15
        slots = (slots + 15) >> 4
        code >>= 4


@kernel
def _walk(
    order: np.ndarray,
    ends: np.ndarray,
    codes: np.ndarray,
    levels: int,
    signs: np.ndarray,
    tree: np.ndarray,
    met: np.ndarray,
) -> int:
    """Set met[i] to the signed count that the i-th row in order finds, and give their sum."""
    for slot in range(min(len(tree), levels + levels // 8 + 160)):
        tree[slot] = 0
    total = start = 0
    for end in ends:
        alone = end - start == 1
        for i in range(start, end):
            code = np.int64(codes[np.uint64(order[i])])
            found = _visit(tree, signs, levels, code, alone) if code >= 0 else 0
            met[i] = found
            total += found
        if not alone:
            # Tied rows must not meet each other, so they enter after all have looked.
            for i in range(start, end):
                code = np.int64(codes[np.uint64(order[i])])
                if code >= 0:
                    _visit(tree, signs, levels, code, not alone)
        start = end
    return total


@kernel
def _score(
    order: np.ndarray,
    ends: np.ndarray,
    entered: np.ndarray,
    levels: np.ndarray,
    signs: np.ndarray,
    tree: np.ndarray,
    met: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(entered)):
        out[k] = _walk(order, ends, entered[k], levels[k], signs, tree, met)


@kernel
def _weigh(
    order: np.ndarray,
    ends: np.ndarray,
    entered: np.ndarray,
    levels: np.ndarray,
    signs: np.ndarray,
    tree: np.ndarray,
    met: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    if len(order):
        for k in range(len(entered)):
            _walk(order, ends, entered[k], levels[k], signs, tree, met)
            for i in range(len(order)):
                out[order[i]] += weights[k] * met[i]
