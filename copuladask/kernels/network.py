"""Kendall's tau by merge sort, in O(n log² n) a pair of columns but many pairs at a time.

With the rows in one column's order, the discordant pairs are the other column's inversions. A merge
sort counts them, and a bitonic merge has no branch that depends on the data, so each lane of a
vector sorts a column of its own. A key is twice its code, and its low bit marks the later of two
runs, so that their inversions can be read from the merged run.

Values go through three stages of the network, eight at a time, while they are in registers.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.lanes import (
    HAS_WIDE_SHORTS,
    Vector,
    aligned_zeros,
    is_less,
    larger,
    load,
    prefetch,
    smaller,
    spread,
    store,
    widened,
)

# Keys are int16, with room above them for padding. So longer columns are merged by coarser codes.
MAX_LEVELS = 2**15 - 32
# Those are sorted in runs of this many rows, which fit the cache and whose counts fit int32.
_RUN = 2**14
LANES = 32 if HAS_WIDE_SHORTS else 16
# Padding that completes a group of eight is sorted like data. That beyond it is never counted.
_LOWEST, _PADDING, _BEYOND = -(2**15), 2**15 - 4, 2**15 - 2
_MARKS = np.array([0, 1], np.int16)
_Four = tuple[Vector, ...]


def scores(a: np.ndarray, b: np.ndarray, untied: np.ndarray) -> np.ndarray:
    """Count concordant minus discordant pairs of rows.

    Parameters
    ----------
    a, b : ndarray of shape (ka, n) and (kb, n)
        Rank codes, none missing. Each pair of rows that is tied in `a` costs a
        comparison. If `b is a`, half the work is saved.
    untied : ndarray of shape (kb,)
        The pairs of rows that differ in each column of `b`.

    Returns
    -------
    ndarray of int64, shape (ka, kb)
    """
    network, out = _Network(a), np.zeros((len(a), len(b)), np.int64)
    # The panel that is not full comes first, where a symmetric tile needs the fewest orders.
    for stop in range(len(b), 0, -LANES):
        rows, part = slice(stop if b is a else len(a)), b[max(stop - LANES, 0) : stop]
        out[rows, stop - len(part) : stop] = network.count(rows, _keys(part))[:, : len(part)]
    out += untied
    if a.shape[1] > MAX_LEVELS:
        _add_fine_pairs(a, b, network.orders if b is a else None, out)
    return np.triu(out) + np.triu(out, 1).T if b is a else out


def paired_scores(
    a: np.ndarray, b: np.ndarray, untied: np.ndarray, in_a: np.ndarray, in_b: np.ndarray
) -> np.ndarray:
    """Return `scores(a, b, untied)[in_a, in_b]`, for ascending `in_a` and up to MAX_LEVELS rows."""
    network, keys, lanes = _Network(a), _keys(b), np.arange(len(in_a)) % LANES
    ends = np.minimum(np.arange(LANES, len(in_a) + LANES, LANES), len(in_a))
    firsts, stops = in_a[::LANES], in_a[ends - 1] + 1
    found = [
        network.count(slice(first, stop), keys[in_b[LANES * at : LANES * (at + 1)]])
        for at, (first, stop) in enumerate(zip(firsts.tolist(), stops.tolist(), strict=True))
    ]
    # Where each panel's first order is among all that were counted.
    shifts = np.cumsum(stops - firsts) - stops
    return np.vstack(found)[in_a + shifts.repeat(LANES)[: len(in_a)], lanes] + untied[in_b]


def _keys(codes: np.ndarray) -> np.ndarray:
    if codes.shape[1] > MAX_LEVELS:
        codes = codes // coarseness(codes.max(axis=1, keepdims=True) + 1)
    return (2 * codes.astype(np.int32) + _LOWEST).astype(np.int16)


class _Network:
    """Some columns' orders, and the buffers in which other columns are merged in those orders."""

    def __init__(self, a: np.ndarray) -> None:
        n = a.shape[1]
        self.orders = np.full((len(a), n + -n % 8), n, np.int32)
        # The stable sort is the quicker one only for short integers.
        self.orders[:, :n] = np.argsort(a, axis=1, stable=a.itemsize <= 2)
        self._codes, self._has_ties = np.require(a, np.int32, ["C", "W"]), a.max(axis=1) + 1 < n
        self._panel = aligned_zeros((n + 1, LANES), np.int16)
        self._panel[n] = _PADDING
        self._keys = aligned_zeros((max(1 << (n - 1).bit_length(), 8), LANES), np.int16)
        self._keys[:] = _BEYOND

    def count(self, rows: slice, b: np.ndarray) -> np.ndarray:
        """Return some orders' scores with up to LANES columns of keys, less their untied pairs."""
        orders, is_long = self.orders[rows], b.shape[1] > MAX_LEVELS
        self._panel[:-1, : len(b)] = b.T
        out = np.empty((len(orders), LANES), np.int64)
        ordering = orders, self._codes[rows], self._has_ties[rows]
        if not is_long:
            _count(*ordering, self._panel, self._keys, _MARKS, out)
            return out
        counts, no_ties = np.empty((1, LANES), np.int64), np.zeros(1, bool)
        for own, order, codes, has_ties in zip(out, *ordering, strict=True):
            own[:] = 0
            for start in range(0, len(order), _RUN):
                run = order[None, start : start + _RUN], codes[None], no_ties
                _count(*run, self._panel, self._keys[start:], _MARKS, counts)
                own += counts[0]
            _merge_runs(order, codes, has_ties, self._panel, self._keys, _MARKS, own)
        return out


def coarseness(levels: np.ndarray) -> np.ndarray:
    """Return how many neighbouring levels of each column share a key."""
    return -(-levels // MAX_LEVELS)


def _add_fine_pairs(
    a: np.ndarray, b: np.ndarray, orders: np.ndarray | None, out: np.ndarray
) -> None:
    """Correct the scores for the pairs of rows that differ in `b`, but share a key there."""
    by_row = np.array(a.T, np.int32, order="C")
    for k, column in enumerate(b):
        if (step := int(coarseness(column.max() + 1))) > 1:
            order = (
                np.argsort(column).astype(np.int32) if orders is None else orders[k, : len(column)]
            )
            codes, total = column[order], np.zeros(k + 1 if b is a else len(a), np.int32)
            _compare_neighbours(by_row, order, codes, codes // step, total)
            out[: len(total), k] += total


@kernel
def _compare_neighbours(
    by_row: np.ndarray, order: np.ndarray, codes: np.ndarray, keys: np.ndarray, total: np.ndarray
) -> None:
    first = level = 0
    for t in range(len(order)):
        first = first if keys[t] == keys[first] else t
        level = level if codes[t] == codes[level] else t
        for j in range(0, len(total), 16):
            prefetch(by_row, order[min(t + 8, len(order) - 1)] * by_row.shape[1] + j)
        later = by_row[order[t]]
        for s in range(first, level):
            earlier = by_row[order[s]]
            for j in range(len(total)):
                # The merge took every such pair for concordant.
                total[j] -= (later[j] <= earlier[j]) + (later[j] < earlier[j])


@inlined
def _ordered(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return smaller(a, b), larger(a, b)


@inlined
def _read(keys: np.ndarray, first: int, step: int) -> _Four:
    at, by = first * LANES, step * LANES
    a, b = load(keys, at, LANES), load(keys, at + by, LANES)
    return a, b, load(keys, at + 2 * by, LANES), load(keys, at + 3 * by, LANES)


@inlined
def _write(keys: np.ndarray, first: int, step: int, four: _Four) -> None:
    at, by = first * LANES, step * LANES
    store(keys, at, four[0])
    store(keys, at + by, four[1])
    store(keys, at + 2 * by, four[2])
    store(keys, at + 3 * by, four[3])


@inlined
def _between(low: _Four, high: _Four) -> tuple[_Four, _Four]:
    """Compare and exchange four vectors with four more, pair by pair."""
    (a, e), (b, f) = _ordered(low[0], high[0]), _ordered(low[1], high[1])
    (c, g), (d, h) = _ordered(low[2], high[2]), _ordered(low[3], high[3])
    return (a, b, c, d), (e, f, g, h)


@inlined
def _mirrored(low: _Four, high: _Four) -> tuple[_Four, _Four]:
    """Compare the first with the last, and so on inwards, which starts the merge of two runs."""
    low, (h, g, f, e) = _between(low, (high[3], high[2], high[1], high[0]))
    return low, (e, f, g, h)


@inlined
def _across(four: _Four) -> _Four:
    (a, c), (b, d) = _ordered(four[0], four[2]), _ordered(four[1], four[3])
    return a, b, c, d


@inlined
def _beside(four: _Four) -> _Four:
    (a, b), (c, d) = _ordered(four[0], four[1]), _ordered(four[2], four[3])
    return a, b, c, d


@inlined
def _sorted_four(four: _Four) -> _Four:
    a, b, c, d = _across(_beside(four))
    b, c = _ordered(b, c)
    return a, b, c, d


@inlined
def _below(key: Vector, four: _Four) -> Vector:
    """Return minus the number of four earlier keys that exceed `key`."""
    return (
        is_less(key, four[0])
        + is_less(key, four[1])
        + (is_less(key, four[2]) + is_less(key, four[3]))
    )


@inlined
def _gathered(panel: np.ndarray, order: np.ndarray, first: int) -> tuple[_Four, Vector]:
    """Return four rows in order, and minus their inversions."""
    a, b = load(panel, order[first] * LANES, LANES), load(panel, order[first + 1] * LANES, LANES)
    c = load(panel, order[first + 2] * LANES, LANES)
    d = load(panel, order[first + 3] * LANES, LANES)
    inverted = is_less(b, a) + is_less(c, a) + is_less(c, b)
    return (a, b, c, d), inverted + is_less(d, a) + is_less(d, b) + is_less(d, c)


@inlined
def _sort_eights(panel: np.ndarray, order: np.ndarray, keys: np.ndarray, total: Vector) -> Vector:
    """Fill `keys` with sorted runs of eight, and add their inversions to `total`."""
    for first in range(0, len(order), 8):
        (low, in_low), (high, in_high) = (
            _gathered(panel, order, first),
            _gathered(panel, order, first + 4),
        )
        inverted = in_low + in_high + _below(high[0], low) + _below(high[1], low)
        total = total - widened(inverted + _below(high[2], low) + _below(high[3], low))
        low, high = _mirrored(_sorted_four(low), _sorted_four(high))
        _write(keys, first, 1, _beside(_across(low)))
        _write(keys, first + 4, 1, _beside(_across(high)))
    return total


@inlined
def _start_merge(keys: np.ndarray, start: int, size: int, one: Vector) -> None:
    """Mark the later of two runs, and take the first three stages of their merge."""
    step = size >> 3
    for i in range(step):
        other = start + 5 * step - 1 - i
        e, f, g, h = _read(keys, other, step)
        low, high = _mirrored(_read(keys, start + i, step), (e | one, f | one, g | one, h | one))
        _write(keys, start + i, step, _beside(_across(low)))
        _write(keys, other, step, _beside(_across(high)))


@inlined
def _three_stages(keys: np.ndarray, start: int, stop: int, size: int) -> None:
    step = size >> 3
    for part in range(start, stop, size):
        for i in range(part, part + step):
            low, high = _between(_read(keys, i, step), _read(keys, i + 4 * step, step))
            _write(keys, i, step, _beside(_across(low)))
            _write(keys, i + 4 * step, step, _beside(_across(high)))


@inlined
def _unmark(
    keys: np.ndarray, first: int, four: _Four, one: Vector, seen: Vector
) -> tuple[Vector, Vector]:
    """Write four keys without their marks; return the running count of marks, and its sum."""
    a, b, c, d = four[0] & one, four[1] & one, four[2] & one, four[3] & one
    _write(keys, first, 1, (four[0] ^ a, four[1] ^ b, four[2] ^ c, four[3] ^ d))
    a = a + seen
    b = b + a
    c = c + b
    d = d + c
    return d, (a + b) + (c + d)


@inlined
def _end_merge(
    keys: np.ndarray, start: int, stop: int, size: int, one: Vector, total: Vector
) -> tuple[Vector, Vector]:
    """Take the last stages, within parts of `size` ≤ 8, and add the marks up to each key.

    Return that total, and the number of marks.
    """
    nothing = earlier = one ^ one
    by_eights = widened(nothing)
    for first in range(start, stop, 8):
        low, high = _read(keys, first, 1), _read(keys, first + 4, 1)
        if size == 8:
            low, high = _between(low, high)
        if size >= 4:
            low, high = _across(low), _across(high)
        seen, in_low = _unmark(keys, first, _beside(low), one, nothing)
        seen, in_high = _unmark(keys, first + 4, _beside(high), one, seen)
        total, by_eights = total + widened(in_low + in_high), by_eights + widened(earlier)
        earlier = earlier + seen
    for _ in range(3):
        by_eights = by_eights + by_eights
    return total + by_eights, earlier


@inlined
def _among_ties(panel: np.ndarray, order: np.ndarray, codes: np.ndarray, nothing: Vector) -> Vector:
    """Count concordant less discordant pairs among tied rows, whose order is arbitrary."""
    total, start = widened(nothing), 0
    for t in range(1, len(codes)):
        if codes[order[t]] != codes[order[start]]:
            start = t
            continue
        key, signs = load(panel, order[t] * LANES, LANES), nothing
        for s in range(start, t):
            other = load(panel, order[s] * LANES, LANES)
            signs = signs + is_less(key, other) - is_less(other, key)
        total = total + widened(signs)
    return total


@kernel
def _count(
    orders: np.ndarray,
    codes: np.ndarray,
    has_ties: np.ndarray,
    panel: np.ndarray,
    keys: np.ndarray,
    marks: np.ndarray,
    out: np.ndarray,
) -> None:
    nothing, one = spread(marks, 0, LANES), spread(marks, 1, LANES)
    n, sums = orders.shape[1], np.zeros(LANES, np.int32)
    for j in range(len(orders)):
        # The total is of pairs of rows, which int32 holds.
        total, among_marked, size = _sort_eights(panel, orders[j], keys, widened(nothing)), 0, 16
        while size < 2 * n:
            for start in range(0, n - size // 2, size):
                stop, part = min(start + size, n), size >> 3
                _start_merge(keys, start, size, one)
                while part > 8:
                    _three_stages(keys, start, stop, part)
                    part >>= 3
                total = _end_merge(keys, start, stop, part, one, total)[0]
                marked = stop - start - size // 2
                among_marked += marked * (marked + 1) // 2
            size *= 2
        total = total + total
        if has_ties[j]:
            total = total + _among_ties(panel, orders[j], codes[j], nothing)
        store(sums, 0, total)
        for lane in range(LANES):
            out[j, lane] = 2 * among_marked - sums[lane]


@kernel
def _merge_runs(
    order: np.ndarray,
    codes: np.ndarray,
    has_ties: bool,
    panel: np.ndarray,
    keys: np.ndarray,
    marks: np.ndarray,
    out: np.ndarray,
) -> None:
    """Go on from sorted runs as `_count` would, a stretch at a time, and add to its counts."""
    nothing, one, zero = (
        spread(marks, 0, LANES),
        spread(marks, 1, LANES),
        widened(spread(marks, 0, LANES)),
    )
    sums, earlier = np.zeros(2 * LANES, np.int32), np.zeros(LANES, np.int64)
    n, size = len(order), 2 * _RUN
    while size < 2 * n:
        for start in range(0, n - size // 2, size):
            stop, part = min(start + size, n), size >> 3
            _start_merge(keys, start, size, one)
            while part > _RUN:
                _three_stages(keys, start, stop, part)
                part >>= 3
            marked = stop - start - size // 2
            for lane in range(LANES):
                out[lane], earlier[lane] = out[lane] + marked * (marked + 1), 0
            for first in range(start, stop, part):
                last, inner = min(first + part, stop), part
                while inner > 8:
                    _three_stages(keys, first, last, inner)
                    inner >>= 3
                total, seen = _end_merge(keys, first, last, inner, one, zero)
                store(sums, 0, total)
                store(sums, LANES, widened(seen))
                for lane in range(LANES):
                    out[lane] -= 2 * (sums[lane] + earlier[lane] * (last - first))
                    earlier[lane] += sums[LANES + lane]
        size *= 2
    if has_ties:
        store(sums, 0, _among_ties(panel, order, codes, nothing))
        for lane in range(LANES):
            out[lane] -= sums[lane]
