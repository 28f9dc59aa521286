"""The rough cost of the de-biased tests."""

import math
from dataclasses import replace

from copuladask.engine.cost import Cost
from copuladask.engine.runner import local_runner
from copuladask.messages import counted
from copuladask.methods.debias.tasks import direction_bytes, plan_debiasing
from copuladask.methods.workload import Workload

# Seconds for each row of one nodewise Lasso: its solves, and its scans of each other feature.
_SOLVING, _SCANNING = 0.3e-6, 0.05e-9
# Seconds for each value of the table, in a task that can't hold it and reads it again and again.
_STREAMING = 9e-9
# The usual number of features in a nodewise Lasso.
_SUPPORT = 20


def debiasing_cost(work: Workload, tested: int, ranks_on_disk: bool) -> Cost:
    if not tested:
        return Cost()
    n, p, is_all = work.n, work.p, tested == work.p
    if not work.runner.fits(direction_bytes(n, p)):
        cost = debiasing_cost(replace(work, runner=local_runner()), tested, ranks_on_disk)
        said = "The tests do not fit in a worker, and are left to this process."
        return replace(cost, memory=0, driver_memory=cost.memory, remarks=(said,))
    plan = plan_debiasing(work.runner, (n, p), tested, work.selected, ranks_on_disk)
    tasks, support = math.ceil(tested / plan.per_task), min(n // 3, _SUPPORT, p) + 1
    nodewise = tested * (n * (_SOLVING + _SCANNING * p) + work.correlating(1, support))
    nodewise += 0 if plan.held else tasks * _STREAMING * n * p
    # Row by row, a correlation costs about four times what its total does.
    influence = 4 * work.correlating(work.selected, min(p, tested * support))
    designs = min(work.runner.threads, tasks) * 8 * n * p if plan.held else 0
    return Cost(
        # Responses that test every feature share their nodewise fits.
        seconds=work.elapsed(influence, nodewise) if is_all else work.elapsed(influence + nodewise),
        memory=designs + plan.influence_bytes * (plan.influence == "memory"),
        working=plan.influence_bytes * (plan.influence == "disk"),
        blocks=(f"{counted(tasks, 'task')} of up to {plan.per_task:,} tests",) if is_all else (),
    )
