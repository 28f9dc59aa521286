"""Solve τ_a(ρ) = τ for pairs of columns, from the tables of `copuladask.kernels.hermite`.

There are three tiers of rising order. The first two keep an answer only if a bound on its error is
within `TOLERANCE`, and leave the pair pending otherwise, so that a pair's tier depends on that pair
alone. Every tier gives ρ and the derivative dτ/dρ, here called the rate.
"""

import math

import numpy as np

from copuladask.kernels.compile import inlined, kernel

LOW_ORDER, MIDDLE_ORDER, HIGH_ORDER = 9, 23, 48
TOLERANCE = 4e-5
# The series of the highest order is trusted up to this |ρ|.
KNOT = 0.9
# Where τ has stopped depending on ρ, the rate is held at this share of its value at ρ = 0.
RATE_FLOOR = 0.1

_LOW_ENTRIES = 25
_BLOCK = 128
_KNOT_ANGLE = math.acos(KNOT)
_SMALLEST_ANGLE = 0.01
# Adding and subtracting this rounds to a grid on which sums of rounding errors are exact.
_FINE = 2.0**-20


@inlined
def _quadratic_root(tau: float, first: float, second: float) -> float:
    return 2.0 * tau / (first + math.sqrt(max(first * first + 4.0 * second * tau, 0.0)))


@inlined
def _low_term(row: np.ndarray, block: np.ndarray, j: int, start: int, stop: int) -> float:
    total = 0.0
    for entry in range(start, stop):
        total += row[entry] * block[entry * _BLOCK + j]
    return total


@kernel(reorder=True)
def solve_low(
    tau: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rho: np.ndarray,
    rate: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Solve a whole tile at `LOW_ORDER`. `rate` may have no rows, if it is not wanted.

    The loop over a block of columns has no branches and a fixed stride, so that it vectorises.
    """
    block = np.empty((_LOW_ENTRIES + 1) * _BLOCK)
    spare = np.empty(_BLOCK)
    for start in range(0, len(columns), _BLOCK):
        stop = min(start + _BLOCK, len(columns))
        for j in range(stop - start):
            for entry in range(_LOW_ENTRIES + 1):
                block[entry * _BLOCK + j] = columns[start + j, entry]
        for i in range(len(rows)):
            row = rows[i]
            targets, roots, flags = tau[i][start:stop], rho[i][start:stop], pending[i][start:stop]
            rates = rate[i][start:stop] if len(rate) else spare
            for j in range(stop - start):
                c1 = _low_term(row, block, j, 0, 1)
                c2 = _low_term(row, block, j, 1, 2)
                c3 = _low_term(row, block, j, 2, 4)
                c4 = _low_term(row, block, j, 4, 6)
                c5 = _low_term(row, block, j, 6, 9)
                c6 = _low_term(row, block, j, 9, 12)
                c7 = _low_term(row, block, j, 12, 16)
                c8 = _low_term(row, block, j, 16, 20)
                c9 = _low_term(row, block, j, 20, 25)
                rest = _low_term(row, block, j, 25, 26)
                target = targets[j]
                x = _quadratic_root(target, c1, c2)
                step = slope = 0.0
                for _ in range(3):
                    x = min(max(x, -1.0), 1.0)
                    x2 = x * x
                    odd = c1 + x2 * (c3 + x2 * (c5 + x2 * (c7 + x2 * c9)))
                    even = c2 + x2 * (c4 + x2 * (c6 + x2 * c8))
                    slope = c1 + x2 * (3 * c3 + x2 * (5 * c5 + x2 * (7 * c7 + x2 * 9 * c9)))
                    slope += x * (2 * c2 + x2 * (4 * c4 + x2 * (6 * c6 + x2 * 8 * c8)))
                    step = (x * odd + x2 * even - target) / slope
                    x -= step
                x2 = x * x
                x4 = x2 * x2
                good = (x4 * x4 * x2 * rest <= TOLERANCE * slope) & (abs(step) <= TOLERANCE)
                roots[j] = x
                rates[j] = max(slope, RATE_FLOOR * c1)
                flags[j] = (not good) & (not math.isnan(target + c1))


@inlined
def _fill_series(row: np.ndarray, column: np.ndarray, sign: float, series: np.ndarray) -> None:
    """Give the coefficients of ρ, ρ², … in sign · τ_a(sign · ρ)."""
    entry = 0
    factor = 1.0
    for power in range(len(series)):
        total = 0.0
        for _ in range(power // 2 + 1):
            total += row[np.uint64(entry)] * column[np.uint64(entry)]
            entry += 1
        series[power] = factor * total
        factor *= sign


@inlined
def _evaluate(series: np.ndarray, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(len(series) - 1, -1, -1):
        slope = slope * x + value
        value = value * x + series[power]
    return value * x, value + slope * x


@kernel
def find_reach(
    tau: np.ndarray, pairs: np.ndarray, rows: tuple, columns: tuple, most: int, reach: np.ndarray
) -> None:
    """Give |τ_a| at ρ = ±1, on the side of each pair's τ: the chance of a tie in neither column.

    `pairs` are flat indices into `tau`. One with more than `most` segments gets infinity.
    """
    row_starts, row_below, row_is_cell, row_tied, row_gain = rows
    starts, below, is_cell, tied, gain = columns
    for k in range(len(pairs)):
        i = pairs[k] // tau.shape[1]
        j = pairs[k] - i * tau.shape[1]
        first, last = row_starts[i], row_starts[i + 1] - 1
        right = starts[j]
        if last + 1 - first + starts[j + 1] - right > most:
            reach[k] = np.inf
            continue
        row_n, n = row_below[last], below[starts[j + 1] - 1]
        rising = tau[i, j] >= 0
        left = first if rising else last
        position = 0
        # Swapping the sides reverses the walk when τ < 0, and rounding is magnified near the end
        # of the range. So positions are integers, and the sum is kept exact in two parts.
        coarse = fine = 0.0
        while position < row_n * n:
            if rising:
                left_end = row_below[left] * n
            else:
                left_end = (row_n - row_below[left - 1] if left > first else row_n) * n
            right_end = below[right] * row_n
            end = min(left_end, right_end)
            if row_is_cell[left] and is_cell[right]:
                overlap = (end - position) / (row_n * n)
                square = overlap * overlap
                rounded = (square + 1.0) - 1.0
                coarse += rounded
                fine += ((square - rounded) + _FINE) - _FINE
            position = end
            if left_end == end:
                left += 1 if rising else -1
            if right_end == end:
                right += 1
        untied = 1.0 - (row_tied[i] + tied[j]) + coarse + fine
        reach[k] = untied * (row_gain[i] * gain[j])


@kernel
def solve_middle(
    tau: np.ndarray,
    pairs: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rho: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Solve the `pairs` at `MIDDLE_ORDER`; `rho[k]` is NaN for a pair that needs more terms."""
    series = np.empty(MIDDLE_ORDER)
    for k in range(len(pairs)):
        i = pairs[k] // tau.shape[1]
        j = pairs[k] - i * tau.shape[1]
        _fill_series(rows[i], columns[j], 1.0, series)
        x = _quadratic_root(tau[i, j], series[0], series[1])
        rho[k] = np.nan
        for _ in range(8):
            x = min(max(x, -0.75), 0.75)
            value, slope = _evaluate(series, x)
            step = (value - tau[i, j]) / slope
            x -= step
            if abs(step) <= TOLERANCE:
                error = abs(x) ** (MIDDLE_ORDER + 1) * (rows[i, -1] * columns[j, -1])
                if error <= TOLERANCE * slope:
                    rho[k] = x
                    rate[k] = max(slope, RATE_FLOOR * series[0])
                break
            if abs(x) > KNOT and abs(x + step) > 0.74:
                break


@inlined
def _bracketed_root(series: np.ndarray, target: float) -> tuple[float, float]:
    """Find the root below `KNOT`, and the rate there.

    Where τ is flat the truncated series wiggles. Halving on a fixed grid first keeps the root
    monotone in the target even then.
    """
    low, high = 0.0, KNOT
    x = 0.5 * KNOT
    slope = 0.0
    for attempt in range(60):
        value, slope = _evaluate(series, x)
        if value < target:
            low = x
        else:
            high = x
        newton = x - (value - target) / slope if attempt >= 5 and slope > 0.0 else -1.0
        if low <= newton <= high:
            if abs(newton - x) < 1e-6:
                return newton, slope
            x = newton
        else:
            x = 0.5 * (low + high)
    return x, slope


@kernel
def solve_high(
    tau: np.ndarray,
    pairs: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    reach: np.ndarray,
    rho: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Solve the `pairs` at `HIGH_ORDER`, given `reach`, their |τ_a| at |ρ| = 1.

    Past `KNOT` the series is too slow. There the gap to `reach` is taken as a power of the angle
    arccos |ρ|, with the value and slope of the series at the knot. The power is 1 for continuous
    columns, for which this is exact, about 2 for a cut against a continuous column, and more where
    no cuts coincide.
    """
    series = np.empty(HIGH_ORDER)
    for k in range(len(pairs)):
        i = pairs[k] // tau.shape[1]
        j = pairs[k] - i * tau.shape[1]
        sign = 1.0 if tau[i, j] >= 0 else -1.0
        target = abs(tau[i, j])
        _fill_series(rows[i], columns[j], sign, series)
        value, slope = _evaluate(series, KNOT)
        if target <= value and target < reach[k]:
            x, slope = _bracketed_root(series, target)
        elif value < reach[k]:
            gap = reach[k] - value
            power = min(max(slope * _KNOT_ANGLE * math.sin(_KNOT_ANGLE) / gap, 0.5), 50.0)
            angle = _KNOT_ANGLE * (max(reach[k] - target, 0.0) / gap) ** (1.0 / power)
            x = math.cos(angle)
            angle = max(angle, _SMALLEST_ANGLE)
            slope = power * gap * (angle / _KNOT_ANGLE) ** power / (angle * math.sin(angle))
        else:
            x, slope = 1.0, 0.0
        rho[k] = sign * x
        rate[k] = max(slope, RATE_FLOOR * series[0])
