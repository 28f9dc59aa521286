"""Dask and a command's cluster, each loaded only when there is work for it.

A small table in memory needs neither, and nothing heavy is imported here.
"""

import os
import site
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

# It makes a client current, or else returns a `Runner` to use in its place.
Supplier = Callable[[], object]
supplier: ContextVar[Supplier | None] = ContextVar("supplier", default=None)


@contextmanager
def supplied_by(function: Supplier | None) -> Iterator[None]:
    """Within the block, call a function whenever work needs a runner."""
    token = supplier.set(function)
    try:
        yield
    finally:
        supplier.reset(token)


class _Dask:
    """Stands for the module `dask`, and answers without it what can be."""

    def is_dask_collection(self, value: object) -> bool:
        return hasattr(value, "__dask_graph__") and import_module("dask").is_dask_collection(value)

    def __getattr__(self, name: str) -> Any:
        # Tools that inspect a module's names ask for these.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module("dask"), name)


dask = _Dask()


def dask_setting(name: str) -> Any:
    """One of the user's settings of Dask that has no default, or None."""
    may_be_set = (
        "dask" in sys.modules
        or any(variable.startswith("DASK_") for variable in os.environ)
        or any(map(_has_settings, settings_folders()))
    )
    return dask.config.get(name, None) if may_be_set else None


def settings_folders() -> set[Path]:
    """The places where Dask documents that it looks, if no variable names another."""
    installed = {Path(prefix, "etc", "dask") for prefix in ("/", sys.prefix, *site.PREFIXES)}
    return {*installed, Path(os.path.expanduser("~"), ".config", "dask")}


def _has_settings(folder: Path) -> bool:
    # Importing dask-jobqueue leaves a file of comments there.
    try:
        lines = [line for file in folder.iterdir() for line in file.read_bytes().splitlines()]
    except OSError:
        return os.path.exists(folder)
    return any(line.strip() and not line.lstrip().startswith(b"#") for line in lines)
