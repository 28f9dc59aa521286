"""The rough cost of the background."""

from copuladask.engine.cost import Cost
from copuladask.methods.background.kinship import LEADING_AXES, MOST_HELD, MOST_SAMPLES, task_bytes
from copuladask.methods.workload import Workload

# Seconds for each value of the table and each axis of the kinship: once, and for each response.
_KINSHIP, _LEAVING_OUT = 0.12e-9, 0.04e-9
# Seconds on the driver, for each sample and each pair of leading axes.
_DECOMPOSING = 5e-9


def background_cost(work: Workload) -> Cost:
    n, p = work.n, work.p
    axes = min(n if n <= MOST_SAMPLES else 4 * LEADING_AXES, 2 * p)
    decomposing = work.groups * _DECOMPOSING * n * min(LEADING_AXES, p) ** 2 * (n > MOST_SAMPLES)
    is_local = not work.runner.fits(task_bytes(n, p))
    return Cost(
        remarks=("The background does not fit in a worker, and is left to this process.",)
        * is_local,
        seconds=decomposing + work.elapsed(_LEAVING_OUT * axes * n * p, _KINSHIP * axes * n * p),
        driver_memory=32 * n * min(n, axes) + 16 * min(axes * p, MOST_HELD // 2),
    )
