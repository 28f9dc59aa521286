"""Running tasks on Dask's threads, and the types that all runners share."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from threadpoolctl import ThreadpoolController

from copuladask.engine.machine import cpu_count, machine_memory
from copuladask.engine.on_demand import dask, dask_setting
from copuladask.engine.progress import progress

if TYPE_CHECKING:
    from dask.delayed import Delayed


class Future[T](Protocol):
    """A value on a cluster's worker: what we use of `distributed.Future`."""

    status: str

    def result(self, timeout: float | None = None) -> T: ...

    def add_done_callback(self, callback: Callable[..., object]) -> None: ...


# A value as the driver holds it for tasks. A task that is passed one receives the plain value.
type Shared[T] = T | Future[T]
# The arguments of one call.
type Task = tuple[object, ...]
# Takes a task's position and its result.
type Receiver[T] = Callable[[int, T], None]

# What a worker holds before any data: Python, NumPy, Numba and the compiled kernels.
PROCESS_MEMORY = 300e6
# Less than this fits beside the libraries in any worker that can run at all.
_LEAST_LARGE_TASK = 100e6
# Tasks in one graph: enough to keep threads busy, while a stream of millions is never held whole.
_WINDOW = 512


class WorkerSize(NamedTuple):
    memory: float
    threads: int


class Runner:
    """Runs tasks on threads of this process, and is the base of the runners for clusters."""

    is_cluster = False

    def __init__(self, threads: int, workers: Sequence[WorkerSize] = ()) -> None:
        self.threads = threads
        self._workers = workers or [WorkerSize(machine_memory() / 2, threads)]

    @property
    def worker_memory(self) -> float:
        """The memory limit of the smallest worker."""
        return min(worker.memory for worker in self._workers)

    @property
    def total_memory(self) -> float:
        return sum(worker.memory for worker in self._workers)

    @property
    def task_memory(self) -> float:
        """The bytes that one task may use, on any worker."""
        return min(task_budget(*worker) for worker in self._workers)

    def fits(self, task_bytes: float) -> bool:
        """Whether a task that can't be made smaller leaves its worker alive."""
        return not self.is_cluster or task_bytes <= max(self.task_memory, _LEAST_LARGE_TASK)

    def require_visible(self, path: Path, remedy: str) -> None:
        """Refuse a path that some worker can't see."""

    def require_same(self, name: str, probe: Callable[[], str]) -> None:
        """Refuse a worker on which a digest of some input is not what it is here."""

    def share[T](self, value: T) -> Shared[T]:
        """Send a value that many tasks need to the workers, once."""
        return value

    def each[T](
        self, function: Callable[..., T], tasks: Iterable[Task], receive: Receiver[T]
    ) -> None:
        """Call `function(*task)` for each task, and `receive(position, result)` in any order."""
        numbered = enumerate(tasks)
        with one_blas_thread():
            while window := list(islice(numbered, _WINDOW if self.threads > 1 else 1)):
                if len(window) == 1:
                    receive(window[0][0], function(*window[0][1]))
                    continue
                graph = {
                    ("copuladask", position): (_bind(function, task, position, receive),)
                    for position, task in window
                }
                dask.threaded.get(graph, list(graph), num_workers=self.threads)

    def gather[T](
        self, function: Callable[..., T], tasks: Sequence[Task], label: str = ""
    ) -> list[T]:
        """Run tasks and return their results in order. A `label` names their progress bar."""
        results: dict[int, T] = {}
        with progress(label, len(tasks)) as advance:

            def receive(position: int, result: T) -> None:
                results[position] = result
                advance()

            self.each(function, tasks, receive)
        return [results[position] for position in range(len(tasks))]

    def keep[T](
        self, function: Callable[..., T], tasks: Sequence[Task], label: str = ""
    ) -> Sequence[Shared[T]]:
        """Run tasks, and leave their results with the workers."""
        return self.gather(function, tasks, label)

    def compute(self, delayed: Sequence[Delayed], label: str, keep: bool = False) -> list[Any]:
        """Compute delayed values, which may depend on the user's graph, as `gather` or `keep`."""
        keys = {value.key for value in delayed}
        with progress(label, len(keys)) as advance, one_blas_thread():
            # Of Dask's five callbacks, the fourth follows each task.
            counter = None, None, None, lambda key, *_: advance() if key in keys else None, None
            options = {"scheduler": "threads" if self.threads > 1 else "synchronous"}
            return list(
                dask.compute(*delayed, num_workers=self.threads, callbacks=[counter], **options)
            )


class PlannedRunner(Runner):
    """The size of a local cluster that has not been started, for a dry run."""

    is_cluster = True

    def __init__(self, count: int, memory: float) -> None:
        super().__init__(count, [WorkerSize(memory, 1)] * count)


def _bind[T](
    function: Callable[..., T], task: Task, position: int, receive: Receiver[T]
) -> Callable[[], None]:
    # A closure keeps Dask from searching the arguments for keys, and from holding the result.
    return lambda: receive(position, function(*task))


def task_budget(worker_memory: float, threads: int) -> float:
    """The bytes that one task may use. A worker starts to spill at 60% of its limit."""
    return max((0.6 * worker_memory - PROCESS_MEMORY) / threads, 32e6)


def local_runner() -> Runner:
    serial = dask_setting("scheduler") in ("sync", "synchronous", "single-threaded")
    return Runner(1 if serial else dask_setting("num_workers") or cpu_count())


class _BlasLimit:
    """The limit is one for the whole process, so the first user sets it and the last lifts it."""

    lock = threading.Lock()
    users = 0
    restore: Callable[[], None]


@cache
def _blas(with_scipy: bool) -> ThreadpoolController:
    """Find the BLAS libraries, which is slow; SciPy brings its own when it is loaded."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _BlasLimit.lock:
        if not _BlasLimit.users:
            limiter = _blas("scipy.linalg" in sys.modules).limit(limits=1)
            _BlasLimit.restore = limiter.restore_original_limits
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.restore()
