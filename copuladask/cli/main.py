"""The command's entry: run one subcommand, and turn what goes wrong into a line and a code."""

import atexit
import gc
import os
import signal
import sys
import threading
import traceback
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import cache

import copuladask as cd
from copuladask.cli import commands, terminal
from copuladask.cli.arguments import UsageError, parse
from copuladask.cli.memory import keep_freed_memory
from copuladask.engine.on_demand import supplied_by

TROUBLE, BAD_INPUT, INTERRUPTED, TERMINATED = 1, 2, 130, 143
_BAD_PATHS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
_BUG = (
    "This is a bug in copuladask, and no fault of your input. Please report it, with the lines "
    "above and the command."
)
_GO_ON = "Run the same command again to go on from here."


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends at the wall time, unwinds as Ctrl-C does."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run `copuladask` with some arguments, and return its exit code."""
    # Collecting after every 700 objects, and again at exit, is a sixth of a short run's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    try:
        with _stopping_on_sigterm():
            options = parse(argv)
            with (
                terminal.printing_messages(options.quiet),
                _settings(options),
                _workers_on_demand(options),
            ):
                lines = getattr(commands, options.command)(options)
            terminal.show(*lines)
    except SystemExit as answered:
        terminal.flush()
        return int(answered.code or 0)
    except KeyboardInterrupt as stop:
        terminal.tell(f"copuladask: stopped. {_GO_ON}")
        return TERMINATED if isinstance(stop, _Terminated) else INTERRUPTED
    except Exception as error:
        if os.environ.get("COPULADASK_TRACEBACK"):
            raise
        if (failure := _explain(error)) is None:
            terminal.tell(traceback.format_exc().rstrip())
        code, message = failure or (TROUBLE, _BUG)
        terminal.complain(message)
        return code
    return 0


def _explain(error: Exception) -> tuple[int, str] | None:
    """The exit code and the message, or None for what can only be a fault of ours."""
    if isinstance(error, cd.InputError | UsageError):
        return BAD_INPUT, str(error)
    if isinstance(error, cd.ClusterError):
        return TROUBLE, str(error)
    if isinstance(error, OSError):
        text = error.strerror or str(error)
        if error.filename is not None:
            text = f"{error.filename}: {text}."
        return BAD_INPUT if isinstance(error, _BAD_PATHS) else TROUBLE, text
    if isinstance(error, MemoryError):
        return TROUBLE, "Out of memory. --workers and --memory-limit keep a run within a limit."
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", ())
    if isinstance(error, killed):
        return TROUBLE, "Several workers died on one task: they lacked memory, or were stopped."
    if isinstance(error, CancelledError):
        return TROUBLE, f"The cluster stopped or dropped the work. {_GO_ON}"
    return None


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        # Slurm and the job script each send one, and the second must not cut the clean-up short.
        signal.signal(signal.SIGTERM, lambda *_: None)
        raise _Terminated

    earlier = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is stop:
            signal.signal(signal.SIGTERM, earlier)


@contextmanager
def _settings(options: Namespace) -> Iterator[None]:
    """Pass options on through the environment, which the workers inherit."""
    bars = "0" if options.quiet else os.environ.get("COPULADASK_PROGRESS", "1")
    # Left to itself, a new worker would import from the current folder first.
    wanted = {"COPULADASK_PROGRESS": bars, "PYTHONSAFEPATH": "1"}
    if options.scratch is not None:
        wanted["COPULADASK_SCRATCH"] = os.path.abspath(os.path.expanduser(options.scratch))
    earlier = {name: os.environ.get(name) for name in wanted}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name, value in earlier.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _workers_on_demand(options: Namespace) -> Iterator[None]:
    """Start or reach the options' cluster once there is work for it. A dry run gets its size."""
    with ExitStack() as stack:

        @cache
        def supply() -> object:
            from copuladask.cli import workers

            with supplied_by(None):
                if options.dry_run:
                    return workers.planned_runner(options)
                return stack.enter_context(workers.cluster(options))

        is_asked = options.scheduler or options.workers or options.memory_limit
        with supplied_by(supply if is_asked else None):
            yield
