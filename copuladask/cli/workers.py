"""Starting worker processes on this machine, or reaching a cluster that is running."""

import json
import logging
import os
import signal
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import TYPE_CHECKING

from copuladask.cli.memory import KEEP_FREED_MEMORY
from copuladask.engine.cluster import current_runner, worker_timeout
from copuladask.engine.machine import cpu_count, machine_memory
from copuladask.engine.on_demand import dask
from copuladask.engine.runner import PlannedRunner, Runner
from copuladask.errors import ClusterError, InputValueError
from copuladask.io.source import Source
from copuladask.messages import counted, note, size_text
from copuladask.store.scratch import Scratch

if TYPE_CHECKING:
    from distributed import Client

# A scheduler that is up answers in far less.
_CONNECT_SECONDS = 10
# Dask's own logs would bury the one line that says what went wrong.
_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
# These checks only feed a dashboard and logs that we don't show, and took 4% of a core.
_FEWER_CHECKS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
# A worker's notes would repeat the driver's, once for each worker.
_QUIET_WORKER = "import logging\nlogging.getLogger('copuladask').disabled = True"


@contextmanager
def cluster(options: Namespace) -> Iterator[None]:
    """Make the cluster that the options ask for the current one, within the block."""
    with ExitStack() as stack:
        if options.scheduler:
            stack.enter_context(_quiet_logs())
            client = _connect(options.scheduler)
        else:
            client = _start(stack, *_local_size(options))
        stack.callback(_close, client)
        # A client that loses its scheduler closes, and the work would move here unannounced.
        stack.enter_context(client.as_current())
        runner = current_runner()
        data = Source.of_data(options.data).files()[0]
        if data.is_local and Path(data.address).is_dir():
            runner.require_visible(Path(data.address), "Put it on a file system that they share.")
        threads, memory = counted(runner.threads, "thread"), size_text(runner.total_memory)
        note(f"Running on a cluster of {threads} and {memory}.")
        yield


def planned_runner(options: Namespace) -> Runner:
    """The threads and memory that a run would have, starting nothing."""
    if options.workers or options.memory_limit:
        return PlannedRunner(*_local_size(options))
    with _quiet_logs(), _connect(options.scheduler):
        return current_runner()


def _local_size(options: Namespace) -> tuple[int, int]:
    memory = machine_memory()
    count = options.workers or max(min(cpu_count(), memory // options.memory_limit), 1)
    limit = min(options.memory_limit or memory // count, memory)
    if limit < 400e6:
        raise InputValueError(
            f"--workers {count} leaves each {size_text(limit)} of this machine's "
            f"{size_text(memory)}, and a worker needs 400 MB. Use fewer."
        )
    return count, limit


def _start(stack: ExitStack, count: int, limit: int) -> Client:
    stack.enter_context(_quiet_logs())
    from distributed import Client, LocalCluster

    scratch = Scratch()
    stack.callback(scratch.close)
    settings = {
        "temporary-directory": str(scratch.path),
        **_FEWER_CHECKS,
        # Dask's own setting returns every freed tile to the system.
        _ENVIRONMENT: {**dask.config.get(_ENVIRONMENT, {}), **KEEP_FREED_MEMORY},
    }
    stack.enter_context(dask.config.set(settings))
    with _ignoring_ctrl_c():
        try:
            local = LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                processes=True,
                memory_limit=limit,
                host="127.0.0.1",
                # The scheduler serves its health page even with no dashboard.
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                preload=[_QUIET_WORKER],
            )
        except (RuntimeError, TimeoutError) as error:
            cause = error.__cause__ or error
            raise ClusterError(f"The worker processes did not start: {cause}") from error
        stack.callback(local.close)
    return Client(local)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Start threads, and through them workers, that leave a terminal's Ctrl-C to the driver."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper process unblocks the signal.
    resource_tracker.ensure_running()
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _connect(scheduler: str) -> Client:
    from distributed import Client

    is_file = "://" not in scheduler and not scheduler.rpartition(":")[2].isdigit()
    address = _address_in(Path(scheduler).expanduser()) if is_file else scheduler
    try:
        return Client(address, timeout=min(_CONNECT_SECONDS, max(worker_timeout(), 1)))
    except (OSError, RuntimeError) as error:
        raise ClusterError(
            f"Can't reach a Dask scheduler at {address}. Check that it is running, and that this "
            "machine can connect to it."
        ) from error
    except (ValueError, TypeError) as error:
        raise InputValueError(
            f"--scheduler must be an address such as tcp://host:8786, or a scheduler file; got "
            f"{scheduler!r} ({error})."
        ) from error


def _close(client: Client) -> None:
    # A scheduler that is gone can't be told goodbye, and that must not hide the first error.
    with suppress(OSError):
        client.close(timeout=_CONNECT_SECONDS)


def _address_in(file: Path) -> str:
    """Read a scheduler file, which a job script's scheduler may not have written yet."""
    deadline = time.monotonic() + worker_timeout()
    while not _is_written(file):
        if time.monotonic() > deadline:
            raise ClusterError(
                f"There is no scheduler file at {file}. Give --scheduler the file of a running "
                "scheduler, or an address such as tcp://host:8786."
            )
        note(f"Waiting up to {worker_timeout():g} s for the scheduler file {file}.")
        time.sleep(0.2)
    # It is not written in one step.
    time.sleep(0.1)
    try:
        return str(json.loads(file.read_bytes())["address"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputValueError(
            f"{file} is not a Dask scheduler file: it holds no address."
        ) from error


def _is_written(file: Path) -> bool:
    # NFS remembers that a file was absent until its folder is opened again.
    with suppress(OSError):
        os.scandir(file.parent).close()
    return file.exists() and file.stat().st_size > 0


@contextmanager
def _quiet_logs() -> Iterator[None]:
    # Importing it sets the levels.
    import distributed  # noqa: F401

    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
