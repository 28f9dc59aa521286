"""Clusters of real worker processes that die, lack things, or have little memory."""

import json
import os
import signal
import socket
import sys
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from distributed import Client, LocalCluster, WorkerPlugin, get_worker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

import copuladask as cd
from copuladask import ClusterError
from copuladask.engine import cluster as cluster_module
from copuladask.engine import ranked
from copuladask.engine.cluster import ClusterRunner, current_runner
from copuladask.engine.raw import RawTable, sum_over_rows
from tests.cli.support import make_study, read_result, read_tests, refusal, succeed
from tests.faults.conftest import write_rows
from tests.faults.mounts import remember_absences
from tests.faults.support import eventually, matrix_of, started
from tests.support import require

STORE = Path("m.zarr")
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", **LOOPBACK)
    with cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def unshared():
    """Give a path that is this test's folder here, and another folder on the workers."""
    require(sys.platform == "linux", "needs /proc")
    return Path("/proc/self/cwd")


class DieOnce(WorkerPlugin):
    """Kill the first worker that starts a second task of some kind."""

    def __init__(self, kind, mark):
        self.kind, self.mark, self.seen = kind, mark, 0

    def transition(self, key, start, finish, **_):
        self.seen += finish == "executing" and str(key).startswith(self.kind)
        if self.seen == 2 and not self.mark.exists():
            self.mark.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_a_worker_killed_during_corr(client, wide, tmp_path):
    client.register_plugin(DieOnce("store_tile", tmp_path / "died"), name="death")
    client.write_scheduler_file("scheduler.json")
    succeed(*wide.corr, "--scheduler", "scheduler.json")
    client.unregister_worker_plugin("death")
    assert Path("died").exists()
    assert_array_equal(matrix_of(STORE), wide.matrix)
    assert not list(STORE.rglob("*.partial"))


@pytest.mark.slow
def test_a_worker_killed_with_the_ranks_that_it_holds(client, study, tmp_path):
    client.register_plugin(DieOnce("confirm", tmp_path / "died"), name="death")
    succeed(*study.fit, "--scheduler", client.scheduler.address)
    client.unregister_worker_plugin("death")
    assert Path("died").exists()
    pd.testing.assert_frame_equal(read_result("run/coefficients.tsv"), study.table, atol=1e-8)


def send_sigterm():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(600)


def exceed_memory():
    return np.ones(get_worker().memory_manager.memory_limit, np.uint8), time.sleep(600)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "cause"),
    [
        pytest.param(exceed_memory, "for lack of memory", marks=pytest.mark.slow),
        (send_sigterm, "were stopped"),
    ],
)
def test_only_workers_that_lacked_memory_are_said_to(cluster, client, monkeypatch, task, cause):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    with pytest.raises(ClusterError, match=cause):
        ClusterRunner(client).gather(task, [()])


def pause_one_worker(victim, number):
    """Give a number back, after making the victim find itself near its memory limit."""
    worker = get_worker()
    if worker.address == victim:
        worker.memory_manager.memory_pause_fraction = 1e-6
        eventually(lambda: worker.status.name == "paused")
    return number


@pytest.mark.slow
def test_the_tasks_of_one_paused_worker_go_to_the_others(cluster, client, caplog):
    def resume(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 0.8

    caplog.set_level("INFO", "copuladask")
    victim = min(client.nthreads())
    try:
        found = ClusterRunner(client).gather(pause_one_worker, [(victim, n) for n in range(8)])
    finally:
        client.run(resume)
        eventually(lambda: len(cluster.scheduler.running) == 2)
    assert found == list(range(8))
    assert "Its tasks go to the others" in caplog.text


def test_ranks_written_on_other_nodes_are_found_where_absence_is_cached(client, monkeypatch):
    values = np.arange(60.0).reshape(6, 10)
    monkeypatch.setattr(ranked, "_needs_disk", lambda *_: True)
    remember_absences(monkeypatch)
    with ranked.rank_table(ClusterRunner(client), RawTable([values]), width=4) as table:
        assert table.is_on_disk
        assert_array_equal(table.columns(np.array([0, 9])).codes, [range(6)] * 2)


def test_a_late_scheduler_file_is_found_where_absence_is_cached(client, monkeypatch):
    write_rows("small.zarr", np.eye(4), 4)
    monkeypatch.setenv("COPULADASK_WORKER_TIMEOUT", "5")
    file = Path("late.json").absolute()

    def write_once_missed(path):
        if path == file:
            file.write_text(json.dumps({"address": client.scheduler.address}))

    remember_absences(monkeypatch, write_once_missed)
    succeed("convert", "small.zarr", STORE, "--scheduler", file)


def test_workers_that_cannot_see_the_input_or_the_output(client, wide, unshared):
    write_rows("here.zarr", wide.values, 10)
    scheduler = "--scheduler", client.scheduler.address
    line = refusal("corr", unshared / "here.zarr", "--out", STORE, *scheduler, code=1)
    assert "2 of 2 workers can't see /proc/self/cwd/here.zarr" in line
    line = refusal("corr", "here.zarr", "--out", unshared / "new.zarr", *scheduler, code=1)
    assert "2 of 2 workers can't see /proc/self/cwd/new.zarr" in line
    assert not list(Path().glob("[mn]*.zarr"))


@pytest.mark.parametrize("kind", ["zarr", "zarr 2", "dask", "sliced", "xarray"])
def test_an_unseen_store_is_never_read_as_zeros(client, unshared, kind):
    values = np.random.default_rng(0).normal(size=(30, 4))
    labelled = xarray.Dataset({"X": (("sample", "feature"), values)})
    labelled.to_zarr("x.zarr", consolidated=False, zarr_format=2 if kind == "zarr 2" else 3)
    X = zarr.open_array(unshared / "x.zarr/X", mode="r")
    if kind in ("dask", "sliced"):
        X = da.from_zarr(X) if kind == "dask" else 2 * da.from_zarr(X)[:, :]
    elif kind == "xarray":
        X = xarray.open_zarr(unshared / "x.zarr", consolidated=False)["X"]
    lazy = cd.kendall_tau(X)
    assert_array_equal(lazy.compute(scheduler="threads"), cd.kendall_tau(values))
    with pytest.raises(ClusterError, match="can't see"):
        lazy.compute()
    with pytest.raises(ClusterError, match="can't see"):
        cd.CopulaLasso().fit(X, values[:, 0])


def test_workers_that_lack_the_package(client, wide):
    def hide():
        sys.hidden, sys.modules["copuladask"] = __import__("copuladask"), None

    def restore():
        sys.modules["copuladask"] = sys.hidden

    one = list(client.nthreads())[:1]
    client.run(hide, workers=one)
    try:
        line = refusal(*wide.corr, "--scheduler", client.scheduler.address, code=1)
    finally:
        client.run(restore, workers=one)
    assert f"The worker {one[0]} can't import copuladask. Install" in line


def test_a_worker_with_another_table_at_the_same_path(client, unshared, tmp_path):
    # A worker that an earlier test restarted has a folder of its own.
    for seed, folder in enumerate((tmp_path, *set(client.run(os.getcwd).values()))):
        np.save(Path(folder, "staged.npy"), np.random.default_rng(seed).normal(size=(50, 9)))
    with pytest.raises(ClusterError, match=r"The worker tcp://\S+ has another table"):
        cd.fit(unshared / "staged.npy", "0", out=tmp_path / "run")


def test_a_worker_of_another_version_that_joins_a_short_pass(client):
    def pretend(version):
        sys.modules["copuladask"].__version__ = version

    runner, address = ClusterRunner(client), next(iter(client.nthreads()))
    cluster_module._checked[client].remove(address)
    client.run(pretend, "0.0", workers=[address])
    try:
        with pytest.raises(ClusterError, match=r"has copuladask 0\.0\."):
            runner.gather(abs, [(1,), (2,)])
    finally:
        client.run(pretend, cd.__version__)


def test_a_frozen_worker_is_named(client, monkeypatch, caplog):
    monkeypatch.setattr(cluster_module, "SILENCE", 2)
    runner, (address, process) = ClusterRunner(client), client.run(os.getpid).popitem()
    os.kill(process, signal.SIGSTOP)
    try:
        eventually(lambda: runner._watch() and f"{address} has not answered" in caplog.text, 30)
    finally:
        os.kill(process, signal.SIGCONT)


def test_work_that_no_worker_can_hold_is_done_by_the_driver(client, monkeypatch, caplog):
    table = make_study().assign(donor=np.arange(90) // 3)
    expected = cd.fit(table, "y", group="donor", validate="none").coefficients
    monkeypatch.setattr(ClusterRunner, "fits", lambda *_: False)
    with caplog.at_level("INFO", "copuladask"):
        found = cd.fit(table, "y", group="donor", validate="none").coefficients
    assert caplog.text.count("This process does that work") == 2
    pd.testing.assert_frame_equal(found, expected, atol=1e-7)


@pytest.mark.slow
def test_an_array_in_memory_needs_no_scratch_and_no_large_graph(client, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("COPULADASK_SCRATCH", "file/scratch")
    X = da.random.default_rng(0).normal(size=(200, 10_000), chunks=(50, 10_000))
    values = X.compute()
    y = values[:, 5] - values[:, 9000] + values[:, 77] / 2
    with dask.config.set(scheduler="threads"):
        model = cd.CopulaLasso(0.25).fit(values, y)
        expected = model.infer(values, y, features="selected")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        # Each is above the 10 MB at which Dask warns.
        for table in (X, values):
            found = cd.CopulaLasso(0.25).fit(table, y).infer(table, y, features="selected")
            pd.testing.assert_frame_equal(found, expected, atol=1e-8)


@pytest.mark.slow
def test_a_third_of_the_workers_memory_needs_no_scratch_either(monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("COPULADASK_SCRATCH", "file/scratch")
    X = da.random.default_rng(0).normal(size=(250, 160_000), chunks=(-1, 4000))
    y = X[:, 31_007].compute()
    options = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "900MB"}
    with LocalCluster(**options, **LOOPBACK) as cluster, Client(cluster):
        model = cd.CopulaLasso(0.9).fit(X, y)
        assert np.flatnonzero(model.coef_).tolist() == [31_007]
        with pytest.raises(OSError, match="scratch"):
            cd.CopulaLasso(0.9).fit(da.hstack([X, X]), y)


@pytest.mark.slow
def test_out_of_core_equals_in_memory(scratch):
    values = np.random.default_rng(2).normal(size=(200, 45_000))
    values[:, 0] = values[:, [7, 20_000, 39_999]].sum(axis=1) + 0.2 * values[:, 0]
    write_rows("big.zarr", values, 40)
    arguments = "fit big.zarr --response 0 --infer selected --folds 2 --rule 1se --out run"
    limits = "--workers", 1, "--memory-limit", "600MB"
    with started("wait", r"model\.json$", 1, *arguments.split(), *limits) as driver:
        assert driver.stdout.readline() == "waiting\n", driver.stderr.read()
        assert len(list(Path("run").glob(".work/ranks-*/[0-9]*"))) > 10
        errors = driver.communicate("\n")[1]
    assert driver.returncode == 0, errors
    assert "Warning" not in errors
    assert "restarted" not in errors
    assert not list(scratch.iterdir())
    X, y = values[:, 1:], values[:, 0]
    model = cd.CopulaLassoCV(cv=2, rule="1se").fit(X, y)
    expected, found = model.infer(X, y, features="selected"), read_tests("run/coefficients.tsv")
    assert set(found["lasso"].nlargest(3).index) == {7, 20_000, 39_999}
    assert_allclose(found["lasso"], model.coef_, atol=1e-8)
    assert_allclose(found.iloc[expected.index, :-1], expected.iloc[:, :-1], atol=1e-8)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("COPULADASK_WORKER_TIMEOUT", "1")


def test_an_unreachable_scheduler(wide, impatient):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        Path("stale.json").write_text(json.dumps({"address": address}))
        for scheduler in (address, "stale.json"):
            line = refusal(*wide.corr, "--scheduler", scheduler, code=1)
            assert f"Can't reach a Dask scheduler at {address}" in line
    assert "no scheduler file" in refusal(*wide.corr, "--scheduler", "absent.json", code=1)
    assert not STORE.exists()


def test_a_cluster_with_no_workers(wide, impatient):
    with LocalCluster(n_workers=0, **LOOPBACK) as empty:
        line = refusal(*wide.corr, "--scheduler", empty.scheduler_address, code=1)
        assert "has had no workers for 1 s" in line
        with Client(empty), pytest.raises(ClusterError, match="no workers"):
            cd.kendall_tau(wide.values)


@pytest.mark.parametrize("command", ["corr", "convert"])
@pytest.mark.parametrize("loss", ["workers", "scheduler"])
@pytest.mark.slow
def test_a_cluster_lost_during_a_run(wide, impatient, command, loss):
    arguments = wide.corr if command == "corr" else ("convert", wide.path, STORE)
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster:
        scheduler = "--scheduler", cluster.scheduler_address, "--quiet"
        with started("wait", r"\.copuladask\.json$", 3, *arguments, *scheduler) as driver:
            assert driver.stdout.readline() == "waiting\n"
            cluster.close() if loss == "scheduler" else cluster.scale(0)
            eventually(lambda: not cluster.scheduler.workers)
            errors = driver.communicate("\n", timeout=100)[1]
    assert driver.returncode == 1, errors
    assert len(errors.splitlines()) == 1, errors
    assert ("no workers" if loss == "workers" else "scheduler") in errors
    succeed(*arguments)
    assert "Unfinished" not in succeed("status", STORE).out


def test_workers_paused_for_lack_of_memory(wide, impatient):
    # A worker in this process counts all of its memory, which is far above this limit.
    options = {"processes": False, "memory_limit": "50MB", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, **options, **LOOPBACK) as cluster, Client(cluster):
        eventually(lambda: not cluster.scheduler.running)
        with pytest.raises(ClusterError, match="paused"):
            cd.kendall_tau(wide.values)


@pytest.mark.slow
def test_the_weights_of_a_sum_over_rows_are_sent_once():
    values = da.random.default_rng(0).integers(3, size=(20_000, 100), chunks=(-1, 1))
    weights = csr_array(np.random.default_rng(0).random((1, len(values))))
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        sums, _ = sum_over_rows(current_runner(), RawTable([values]), weights, "Averaging")
    assert_allclose(sums, weights @ values.compute(scheduler="sync"))


def test_a_contrast_that_no_worker_can_hold_is_done_by_the_driver(client, monkeypatch, caplog):
    data = cd.datasets.make_copula_regression(80, 30)
    model = cd.CopulaLasso(0.1).fit(data.X, data.y)
    expected = model.contrast(data.X, data.y, {3: 1, 4: -1})
    monkeypatch.setattr(ClusterRunner, "fits", lambda *_: False)
    with caplog.at_level("INFO", "copuladask"):
        found = model.contrast(data.X, data.y, {3: 1, 4: -1})
    assert "a task of the contrasts takes" in caplog.text
    pd.testing.assert_frame_equal(found, expected)
