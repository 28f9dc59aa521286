"""The public estimators, and what saves, opens and tests them."""

from importlib import import_module
from typing import Any

# Names resolve on first use, so that an analysis, which needs only `models`, loads no scikit-learn.
_HOMES = {
    "CopulaLasso": "lasso",
    "CopulaLassoCV": "lasso",
    "CopulaSuSiE": "susie",
    "load": "loading",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
