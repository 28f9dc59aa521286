"""Reading the files that people have: one module a format, each giving the same table."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from copuladask.io.conversion import convert, plan_conversion, write_table
    from copuladask.io.reading import read_table
    from copuladask.io.study import Study, load_features, load_study
    from copuladask.io.table import Table

# Names resolve on first use, so that a worker loads only the format that it reads.
_HOMES = {
    "conversion": ("convert", "plan_conversion", "write_table"),
    "reading": ("read_table",),
    "study": ("Study", "load_features", "load_study"),
    "table": ("Table",),
}

__all__ = [
    "Study",
    "Table",
    "convert",
    "load_features",
    "load_study",
    "plan_conversion",
    "read_table",
    "write_table",
]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
