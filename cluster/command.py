"""Running the copuladask command beside a job's scheduler."""

import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import dask


def prepare(workers: int) -> None:
    """Set up this process before it starts a cluster."""
    # An orderly exit closes the cluster, which releases its workers.
    signal.signal(signal.SIGTERM, lambda number, _: _exit_once(128 + number))
    # When all workers are stopped at once, a task is handed from one to the next as they go, and
    # Dask would take it for the cause.
    setting = "distributed.scheduler.allowed-failures"
    dask.config.set({setting: dask.config.get(setting) + workers})


def _exit_once(status: int) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)
    sys.exit(status)


def run(scheduler: str, tend_workers: Callable[[], None]) -> int:
    """Run the command in this script's arguments, and give its exit status.

    `tend_workers` is called every second, and may exit. However this ends, the command is told
    to stop and is waited for, so that it removes its scratch folders.
    """
    arguments = [sys.executable, "-m", "copuladask", *sys.argv[1:], "--scheduler", scheduler]
    command = subprocess.Popen(arguments)
    is_stopping = False

    def forward(*_: object) -> None:
        nonlocal is_stopping
        is_stopping = True
        command.terminate()

    signal.signal(signal.SIGTERM, forward)
    try:
        while True:
            with suppress(subprocess.TimeoutExpired):
                status = command.wait(timeout=1)
                return status if status >= 0 else 128 - status
            if not is_stopping:
                tend_workers()
    finally:
        command.terminate()
        command.wait()
