"""The rough cost of a cross-validated Lasso."""

import math

from copuladask.engine.cost import Cost
from copuladask.methods.workload import Workload

# Seconds for each value of the table, over all screening passes of one path.
_SCREENING = 7e-9
# The usual number of features on one path, and in the working set of all paths.
_PATH_SET, _WORKING_SET = 450, 800


def lasso_cost(work: Workload, folds: int) -> Cost:
    n, p, paths = work.n, work.p, folds + 1
    on_path, held = min(p, _PATH_SET), min(p, _WORKING_SET)
    # The screen's margin narrows with √n, and leaves fewer features to the exact KKT check.
    checked = p * min(30 / math.sqrt(n), 1.5)
    seconds = paths * (_SCREENING * n * p + work.correlating(on_path, on_path))
    return Cost(
        seconds=work.elapsed(seconds + work.correlating(work.selected, checked)),
        driver_memory=8 * paths * held**2 + 16 * n * held,
        output=work.responses * 24 * n * work.selected,
    )
