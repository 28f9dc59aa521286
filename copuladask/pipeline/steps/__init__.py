"""The steps of `fit` and `cis`, in order. A new one of `fit` is a module here, and a name in `ONE`.

Resuming, `status`, the ownership of files, the dry run, a result's tables, `run.json` and the
methods paragraph all follow from these lists.
"""

from copuladask.pipeline.steps.background import BACKGROUND
from copuladask.pipeline.steps.batches import BY_BATCH
from copuladask.pipeline.steps.cis import steps_of_cis
from copuladask.pipeline.steps.coefficients import COEFFICIENTS
from copuladask.pipeline.steps.curves import CURVE_POINTS, CURVES, FIT_CURVES
from copuladask.pipeline.steps.debias import DEBIAS
from copuladask.pipeline.steps.gene_sets import GENE_SETS
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.many import steps_of_many
from copuladask.pipeline.steps.output import RESULT, Info, Report
from copuladask.pipeline.steps.scan import SCAN
from copuladask.pipeline.steps.signals import SIGNALS
from copuladask.pipeline.steps.validation import ACCURACY, HELD_OUT, VALIDATE
from copuladask.pipeline.steps.weights import WEIGHTS

ONE = (
    LASSO,
    BACKGROUND,
    SIGNALS,
    WEIGHTS,
    VALIDATE,
    HELD_OUT,
    ACCURACY,
    DEBIAS,
    SCAN,
    COEFFICIENTS,
    BY_BATCH,
    FIT_CURVES,
    CURVES,
    CURVE_POINTS,
    GENE_SETS,
    RESULT,
    Report(RESULT),
    Info(RESULT),
)
MANY = steps_of_many(ONE)
CIS = steps_of_cis()
