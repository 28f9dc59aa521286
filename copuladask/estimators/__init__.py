"""The public estimators, and what saves, opens and tests them."""

import sys

from copuladask.estimators import saving
from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.loading import load
from copuladask.estimators.planned_power import power
from copuladask.estimators.susie import CopulaSuSiE
from copuladask.fitting import problem

__all__ = ["CopulaLasso", "CopulaLassoCV", "CopulaSuSiE", "load", "power"]

# The first release's pickles name these modules, after the estimator's own class.
sys.modules["copuladask.engine.fit"] = problem
sys.modules["copuladask.interface.saving"] = saving
