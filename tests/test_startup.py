"""A small run loads only what it needs, and what stands in for a heavy library agrees with it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import dask.system
import distributed.system
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline
from sklearn.model_selection import KFold, StratifiedKFold

import copuladask as cd
from copuladask.engine import machine, on_demand
from copuladask.methods.background.basis import spline_weights
from copuladask.study.folds import as_folds
from copuladask.study.response import as_problem
from tests.cli.support import make_study, succeed

HEAVY = {
    *("cvxpy", "dask", "distributed", "zarr", "sklearn", "matplotlib.pyplot"),
    *("scipy.stats", "scipy.interpolate", "scipy.optimize"),
}
REPORTING_RUN = """
import json, sys
from copuladask.cli.main import main

assert main(sys.argv[1:]) == 0
kernels = {
    name.rpartition(".")[2]
    for name, module in list(sys.modules.items())
    if name.startswith("copuladask.kernels.")
    for value in vars(module).values()
    if type(value).__name__ == "CPUDispatcher" and value.signatures and value.__module__ == name
}
print(json.dumps([list(sys.modules), list(kernels)]))
"""


def run_python(code, *arguments, home):
    settings = {k: v for k, v in os.environ.items() if not k.startswith("DASK_")}
    # The caches stay where they are.
    caches = {"XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.check_output(
        command, env={**settings, **caches, "HOME": str(home)}, text=True
    )


def test_a_small_fit_loads_no_library_or_kernel_that_it_does_not_need(tmp_path):
    make_study().to_csv(tmp_path / "data.csv")
    fit = "fit", tmp_path / "data.csv", "--response", "y", "--correlation", "normal-scores", "--out"
    succeed(*fit, tmp_path / "warming")
    printed = run_python(REPORTING_RUN, *fit, tmp_path / "run", home=tmp_path)
    modules, kernels = map(set, json.loads(printed.splitlines()[-1]))
    assert "matplotlib" in modules
    assert HEAVY & modules == set()
    assert "ranking" in kernels
    assert {"signbits", "walk", "levels"} & kernels == set()


def test_the_model_of_an_analysis_is_a_whole_estimator():
    table = make_study()
    model = cd.fit(table, "y", signals=False, infer="none", seed=3).model
    alone = cd.CopulaLassoCV(random_state=3).fit(table.drop(columns="y"), table["y"])
    assert type(model) is cd.CopulaLassoCV
    assert model.get_params() == alone.get_params()
    assert_array_equal(model.predict(table), alone.predict(table))


@pytest.mark.parametrize("n", [40, 43, 101])
@pytest.mark.parametrize("count", [2, 5, 7])
@pytest.mark.parametrize("splitter", [KFold, StratifiedKFold])
def test_the_folds_are_those_of_scikit_learn(n, count, splitter):
    for seed in range(4):
        y = np.random.default_rng(seed).permutation(n).astype(float)
        y = y if splitter is KFold else 1.0 * (y < 0.4 * n)
        ours = as_folds(count, seed, as_problem(y[:, None], y, None)[0], None)
        theirs = splitter(count, shuffle=True, random_state=seed).split(y, y)
        for fold, expected in zip(ours, theirs, strict=True):
            assert [side.tolist() for side in fold] == [side.tolist() for side in expected]


@pytest.mark.parametrize("n", [4, 9])
def test_the_spline_is_that_of_scipy(n):
    knots = np.cumsum(np.random.default_rng(n).uniform(0.5, 2, n))
    points = [*knots, *np.linspace(knots[0] - 1, knots[-1] + 1, 30)]
    ours = [spline_weights(knots, at) for at in points]
    assert_allclose(ours, CubicSpline(knots, np.eye(n))(points), atol=1e-12)


def test_the_machine_is_as_dask_finds_it():
    assert machine.cpu_count() == dask.system.CPU_COUNT
    assert machine.machine_memory() == distributed.system.MEMORY_LIMIT


@pytest.mark.skipif(sys.platform != "linux", reason="Control groups are Linux's")
@pytest.mark.parametrize(
    ("files", "cores", "memory"),
    [
        ({"job/step/cpu.max": "250000 100000", "job/step/memory.max": "9000"}, 3, 9000),
        ({"job/step/memory.max": "max", "job/memory.high": "70", "cpu.max": "max 100000"}, 8, 70),
        (
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "200",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "memory/memory.limit_in_bytes": "500",
            },
            2,
            500,
        ),
    ],
)
def test_a_control_groups_limits_hold(files, cores, memory, tmp_path, monkeypatch):
    for name, text in {**files, "membership": "0::/job/step\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    assert machine.cpu_count.__wrapped__() == cores
    assert machine.machine_memory.__wrapped__() == memory


def test_dasks_settings_hold_though_nothing_has_imported_it(tmp_path):
    if not {"DASK_CONFIG", "DASK_ROOT_CONFIG"} & set(os.environ):
        assert on_demand.settings_folders() == set(map(Path, dask.config.paths))
    (folder := tmp_path / ".config" / "dask").mkdir(parents=True)
    (folder / "mine.yaml").write_text("# Threads\nnum_workers: 13\n")
    code = "from copuladask.engine.runner import local_runner; print(local_runner().threads)"
    assert run_python(code, home=tmp_path) == "13\n"
