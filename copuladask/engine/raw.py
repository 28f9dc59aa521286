"""The input as the engine sees it: two-dimensional arrays side by side."""

import hashlib
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from copuladask.engine import dask_internals
from copuladask.engine.on_demand import dask
from copuladask.engine.runner import Runner, Task, one_blas_thread
from copuladask.kernels.checksum import chunk_sum
from copuladask.messages import warn
from copuladask.ranks.ranks import exceeds_float64

if TYPE_CHECKING:
    from dask.delayed import Delayed

# A NumPy array, a SciPy CSC matrix or a Dask array, or a chunk of one. They have no common type.
type Matrix = Any
_ColumnFunction = Callable[[np.ndarray], np.ndarray]

# A sparse table is made dense this many values at a time.
_VALUES_AT_ONCE = 2**21
# So many stay in cache as floats.
_CACHED = 2**18
# Up to so many weighted sums of the rows are taken as a dense product.
_FEW_SUMS = 8
# Rows and columns.
_PROBED = 64
_MOST_DECODED = 2**21


@dataclass
class RawTable:
    """Samples in rows. A part is a NumPy array, a SciPy CSC matrix or a Dask array.

    `names` are the features' labels, if any. `categories` gives, by position, the declared order
    of each ordered categorical column, whose values here are its codes.
    """

    parts: list[Matrix]
    names: Any = None
    categories: dict[int, list[Any]] | None = None

    def __post_init__(self) -> None:
        self.parts = [
            dask_internals.with_checked_reads(part) if dask.is_dask_collection(part) else part
            for part in self.parts
        ]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(part.shape[1] for part in self.parts)

    @property
    def is_lazy(self) -> bool:
        return any(map(dask.is_dask_collection, self.parts))

    def placed_parts(self) -> Iterator[tuple[int, Matrix]]:
        """Yield each part with the position of its first column."""
        start = 0
        for part in self.parts:
            yield start, part
            start += part.shape[1]


def dense(chunk: Matrix) -> np.ndarray:
    """Convert a chunk to a NumPy array, with NaN for what a mask hides."""
    if hasattr(chunk, "toarray"):
        return chunk.toarray()
    if isinstance(chunk, np.ma.MaskedArray):
        exact = np.longdouble if exceeds_float64(chunk.data) else np.float64
        return np.ma.filled(chunk.astype(exact), np.nan)
    return np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)


def chunks_of(array: Matrix) -> Iterator[tuple[slice, slice, Delayed]]:
    """Yield the rows, the columns and the delayed value of each non-empty chunk of a Dask array."""
    row_edges, column_edges = (np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    for (i, j), chunk in np.ndenumerate(array.to_delayed()):
        rows, columns = slice(*row_edges[i : i + 2]), slice(*column_edges[j : j + 2])
        if rows.stop > rows.start and columns.stop > columns.start:
            yield rows, columns, chunk


def require_readable(runner: Runner, source: RawTable) -> None:
    """Check, before any work, that the workers see the Zarr stores behind the input."""
    may_be_zarr = runner.is_cluster and source.is_lazy and "zarr" in sys.modules
    if may_be_zarr and not dask_internals.can_find_zarr_inputs():
        warn(
            "With this release of Dask, a worker that can't see a Zarr array would read it as "
            "zeros unnoticed. Check that every worker sees it, or open it with read_table."
        )
    for part in filter(dask.is_dask_collection, source.parts):
        for _, _, array in dask_internals.zarr_inputs(part):
            if hasattr(array.store, "root"):
                runner.require_visible(Path(array.store.root), dask_internals.REMEDY)
        for name, readable, shape in dask_internals.file_inputs(part):
            runner.require_same(name, partial(_probe, readable, shape))


def _probe(readable: dask_internals.Readable, shape: tuple[int, ...]) -> str:
    """Digest some values at the start, the middle and the end of a stored array."""
    digest = hashlib.sha256()
    # A store may have to decode all of each row or column that is touched.
    sides = [
        min(max(_MOST_DECODED * size // max(math.prod(shape), 1), 1), _PROBED) for size in shape
    ]
    for halves in range(3):
        starts = [
            max(size - side, 0) * halves // 2 for size, side in zip(shape, sides, strict=True)
        ]
        values = readable[
            tuple(slice(at, at + side) for at, side in zip(starts, sides, strict=True))
        ]
        digest.update(np.asarray(values).tobytes())
    return digest.hexdigest()


def fingerprint(runner: Runner, source: RawTable) -> str:
    """Hash the shape and every value, whatever the chunking."""
    require_readable(runner, source)
    sums = []
    for start, part in source.placed_parts():
        if dask.is_dask_collection(part):
            tasks = [
                dask.delayed(_digest)(chunk, rows.start, start + columns.start)
                for rows, columns, chunk in chunks_of(part)
            ]
            sums += runner.compute(tasks, "Fingerprinting")
        else:
            sums.append(_digest(part, 0, start))
    return f"{source.shape[0]}x{source.shape[1]}-{sum(sums) % 2**64:016x}"


def _digest(chunk: Matrix, first_row: int, first_column: int) -> int:
    total = 0
    step = max(2**20 // chunk.shape[0], 1)
    for start in range(0, chunk.shape[1], step):
        values = dense(chunk[:, start : start + step])
        # Adding zero makes −0.0 and 0.0 one value; NaN has many bit patterns too.
        floats = np.add(values, 0.0, dtype=np.float64, casting="unsafe")
        floats[np.isnan(floats)] = np.nan
        bits = floats.view(np.uint64)
        if exceeds_float64(values):
            # What the cast dropped counts too.
            with np.errstate(invalid="ignore"):
                exact = values.astype(np.longdouble)
                bits = bits + np.nan_to_num((exact - floats).astype(float)).view(np.uint64)
        with np.errstate(over="ignore"):
            total += chunk_sum(bits, first_row, first_column + start)
    return total


def _over_chunks[Place](
    runner: Runner,
    source: RawTable,
    label: str,
    function: Callable[..., np.ndarray],
    ask: Callable[[slice, slice], tuple[Place, object] | None],
) -> list[tuple[Place, np.ndarray]]:
    """Call `function(chunk, argument)` where `ask(rows, columns)` gives a place and an argument.

    Return each place with its result.
    """
    # The arguments are held too: in Dask 2025.4 a delayed call does not keep a future alive.
    done, held, tasks = [], [], []
    for start, part in source.placed_parts():
        lazy = dask.is_dask_collection(part)
        whole = slice(0, part.shape[0]), slice(0, part.shape[1]), part
        for rows, columns, chunk in chunks_of(part) if lazy else [whole]:
            asked = ask(rows, slice(start + columns.start, start + columns.stop))
            if asked and lazy:
                held.append(asked)
                tasks.append(dask.delayed(function)(chunk, asked[1]))
            elif asked:
                done.append((asked[0], function(chunk, asked[1])))
    places = [place for place, _ in held]
    return done + list(zip(places, runner.compute(tasks, label) if tasks else (), strict=True))


def _within(positions: np.ndarray, columns: slice) -> np.ndarray:
    return np.flatnonzero((positions >= columns.start) & (positions < columns.stop))


def take_columns(runner: Runner, source: RawTable, positions: np.ndarray) -> np.ndarray:
    """Read a few columns as an (n, len(positions)) float64 array."""

    def ask(rows: slice, columns: slice) -> tuple[tuple[slice, np.ndarray], object] | None:
        at = _within(positions, columns)
        return ((rows, at), positions[at] - columns.start) if len(at) else None

    out = np.empty((source.shape[0], len(positions)))
    for place, values in _over_chunks(runner, source, "Reading columns", _take, ask):
        out[place] = values
    return out


def map_column_sets(
    runner: Runner,
    source: RawTable,
    function: Callable[..., object],
    tasks: Sequence[tuple[np.ndarray, Task]],
    advance: Callable[[], None],
) -> None:
    """Call `function(columns, *task)` on the workers, which read those at the task's positions.

    Pass large arguments through `Runner.share`. `advance` is called for each task that is done.
    """
    (part,) = source.parts
    if not source.is_lazy:
        calls = ((runner.share(part[:, positions]), *task) for positions, task in tasks)
        runner.each(function, calls, lambda *_: advance())
        return
    chunks, delayed = list(chunks_of(part)), []
    for positions, task in tasks:
        places, pieces = [], []
        for rows, columns, chunk in chunks:
            if len(at := _within(positions, columns)):
                places.append((rows, at))
                pieces.append(dask.delayed(_take)(chunk, positions[at] - columns.start))
        call = partial(_with_columns, function, (part.shape[0], len(positions)), places)
        delayed.append(dask.delayed(call)(pieces, *task))
    for _ in runner.compute(delayed, ""):
        advance()


def _with_columns(
    function: Callable[..., object],
    shape: tuple[int, int],
    places: list[tuple[slice, np.ndarray]],
    pieces: list[np.ndarray],
    *arguments: object,
) -> None:
    columns = np.empty(shape, pieces[0].dtype, order="F")
    for place, piece in zip(places, pieces, strict=True):
        columns[place] = piece
    with one_blas_thread():
        function(columns, *arguments)


def _take(chunk: Matrix, columns: np.ndarray) -> np.ndarray:
    return dense(chunk[:, columns])


def _sharer(runner: Runner, source: RawTable) -> Callable[[object, slice], object]:
    """A function that sends a large argument apart from the graph, if its chunk is lazy."""
    lazy = [(at, at + p.shape[1]) for at, p in source.placed_parts() if dask.is_dask_collection(p)]

    def share(value: object, columns: slice) -> object:
        if not any(start <= columns.start < stop for start, stop in lazy):
            return value
        return runner.share(value) if runner.is_cluster else dask.delayed(value, traverse=False)

    return share


def take_cells(
    runner: Runner, source: RawTable, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Read single cells as float64. Their `columns` must be in ascending order."""
    share = _sharer(runner, source)

    def ask(down: slice, across: slice) -> tuple[np.ndarray, object] | None:
        first, stop = np.searchsorted(columns, np.array([across.start, across.stop], columns.dtype))
        at = first + _within(rows[first:stop], down)
        cells = rows[at] - down.start, columns[at] - across.start
        return (at, share(cells, across)) if len(at) else None

    out = np.empty(len(rows))
    for at, values in _over_chunks(runner, source, "Reading margins", _take_cells, ask):
        out[at] = values
    return out


def _take_cells(chunk: Matrix, cells: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.asarray(chunk[cells]).ravel()


def sum_over_columns(
    runner: Runner,
    source: RawTable,
    positions: np.ndarray,
    part_for: Callable[[np.ndarray], _ColumnFunction],
    out: np.ndarray,
    label: str,
) -> None:
    """Add to each row of `out` a function of many columns, which are never held together.

    `part_for(places)` gives the function of the values at those places among `positions`.
    """
    share, shared = _sharer(runner, source), dict[int, object]()

    def ask(rows: slice, columns: slice) -> tuple[slice, object] | None:
        if columns.start not in shared:
            at, step = _within(positions, columns), max(_VALUES_AT_ONCE // source.shape[0], 16)
            batches = (at[start : start + step] for start in range(0, len(at), step))
            parts = [(positions[batch] - columns.start, part_for(batch)) for batch in batches]
            shared[columns.start] = share(parts, columns) if parts else None
        return None if shared[columns.start] is None else (rows, shared[columns.start])

    for rows, values in _over_chunks(runner, source, label, _add_up, ask):
        out[rows] += values


def sum_over_rows(runner: Runner, source: RawTable, weights: Matrix, label: str) -> np.ndarray:
    """Return sparse (k, n) `weights` times the table, with the sums of the weights that count.

    The result is (2, k, p). A missing value counts in neither.
    """
    out, share = np.zeros((2, weights.shape[0], source.shape[1])), _sharer(runner, source)
    starts = [start for start, _ in source.placed_parts()]
    shared: dict[tuple[int, int], tuple[np.ndarray, object]] = {}

    def ask(rows: slice, columns: slice) -> tuple[tuple[np.ndarray, slice], object] | None:
        # A part's chunks of the same rows take one copy of their weights.
        key = rows.start, sum(start <= columns.start for start in starts)
        if key not in shared:
            used = np.unique(weights[:, rows].nonzero()[0])
            shared[key] = used, share(weights[:, rows][used], columns)
        used, own = shared[key]
        return ((used, columns), own) if len(used) else None

    for (used, columns), sums in _over_chunks(runner, source, label, _weigh, ask):
        out[:, used, columns] += sums
    return out


@one_blas_thread()
def _weigh(chunk: Matrix, weights: Matrix) -> np.ndarray:
    sums, step = [], max(_CACHED // chunk.shape[0], 16)
    totals = np.asarray(weights.sum(axis=1), float)[:, None]
    # BLAS takes a table in either order, where a sparse product would first turn it.
    quick = weights.toarray() if weights.shape[0] <= _FEW_SUMS else weights
    for start in range(0, chunk.shape[1], step):
        values = dense(chunk[:, start : start + step])
        if np.isfinite(values).all():
            sums.append([quick @ values.astype(float), totals.repeat(values.shape[1], axis=1)])
            continue
        # A weight of 0 must hide an infinite value.
        used, absent = weights if np.isinf(values).any() else quick, np.isnan(values)
        sums.append([used @ np.where(absent, 0, values).astype(float), used @ ~absent])
    return np.concatenate(sums, axis=2)


@one_blas_thread()
def _add_up(chunk: Matrix, parts: list[tuple[np.ndarray, _ColumnFunction]]) -> np.ndarray:
    return reduce(np.add, (function(_take(chunk, columns)) for columns, function in parts))
