"""Rank codes and scores within batches, and scores freed of a random intercept for each group.

Arrays are (columns, rows), and codes are int32, with −1 for a missing value.
"""

import numpy as np

from copuladask.kernels.compile import kernel
from copuladask.kernels.ranking import standardise_levels


@kernel
def code_within_batches(
    codes: np.ndarray, batches: np.ndarray, count: int, summary: np.ndarray
) -> None:
    """Renumber codes from 0 within each of `count` batches, and summarise each column.

    The summary has the most levels of any batch, the observed rows, the untied pairs that those
    would have at the batches' share of ties, and the rows at their batch's commonest level.
    """
    n = codes.shape[1]
    starts, order = np.zeros(codes.max() + 3, np.int64), np.zeros(n, np.int64)
    for j in range(len(codes)):
        column = codes[j]
        starts[:] = 0
        for t in range(n):
            starts[column[t] + 2] += 1
        missing = starts[1]
        for code in range(1, len(starts)):
            starts[code] += starts[code - 1]
        for t in range(n):
            order[starts[column[t] + 1]] = t
            starts[column[t] + 1] += 1
        last, level = np.full(count, -1), np.full(count, -1)
        run, mode = np.zeros(count, np.int64), np.zeros(count, np.int64)
        seen, tied, pairs = np.zeros(count, np.int64), 0, 0
        for t in order[missing:]:
            b = batches[t]
            is_new = column[t] != last[b]
            level[b] += is_new
            run[b] = 1 if is_new else run[b] + 1
            last[b], mode[b] = column[t], max(mode[b], run[b])
            column[t] = level[b]
            tied += run[b] - 1
            pairs += seen[b]
            seen[b] += 1
        observed = n - missing
        summary[j, 0], summary[j, 1], summary[j, 3] = level.max() + 1, observed, mode.sum()
        summary[j, 2] = round(observed * (observed - 1) / 2 * (1 - tied / max(pairs, 1)))


@kernel
def batch_scores(
    codes: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    curves: np.ndarray,
    out: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Score codes within batches, to mean 0 and variance 1 in each, and sum each column's squares.

    Batch b has the rows order[starts[b]:starts[b + 1]], and codes that are below their number.
    `curves` holds each batch's curve for `standard_scores`, one after another.
    """
    n = codes.shape[1]
    sizes, values, untied = np.ones(n + 1, np.int64), np.zeros(n + 1), np.zeros(n)
    squares[:] = 0
    for b in range(len(starts) - 1):
        rows, at = order[starts[b] : starts[b + 1]], 2 * starts[b] + 3 * b
        m, curve = len(rows), curves[at : at + 2 * len(rows) + 3]
        sizes[:m] = 1
        standardise_levels(sizes[:m], curve, untied)
        untied[:m] *= np.sqrt(m)
        for j in range(len(codes)):
            column, scores, top = codes[j], out[j], -1
            for t in rows:
                top = max(top, column[t])
            if top == m - 1:
                for t in rows:
                    scores[t] = untied[np.uint32(column[t])]
                squares[j] += m * (top > 0)
                continue
            sizes[: top + 2] = 0
            for t in rows:
                sizes[np.uint32(column[t] + 1)] += 1
            standardise_levels(sizes[1 : top + 2], curve, values[1:])
            scale = np.sqrt(m - sizes[0])
            for t in rows:
                scores[t] = scale * values[np.uint32(column[t] + 1)]
            squares[j] += (m - sizes[0]) * (top > 0)


@kernel
def subtract_group_means(
    scores: np.ndarray, missing: np.ndarray, groups: np.ndarray, sizes: np.ndarray, ratio: float
) -> None:
    """Subtract from each score the share 1 − 1/√(1 + m·ratio) of the mean of its group of m.

    `missing` marks the scores that are 0 for want of a value, or has no rows if there are none.
    """
    whole, sums = _share_of_sum(sizes, ratio), np.zeros(len(sizes))
    for j in range(len(scores)):
        column, shares = scores[j], whole
        sums[:] = 0
        for t in range(len(groups)):
            sums[groups[t]] += column[t]
        if len(missing):
            present = sizes.copy()
            for t in range(len(groups)):
                present[groups[t]] -= missing[j, t]
            shares = _share_of_sum(present, ratio)
        for g in range(len(sums)):
            sums[g] *= shares[g]
        for t in range(len(groups)):
            column[t] -= sums[groups[t]]


@kernel(reorder=True)
def subtract_intercepts(
    scores: np.ndarray, missing: np.ndarray, intercepts: np.ndarray, squares: np.ndarray
) -> None:
    """Project orthonormal `intercepts` out of each column, and sum the squares that are left.

    The scores that `missing` marks are made 0, before and after.
    """
    n = scores.shape[1]
    for j in range(len(scores)):
        column = scores[j]
        for t in range(n if len(missing) else 0):
            column[t] *= not missing[j, t]
        for b in range(len(intercepts)):
            along = 0.0
            for t in range(n):
                along += column[t] * intercepts[b, t]
            for t in range(n):
                column[t] -= along * intercepts[b, t]
        for t in range(n if len(missing) else 0):
            column[t] *= not missing[j, t]
        total = 0.0
        for t in range(n):
            total += np.float64(column[t]) ** 2
        squares[j] = total


@kernel
def _share_of_sum(sizes: np.ndarray, ratio: float) -> np.ndarray:
    shares = np.zeros(len(sizes))
    for g in range(len(sizes)):
        shares[g] = (1 - 1 / np.sqrt(1 + sizes[g] * ratio)) / max(sizes[g], 1)
    return shares
