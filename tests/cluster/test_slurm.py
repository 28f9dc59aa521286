"""Both job scripts, submitted to a real Slurm on loopback."""

import ipaddress
import signal
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import zarr

import copuladask as cd
from tests.cis.support import make_study
from tests.cli.support import succeed
from tests.support import ROOT, slow

each_style = pytest.mark.parametrize("style", ["workers-as-jobs", "one-allocation"])

FIT = "--response", "y", "--validate", "none"


@pytest.fixture(scope="module")
def small_table(tmp_path_factory):
    """A table, and the coefficients from a plain run on it."""
    folder = tmp_path_factory.mktemp("small")
    # The space shows that arguments reach the command whole.
    table = folder / "my table.zarr"
    cd.datasets.make_copula_regression(200, 800, out=table)
    succeed("fit", table, *FIT, "--out", folder / "run")
    return table, coefficients(folder / "run")


@pytest.fixture(scope="module")
def long_table(tmp_path_factory):
    """A table whose matrix has many tiles, and that matrix from a plain run."""
    folder = tmp_path_factory.mktemp("long")
    values = np.random.default_rng(0).normal(size=(60, 3000))
    zarr.create_array(folder / "table.zarr", data=values, chunks=(60, 500))
    return folder / "table.zarr", cd.kendall_tau(values).astype(np.float32)


def coefficients(run):
    return pd.read_csv(run / "coefficients.tsv", sep="\t", index_col="feature")


def tiles(store):
    """Identify each tile's file; one written again has a new time."""
    files = [path for path in store.glob("matrix/c/*/*") if path.name.isdigit()]
    return {path: path.stat().st_mtime_ns for path in files}


def slow_down(slurm):
    """Make workers write slowly until the file "slow" is removed."""
    (slurm.work / "slow").touch()
    slurm.environment |= {
        "SLOW_TILES": str(slurm.work / "slow"),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(ROOT / "tests/cluster/slow_tiles.py")]),
    }


def start_matrix(slurm, style, *arguments):
    """Submit a job whose tiles are slow, and let it do three."""
    slow_down(slurm)
    job = slurm.submit(style, *arguments)

    def has_begun():
        assert slurm.field(job, "JobState") in ("PENDING", "RUNNING"), slurm.log()
        return len(tiles(slurm.work / "tau.zarr")) >= 3

    slurm.wait_until(has_begun, interval=0.1)
    return job


def check_resumed(slurm, kept, expected):
    store = slurm.work / "tau.zarr"
    assert kept.items() < tiles(store).items()
    np.testing.assert_array_equal(zarr.open_group(store, mode="r")["matrix"][:], expected)
    assert f"Resuming: {len(kept)} of" in slurm.log()


@pytest.mark.parametrize("style", [slow("workers-as-jobs"), "one-allocation"])
def test_a_submitted_fit_equals_a_plain_one(slurm, style, small_table):
    table, expected = small_table
    job = slurm.submit(style, "fit", table, *FIT, "--out", "run")
    assert slurm.finish(job) == "0:0", slurm.log()
    found = coefficients(slurm.work / "run")
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-8)
    assert "Traceback" not in slurm.log(job)
    assert {path.name for path in slurm.work.iterdir() if path.suffix != ".out"} == {"run"}


@pytest.mark.slow
@each_style
def test_a_job_fails_with_its_command(slurm, style):
    job = slurm.submit(style, "corr", "absent.csv", "--out", "tau.zarr")
    assert slurm.finish(job) == "2:0", slurm.log()
    assert "absent.csv" in slurm.log(job)
    assert "Traceback" not in slurm.log(job)


@pytest.mark.slow
def test_a_cancelled_job_releases_its_workers_and_resumes_when_resubmitted(slurm, long_table):
    table, expected = long_table
    arguments = "corr", table, "--out", "tau.zarr"
    job = start_matrix(slurm, "workers-as-jobs", *arguments)
    addresses = slurm.listening_addresses()
    slurm.call("scancel", job)
    slurm.finish(job)
    assert slurm.field(job, "JobState") == "CANCELLED"
    assert "copuladask: stopped." in slurm.log(job)
    assert len(addresses) > 2
    assert all(ipaddress.ip_address(ip).is_loopback for ip, _ in addresses), addresses
    kept = tiles(slurm.work / "tau.zarr")
    with pytest.raises((FileNotFoundError, ValueError)):
        zarr.open_group(slurm.work / "tau.zarr", mode="r")

    (slurm.work / "slow").unlink()
    assert slurm.finish(slurm.submit("workers-as-jobs", *arguments)) == "0:0", slurm.log()
    check_resumed(slurm, kept, expected)


@pytest.mark.slow
def test_a_job_near_its_time_limit_requeues_and_resumes_despite_overwrite(slurm, long_table):
    table, expected = long_table
    job = start_matrix(slurm, "one-allocation", "corr", table, "--out", "tau.zarr", "--overwrite")
    addresses = slurm.listening_addresses()
    # This is what --signal=B:USR1 sends, but Slurm looks at time limits only twice a minute.
    slurm.call("scancel", "--batch", "--signal=USR1", job)
    slurm.wait_until(lambda: slurm.field(job, "JobState") in ("PENDING", "FAILED", "COMPLETED"))
    kept = tiles(slurm.work / "tau.zarr")
    assert len(addresses) > 2
    assert all(ipaddress.ip_address(ip).is_loopback for ip, _ in addresses), addresses

    (slurm.work / "slow").unlink()
    assert slurm.finish(job) == "0:0", slurm.log()
    assert slurm.field(job, "Restarts") == "1"
    check_resumed(slurm, kept, expected)
    assert not list(slurm.work.glob(".copuladask-job-*"))


@pytest.mark.slow
@each_style
@pytest.mark.parametrize("how", [[], ["--batch", "--signal=TERM"]], ids=["all", "script"])
def test_a_stopped_job_removes_its_scratch_folder(slurm, style, how):
    # Above a tenth of the workers' memory, rows are transposed through scratch.
    values = np.random.default_rng(0).normal(size=(400, 45_000))
    zarr.create_array(slurm.work / "rows.zarr", data=values, chunks=(10, 45_000), compressors=None)
    slurm.environment |= {"WORKER_MEMORY": "600MB"}
    slow_down(slurm)
    size = ["--mem-per-cpu=600M"] if style == "one-allocation" else []
    arguments = "fit", "rows.zarr", "--response", 0, "--out", "run"
    job = slurm.submit(style, *arguments, options=size)
    slurm.wait_until(lambda: list(slurm.work.glob("copuladask-tmp-*/[0-9]*")))
    slurm.call("scancel", *how, job)
    assert slurm.finish(job) == "143:0", slurm.log()
    assert "copuladask: stopped." in slurm.log(job)
    assert not list(slurm.work.glob("copuladask-tmp-*"))


@pytest.mark.slow
def test_workers_whose_jobs_end_are_replaced(slurm, long_table):
    table, expected = long_table
    job = start_matrix(slurm, "workers-as-jobs", "corr", table, "--out", "tau.zarr")
    slurm.call("scancel", "--name=copuladask-worker")
    slurm.wait_until(lambda: slurm.log(job).count("Submitting another") == 2)
    (slurm.work / "slow").unlink()
    assert slurm.finish(job) == "0:0", slurm.log()
    assert "Traceback" not in slurm.log(job)
    np.testing.assert_array_equal(zarr.open_group(slurm.work / "tau.zarr")["matrix"][:], expected)


@pytest.mark.slow
def test_an_allocation_outlasts_a_task_that_is_killed(slurm, long_table):
    table, expected = long_table
    # A site's own default, under which one task's end is the end of all.
    slurm.environment |= {"SLURM_WAIT": "1"}
    job = start_matrix(slurm, "one-allocation", "corr", table, "--out", "tau.zarr")
    for process in list(slurm.job_processes()):
        with suppress(psutil.NoSuchProcess):
            if process.environ().get("SLURM_PROCID") == "3":
                process.send_signal(signal.SIGKILL)
    slurm.wait_until(lambda: "task 3: Killed" in slurm.log(job))
    (slurm.work / "slow").unlink()
    assert slurm.finish(job) == "0:0", slurm.log()
    np.testing.assert_array_equal(zarr.open_group(slurm.work / "tau.zarr")["matrix"][:], expected)


@pytest.mark.slow
@each_style
def test_a_job_whose_workers_cannot_start_ends_and_says_why(slurm, style, long_table):
    slurm.environment |= {"SCHEDULER_INTERFACE": "lo", "INTERFACE": "absent0"}
    job = slurm.submit(style, "corr", long_table[0], "--out", "tau.zarr")
    assert slurm.finish(job) == "1:0", slurm.log()
    assert "INTERFACE is absent0, but" in slurm.log()
    assert "Traceback" not in slurm.log()


@pytest.mark.slow
def test_a_job_whose_workers_are_refused_ends_and_says_why(slurm):
    slurm.environment |= {"WORKER_MEMORY": "900TB"}
    job = slurm.submit("workers-as-jobs", "corr", "table.csv", "--out", "tau.zarr")
    assert slurm.finish(job) == "1:0", slurm.log()
    assert "A worker's job was refused: sbatch: error: Memory" in slurm.log()
    assert "Traceback" not in slurm.log()


@pytest.mark.slow
def test_a_submitted_cis_equals_a_plain_one(slurm, tmp_path_factory):
    study = make_study()
    job = slurm.submit(
        "one-allocation", *study.write(tmp_path_factory.mktemp("cis")), "--out", "run"
    )
    assert slurm.finish(job) == "0:0", slurm.log()
    found = cd.open_run(slurm.work / "run").genes
    pd.testing.assert_series_equal(found["slope"], study.cis().genes["slope"])
