"""High-dimensional Gaussian copula regression on Dask.

The public interface is the names in ``__all__``. Every other module is private.
"""

from importlib import import_module

from copuladask._version import __version__
from copuladask.compat import find_old_modules

find_old_modules()

# Names resolve on first use, so that the command and Dask workers start quickly.
# __init__.pyi repeats them for type checkers and editors.
_HOMES = {
    "CisResult": "results.cis",
    "ClusterError": "errors",
    "CopulaLasso": "estimators",
    "CopulaLassoCV": "estimators",
    "CopulaLassoClassifierCV": "estimators",
    "CopulaMultiTaskLassoCV": "estimators",
    "CopulaSuSiE": "estimators",
    "DataWarning": "messages",
    "InputError": "errors",
    "MultiResult": "results.multi",
    "Result": "results.single",
    "Status": "results.status",
    "Table": "io.table",
    "cis": "api.cis",
    "convert": "api.convert",
    "corr": "api.corr",
    "fit": "api.fit",
    "kendall_tau": "api.correlation",
    "latent_correlation": "api.correlation",
    "load": "estimators",
    "open_run": "api.open_run",
    "power": "api.power",
    "predict": "api.predict",
    "read_table": "io",
    "status": "api.status",
}
_MODULES = ("datasets", "plots")

__all__ = ["__version__", *_HOMES, *_MODULES]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"copuladask.{name}")
    if name in _HOMES:
        return getattr(import_module(f"copuladask.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'copuladask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
