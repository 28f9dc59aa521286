"""All that we use of Dask and Zarr beyond their public interfaces, each with what serves instead.

Most of it keeps a worker that can't see a Zarr input from reading it as zeros. To Zarr an absent
chunk holds the fill value, so an absent store reads as a whole table of it.
"""

# Dask looks for the argument `dask_scheduler` in a signature, and so evaluates its annotations.
from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, Protocol, TypedDict

from copuladask.errors import ClusterError

if TYPE_CHECKING:
    import dask.array as da
    import numpy as np
    import zarr
    from distributed import Client, Scheduler

REMEDY = "Put the input on a file system that they share, by an absolute path."


class WorkerInfo(TypedDict):
    """What we read of the scheduler's description of a worker."""

    nthreads: int
    memory_limit: int | None
    status: NotRequired[str]
    last_seen: NotRequired[float]
    metrics: NotRequired[dict[str, Any]]


class Readable(Protocol):
    def __getitem__(self, index: object) -> np.ndarray: ...


def workers_of(client: Client) -> dict[str, WorkerInfo]:
    """Describe every worker, as of now."""
    try:
        return client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    except AttributeError, TypeError:
        # The public call gives its last answer if the scheduler is gone, so a loss shows later.
        return client.scheduler_info(n_workers=-1)["workers"]


def ended_for_memory(client: Client) -> set[str]:
    """The workers that Dask itself ended at their memory limit, as far as it tells."""
    return {event.get("worker") for _, event in client.get_events("worker-restart-memory")}


def move_tasks_from(client: Client, workers: list[str]) -> int | None:
    """Have some workers' tasks assigned afresh, and count them; None if that can't be."""
    return client.run_on_scheduler(_reschedule, workers)


def _reschedule(workers: list[str], dask_scheduler: Scheduler) -> int | None:
    try:
        states = [state for at, state in dask_scheduler.workers.items() if at in workers]
        keys = [task.key for state in states for task in state.processing]
        for key in keys:
            dask_scheduler._reschedule(key, stimulus_id="copuladask-worker-paused")
    except AttributeError, TypeError:
        return None
    return len(keys)


class _Checked:
    """Stands for a stored array in a graph, and looks for its metadata before each read."""

    def __init__(self, readable: Readable, array: zarr.Array) -> None:
        self.readable, self.array = readable, array

    def __getitem__(self, index: object) -> np.ndarray:
        place = self.array.store_path
        if not _has_metadata(self.array):
            raise ClusterError(f"A worker can't see the input {place}, or it is gone. {REMEDY}")
        return self.readable[index]


def _has_metadata(array: zarr.Array) -> bool:
    name = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
    try:
        from zarr.core.sync import sync
    except ImportError:
        root = getattr(array.store, "root", None)
        return root is None or Path(root, array.path, name).exists()
    return sync((array.store_path / name).exists())


@cache
def can_find_zarr_inputs() -> bool:
    """Whether this release of Dask still lays out its graphs as `zarr_inputs` expects."""
    import dask.array as da
    import zarr

    return any(zarr_inputs(da.from_zarr(zarr.zeros((1, 1)))))


def zarr_inputs(part: da.Array) -> Iterator[tuple[str, Readable, zarr.Array]]:
    """Yield the key, the value and the Zarr array behind each stored input of a Dask array."""
    zarr = sys.modules.get("zarr")
    for name, layer in getattr(part.dask, "layers", {}).items():
        if zarr is not None and str(name).startswith("original-") and name in layer:
            array = readable = getattr(layer[name], "value", layer[name])
            # xarray wraps the array several times over.
            while not (array is None or isinstance(array, zarr.Array)):
                array = getattr(array, "array", getattr(array, "_array", None))
            if array is not None:
                yield name, readable, array


def file_inputs(part: da.Array) -> Iterator[tuple[str, Readable, tuple[int, ...]]]:
    """Yield the key, the value and the shape of each input that a Dask array reads by its path."""
    for name, readable, array in zarr_inputs(part):
        yield name, readable, array.shape
    for name, layer in getattr(part.dask, "layers", {}).items():
        if str(name).startswith("original-read-table-") and name in layer:
            reader = getattr(layer[name], "value", layer[name])
            yield name, reader, reader.shape


def with_checked_reads(part: da.Array) -> da.Array:
    """Wrap a Dask array so that its tasks fail on a worker that can't see its Zarr stores."""
    checked = {
        name: {name: _Checked(readable, array)}
        for name, readable, array in zarr_inputs(part)
        if not isinstance(readable, _Checked)
    }
    if not checked:
        return part
    import dask.array as da
    from dask.array.utils import meta_from_array
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph({**part.dask.layers, **checked}, part.dask.dependencies)
    return da.Array(graph, part.name, part.chunks, meta=meta_from_array(part))
