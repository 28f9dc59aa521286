"""Hermite expansion of sgn(x − x′) for a column that is a step function of a normal variable.

A column is a sequence of segments of (0, 1): a *cell* is one level, and a *run* is a stretch of
untied values, taken as continuous. With C_a(z) = ∫ h_a φ up to z, the column's matrix A_ab is
∮ (C_b dC_a − C_a dC_b), along a chord for a cell and along the curve itself for a run. Both have
closed forms, so the cost follows the number of segments rather than of rows.
"""

import math

import numpy as np

from copuladask.kernels.compile import inlined, kernel

# Segments taken at once: enough to vectorise, few enough to stay in the cache.
_BATCH = 120


def n_entries(order: int) -> int:
    """Count the entries a < b of A with a + b ≤ `order`."""
    return (order + 1) ** 2 // 4


@kernel
def find_segments(
    counts: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    cumulative: np.ndarray,
    upper: np.ndarray,
    is_cell: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Merge each column's untied levels into runs.

    Column j gets the segments `starts[j]:starts[j + 1]`, each with `is_cell` and its end, in rows
    (`cumulative`) and as a share of them (`upper`). `moments[:, j]` gets Σp² and Σp³ over the
    cells, and the share of pairs of distinct rows that are untied: NaN for a constant column.
    """
    used = 0
    starts[0] = 0
    for j in range(len(offsets) - 1):
        level, stop = offsets[j], offsets[j + 1]
        n = 0
        for other in range(level, stop):
            n += counts[other]
        below = 0
        squares = cubes = tied_pairs = 0.0
        while level < stop:
            first = level
            size = counts[level]
            level += 1
            if size == 1:
                while level < stop and counts[level] == 1:
                    level += 1
                size = level - first
            below += size
            cumulative[used] = below
            upper[used] = below / n
            is_cell[used] = level - first == 1
            if level - first == 1:
                share = size / n
                squares += share * share
                cubes += share * share * share
                tied_pairs += size * (size - 1.0)
            used += 1
        starts[j + 1] = used
        moments[0, j] = squares
        moments[1, j] = cubes
        moments[2, j] = 1.0 - tied_pairs / (n * (n - 1.0)) if stop - offsets[j] > 1 else np.nan


@inlined
def _integrals(cuts: np.ndarray, count: int, root: np.ndarray, values: np.ndarray) -> None:
    """Fill `values[a]` with C_a = −h_(a−1) φ / √a at `count` finite cuts, given row 1."""
    for a in range(2, len(root)):
        rise, fall = 1.0 / root[a], (a - 2) / (root[a] * root[a - 1])
        for s in range(count):
            values[a, s] = rise * cuts[s] * values[a - 1, s] - fall * values[a - 2, s]


@inlined
def _add_runs(ends: np.ndarray, density: float, root: np.ndarray, matrix: np.ndarray) -> None:
    """Add the runs' part of A, from the change in C_a C_b across them (`ends`) and their ∫ φ².

    Integration by parts links the neighbours on an antidiagonal, and is stable going outwards.
    `density` steps through ∫ (h_a φ)², which starts each odd antidiagonal.
    """
    for degree in range(1, len(root)):
        a = degree // 2
        b = degree - a
        value = 0.0
        if a < b:
            if a > 0:
                density = (
                    (2 * a - 1) * density
                    + (a - 1) * root[a] * ends[a - 1, a]
                    - a * root[b] * ends[a, b]
                ) / (2 * a)
            value = -2.0 * density / root[b] - ends[a, b]
            matrix[a, b] += value
        while a > 0:
            value = root[a] / root[b + 1] * (ends[a, b] - value) - ends[a - 1, b + 1]
            a -= 1
            b += 1
            matrix[a, b] += value


@kernel(reorder=True)
def expand(
    which: np.ndarray,
    starts: np.ndarray,
    upper: np.ndarray,
    cuts: np.ndarray,
    is_cell: np.ndarray,
    gain: np.ndarray,
    untied: np.ndarray,
    order: int,
    table: np.ndarray,
) -> None:
    """Fill the rows `which` of `table` with √2 · gain · A_ab, for a < b and a + b ≤ `order`.

    Entries go by antidiagonal, so that a stretch of the dot product of two rows is the coefficient
    of one power of ρ. By Parseval the squares of all orders sum to `untied`; the last entry of a
    row is the norm of those left out, which bounds the error of truncation.
    """
    size = order + 1
    root = np.empty(size)
    values = np.empty((size, _BATCH + 1))
    finite = np.empty(_BATCH + 1)
    chord = np.empty(_BATCH + 1)
    jump = np.empty(_BATCH + 1)
    matrix = np.empty((size // 2 + 1, size))
    ends = np.empty((size // 2 + 1, size))
    for a in range(size):
        root[a] = math.sqrt(a)
    for j in which:
        for a in range(size // 2 + 1):
            for b in range(size):
                matrix[a, b] = ends[a, b] = 0.0
        density = 0.0
        for first in range(starts[j], starts[j + 1], _BATCH):
            count = min(_BATCH, starts[j + 1] - first)
            # Point s is the lower end of the batch's segment s.
            for s in range(count + 1):
                share = upper[first + s - 1] if first + s > starts[j] else 0.0
                cut = cuts[first + s - 1] if share > 0.0 else -np.inf
                finite[s] = cut if 0.0 < share < 1.0 else 0.0
                values[0, s] = share
                values[1, s] = -math.exp(-0.5 * cut * cut) / math.sqrt(2 * math.pi)
                closes = s > 0 and not is_cell[first + s - 1]
                opens = s < count and not is_cell[first + s]
                jump[s] = 1.0 * closes - 1.0 * opens
                chord[s] = 0.0 if opens else 1.0
                if closes or opens:
                    density += jump[s] * math.erf(cut) / (4 * math.sqrt(math.pi))
            _integrals(finite, count + 1, root, values)
            for a in range(order // 2 + 1):
                for b in range(a, size - a):
                    area = 0.0
                    change = jump[count] * values[a, count] * values[b, count]
                    for s in range(count):
                        cross = values[a, s + 1] * values[b, s] - values[a, s] * values[b, s + 1]
                        area += chord[s] * cross
                        change += jump[s] * values[a, s] * values[b, s]
                    matrix[a, b] += area
                    ends[a, b] += change
        if density > 0.0:
            _add_runs(ends, density, root, matrix)
        entry = 0
        rest = untied[j]
        for degree in range(1, size):
            for a in range((degree + 1) // 2):
                value = math.sqrt(2.0) * gain[j] * matrix[a, degree - a]
                table[j, entry] = value
                rest -= value * value
                entry += 1
        table[j, entry] = math.sqrt(abs(rest))
