"""Reading the files that people have: one module a format, each giving the same table."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from copuladask.io.conversion import conversion_state, convert, plan_conversion, write_table
    from copuladask.io.reading import read_table
    from copuladask.io.study import Study, load_features, load_study
    from copuladask.io.table import Table

# Names resolve on first use, so that a worker loads only the format that it reads.
_HOMES = {
    "Study": "study",
    "Table": "table",
    "convert": "conversion",
    "conversion_state": "conversion",
    "load_features": "study",
    "load_study": "study",
    "plan_conversion": "conversion",
    "read_table": "reading",
    "write_table": "conversion",
}

__all__ = [
    "Study",
    "Table",
    "conversion_state",
    "convert",
    "load_features",
    "load_study",
    "plan_conversion",
    "read_table",
    "write_table",
]


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
