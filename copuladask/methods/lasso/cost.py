"""The rough cost of a cross-validated Lasso."""

import math

from copuladask.engine.cost import Cost
from copuladask.methods.workload import Workload

# Seconds for each value of the table, over all screening passes of one path.
_SCREENING = 7e-9
# Seconds on one thread: for a response however small, and for a path, by the cube of its
# covariates.
_ANY_FIT, _SOLVING = 0.1, 8e-9
# The usual number of features on one path, and in the working set of all paths.
_PATH_SET, _WORKING_SET = 450, 800


def lasso_cost(work: Workload, folds: int) -> Cost:
    n, p, paths = work.n, work.p, folds + 1
    on_path, held = (min(p, size + work.covariates) for size in (_PATH_SET, _WORKING_SET))
    # The screen's margin narrows with √n, and leaves fewer features to the exact KKT check.
    checked = p * min(30 / math.sqrt(n), 1.5)
    seconds = paths * (_SCREENING * n * p + work.correlating(on_path, on_path))
    on_driver = work.responses * (_ANY_FIT + paths * _SOLVING * work.covariates**3)
    return Cost(
        seconds=on_driver + work.elapsed(seconds + work.correlating(work.selected, checked)),
        driver_memory=8 * paths * held**2 + 16 * n * held,
        output=work.responses * 24 * n * work.selected,
    )
