# What type checkers and editors see in place of __init__.py, whose names resolve only on first use.
from copuladask import datasets, plots
from copuladask._version import __version__
from copuladask.api.cis import cis
from copuladask.api.convert import convert
from copuladask.api.corr import corr
from copuladask.api.correlation import kendall_tau, latent_correlation
from copuladask.api.fit import fit
from copuladask.api.open_run import open_run
from copuladask.api.power import power
from copuladask.api.predict import predict
from copuladask.api.status import status
from copuladask.errors import ClusterError, InputError
from copuladask.estimators.joint import CopulaLassoClassifierCV, CopulaMultiTaskLassoCV
from copuladask.estimators.lasso import CopulaLasso, CopulaLassoCV
from copuladask.estimators.loading import load
from copuladask.estimators.susie import CopulaSuSiE
from copuladask.io import read_table
from copuladask.io.table import Table
from copuladask.messages import DataWarning
from copuladask.results.cis import CisResult
from copuladask.results.multi import MultiResult
from copuladask.results.single import Result
from copuladask.results.status import Status

__all__ = [
    "CisResult",
    "ClusterError",
    "CopulaLasso",
    "CopulaLassoCV",
    "CopulaLassoClassifierCV",
    "CopulaMultiTaskLassoCV",
    "CopulaSuSiE",
    "DataWarning",
    "InputError",
    "MultiResult",
    "Result",
    "Status",
    "Table",
    "__version__",
    "cis",
    "convert",
    "corr",
    "datasets",
    "fit",
    "kendall_tau",
    "latent_correlation",
    "load",
    "open_run",
    "plots",
    "power",
    "predict",
    "read_table",
    "status",
]
