"""What import-linter can't hold of the layout, and the guards on private interfaces."""

import ast
import inspect
import re
import sys
from types import SimpleNamespace

import dask.array as da
import numba
import numpy as np
import pytest
import zarr
from distributed import Client

import copuladask as cd
from copuladask.engine import dask_internals
from copuladask.engine.raw import RawTable, require_readable
from copuladask.engine.runner import PlannedRunner
from copuladask.kernels import numba_internals
from tests.support import ROOT

SOURCES = {path.relative_to(ROOT / "copuladask"): path for path in ROOT.glob("copuladask/**/*.py")}


def having(pattern):
    return {
        name.as_posix() for name, path in SOURCES.items() if re.search(pattern, path.read_text())
    }


def test_the_command_reaches_only_public_names_of_the_package():
    used = {
        node.attr
        for name, path in SOURCES.items()
        if name.parts[0] == "cli"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "cd"
    }
    assert "fit" in used
    assert used <= set(cd.__all__)


def test_every_public_name_resolves_and_has_an_example():
    for name in set(cd.__all__) - {"__version__", "datasets", "plots"}:
        assert ">>>" in getattr(cd, name).__doc__


def test_private_interfaces_are_each_in_one_module():
    assert having(r"numba\.(core|np|misc)\b") == {"kernels/numba_internals.py"}
    private = r"(dask|distributed)\.system|zarr\.core|client\.sync|\.dask\.layers|original-"
    assert having(private) == {"engine/dask_internals.py"}


def compiled():
    def double(x):
        return 2 * x

    kernel = numba.njit(double)
    numba_internals.use_cache(kernel, double)
    return kernel


def test_this_numba_has_the_private_interfaces_that_we_use():
    assert len(numba_internals.target()) == 3
    assert isinstance(compiled()._cache, numba_internals._SafeCache)


def test_a_kernel_runs_uncached_if_numbas_cache_has_changed(monkeypatch, caplog):
    monkeypatch.setattr(numba_internals, "_FILE_NAMES", ("_renamed",))
    numba_internals._say_once.cache_clear()
    kernel = compiled()
    assert not isinstance(kernel._cache, numba_internals._SafeCache)
    assert kernel(4) == 8
    assert "each run compiles anew" in caplog.text


def test_an_unknown_cpu_has_no_features(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.core.registry", None)
    monkeypatch.setattr(numba_internals, "target", numba_internals.target.__wrapped__)
    assert not numba_internals.has_feature("sse2")


def test_workers_are_listed_with_and_without_the_private_call():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with Client(n_workers=6, protocol="tcp://", **options) as client:
        public = SimpleNamespace(scheduler_info=client.scheduler_info)
        assert len(dask_internals.workers_of(client)) == len(dask_internals.workers_of(public)) == 6


def test_zarr_inputs_are_found_in_this_dasks_graphs_or_else_the_user_is_warned(monkeypatch):
    assert dask_internals.can_find_zarr_inputs()
    monkeypatch.setattr(dask_internals, "can_find_zarr_inputs", lambda: False)
    source = RawTable([da.from_zarr(zarr.array(np.eye(3)))])
    with pytest.warns(cd.DataWarning, match="read it as zeros"):
        require_readable(PlannedRunner(1, 1e9), source)


def test_every_public_signature_can_be_inspected():
    """Annotations are evaluated on request, so none may name what only type checkers import."""
    public = [getattr(home, name) for home in (cd, cd.datasets, cd.plots) for name in home.__all__]
    classes = [each for each in public if inspect.isclass(each)]
    methods = [
        value for each in classes for name, value in inspect.getmembers(each) if name[0] != "_"
    ]
    functions = list(filter(inspect.isfunction, public + methods))
    assert len(list(map(inspect.signature, functions))) > 50
