"""What the job scripts decide before Dask starts, with a small program in place of Python."""

import os
import subprocess
import sys

import pytest

from copuladask.store.output import claim
from tests.cluster.support import SCRIPTS


def in_place_of_python(slurm, code):
    program = slurm.work / "program"
    program.write_text(f"#!/bin/sh\n{code}\n")
    program.chmod(0o755)
    slurm.environment["PYTHON"] = str(program)


def test_one_task_of_an_array_has_its_own_time_limit_and_requeues_alone(slurm):
    in_place_of_python(slurm, 'echo "limit [$WORKER_WALLTIME]"; exec sleep 600')
    array = slurm.submit("workers-as-jobs", options=["--array=0-1", "--time=10"])
    slurm.wait_until(lambda: slurm.log().count("limit [") == 2)
    assert slurm.log().count("limit [10:00]") == 2
    # The last task is the one that bears the array's own id.
    slurm.call("scancel", "--batch", "--signal=USR1", f"{array}_1")
    slurm.wait_until(lambda: slurm.field(f"{array}_1", "Restarts") == "1")
    assert slurm.field(f"{array}_0", "Restarts") == "0"


def test_the_wait_for_workers_ends_before_the_job_would_requeue(slurm):
    in_place_of_python(slurm, 'echo "$COPULADASK_WORKER_TIMEOUT"')
    expected = {"9": 180, "08:09:00": 14_580, "2-00:03:00": 86_400, "UNLIMITED": 86_400}
    jobs = [slurm.submit("workers-as-jobs", options=[f"--time={limit}"]) for limit in expected]
    slurm.wait_until_idle()
    assert [int(slurm.log(job)) for job in jobs] == list(expected.values())


@pytest.mark.parametrize("out", [["--out", "my run"], ["--out=my run"], ["--out=~/my run"]])
@pytest.mark.parametrize("exists", [True, False])
def test_overwrite_lasts_until_an_attempt_has_claimed_the_output(tmp_path, out, exists):
    def is_overwriting(restarts):
        # The attempt ends as one that was sent SIGTERM does.
        code = 'source "$0"; run_resumably sh -c \'echo "$@"; exit 143\' - "$@"'
        job = {"INTERFACE": "lo", "SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": str(restarts)}
        done = subprocess.run(
            ["bash", "-euc", code, SCRIPTS / "job.sh", *out, "--overwrite"],
            cwd=tmp_path,
            env={"PATH": os.environ["PATH"], "HOME": str(tmp_path), **job},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (143, "")
        return "--overwrite" in done.stdout

    def start_afresh():
        with claim(tmp_path / "my run", "matrix", 1, {}, overwrite=True):
            pass

    if exists:
        start_afresh()
    assert [is_overwriting(restarts) for restarts in (0, 1)] == [True, True]
    start_afresh()
    assert [is_overwriting(restarts) for restarts in (2, 3)] == [False, False]
    # A new job may be given the id of an old one.
    assert is_overwriting(0)


def test_an_absent_interface_is_named_with_those_that_are_there():
    done = subprocess.run(
        [sys.executable, SCRIPTS / "network.py"],
        env=os.environ | {"INTERFACE": "absent0"},
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert line.startswith("INTERFACE is absent0, but")
    assert "It has lo" in line
