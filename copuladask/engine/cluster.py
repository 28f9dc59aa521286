"""Running tasks on a `distributed` cluster, and saying what is wrong with one."""

import ctypes
import gc
import math
import os
import pickle
import queue
import sys
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask._version import __version__
from copuladask.engine.dask_internals import (
    WorkerInfo,
    ended_for_memory,
    move_tasks_from,
    workers_of,
)
from copuladask.engine.machine import machine_memory
from copuladask.engine.on_demand import dask, supplier
from copuladask.engine.progress import progress
from copuladask.engine.runner import (
    Future,
    Receiver,
    Runner,
    Shared,
    Task,
    WorkerSize,
    local_runner,
    one_blas_thread,
)
from copuladask.errors import ClusterError, InputValueError
from copuladask.messages import note

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client

TIMEOUT_SETTING = "COPULADASK_WORKER_TIMEOUT"
# Dask warns of graphs above 10 MB.
_PIECE = 8_000_000
_LOST = "The connection to the Dask scheduler was lost. Start it again, and run this again."
_MORE_MEMORY = "Give each worker more, or store the input in smaller chunks."
# Workers may be awaited for hours in a queue, but one that spills to disk goes on within minutes.
_LONGEST_PAUSE = 300
SILENCE = 30
_checked: weakref.WeakKeyDictionary[object, set[str]] = weakref.WeakKeyDictionary()


def current_runner() -> Runner:
    """The active client's cluster if there is one, and else threads."""
    if (supply := supplier.get()) and isinstance(runner := supply(), Runner):
        return runner
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return local_runner()
    with suppress(ValueError):
        distributed.get_worker()
        # Inside a task, waiting for other tasks could take every thread of the cluster.
        return Runner(1)
    if dask.config.get("scheduler", None) in ("threads", "threading", "sync", "synchronous"):
        return local_runner()
    try:
        client = distributed.Client.current()
    except ValueError:
        return local_runner()
    return ClusterRunner(client)


def worker_timeout() -> float:
    """The seconds to wait for a cluster that has no workers."""
    text = os.environ.get(TIMEOUT_SETTING) or "60"
    try:
        return float(text)
    except ValueError:
        raise InputValueError(
            f"{TIMEOUT_SETTING} must be a number of seconds, got {text!r}."
        ) from None


class ClusterRunner(Runner):
    """Runs tasks on a client's workers, and watches that they stay alive and unpaused."""

    is_cluster = True

    def __init__(self, client: Client) -> None:
        self.client = client
        self._alone_since: float | None = None
        self._paused_since: float | None = None
        self._known: set[str] = set()
        self._departed: set[str] = set()
        self._probes: dict[str, Callable[[], str]] = {}
        # For each worker, its last heartbeat and when we first saw that one.
        self._heard: dict[str, tuple[float, float]] = {}
        while not (workers := self._watch()):
            time.sleep(0.2)
        sizes = [
            WorkerSize(worker["memory_limit"] or machine_memory() / 2, worker["nthreads"])
            for worker in workers.values()
        ]
        super().__init__(sum(size.threads for size in sizes), sizes)

    def require_visible(self, path: Path, remedy: str) -> None:
        with self._connected():
            answers = self.client.run(os.path.exists, str(path), on_error="ignore")
        blind = [worker for worker, sees in answers.items() if not sees]
        if blind:
            raise ClusterError(
                f"{len(blind)} of {len(answers)} workers can't see {path}, such as {blind[0]}. "
                f"{remedy}"
            )

    def require_same(self, name: str, probe: Callable[[], str]) -> None:
        self._probes[name] = probe
        self._watch()

    def _check_inputs(self, workers: set[str]) -> None:
        checked = _checked[self.client]
        for name, probe in self._probes.items():
            if not (new := sorted(at for at in workers if f"{at} {name}" not in checked)):
                continue
            with self._connected():
                # A worker that can't read it at all fails in its task, with the cause.
                answers = self.client.run(probe, workers=new, on_error="ignore")
            # A driver may lack a disk that the workers have, and they must still agree.
            expected = next(iter(answers.values()), None)
            with suppress(OSError, ValueError):
                expected = probe()
            if others := [worker for worker, found in answers.items() if found != expected]:
                raise ClusterError(
                    f"The worker {others[0]} has another table at the input's path, perhaps an old "
                    "copy on its own disk. Give every machine the same file, and run this again."
                )
            checked.update(f"{at} {name}" for at in new)

    def share[T](self, value: T) -> Shared[T]:
        """Send a value in tasks, not by `scatter`, so that it outlives any worker."""
        content = pickle.dumps(value, protocol=5)
        if len(content) <= _PIECE:
            return self._submit(_rejoin, content)
        starts = range(0, len(content), _PIECE)
        pieces = [self._submit(_rejoin, pickle.dumps(content[at : at + _PIECE])) for at in starts]
        return self._submit(_rejoin, *pieces)

    def each[T](
        self, function: Callable[..., T], tasks: Iterable[Task], receive: Receiver[T]
    ) -> None:
        futures = (self._submit(function, *task) for task in tasks)
        for position, future in self._finished(futures):
            receive(position, self._result(future))

    def keep[T](
        self, function: Callable[..., T], tasks: Sequence[Task], label: str = ""
    ) -> Sequence[Shared[T]]:
        return self._wait([self._submit(function, *task) for task in tasks], label)

    def compute(self, delayed: Sequence[Delayed], label: str, keep: bool = False) -> list[Any]:
        with self._connected():
            futures = self.client.compute(list(delayed))
        self._wait(futures, label)
        if keep:
            return futures
        return [self._result(future) for future in futures]

    def _submit[T](self, function: Callable[..., T], *arguments: object) -> Future[T]:
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        with self._connected():
            return self.client.submit(_run, function, *arguments, key=key)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Say that the scheduler is gone, which Dask does in many ways, or by waiting for it."""
        if self.client.status != "running":
            raise ClusterError(_LOST)
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise ClusterError(_LOST) from error
            raise

    def _wait[T](self, futures: list[Future[T]], label: str) -> list[Future[T]]:
        with progress(label, len(futures)) as advance:
            for _, future in self._finished(iter(futures), len(futures)):
                if future.status in ("error", "cancelled"):
                    self._result(future)
                advance()
        return futures

    def _finished[T](
        self, futures: Iterator[Future[T]], window: int = 0
    ) -> Iterator[tuple[int, Future[T]]]:
        """Yield futures as they end, drawing only as many as keep the workers busy."""
        ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        numbered = enumerate(futures)
        running: dict[int, Future[T]] = {}
        watched = time.monotonic()
        while True:
            for position, future in islice(
                numbered, max((window or 4 * self.threads) - len(running), 0)
            ):
                running[position] = future
                future.add_done_callback(lambda _, position=position: ended.put(position))
            if not running:
                # A worker that joined during a short pass has not been checked.
                self._watch()
                return
            try:
                position = ended.get(timeout=1)
            except queue.Empty:
                pass
            else:
                yield position, running.pop(position)
            if time.monotonic() - watched > 2:
                watched = time.monotonic()
                self.threads = sum(w["nthreads"] for w in self._watch().values()) or self.threads

    def _result[T](self, future: Future[T]) -> T:
        while True:
            with self._explained():
                try:
                    return future.result(timeout=10)
                except TimeoutError:
                    if future.status == "error":
                        raise
            # The result was lost with its worker, and is being made again.
            self._watch()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ClusterError(self._cause_of_deaths(error.last_worker.address)) from error
        except CancelledError as error:
            raise ClusterError(
                f"The Dask scheduler stopped or dropped the work: {error}"
            ) from error
        except ModuleNotFoundError as error:
            raise ClusterError(
                f"A worker can't import {error.name}. Give every worker this environment."
            ) from error
        except FileNotFoundError as error:
            raise ClusterError(
                f"A worker can't see a file ({error}). The input, the output and the scratch "
                "folder must be on a file system that all workers share."
            ) from error

    def _cause_of_deaths(self, last: str) -> str:
        with self._connected():
            lacked_memory = ended_for_memory(self.client) & {last, *self._departed}
        if lacked_memory:
            return f"Several workers died on the same task, for lack of memory. {_MORE_MEMORY}"
        return (
            f"Several workers were stopped or crashed during the same task, the last being {last}. "
            "Their logs or the batch system's will say why: a time limit, pre-emption, or the "
            "system's own memory limit. Run this again to go on."
        )

    def _watch(self) -> dict[str, WorkerInfo]:
        """List the workers, and give up once there have been none for too long."""
        with self._connected():
            workers = workers_of(self.client)
        if departed := self._known - set(workers):
            self._departed |= departed
            note(
                "A worker has left the cluster or was restarted. Its tasks are run again.",
                lasting=False,
            )
        self._known = set(workers)
        if workers:
            self._alone_since = None
            self._check_package(self._known)
            self._check_inputs(self._known)
            self._tell_of_silent(workers)
            self._relieve_paused(workers)
            return workers
        seconds = worker_timeout()
        if self._alone_since is None:
            self._alone_since = time.monotonic()
            note(f"The cluster has no workers. Waiting up to {seconds:g} s for one.", lasting=False)
        if time.monotonic() - self._alone_since > seconds:
            raise ClusterError(
                f"The cluster at {self.client.scheduler.address} has had no workers for "
                f"{seconds:g} s. Start some, or set {TIMEOUT_SETTING} to wait longer."
            )
        return workers

    def _tell_of_silent(self, workers: dict[str, WorkerInfo]) -> None:
        # Only changes of the scheduler's times count, since its clock may differ from ours.
        now = time.monotonic()
        for address, worker in workers.items():
            beat, since = self._heard.get(address, (None, now))
            if (last := worker.get("last_seen", now)) != beat:
                self._heard[address] = last, now
            elif now - since > SILENCE:
                self._heard[address] = last, math.inf
                note(
                    f"The worker {address} has not answered for {SILENCE:g} s. It may be frozen, "
                    "swapping or cut off. Its tasks wait for it, or until the scheduler drops it.",
                    important=True,
                    lasting=False,
                )

    def _relieve_paused(self, workers: dict[str, WorkerInfo]) -> None:
        """Move the tasks of paused workers to the others, and give up if there are no others.

        A worker near its memory limit pauses. With nothing to spill and no task about to end, it
        never goes on, and Dask leaves with it the tasks that it had been given.
        """
        paused = sorted(
            address
            for address, worker in workers.items()
            if worker.get("status") == "paused"
            and not worker.get("metrics", {}).get("task_counts", {}).get("executing")
        )
        if paused:
            with self._connected():
                self.client.run(_release_memory, workers=paused, on_error="ignore")
        is_blocked = len(paused) == len(workers)
        if paused and not is_blocked:
            with self._connected():
                moved = move_tasks_from(self.client, paused)
            is_blocked = moved is None
            if moved:
                note(
                    "A worker has paused for lack of memory. Its tasks go to the others.",
                    lasting=False,
                )
        seconds = min(worker_timeout(), _LONGEST_PAUSE)
        if not is_blocked:
            self._paused_since = None
        elif self._paused_since is None:
            self._paused_since = time.monotonic()
        elif time.monotonic() - self._paused_since > seconds:
            who = "Every worker" if len(paused) == len(workers) else f"The worker {paused[0]}"
            raise ClusterError(
                f"{who} has been paused for {seconds:g} s, for lack of memory. {_MORE_MEMORY}"
            )

    def _check_package(self, workers: set[str]) -> None:
        # Nested, so that it is sent by value to processes that lack the package.
        def version() -> str | None:
            try:
                return __import__("copuladask").__version__
            except ImportError, AttributeError:
                return None

        if not (new := workers - _checked.setdefault(self.client, set())):
            return
        answers = self.client.run(version, workers=sorted(new), on_error="ignore")
        # The scheduler unpickles tasks too.
        places = {f"The worker {name}": answer for name, answer in answers.items()}
        places["The scheduler"] = self.client.run_on_scheduler(version)
        for place, found in places.items():
            if found != __version__:
                has = f"has copuladask {found}" if found else "can't import copuladask"
                raise ClusterError(
                    f"{place} {has}. Install copuladask {__version__} in the environment of "
                    "the scheduler and of every worker."
                )
        _checked[self.client] |= new


def _run[T](function: Callable[..., T], *arguments: object) -> T:
    with one_blas_thread():
        return function(*arguments)


def _release_memory() -> None:
    """Return what a worker has freed, which glibc keeps for later and Dask counts as in use."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _rejoin(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))
