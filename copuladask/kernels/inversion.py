"""Solve τ_a(ρ) = τ for pairs of columns, from the tables of `copuladask.kernels.hermite`.

There are three tiers of rising order. The first two keep an answer only if a bound on its error is
within `TOLERANCE`, and leave the pair pending otherwise, so that a pair's tier depends on that pair
alone. Every tier gives ρ and the derivative dτ/dρ, here called the rate.
"""

import math

import numpy as np

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.hermite import n_entries

# The first two must be multiples of 3.
LOW_ORDER, MIDDLE_ORDER, HIGH_ORDER = 9, 24, 48
# Far below the sampling error of ρ, which is still 1e-3 at a million rows.
TOLERANCE = 4e-5
# The series of the highest order is trusted up to this |ρ|.
KNOT = 0.9
# Where τ has stopped depending on ρ, the rate is held at this share of its value at ρ = 0.
RATE_FLOOR = 0.1

_LOW_ENTRIES = n_entries(LOW_ORDER)
# Pairs are solved a block at a time, in one flat array with these fields. Fixed strides and loops
# without branches let the compiler vectorise across pairs.
_BLOCK = 128
_TARGET, _REST, _ROOT, _STEP, _SLOPE, _VALUE = range(0, 6 * _BLOCK, _BLOCK)
_KNOT_ANGLE = math.acos(KNOT)
# The rate divides by the angle, which is 0 at ρ = 1.
_SMALLEST_ANGLE = 0.01
# Adding and subtracting this rounds to a grid on which sums of rounding errors are exact.
_FINE = 2.0**-20


@inlined
def _solve_block(work: np.ndarray, series: np.ndarray, count: int, steps: int) -> None:
    """Take Newton steps from the root of two terms. A root that misses `TOLERANCE` becomes NaN."""
    order = len(series)
    for j in range(count):
        first, target = series[0, j], work[_TARGET + j]
        radical = math.sqrt(max(first * first + 4.0 * series[1, j] * target, 0.0))
        work[_ROOT + j] = min(max(2.0 * target / (first + radical), -1.0), 1.0)
    for _ in range(steps):
        for j in range(count):
            work[_VALUE + j] = work[_SLOPE + j] = 0.0
        # Horner's rule, three terms to a pass over the block.
        for top in range(order, 0, -3):
            high, middle, low = series[top - 1], series[top - 2], series[top - 3]
            for j in range(count):
                x = work[_ROOT + j]
                one = work[_VALUE + j] * x + high[j]
                two = one * x + middle[j]
                three = two * x + low[j]
                work[_VALUE + j] = three
                work[_SLOPE + j] = ((work[_SLOPE + j] * x + one) * x + two) * x + three
        for j in range(count):
            step = (work[_VALUE + j] * work[_ROOT + j] - work[_TARGET + j]) / work[_SLOPE + j]
            work[_ROOT + j] = min(max(work[_ROOT + j] - step, -1.0), 1.0)
            work[_STEP + j] = step
    for _ in range(order // 3):
        for j in range(count):
            work[_REST + j] *= work[_ROOT + j] * work[_ROOT + j] * work[_ROOT + j]
    for j in range(count):
        x, slope = work[_ROOT + j], work[_SLOPE + j]
        good = (abs(work[_REST + j] * x) <= TOLERANCE * slope) & (abs(work[_STEP + j]) <= TOLERANCE)
        work[_ROOT + j] = x if good else np.nan
        work[_SLOPE + j] = max(slope, RATE_FLOOR * series[0, j])


@kernel(reorder=True)
def solve_low(
    tau: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rho: np.ndarray,
    rate: np.ndarray,
    pending: np.ndarray,
) -> None:
    """Solve a whole tile at `LOW_ORDER`. `rate` may have no rows, if it is not wanted."""
    block = np.empty((_LOW_ENTRIES + 1, _BLOCK))
    work = np.empty(_VALUE + _BLOCK)
    series = np.empty((LOW_ORDER, _BLOCK))
    for start in range(0, len(columns), _BLOCK):
        count = min(_BLOCK, len(columns) - start)
        for j in range(count):
            for entry in range(_LOW_ENTRIES + 1):
                block[entry, j] = columns[start + j, entry]
        # An unsigned index needs no test for wrapping around.
        offset = np.uint64(start)
        for i in range(len(rows)):
            entry = 0
            for power in range(LOW_ORDER):
                factor = rows[i, entry]
                for j in range(count):
                    series[power, j] = factor * block[entry, j]
                entry += 1
                for _ in range(power // 2):
                    factor = rows[i, entry]
                    for j in range(count):
                        series[power, j] += factor * block[entry, j]
                    entry += 1
            rest = rows[i, _LOW_ENTRIES]
            for j in range(count):
                work[_REST + j] = rest * block[_LOW_ENTRIES, j]
                work[_TARGET + j] = tau[i, offset + np.uint64(j)]
            _solve_block(work, series, count, 3)
            for j in range(count):
                known = not math.isnan(work[_TARGET + j] + series[0, j])
                rho[i, offset + np.uint64(j)] = work[_ROOT + j]
                pending[i, offset + np.uint64(j)] = known & math.isnan(work[_ROOT + j])
            if len(rate):
                for j in range(count):
                    rate[i, offset + np.uint64(j)] = work[_SLOPE + j]


@inlined
def _fill_series(row: np.ndarray, column: np.ndarray, sign: float, series: np.ndarray) -> None:
    """Compute the coefficients of ρ, ρ², … in sign · τ_a(sign · ρ)."""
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
    tau: np.ndarray, pairs: np.ndarray, rows: tuple, columns: tuple, reach: np.ndarray
) -> None:
    """Compute |τ_a| at ρ = ±1, on the side of each pair's τ: the chance that neither is tied.

    `pairs` are flat indices into `tau`.
    """
    row_starts, row_below, row_is_cell, row_tied, row_gain = rows
    starts, below, is_cell, tied, gain = columns
    for k in range(len(pairs)):
        i = pairs[k] // tau.shape[1]
        j = pairs[k] - i * tau.shape[1]
        first, last = row_starts[i], row_starts[i + 1] - 1
        right = starts[j]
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


@kernel(reorder=True)
def solve_middle(
    tau: np.ndarray,
    pairs: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    rho: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Solve the `pairs` at `MIDDLE_ORDER`; `rho[k]` is NaN for a pair that needs more terms."""
    work = np.empty(_VALUE + _BLOCK)
    series = np.empty((MIDDLE_ORDER, _BLOCK))
    for start in range(0, len(pairs), _BLOCK):
        count = min(_BLOCK, len(pairs) - start)
        for k in range(count):
            i = pairs[start + k] // tau.shape[1]
            j = pairs[start + k] - i * tau.shape[1]
            entry = 0
            for power in range(MIDDLE_ORDER):
                total = 0.0
                for _ in range(power // 2 + 1):
                    total += rows[i, np.uint64(entry)] * columns[j, np.uint64(entry)]
                    entry += 1
                series[power, k] = total
            work[_TARGET + k] = tau[i, j]
            work[_REST + k] = rows[i, entry] * columns[j, entry]
        _solve_block(work, series, count, 5)
        for k in range(count):
            rho[start + k] = work[_ROOT + k]
            rate[start + k] = work[_SLOPE + k]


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
