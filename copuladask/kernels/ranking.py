"""Rank codes: 0 for a column's lowest value, 1 for the next distinct one, −1 for missing.

Arrays are (columns, rows), and codes are int32.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel

# Whole numbers below this, as genotypes are, are ranked by counting, with no sort.
_SMALL = 256


@kernel
def code_small_integers(values: np.ndarray, codes: np.ndarray, done: np.ndarray) -> None:
    """Code without sorting the columns that hold only 0 to 255 or NaN, and mark them `done`."""
    below = np.zeros(_SMALL + 1, np.int32)
    for j in range(len(values)):
        small = True
        for t in range(values.shape[1]):
            value = values[j, t]
            if 0 <= value < _SMALL and value == int(value):
                codes[j, t] = int(value)
            elif value != value:
                codes[j, t] = -1
            else:
                small = False
                break
        done[j] = small
        if small:
            _close_gaps(codes[j], below)


@kernel
def code_sorted(values: np.ndarray, order: np.ndarray, codes: np.ndarray) -> None:
    """Code columns from their sorting order, in which NaN comes last."""
    for j in range(len(values)):
        code, previous = -1, np.nan
        for t in order[j]:
            value = values[j, t]
            code += value != previous
            codes[j, t] = code if value == value else -1
            previous = value


@inlined
def _close_gaps(column: np.ndarray, below: np.ndarray) -> None:
    top = -1
    for code in column:
        top = max(top, code)
    for level in range(top + 2):
        below[level] = 0
    for code in column:
        below[np.uint32(code + 1)] = 1
    below[0] = -1
    for level in range(top + 1):
        below[level + 1] += below[level]
    for t in range(len(column)):
        column[t] = below[np.uint32(column[t] + 1)]


@kernel
def close_gaps(codes: np.ndarray, bound: int) -> None:
    """Renumber codes below `bound` after some rows were left out."""
    below = np.zeros(bound + 2, np.int32)
    for j in range(len(codes)):
        _close_gaps(codes[j], below)


@inlined
def _tally(column: np.ndarray, sizes: np.ndarray) -> int:
    """Count the missing rows into sizes[0] and each level after it; give the number of levels."""
    top = -1
    for code in column:
        top = max(top, code)
    for level in range(top + 2):
        sizes[level] = 0
    for code in column:
        sizes[np.uint32(code + 1)] += 1
    return top + 1


@kernel
def summarise(codes: np.ndarray, summary: np.ndarray) -> None:
    """Give each column's levels, observed rows, untied pairs, and rows at its commonest level."""
    n = codes.shape[1]
    sizes = np.zeros(n + 1, np.int64)
    for j in range(len(codes)):
        levels = _tally(codes[j], sizes)
        observed = n - sizes[0]
        squares = commonest = 0
        for level in range(1, levels + 1):
            squares += sizes[level] * sizes[level]
            commonest = max(commonest, sizes[level])
        summary[j, 0], summary[j, 1] = levels, observed
        summary[j, 2], summary[j, 3] = (observed * observed - squares) // 2, commonest


@kernel
def level_sizes(codes: np.ndarray, out: np.ndarray) -> None:
    """Write the rows at each level of each column, one column after another."""
    sizes = np.zeros(codes.shape[1] + 1, np.int64)
    at = 0
    for j in range(len(codes)):
        for level in range(_tally(codes[j], sizes)):
            out[at] = sizes[level + 1]
            at += 1


@kernel
def standard_scores(codes: np.ndarray, curve: np.ndarray, out: np.ndarray) -> None:
    """Map mid-ranks through `curve`, then centre each column and scale it to length 1.

    `curve` has 2n + 3 points, the i-th at probability i / (2n + 2). Missing rows get 0.
    """
    n = codes.shape[1]
    sizes, values = np.zeros(n + 1, np.int64), np.zeros(n + 1)
    for j in range(len(codes)):
        levels = _tally(codes[j], sizes)
        observed = n - sizes[0]
        stretch = (n + 1) / (observed + 1)
        lower, total, squares = 0, 0.0, 0.0
        for level in range(1, levels + 1):
            value = curve[int((2 * lower + sizes[level] + 1) * stretch + 0.5)]
            values[level] = value
            total += sizes[level] * value
            squares += sizes[level] * value * value
            lower += sizes[level]
        mean = total / max(observed, 1)
        scale = 1 / np.sqrt(squares - total * mean) if levels > 1 else 0.0
        for level in range(1, levels + 1):
            values[level] = (values[level] - mean) * scale
        for t in range(n):
            out[j, t] = values[np.uint32(codes[j, t] + 1)]


@kernel
def shared_counts(a: np.ndarray, b: np.ndarray, rows: np.ndarray, untied: np.ndarray) -> None:
    """For each pair of columns, count the rows that both have, and their pairs untied in `a`.

    The rows that `b` lacks are taken from the level sizes of `a` and put back, which costs only
    as much as there are missing values. `rows` and `untied` are (ka, kb).
    """
    n = a.shape[1]
    starts = np.zeros(len(b) + 1, np.int64)
    for k in range(len(b)):
        starts[k + 1] = starts[k]
        for t in range(n):
            starts[k + 1] += b[k, t] < 0
    holes = np.zeros(starts[-1] + 1, np.uint32)
    at = 0
    for k in range(len(b)):
        for t in range(n):
            holes[at] = t
            at += b[k, t] < 0
    sizes = np.zeros(n + 1, np.int64)
    for j in range(len(a)):
        levels = _tally(a[j], sizes)
        observed, all_ties = n - sizes[0], 0
        for level in range(1, levels + 1):
            all_ties += sizes[level] * (sizes[level] - 1) // 2
        for k in range(len(b)):
            left, ties = observed, all_ties
            if all_ties == 0:
                for at in range(starts[k], starts[k + 1]):
                    left -= a[j, holes[at]] >= 0
            else:
                for at in range(starts[k], starts[k + 1]):
                    level = a[j, holes[at]] + 1
                    sizes[level] -= 1
                    left -= level > 0
                    ties -= sizes[level] * (level > 0)
                for at in range(starts[k], starts[k + 1]):
                    sizes[a[j, holes[at]] + 1] += 1
            rows[j, k], untied[j, k] = left, left * (left - 1) // 2 - ties
