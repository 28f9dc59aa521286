"""The rough cost of the signal model."""

from copuladask.engine.cost import Cost
from copuladask.methods.background.kinship import LEADING_AXES, MOST_SAMPLES
from copuladask.methods.signals.fit import ALL_KNOTS
from copuladask.methods.workload import Workload

# Seconds for each value of the table: over all passes, and for each axis of the kinship.
_PASSES, _KINSHIP = 18e-9, 0.12e-9
# Seconds for each value of the working set, whose sweeps run on one thread; and its usual size.
_SWEEPS, _WORKING_SET = 0.8e-6, 800


def signals_cost(work: Workload) -> Cost:
    n, p = work.n, work.p
    axes, knots = n if n <= MOST_SAMPLES else 4 * LEADING_AXES, min(64 * p, ALL_KNOTS)
    sweeps = work.responses * _SWEEPS * n * min(p, _WORKING_SET)
    return Cost(
        seconds=sweeps + work.elapsed(_PASSES * n * p, _KINSHIP * axes * n * p),
        driver_memory=32 * n * min(n, axes) + 24 * knots,
        output=work.groups * 12 * knots,
    )
