"""The largest inner products between rows of integers: int16, with norms under 2¹².

An x86 processor multiplies bytes and adds them in pairs with one instruction, which does four times
the work of a float32 one. So all products are first estimated from rows rounded to bytes, and only
those that may be large enough are worked out. On other processors BLAS gives the estimates, without
error. All sums are of integers, so nothing depends on how the rows are cut into blocks.
"""

from functools import lru_cache

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from copuladask.kernels.compile import JIT_DISABLED, inlined, kernel
from copuladask.kernels.lanes import (
    Vector,
    aligned_zeros,
    lane_sum,
    load,
    paired_products,
    spread,
    store,
)
from copuladask.kernels.numba_internals import has_feature

_HAS_BYTES = has_feature("avx2") and not JIT_DISABLED
_LANES, _MULTIPLY_BYTES, _MULTIPLY_HALVES = (
    (16, "llvm.x86.avx512.pmaddubs.w.512", "llvm.x86.avx512.pmaddw.d.512")
    if has_feature("avx512bw")
    else (8, "llvm.x86.avx2.pmadd.ub.sw", "llvm.x86.avx2.pmadd.wd")
)
# BLAS does fewer multiplications than this in a moment, with no kernel to compile.
_WORTH_COMPILING = 2e8
# The int16 in a vector.
SHORTS = 16
# The sums of three rows with three vectors of probes leave AVX2 the registers to work in.
_ROWS, _PANEL = 3, 3 * _LANES
# The bytes of this many rows stay in cache with their products.
_BAND = 32 * _ROWS
# A stretch of 512 bytes, or 128 words, is summed in int16. Rounding adds at most √512 to its
# length, which so stays under √2¹⁵.
_WORDS, _LONGEST = 128, 158
# The instruction takes one side unsigned, and a pair of its products must fit an int16.
_SHIFT, _LARGEST_OF_ROW, _LARGEST_OF_PROBE = 128, 127, 63
# Rounding one side at random to steps of 1 gives a product an error whose standard deviation is
# about the other's length over √6. Five of those are allowed for each side, or seven for their sum.
_SLACK = 5 * 2**12 / 6**0.5

# For each band of some rows, by its start: its words and its steps.
type Rounded = dict[int, tuple[np.ndarray, ...]]


class Probes:
    """Query vectors, packed once to be multiplied with so many `others`."""

    def __init__(self, rows: np.ndarray, others: float = np.inf) -> None:
        self._rows, self._in_bytes = rows, _HAS_BYTES and rows.size * others >= _WORTH_COMPILING
        if not self._in_bytes:
            self._panels, self._steps = rows.T.astype(np.float32), np.ones(len(rows), np.float32)
            return
        words, self._steps = _as_words(rows, _PANEL, _LARGEST_OF_PROBE, 0)
        # Each int16 sum starts at minus what the shift will add, and may wrap round on its way.
        pairs = words.view(np.int8).reshape(*words.shape, 2, 2)
        halves = pairs[..., 0].astype(np.int16) + pairs[..., 1]
        sums = np.add.reduceat(halves, np.arange(0, words.shape[1], _WORDS), 1, np.int16)
        origins = np.ascontiguousarray(-_SHIFT * sums).view(np.int32)[..., 0]
        self._panels, self._origins = _side_by_side(words), _side_by_side(origins)
        # An odd number of panels a row keeps the rows from falling on the same cache sets.
        self._products = aligned_zeros((_BAND, (len(self._panels) | 1) * _PANEL), np.int32)

    def _estimates(self, rows: np.ndarray, at: int, kept: Rounded) -> tuple[np.ndarray, np.ndarray]:
        """Return the products of a band of rows, in units of both sides' steps, and its steps."""
        if not self._in_bytes:
            return rows.astype(np.float32) @ self._panels, np.ones(len(rows), np.float32)
        if at not in kept:
            kept[at] = _as_words(rows, _ROWS, _LARGEST_OF_ROW, _SHIFT)
        words, steps = kept[at]
        _multiply(words, self._panels, self._origins, self._products)
        return self._products, steps

    def keep_largest(
        self,
        rows: np.ndarray,
        scales: np.ndarray,
        numbers: np.ndarray,
        sizes: np.ndarray,
        found: np.ndarray,
        rounded: Rounded | None = None,
    ) -> None:
        """Enter the rows, by their `numbers`, in each probe's list of its largest products.

        A size is |product| · the row's scale. `sizes` and `found` are (probes, places), largest
        first and in order among equals. To enter, a size must be over the last of its list.
        A dict that is given as `rounded` keeps the rows' bytes, for the next call with these rows.
        """
        hits = np.zeros(len(sizes) + -len(sizes) % 8, np.uint8)
        probes = self._rows, self._steps, sizes[:, -1].copy(), hits, hits.view(np.uint64)
        for at in range(0, len(rows), _BAND):
            band = [array[at : at + _BAND] for array in (rows, scales, numbers)]
            estimates = self._estimates(band[0], at, {} if rounded is None else rounded)
            _enter(*estimates, *band, *probes, sizes, found)


def _as_words(rows: np.ndarray, multiple: int, largest: int, shift: int) -> tuple[np.ndarray, ...]:
    """Return rows as bytes, four to an int32 and padded to a multiple of rows, and their steps."""
    count, n = rows.shape
    padded = np.zeros((count + -count % multiple, n + -n % 4), np.uint8)
    steps = np.empty(count, np.float32)
    _round(rows, largest, shift, _dither(n, shift), padded, steps)
    return padded.view(np.int32), steps


@lru_cache(maxsize=4)
def _dither(n: int, seed: int) -> np.ndarray:
    """Return dither for rounding. Without it tied values would share one error, which adds up."""
    return np.random.default_rng(seed).uniform(-0.499, 0.499, n).astype(np.float32)


def _side_by_side(words: np.ndarray) -> np.ndarray:
    panels = aligned_zeros((len(words) // _PANEL, words.shape[1], _PANEL), np.int32)
    panels[:] = words.reshape(len(panels), _PANEL, -1).transpose(0, 2, 1)
    return panels


@inlined
def dot(first: np.ndarray, second: np.ndarray) -> np.int32:
    """Return the product of two rows. Left to itself, LLVM would use vectors half as wide."""
    total, whole = np.int32(0), len(first) - len(first) % SHORTS
    if whole:
        sums = paired_products(load(first, 0, SHORTS), load(second, 0, SHORTS))
        for t in range(SHORTS, whole, SHORTS):
            sums = sums + paired_products(load(first, t, SHORTS), load(second, t, SHORTS))
        total = lane_sum(sums)
    return np.int32(total + rest_of_dot(first, second))


@inlined
def rest_of_dot(first: np.ndarray, second: np.ndarray) -> np.int32:
    """Return the part of `dot` that follows the last whole vector."""
    total, n = np.int32(0), len(first)
    at = n - n % SHORTS
    if n - at >= 8:
        total, at = lane_sum(paired_products(load(first, at, 8), load(second, at, 8))), at + 8
    for t in range(at, at + (n - at & 7)):
        total += np.int32(first[np.uint64(t)]) * np.int32(second[np.uint64(t)])
    return total


@kernel
def square_lengths(rows: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(rows)):
        out[j] = dot(rows[j], rows[j])


@kernel
def _round(
    rows: np.ndarray,
    largest: int,
    shift: int,
    dither: np.ndarray,
    out: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Round each row as finely as the limits allow; a step is what 1 then stands for."""
    for j in range(len(rows)):
        row, rounded = rows[j], out[j]
        fullest = 1
        for start in range(0, len(row), 4 * _WORDS):
            stretch = row[start : start + 4 * _WORDS]
            fullest = max(fullest, dot(stretch, stretch))
        peak = np.int16(1)
        for t in range(len(row)):
            peak = max(peak, np.int16(abs(row[t])))
        factor = np.float32(min(largest / peak, _LONGEST / np.sqrt(fullest)))
        for t in range(len(row)):
            value = np.int32(np.rint(np.float32(row[t]) * factor + dither[t]))
            rounded[t] = np.uint8(value) ^ np.uint8(shift)
        steps[j] = 1 / factor


def _instruction(
    builder: ir.IRBuilder, name: str, width: int, first: ir.Value, second: ir.Value
) -> ir.Value:
    """Multiply two vectors as integers of some width, and add neighbouring products."""
    narrow, wide = (ir.VectorType(ir.IntType(w), 32 * _LANES // w) for w in (width, 2 * width))
    declared = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(wide, [narrow, narrow]), name
    )
    return builder.call(declared, [builder.bitcast(side, narrow) for side in (first, second)])


@intrinsic
def _plus_products(_: object, sums: types.Type, unsigned: types.Type, signed: types.Type) -> tuple:
    """Add to each int16 half of a lane the products of its two bytes."""

    def emit(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        products = _instruction(builder, _MULTIPLY_BYTES, 8, *values[1:])
        total = builder.add(builder.bitcast(values[0], products.type), products)
        return builder.bitcast(total, values[0].type)

    return sums(sums, unsigned, signed), emit


@intrinsic
def _sum_of_halves(_: object, sums: types.Type) -> tuple:
    def emit(_: object, builder: ir.IRBuilder, __: object, values: list[ir.Value]) -> ir.Value:
        ones = ir.Constant(values[0].type, [0x10001] * _LANES)
        return _instruction(builder, _MULTIPLY_HALVES, 16, values[0], ones)

    return sums(sums), emit


@inlined
def _across(array: np.ndarray, at: int) -> tuple[Vector, ...]:
    return (
        load(array, at, _LANES),
        load(array, at + _LANES, _LANES),
        load(array, at + 2 * _LANES, _LANES),
    )


@inlined
def _added(
    sums: tuple[Vector, ...], word: Vector, probes: tuple[Vector, ...]
) -> tuple[Vector, ...]:
    return (
        _plus_products(sums[0], word, probes[0]),
        _plus_products(sums[1], word, probes[1]),
        _plus_products(sums[2], word, probes[2]),
    )


@inlined
def _put(out: np.ndarray, at: int, sums: tuple[Vector, ...], is_added: bool) -> None:
    a, b, c = _sum_of_halves(sums[0]), _sum_of_halves(sums[1]), _sum_of_halves(sums[2])
    if is_added:
        earlier = _across(out, at)
        a, b, c = a + earlier[0], b + earlier[1], c + earlier[2]
    store(out, at, a)
    store(out, at + _LANES, b)
    store(out, at + 2 * _LANES, c)


@kernel
def _multiply(words: np.ndarray, panels: np.ndarray, origins: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the products of (row, word) with (panel, word, probe)."""
    depth, width, stretches = words.shape[1], out.shape[1], origins.shape[1]
    for panel in range(len(panels)):
        for stretch in range(stretches):
            for row in range(0, len(words), _ROWS):
                a = b = c = _across(origins, (panel * stretches + stretch) * _PANEL)
                for word in range(stretch * _WORDS, min((stretch + 1) * _WORDS, depth)):
                    probes, i = _across(panels, (panel * depth + word) * _PANEL), row * depth + word
                    a = _added(a, spread(words, i, _LANES), probes)
                    b = _added(b, spread(words, i + depth, _LANES), probes)
                    c = _added(c, spread(words, i + 2 * depth, _LANES), probes)
                at = row * width + panel * _PANEL
                _put(out, at, a, stretch > 0)
                _put(out, at + width, b, stretch > 0)
                _put(out, at + 2 * width, c, stretch > 0)


@kernel
def _enter(
    estimates: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    numbers: np.ndarray,
    probes: np.ndarray,
    probe_steps: np.ndarray,
    floors: np.ndarray,
    hits: np.ndarray,
    eights: np.ndarray,
    sizes: np.ndarray,
    found: np.ndarray,
) -> None:
    """Do `keep_largest` for a band. `floors` is a contiguous copy of the last column of `sizes`.

    `hits` has room for a byte for each probe, and `eights` is the same memory as words.
    """
    last, count = sizes.shape[1] - 1, len(floors)
    for j in range(len(rows)):
        step, slack = steps[j] * scales[j], np.float32(_SLACK) * scales[j]
        for i in range(count):
            most = (abs(np.float32(estimates[j, i])) * step + slack) * probe_steps[i]
            hits[i] = most + np.float32(_SLACK) * step > floors[i]
        for eight in range(len(eights)):
            for i in range(8 * eight, 8 * eight + 8 if eights[eight] else 0):
                if not hits[i]:
                    continue
                size, m = abs(np.float32(dot(rows[j], probes[i]))) * scales[j], last
                if size > floors[i]:
                    while m and size > sizes[i, m - 1]:
                        found[i, m], sizes[i, m] = found[i, m - 1], sizes[i, m - 1]
                        m -= 1
                    found[i, m], sizes[i, m] = numbers[j], size
                    floors[i] = sizes[i, last]
