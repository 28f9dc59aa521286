"""The driver is killed, stopped or out of disk, and the same command completes its work."""

import os
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import zarr
from numpy.testing import assert_array_equal

import copuladask as cd
from tests.cli.support import make_study, read_result, read_tests, refusal, stamps, succeed
from tests.faults.support import TILE, eventually, is_gone, matrix_of, started, tiles, tripped
from tests.support import slow

STORE, RUN = Path("m.zarr"), Path("run")
KILLED = -signal.SIGKILL
# So little that the study's ranks go to working files.
LITTLE_MEMORY = {"MACHINE_MEMORY": "30000000", "DASK_NUM_WORKERS": "1"}


def assert_unfinished(store):
    assert "Unfinished" in succeed("status", store).out
    with pytest.raises((FileNotFoundError, KeyError)):
        matrix_of(store)


@pytest.mark.slow
def test_corr_killed_at_each_stage_keeps_its_tiles(wide):
    done, counts = {}, []
    for pattern, count in ((r"\.copuladask\.json$", 2), (TILE, 4), (r"m\.zarr/zarr\.json$", 1)):
        assert tripped("kill", pattern, count, *wide.corr, DASK_NUM_WORKERS="1")[0] == KILLED
        assert_unfinished(STORE)
        assert done.items() <= tiles(STORE).items()
        done = tiles(STORE)
        counts.append(len(done))
    assert counts == [0, 3, 9]
    succeed(*wide.corr)
    assert tiles(STORE) == done
    assert_array_equal(matrix_of(STORE), wide.matrix)
    assert not list(STORE.rglob("*.partial"))


def test_python_out_killed_keeps_its_tiles(wide):
    code = f"import copuladask as c, zarr; c.kendall_tau(zarr.open('{wide.path}'), out='m.zarr')"
    assert tripped("kill", TILE, 6, "python", code, DASK_NUM_WORKERS="1")[0] == KILLED
    assert "5 of 9 done, 4 left" in succeed("status", STORE).out
    done, changed = tiles(STORE), wide.values.copy()
    changed[7, 2000] += 1e-9
    with pytest.raises(ValueError, match="different input"):
        cd.kendall_tau(changed, out=STORE)
    assert_array_equal(cd.kendall_tau(wide.values, out=STORE), wide.matrix)
    assert done.items() < tiles(STORE).items()


def test_fit_killed_at_each_stage_keeps_its_work(study):
    def kill_at(pattern, count):
        code, errors = tripped("kill", pattern, count, *study.fit, **LITTLE_MEMORY)
        assert code == KILLED, errors
        assert "Unfinished" in succeed("status", RUN).out
        assert "unfinished" in refusal("predict", RUN, study.path, "--out", "new.tsv")

    kill_at(r"ranks-.*/\d+$", 3)
    assert "Ranks: 2 of 3 blocks done" in succeed("status", RUN).out
    ranks = stamps(RUN / ".work", "[0-9]*")

    kill_at(r"confirm-.*\.journal$", 5)
    assert ranks.items() < stamps(RUN / ".work", "[0-9]*").items()
    ranks = stamps(RUN / ".work", "[0-9]*")
    passes = {path: path.read_bytes() for path in RUN.glob(".work/*.journal")}
    assert len(passes) > 2

    kill_at(r"coefficients\.tsv$", 1)
    assert stamps(RUN / ".work", "[0-9]*").items() >= ranks.items()
    # A task that is run again is appended again, so only the pass that was cut may have grown.
    (grown,) = [path for path, content in passes.items() if path.read_bytes() != content]
    assert grown.name.startswith("confirm")
    assert grown.read_bytes().startswith(passes[grown])
    assert len(grown.read_bytes().split(b"NUMPY")) - 1 == 3

    model = stamps(RUN / "model")
    assert "Selecting" not in succeed(*study.fit).err
    assert stamps(RUN / "model") == model
    pd.testing.assert_frame_equal(read_result(RUN / "coefficients.tsv"), study.table, atol=1e-8)
    assert not (RUN / ".work").exists()


def test_python_infer_killed_repeats_no_task(study):
    X, y = study.values[:, :600], study.values[:, 3] + study.values[:, 2000]
    model = cd.CopulaLasso(0.3).fit(X, y)
    model.save("model")
    np.savez("data", X=X, y=y)
    code = (
        "import copuladask as c, numpy as n; c.load('model').infer(**n.load('data.npz'), out='t')"
    )
    assert tripped("kill", "debias-", 2, "python", code, DASK_NUM_WORKERS="2")[0] == KILLED
    status = succeed("status", "t").out
    total = int(re.search(r"Latest pass \([A-Z][^)]+\): 1 of (\d+) blocks done", status)[1])
    (journal,) = Path("t").glob(".work/debias-*")
    # The link outlasts the working folder.
    os.link(journal, "journal")
    pd.testing.assert_frame_equal(model.infer(X, y, out="t"), model.infer(X, y), atol=1e-8)
    assert Path("journal").read_bytes().count(b"NUMPY") == total


def test_sigterm_on_threads(wide):
    code, errors = tripped("terminate", TILE, 2, *wide.corr, "--quiet")
    assert code == 143
    assert errors.startswith("copuladask: stopped.")
    assert_unfinished(STORE)
    done = tiles(STORE)
    succeed(*wide.corr)
    assert done.items() < tiles(STORE).items()
    assert_array_equal(matrix_of(STORE), wide.matrix)


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 143), (os.kill, 9, KILLED)],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL"],
)
def test_local_workers_listen_on_loopback_and_end_with_the_driver(
    wide, scratch, send, number, code
):
    arguments = (*wide.corr, "--workers", 1, "--quiet")
    with started("wait", r"\.copuladask\.json$", 3, *arguments) as driver:
        assert driver.stdout.readline() == "waiting\n"
        children = psutil.Process(driver.pid).children(recursive=True)
        family = [psutil.Process(driver.pid), *children]
        sockets = [socket for member in family for socket in member.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
        assert children
        send(driver.pid, number)
        assert driver.wait() == code
        eventually(lambda: all(map(is_gone, children)))
        errors = driver.stderr.read()
    if code != KILLED:
        assert errors == "copuladask: stopped. Run the same command again to go on from here.\n"
        assert not list(scratch.iterdir())
    succeed(*wide.corr)
    assert_array_equal(matrix_of(STORE), wide.matrix)
    assert not list(scratch.iterdir())


def test_a_second_run_on_one_output_is_refused(wide):
    with started("wait", TILE, 2, *wide.corr, DASK_NUM_WORKERS="1") as first:
        assert first.stdout.readline() == "waiting\n"
        before = stamps(STORE)
        assert "in use by another run" in refusal(*wide.corr)
        assert "in use by another run" in refusal(*wide.corr, "--overwrite")
        with pytest.raises(ValueError, match="in use by another run"):
            cd.kendall_tau(wide.values, out=STORE)
        assert "at work on it now" in succeed("status", STORE).out
        assert stamps(STORE) == before
        first.communicate("\n")
        assert first.returncode == 0
    assert_array_equal(matrix_of(STORE), wide.matrix)


def test_an_input_that_changes_during_a_run_is_never_mixed_in(wide):
    shutil.copytree(wide.path, "moving.zarr")
    corr = ("corr", "moving.zarr", "--out", STORE, "--quiet")
    with started("wait", r"\.copuladask\.json$", 3, *corr) as driver:
        assert driver.stdout.readline() == "waiting\n"
        zarr.open_array("moving.zarr")[0, 0] = 100
        errors = driver.communicate("\n")[1]
    assert driver.returncode == 2
    assert "changed while" in errors
    assert not tiles(STORE)


def test_a_disk_that_fills(wide, small_disk):
    folder, settings = small_disk
    corr = (*wide.corr[:-1], folder / STORE, "--quiet")
    code, errors = tripped("full-disk", TILE, 4, *corr, DASK_NUM_WORKERS="1", **settings)
    assert code == 1
    (line,) = errors.splitlines()
    assert str(STORE) in line
    assert "No space left" in line or "File too large" in line
    assert_unfinished(folder / STORE)
    done = tiles(folder / STORE)
    assert len(done) == 4
    (folder / "filler").unlink(missing_ok=True)
    succeed(*corr)
    assert done.items() < tiles(folder / STORE).items()
    assert_array_equal(matrix_of(folder / STORE), wide.matrix)


@pytest.mark.parametrize("correlation", [slow("normal-scores"), "spearman"])
@pytest.mark.slow
def test_a_killed_fit_goes_on_with_its_measure(study, correlation):
    fit = (*study.fit, "--correlation", correlation)
    assert tripped("kill", r"confirm-.*\.journal$", 5, *fit, **LITTLE_MEMORY)[0] == KILLED
    passes = {path: path.read_bytes() for path in RUN.glob(".work/screen-*.journal")}
    assert passes
    assert "correlation was" in refusal(*study.fit)
    assert tripped("kill", r"coefficients\.tsv$", 1, *fit, **LITTLE_MEMORY)[0] == KILLED
    assert {path: path.read_bytes() for path in passes} == passes
    succeed(*fit)
    X, y = study.values[:, :-1], study.values[:, -1]
    expected = cd.CopulaLassoCV(correlation=correlation).fit(X, y).infer(X, y, features="selected")
    found = read_tests(RUN / "coefficients.tsv").loc[expected.index]
    pd.testing.assert_frame_equal(found, expected, atol=1e-8)


@pytest.mark.slow
def test_a_killed_run_of_many_responses_repeats_none_that_was_finished():
    table = make_study()
    table = table.assign(y2=-table["y"], y3=table["g5"] + table["y"], y4=table["y"][20:])
    table.to_csv("data.csv")
    fit = ["fit", "data.csv", "--response", "y*", "--out", RUN]
    assert tripped("kill", r"debias-.*\.journal$", 3, *fit)[0] == KILLED
    assert "Responses: 2 of 4 done" in succeed("status", RUN).out
    assert "unfinished run" in refusal("predict", RUN, "data.csv", "--out", "p.tsv")
    directions = stamps(RUN, "find-*.journal")
    said = succeed(*fit).err
    assert len(directions) == 1
    assert re.findall(r"Response \d of 4, '(\w+)'", said) == ["y3", "y4"]
    expected = cd.fit(table, "y*")
    for part in ("summary", "coefficients", "signals"):
        pd.testing.assert_frame_equal(getattr(cd.open_run(RUN), part), getattr(expected, part))
    assert not (RUN / ".work").exists()
