"""Each target's scaled Lasso on a few features, by coordinate descent on their correlations.

Scores are int16 rows with lengths under 2¹². Their products are exact, and no other sum is
regrouped, so the bits are the same on every CPU. A feature's correlations with the others are
worked out only once its coefficient leaves 0, which most candidates' never does.
"""

import numpy as np

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.lanes import lane_sum, load, paired_products
from copuladask.kernels.whole_products import SHORTS, dot, rest_of_dot

# Near copies make descent crawl, long after the residual is good enough.
_MAX_SWEEPS = 200
# The penalty falls only while it is this many times what the residual's length calls for.
_SETTLED = 1.1


@inlined
def _correlate(
    pool: np.ndarray,
    lengths: np.ndarray,
    members: np.ndarray,
    m: int,
    is_known: np.ndarray,
    square: np.ndarray,
) -> None:
    """Fill row m of the members' correlation matrix, from the rows that are known if it can."""
    own = pool[members[m]]
    for k in range(len(members)):
        if is_known[k]:
            square[m, k] = square[k, m]
        else:
            square[m, k] = dot(own, pool[members[k]]) / (lengths[members[m]] * lengths[members[k]])
    is_known[m] = True


@inlined
def _correlate_four(
    pool: np.ndarray, lengths: np.ndarray, members: np.ndarray, m: int, square: np.ndarray
) -> None:
    """Fill rows m to m + 3, when the earlier ones are known. Each score is read once for all."""
    a, b = pool[members[m]], pool[members[m + 1]]
    c, d = pool[members[m + 2]], pool[members[m + 3]]
    for k in range(m, len(members)):
        other, first = pool[members[k]], load(pool[members[k]], 0, SHORTS)
        w = x = y = z = paired_products(first ^ first, first)
        for t in range(0, len(other) - len(other) % SHORTS, SHORTS):
            scores = load(other, t, SHORTS)
            w = w + paired_products(scores, load(a, t, SHORTS))
            x = x + paired_products(scores, load(b, t, SHORTS))
            y = y + paired_products(scores, load(c, t, SHORTS))
            z = z + paired_products(scores, load(d, t, SHORTS))
        square[m, k] = lane_sum(w) + rest_of_dot(a, other)
        square[m + 1, k] = lane_sum(x) + rest_of_dot(b, other)
        square[m + 2, k] = lane_sum(y) + rest_of_dot(c, other)
        square[m + 3, k] = lane_sum(z) + rest_of_dot(d, other)
    for row in range(m, m + 4):
        for k in range(m):
            square[row, k] = square[k, row]
        for k in range(m, len(members)):
            square[row, k] /= lengths[members[row]] * lengths[members[k]]


@kernel
def descend(
    pool: np.ndarray,
    lengths: np.ndarray,
    targets: np.ndarray,
    members: np.ndarray,
    weights: np.ndarray,
    rule: tuple[float, float, float, float],
    settles: bool,
    penalties: np.ndarray,
    gamma: np.ndarray,
    residuals: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Improve each target's `gamma` and lower its penalty, in place, and write its residual.

    Target i's m-th predictor is pool[members[i, m]], with the penalty times weights[i, m]. Its
    members end at the first −1. All are scaled to length 1. The `rule` has four numbers: the
    penalty for a residual of length 1; the penalty and the count of non-zero coefficients at which
    it falls no further; and the tolerance, as a share of the penalty. `work` is from `workspace`.

    Unless it `settles`, a penalty falls only once, after the solution, and is left for the next.
    """
    chance, lowest, fullest, tolerance = rule
    square, (with_target, gradient), is_known = work[0], (work[1][0], work[1][1]), work[2]
    for i in range(len(members)):
        size, length, own = 0, np.sqrt(dot(targets[i], targets[i])), gamma[i]
        while size < members.shape[1] and members[i, size] >= 0:
            row = members[i, size]
            with_target[size] = dot(targets[i], pool[row]) / (length * lengths[row])
            gradient[size], is_known[size] = with_target[size], False
            size += 1
        for known in range(0, size - 3 if pool.shape[1] >= SHORTS else 0, 4):
            if own[known + 3] == 0:
                break
            _correlate_four(pool, lengths, members[i, :size], known, square)
            for m in range(known, known + 4):
                is_known[m] = True
        # The first sweep only takes up the earlier solution.
        sweep, everyone = 0, True
        while True:
            largest = explained = 0.0
            for m in range(size):
                change = own[m]
                if sweep and (everyone or change != 0):
                    free = own[m] + gradient[m]
                    shrunk = max(abs(free) - penalties[i] * weights[i, m], 0.0)
                    new = shrunk if free > 0 else -shrunk
                    change, own[m] = new - own[m], new
                if change != 0:
                    if not is_known[m]:
                        _correlate(pool, lengths, members[i, :size], m, is_known, square)
                    largest = max(largest, abs(change))
                    for k in range(size):
                        gradient[k] -= change * square[m, k]
            sweep += 1
            is_still = largest <= tolerance * penalties[i]
            if sweep == 1 or (not (is_still and everyone) and sweep <= _MAX_SWEEPS):
                # No candidate enters until the others are still, so fewer need correlations.
                everyone = is_still or sweep == 1
                continue
            support = 0
            for m in range(size):
                explained += own[m] * (with_target[m] + gradient[m])
                support += own[m] != 0
            wanted = chance * np.sqrt(max(1 - explained, 0.0))
            if penalties[i] <= max(_SETTLED * wanted, lowest) or support >= fullest:
                break
            penalties[i], sweep, everyone = max(wanted, penalties[i] / 2), 1, True
            if not settles:
                break
        residual = residuals[i]
        for t in range(len(residual)):
            residual[t] = np.float32(targets[i, t]) * np.float32(1 / length)
        for m in range(size):
            scores, step = pool[members[i, m]], np.float32(own[m] / lengths[members[i, m]])
            for t in range(len(residual) if own[m] else 0):
                residual[t] -= step * np.float32(scores[t])


def workspace(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Allocate what `descend` needs for up to so many members."""
    return np.empty((size, size)), np.empty((2, size)), np.empty(size, bool)
