"""Starting a run that will meet a fault, and looking at what it leaves."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import zarr

from tests.cli.support import stamps
from tests.support import ROOT

TILE = r"matrix/c/\d+/\d+$"


@contextmanager
def started(fault, pattern, count, *arguments, **settings):
    """Give the process of `tests.faults.trip`, which leads a process group of its own."""
    command = [sys.executable, "-m", "tests.faults.trip", fault, pattern, count, *arguments]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **settings}
    with subprocess.Popen(
        list(map(str, command)), env=environment, text=True, start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def tripped(*arguments, **settings):
    """Give the exit code and stderr of a run that meets a fault."""
    with started(*arguments, **settings) as process:
        errors = process.communicate()[1]
    return process.returncode, errors


def tiles(store):
    return stamps(store / "matrix" / "c", "[0-9]*")


def matrix_of(store):
    return zarr.open_group(store, mode="r")["matrix"][:]


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
