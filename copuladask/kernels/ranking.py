"""Rank codes: 0 for a column's lowest value, 1 for the next distinct one, −1 for missing.

Arrays are (columns, rows), and codes are int32.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel

# Whole numbers below this, as genotypes are, are ranked by counting, with no sort.
_SMALL = 256
# So few levels are counted by comparisons, which vectorise as a histogram does not.
_FEW = 3
# A column of other numbers nearly always shows it in its first rows.
_GLANCE = 16


@inlined
def _is_small(value: float) -> bool:
    return (value >= 0) & (value < _SMALL) & (value == np.floor(value))


@kernel
def code_small_integers(values: np.ndarray, codes: np.ndarray, done: np.ndarray) -> None:
    """Code without sorting the columns that hold only 0 to 255 or NaN, and mark them `done`."""
    n = values.shape[1]
    sizes = np.zeros(_SMALL + 1 + _FEW, np.int64)
    for j in range(len(values)):
        column, others = values[j], 0
        for t in range(min(n, _GLANCE)):
            others += (column[t] == column[t]) & (not _is_small(column[t]))
        for t in range(0 if others else n):
            small = _is_small(column[t])
            codes[j, t] = np.int32(column[t] if small else -1.0)
            others += (column[t] == column[t]) & (not small)
        done[j] = not others
        if done[j]:
            _close_gaps(codes[j], sizes)


@kernel
def sort_keys(bits: np.ndarray, row_mask: int, keys: np.ndarray) -> None:
    """Return integers that sort as the floats with these bits do, but hold the row in `row_mask`.

    NumPy sorts integers several times as fast as it finds an order.
    """
    largest, infinity = np.iinfo(np.int64).max, 0x7FF << 52
    for j in range(len(bits)):
        for t in range(bits.shape[1]):
            size = bits[j, t] & largest
            key = largest if size > infinity else (-size if bits[j, t] < 0 else size)
            keys[j, t] = key & ~row_mask | t


@kernel
def code_sorted(values: np.ndarray, keys: np.ndarray, row_mask: int, codes: np.ndarray) -> bool:
    """Code columns from their rows in order, with NaN last, and tell whether that was the order."""
    is_sorted = True
    for j in range(len(values)):
        code, previous = -1, np.nan
        for key in keys[j]:
            t = np.uint64(key & row_mask)
            value = values[j, t]
            code += value != previous
            is_sorted &= not value < previous
            codes[j, t] = code if value == value else -1
            previous = value
    return is_sorted


@inlined
def _tally(column: np.ndarray, sizes: np.ndarray) -> int:
    """Count missing rows into sizes[0] and each level after it; return the number of levels."""
    top = np.int32(-1)
    for t in range(len(column)):
        top = max(top, column[t])
    if top < _FEW:
        missing = lows = middles = np.int32(0)
        for t in range(len(column)):
            missing = np.int32(missing + (column[t] < 0))
            lows = np.int32(lows + (column[t] == 0))
            middles = np.int32(middles + (column[t] == 1))
        sizes[0], sizes[1], sizes[2] = missing, lows, middles
        sizes[3] = len(column) - missing - lows - middles
    else:
        for level in range(top + 2):
            sizes[level] = 0
        for t in range(len(column)):
            sizes[np.uint32(column[t] + 1)] += 1
    return int(top) + 1


@inlined
def _close_gaps(column: np.ndarray, sizes: np.ndarray) -> None:
    levels, code = _tally(column, sizes), -1
    sizes[0] = code
    for level in range(1, levels + 1):
        code += sizes[level] > 0
        sizes[level] = code
    for t in range(len(column) if code + 1 < levels else 0):
        column[t] = sizes[np.uint32(column[t] + 1)]


@kernel
def close_gaps(codes: np.ndarray, bound: int) -> None:
    """Renumber codes below `bound` after some rows were left out."""
    sizes = np.zeros(bound + 1 + _FEW, np.int64)
    for j in range(len(codes)):
        _close_gaps(codes[j], sizes)


@kernel
def summarise(codes: np.ndarray, summary: np.ndarray) -> None:
    """Count each column's levels, observed rows, untied pairs, and rows at its mode."""
    n = codes.shape[1]
    sizes = np.zeros(n + 1 + _FEW, np.int64)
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
    sizes = np.zeros(codes.shape[1] + 1 + _FEW, np.int64)
    at = 0
    for j in range(len(codes)):
        for level in range(_tally(codes[j], sizes)):
            out[at] = sizes[level + 1]
            at += 1


@inlined
def standardise_levels(sizes: np.ndarray, curve: np.ndarray, values: np.ndarray) -> None:
    observed = taken = 0
    for level in range(len(sizes)):
        observed += sizes[level]
        taken += sizes[level] > 0
    stretch = (len(curve) // 2) / (observed + 1)
    lower, total, squares = 0, 0.0, 0.0
    for level in range(len(sizes)):
        value = curve[np.uint64((2 * lower + sizes[level] + 1) * stretch + 0.5)]
        values[level] = value
        total += sizes[level] * value
        squares += sizes[level] * value * value
        lower += sizes[level]
    mean = total / max(observed, 1)
    scale = 1 / np.sqrt(squares - total * mean) if taken > 1 else 0.0
    for level in range(len(sizes)):
        values[level] = (values[level] - mean) * scale


def standard_scores(
    codes: np.ndarray, untied: np.ndarray, bound: int, curve: np.ndarray, out: np.ndarray
) -> None:
    """Map mid-ranks through `curve`, then centre each column and scale it to length 1.

    `curve` has 2n + 3 points, the i-th at probability i / (2n + 2). Missing rows get 0. Codes are
    below `bound`, and may have gaps if that is not n. Columns marked `untied` have n distinct ones,
    and so all have the same scores.
    """
    room = max(codes.shape[1], bound) + 1 + _FEW
    values, shared = np.empty((2, room))
    values[: _FEW + 1] = shared[0] = 0
    work = np.empty(room, np.int64), values, shared, np.empty(room, np.uint32)
    _standard_scores(codes, untied, bound, curve, work, out)


@inlined
def _score_sparse(
    column: np.ndarray,
    curve: np.ndarray,
    sizes: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    scores: np.ndarray,
) -> bool:
    """Score a column of counts by its few rows above 0; or return False if it is not such."""
    top = others = np.int32(0)
    for t in range(len(column)):
        top, others = max(top, np.int32(column[t])), np.int32(others + (column[t] != 0))
    if top < _FEW or 2 * others > len(column):
        return False
    count = np.uint64(0)
    for t in range(len(column)):
        places[count] = t
        count += np.uint64(column[t] != 0)
    for level in range(top + 2):
        sizes[level] = 0
    for at in range(others):
        sizes[np.uint32(column[places[at]] + 1)] += 1
    sizes[1] = len(column) - others
    standardise_levels(sizes[1 : top + 2], curve, values[1:])
    lowest = values[1]
    for t in range(len(column)):
        scores[t] = lowest
    for at in range(others):
        scores[places[at]] = values[np.uint32(column[places[at]] + 1)]
    return True


@kernel
def _standard_scores(
    codes: np.ndarray,
    untied: np.ndarray,
    bound: int,
    curve: np.ndarray,
    work: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    n = codes.shape[1]
    sizes, values, shared, places = work
    is_shared = False
    for j in range(len(codes)):
        column, scores = codes[j], out[j]
        if untied[j] and not is_shared:
            for level in range(n):
                sizes[level] = 1
            standardise_levels(sizes[:n], curve, shared[1:])
            is_shared = True
        if untied[j] and bound == n:
            for t in range(n):
                scores[t] = shared[np.uint32(column[t] + 1)]
            continue
        if not untied[j] and _score_sparse(column, curve, sizes, values, places, scores):
            continue
        levels = _tally(column, sizes)
        if untied[j]:
            rank = 0
            for level in range(1, levels + 1):
                rank += sizes[level]
                values[level] = shared[np.uint64(rank)]
        else:
            standardise_levels(sizes[1 : levels + 1], curve, values[1:])
        if levels > _FEW:
            for t in range(n):
                scores[t] = values[np.uint32(column[t] + 1)]
            continue
        # Choosing among a few values vectorises, as a table does not.
        kind = out.dtype.type
        none, low, middle, high = kind(0), kind(values[1]), kind(values[2]), kind(values[3])
        for t in range(n):
            lower, upper = none if column[t] < 0 else low, middle if column[t] < 2 else high
            scores[t] = lower if column[t] < 1 else upper


@kernel
def level_scores(sizes: np.ndarray, curve: np.ndarray, out: np.ndarray) -> None:
    """Compute `standard_scores` by level, from the (columns, levels) counts of rows."""
    for j in range(len(sizes)):
        standardise_levels(sizes[j], curve, out[j])


@kernel
def salted_sums(codes: np.ndarray, salt: np.ndarray, sums: np.ndarray, present: np.ndarray) -> None:
    """Hash each column: Σ (code + 1)·salt, and Σ salt over its observed rows, modulo 2⁶⁴."""
    for j in range(len(codes)):
        total = seen = np.uint64(0)
        for t in range(codes.shape[1]):
            total += np.uint32(codes[j, t] + 1) * salt[t]
            seen += salt[t] if codes[j, t] >= 0 else np.uint64(0)
        sums[j], present[j] = total, seen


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
    missing = np.zeros(starts[-1] + 1, np.uint32)
    at = 0
    for k in range(len(b)):
        for t in range(n):
            missing[at] = t
            at += b[k, t] < 0
    sizes = np.zeros(n + 1 + _FEW, np.int64)
    for j in range(len(a)):
        levels = _tally(a[j], sizes)
        observed, all_ties = n - sizes[0], 0
        for level in range(1, levels + 1):
            all_ties += sizes[level] * (sizes[level] - 1) // 2
        for k in range(len(b)):
            left, ties = observed, all_ties
            if all_ties == 0:
                for at in range(starts[k], starts[k + 1]):
                    left -= a[j, missing[at]] >= 0
            else:
                for at in range(starts[k], starts[k + 1]):
                    level = a[j, missing[at]] + 1
                    sizes[level] -= 1
                    left -= level > 0
                    ties -= sizes[level] * (level > 0)
                for at in range(starts[k], starts[k + 1]):
                    sizes[a[j, missing[at]] + 1] += 1
            rows[j, k], untied[j, k] = left, left * (left - 1) // 2 - ties
