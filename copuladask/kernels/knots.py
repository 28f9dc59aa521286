"""A column's margin as a few knots, each a value and its score, with straight lines between."""

import numpy as np

from copuladask.kernels.compile import kernel


@kernel
def choose_knots(
    codes: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
    most: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Write each column's knots, as rows that hold their values, one column after another.

    A column with no more levels than its `most` keeps them all. Another keeps its ends, and
    levels that are about evenly spaced in score.
    """
    holder, used = np.empty(codes.shape[1], np.int32), 0
    for j in range(len(codes)):
        start = used
        if most[j] and levels[j]:
            for row in range(codes.shape[1]):
                if codes[j, row] >= 0:
                    holder[codes[j, row]] = row
            last = levels[j] - 1
            step = (scores[j, holder[last]] - scores[j, holder[0]]) / (most[j] - 1) or 1.0
            passed = -1
            for level in range(last + 1):
                # The offset keeps a symmetric column's middle level off the edge of a step.
                reached = int((scores[j, holder[level]] - scores[j, holder[0]]) / step + 1e-6)
                is_due = reached > passed and used - start < most[j] - 1
                if is_due or level == last or levels[j] <= most[j]:
                    rows[used], passed = holder[level], reached
                    used += 1
        counts[j] = used - start


@kernel
def add_scores(
    columns: np.ndarray,
    values: np.ndarray,
    scores: np.ndarray,
    offsets: np.ndarray,
    beta: np.ndarray,
    other: np.ndarray,
    reach: float,
    out: np.ndarray,
) -> None:
    """Add β·score to out[:, 0] for (columns, rows) values, and β² to out[:, 1] where one is NaN.

    The same sum with `other` for β goes to out[:, 2]. Past its ends a score goes on at the column's
    mean slope, by no more than `reach`. A column with no knots counts as missing.
    """
    for j in range(len(columns)):
        first, last = offsets[j], offsets[j + 1] - 1
        if last < first:
            # Assigning to a slice would take seconds to compile.
            for row in range(len(out)):
                out[row, 1] += beta[j] * beta[j]
            continue
        width = values[last] - values[first]
        slope = (scores[last] - scores[first]) / width if 0 < width < np.inf else 0.0
        for row in range(columns.shape[1]):
            x = columns[j, row]
            if np.isnan(x):
                out[row, 1] += beta[j] * beta[j]
                continue
            if slope and not values[first] <= x <= values[last]:
                past = slope * (x - (values[first] if x < values[first] else values[last]))
                past = min(max(past, -reach), reach)
                out[row, 0] += beta[j] * past
                out[row, 2] += other[j] * past
            low, high = first, last
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if values[middle] <= x else (low, middle)
            if x <= values[low]:
                share = 0.0
            elif x >= values[high]:
                share = 1.0
            else:
                share = (x - values[low]) / (values[high] - values[low])
                share = share if np.isfinite(values[high] - values[low]) else 0.5
            score = scores[low] + share * (scores[high] - scores[low])
            out[row, 0] += beta[j] * score
            out[row, 2] += other[j] * score
