"""The rough cost of the signal model."""

from copuladask.engine.cost import Cost
from copuladask.methods.signals.fit import ALL_KNOTS
from copuladask.methods.workload import Workload

# Seconds for each value of the table, over all passes.
_PASSES = 24e-9
# Seconds for each value of the working set, whose sweeps run on one thread; and its usual size.
_SWEEPS, _WORKING_SET = 0.8e-6, 800


def signals_cost(work: Workload) -> Cost:
    n, p = work.n, work.p
    knots = min(64 * p, ALL_KNOTS)
    sweeps = work.responses * _SWEEPS * n * min(p, _WORKING_SET)
    return Cost(
        seconds=sweeps + work.elapsed(_PASSES * n * p),
        driver_memory=24 * n * min(p, _WORKING_SET) + 24 * knots,
        output=work.groups * 12 * knots,
    )
