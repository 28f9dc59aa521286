"""The public estimators: scikit-learn's interface to a `FittedModel`."""

from copuladask.estimators.joint import CopulaLassoClassifierCV, CopulaMultiTaskLassoCV
from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.loading import load
from copuladask.estimators.susie import CopulaSuSiE

__all__ = [
    "CopulaLasso",
    "CopulaLassoCV",
    "CopulaLassoClassifierCV",
    "CopulaMultiTaskLassoCV",
    "CopulaSuSiE",
    "load",
]
