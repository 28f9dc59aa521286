"""Whole matrices of tau or Σ̂, tile by tile: in memory, as a lazy array, or in a store."""

import math
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from copuladask.engine.cluster import current_runner
from copuladask.engine.cost import DISK_BYTES_A_SECOND, Cost
from copuladask.engine.on_demand import dask
from copuladask.engine.progress import Wait, during, is_long, progress
from copuladask.engine.ranked import (
    RankedTable,
    block_width,
    open_ranks,
    plan_ranking,
    rank_table,
    ranking_cost,
)
from copuladask.engine.raw import RawTable, dense, fingerprint
from copuladask.engine.runner import Runner
from copuladask.engine.workspace import digest, resuming
from copuladask.errors import InputValueError
from copuladask.measures import AUTO, NORMAL_SCORES, TAU_B, Name, measure_named
from copuladask.measures.base import Measure, Pairwise
from copuladask.measures.choice import NO_COPULA, Choice, choose
from copuladask.measures.copula_check import checked_columns, fits_copula
from copuladask.messages import counted, note, size_text
from copuladask.methods.prepared import column_stats
from copuladask.methods.workload import Workload, preview
from copuladask.ranks.ranks import join, rank_columns
from copuladask.store.matrix_store import FORMAT, VERSION, MatrixStore
from copuladask.store.output import (
    Progress,
    check_output,
    claim,
    local_path,
    read_record,
    require_version,
)
from copuladask.store.scratch import require_room

if TYPE_CHECKING:
    import dask.array as da

# A task holds about this many bytes for each entry of its tile.
_BYTES_PER_ENTRY = 64
# A tile of this side is 4 MB on disk: few enough files, and still many tasks to share.
_SIDE = 1024
# A cluster spends about 15 ms on each task, so quick tiles share one.
_TASK_SECONDS, _MOST_TILES = 1.0, 8


def tile_side(runner: Runner, x: RawTable, y: RawTable | None) -> int:
    """Choose a tile's side. It grows with the matrix, to keep the number of files down."""
    widest = max(x.shape[1], (y or x).shape[1])
    most = _SIDE
    while widest > 48 * most and most < 8192:
        most *= 2
    if most > _SIDE or runner.is_cluster:
        most = min(most, int((runner.task_memory / _BYTES_PER_ENTRY) ** 0.5) // 32 * 32)
    return block_width(runner, (x.shape[0], widest), most)


def planned_store(
    runner: Runner, x: RawTable, y: RawTable | None, path: Path, details: dict[str, Any]
) -> MatrixStore:
    """Return the store that a record's details describe, or else the one that a new run makes."""
    if details:
        return MatrixStore.from_details(path, details)
    return MatrixStore(path, (x.shape[1], (y or x).shape[1]), tile_side(runner, x, y), y is None)


def measure_for(
    asked: Name, *sources: RawTable | None, resumed: str | os.PathLike[str] | None = None
) -> Measure:
    """Resolve a measure's name. `AUTO` costs a pass over the tables.

    A store that is `resumed` keeps Kendall's tau whatever the copula, which release 0.2 did not
    check.
    """
    if asked != AUTO:
        return measure_named(asked)
    summaries, checked = [], []
    for source in filter(None, sources):
        with rank_table(current_runner(), source) as table:
            facts = column_stats(table)
            checked.append(
                table.columns(checked_columns(facts.summary, facts.usable, facts.n_rows))
            )
        summaries.append(facts.summary[facts.usable])
    choice = choose(
        asked, np.concatenate(summaries), fits_copula=lambda: fits_copula(join(checked))
    )
    if choice.reason == NO_COPULA and resumed is not None:
        record = read_record(local_path(resumed))
        if record and record.fingerprint and record.settings == measure_named(TAU_B).settings:
            choice = Choice(TAU_B, f"the stored matrix has it, although {NO_COPULA}")
    note(f"Correlation: {choice}.", important=True)
    return choice.measure


@contextmanager
def _ranked(
    runner: Runner, x: RawTable, y: RawTable | None, side: int, measure: Pairwise
) -> Iterator[tuple[RankedTable, RankedTable]]:
    with ExitStack() as stack:
        left = stack.enter_context(rank_table(runner, x, width=side))
        if advice := measure.caution(lambda: column_stats(left).summary):
            note(advice, important=True)
        if y is None:
            yield left, left
        else:
            yield left, stack.enter_context(rank_table(runner, y, width=side, name="Y"))


def _pairs(wanted: np.ndarray, symmetric: bool) -> np.ndarray:
    return np.argwhere(np.triu(wanted | wanted.T) if symmetric else wanted)


def _tile(a: Any, b: Any, measure: Pairwise) -> np.ndarray:
    """Compute the tile of two blocks; `b` is None on the diagonal."""
    left = open_ranks(a)
    return measure.tile(left, left if b is None else open_ranks(b))


def _operands(left: RankedTable, right: RankedTable, i: int, j: int) -> tuple[Any, Any]:
    return left.handles[i], None if right is left and i == j else right.handles[j]


def in_memory(x: RawTable, y: RawTable | None, measure: Pairwise) -> np.ndarray:
    runner = current_runner()
    shape = x.shape[1], (y or x).shape[1]
    size = 8 * shape[0] * shape[1]
    if size > 1e9 and size > 2 * Runner(1).worker_memory:
        raise InputValueError(
            f"The {shape[0]:,} × {shape[1]:,} result needs {size_text(size)}, more than this "
            "machine's memory. Pass out=PATH to write it to a Zarr store."
        )
    out = np.empty(shape)
    side = tile_side(runner, x, y)
    # A narrow table's tiles are not square, so they are counted by their entries.
    tiles = math.ceil(out.size / side**2 / (2 if y is None else 1))
    with (
        _announced(runner, x, measure, side, tiles),
        _ranked(runner, x, y, side, measure) as (left, right),
    ):
        rows, columns = left.spans(), right.spans()
        pairs = _pairs(np.ones((len(rows), len(columns)), bool), y is None)
        with progress("Correlating", len(pairs)) as advance:

            def receive(position: int, tile: np.ndarray) -> None:
                i, j = pairs[position]
                out[rows[i], columns[j]] = tile
                if y is None and i != j:
                    # Narrow bands keep the transposed reads in cache.
                    mirror = out[columns[j], rows[i]]
                    for start in range(0, len(tile), 32):
                        mirror[:, start : start + 32] = tile[start : start + 32].T
                advance()

            runner.each(
                _tile, ((*_operands(left, right, i, j), measure) for i, j in pairs), receive
            )
    return out


def lazy(x: RawTable, y: RawTable | None, measure: Pairwise) -> da.Array:
    """Build the matrix as a Dask array, computing nothing."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    n, widest = x.shape[0], max(x.shape[1], (y or x).shape[1])
    # The graph has a task a tile, so tiles grow with the matrix.
    side = min(max(_SIDE, widest // 128), max(2**23 // n, 32))
    sides = []
    for source in (x,) if y is None else (x, y):
        array = da.asarray(source.parts[0], asarray=False)
        array = array.map_blocks(dense, meta=np.empty((0, 0), array.dtype))
        array = array.rechunk((-1, side), method="tasks")
        # Each block is a `Ranks`; the array only carries them to the tiles.
        sides.append(array.map_blocks(rank_columns, meta=np.empty((0, 0), np.int32)))
    left, right = sides[0], sides[-1]
    name = f"correlation-{dask.base.tokenize(left, right, y is None, measure)}"
    tasks: dict[tuple[str, int, int], tuple[object, ...]] = {}
    for i, j in np.ndindex(left.numblocks[1], right.numblocks[1]):
        if y is None and j < i:
            tasks[name, i, j] = (np.transpose, (name, j, i))
        else:
            other = None if y is None and i == j else (right.name, 0, j)
            tasks[name, i, j] = (_tile, (left.name, 0, i), other, measure)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=sides)
    return da.Array(graph, name, (left.chunks[1], right.chunks[1]), meta=np.empty((0, 0)))


def to_store(
    x: RawTable,
    y: RawTable | None,
    measure: Pairwise,
    path: str | os.PathLike[str],
    overwrite: bool = False,
    signature: str | None = None,
    was_touched: Callable[[], bool] = lambda: False,
) -> da.Array:
    """Write the tiles that a store lacks, and return a Dask array over it.

    `signature` may stand for the input. It saves reading the input when nothing is left to do.
    If `was_touched()` once the tiles are written, the input is read again, to see if it changed.
    """
    rows, columns = _labels(x), _labels(y or x)
    settings = measure.settings
    runner, remedy = current_runner(), "Free some, or choose another output."

    def identify() -> str:
        sums = [fingerprint(runner, source) for source in (x, y) if source]
        return digest(sums, "\0".join(rows + columns))

    known = cache(identify)
    if overwrite and check_output(folder := local_path(path), FORMAT, VERSION, settings, True):
        # The old output goes only once the new one is known to fit and its input to be readable.
        freed = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        require_room(folder, 4 * len(rows) * len(columns) - freed, "the matrix", remedy)
        known()
    with claim(path, FORMAT, VERSION, settings, overwrite) as output:
        runner.require_visible(output.path, "Write the output to a file system that they share.")
        details = output.record.details
        store = planned_store(runner, x, y, output.path, details)
        details |= store.details()
        # An unfinished run may have met a power cut, so its tiles must pass their checksums.
        missing = ~store.present(trusted_until=details.get("finished_at", 0))
        require_room(output.path, missing.sum() * store.tile_bytes, "the matrix", remedy)
        output.match_input(known, signature)
        if missing.any() or not (output.record.finished and store.is_published()):
            output.mark(finished=False)
            store.hide()
            if not missing.all():
                note(f"Resuming: {(~missing).sum():,} of {counted(missing.size, 'tile')} are done.")
            if missing.any():
                with resuming(output.path / ".work"):
                    _write_tiles(runner, x, y, measure, store, missing)
            if was_touched():
                output.require_unchanged(identify)
            shutil.rmtree(output.path / ".work", ignore_errors=True)
            store.publish(rows, columns, settings)
            details["finished_at"] = time.time()
            output.mark(finished=True)
        else:
            note(f"{output.path} is finished already.")
    return _stored_array(store, output.record.fingerprint, measure)


def _write_tiles(
    runner: Runner,
    x: RawTable,
    y: RawTable | None,
    measure: Pairwise,
    store: MatrixStore,
    missing: np.ndarray,
) -> None:
    pairs = _pairs(missing, y is None)
    total = len(_pairs(np.ones_like(missing), y is None))
    tiles = math.ceil(len(pairs) * math.prod(store.chunk_shape) / store.side**2)
    with (
        _announced(runner, x, measure, store.side, tiles, missing.sum() * store.tile_bytes),
        _ranked(runner, x, y, store.side, measure) as (left, right),
        progress("Correlating", total, total - len(pairs)) as advance,
    ):
        jobs = (
            (
                *_operands(left, right, i, j),
                (i, j) if missing[i, j] else None,
                (j, i) if y is None and i != j and missing[j, i] else None,
            )
            for i, j in pairs.tolist()
        )
        cost = measure.cost(x.shape[0], store.chunk_shape, x.shape[0], False)
        sizes = task_sizes(runner, len(pairs), 1e-9 * cost)

        def receive(position: int, result: None) -> None:
            for _ in range(sizes[position]):
                advance()

        tasks = ((measure, store, *chain(*islice(jobs, size))) for size in sizes)
        runner.each(_store_tiles, tasks, receive)


def task_sizes(runner: Runner, tiles: int, seconds_each: float) -> list[int]:
    """Choose the tiles in each task. The last tasks are small, so that workers end together."""
    most = min(int(_TASK_SECONDS / seconds_each), _MOST_TILES) if runner.is_cluster else 1
    sizes = []
    while tiles:
        sizes.append(max(min(most, tiles // (4 * runner.threads)), 1))
        tiles -= sizes[-1]
    return sizes


def _store_tiles(measure: Pairwise, store: MatrixStore, *jobs: Any) -> None:
    """Write tiles, each given by four arguments: two blocks, its place and its mirror's."""
    for start in range(0, len(jobs), 4):
        a, b, place, mirror = jobs[start : start + 4]
        tile = _tile(a, b, measure).astype(np.float32)
        if place:
            store.write_tile(place[0], place[1], tile)
        if mirror:
            store.write_tile(mirror[0], mirror[1], tile.T)


def _stored_array(store: MatrixStore, input_digest: str | None, measure: Pairwise) -> da.Array:
    import dask.array as da

    return da.map_blocks(
        _read_tile,
        store=store,
        chunks=da.core.normalize_chunks(store.chunk_shape, store.shape),
        meta=np.empty((0, 0), np.float32),
        name=f"matrix-{digest(str(store), input_digest, measure.settings)}",
    )


def _read_tile(store: MatrixStore, block_id: tuple[int, int] = (0, 0)) -> np.ndarray:
    return store.read_tile(*block_id)


def _labels(source: RawTable) -> list[str]:
    return list(map(str, range(source.shape[1]) if source.names is None else source.names))


def is_finished(path: Path) -> bool:
    """Tell whether a store is published and still has every tile."""
    record = read_record(path)
    if record is None or not record.finished:
        return False
    store = MatrixStore.from_details(path, record.details)
    return store.is_published() and bool(store.present(record.details["finished_at"]).all())


def describe_store(path: Path) -> Progress:
    """Say how much of a matrix is done, for `status`."""
    record = read_record(path)
    if record is None or not record.details:
        return Progress(["Unfinished: no tile is done."], finished=False)
    require_version(path, record.version, VERSION)
    store = MatrixStore.from_details(path, record.details)
    present = store.present(record.details["finished_at"] if record.finished else np.inf)
    done, left = int(present.sum()), int((~present).sum())
    finished = record.finished and not left and store.is_published()
    settings = ", ".join(f"{name} {value}" for name, value in record.settings.items())
    lines = [
        f"Matrix of {store.shape[0]:,} × {store.shape[1]:,} ({settings})",
        f"Tiles: {done:,} of {present.size:,} done, {left:,} left "
        f"({size_text(left * store.tile_bytes)})",
    ]
    return Progress.of(lines, finished)


def matrix_cost(runner: Runner, source: RawTable, measure: Pairwise, store: MatrixStore) -> Cost:
    """The rough cost of ranking a table and storing its correlation matrix."""
    work, side = Workload(runner, *source.shape, measure, preview(source)), store.side
    across = store.grid[0]
    tiles, output = across * (across + 1) // 2, across**2 * store.tile_bytes
    advice = "The tiles are small: more memory a worker would save time."
    return ranking_cost(runner, source, plan_ranking(runner, source, side), reads=2) + Cost(
        seconds=_tile_seconds(work, min(side, work.p), tiles, output),
        memory=min(runner.threads, tiles) * 32 * side**2,
        output=output,
        blocks=(f"{counted(across**2, 'tile')} of {side:,} × {side:,} to write",),
        remarks=(advice,) if side < 64 < work.p else (),
    )


def _tile_seconds(work: Workload, side: int, tiles: int, written: float) -> float:
    seconds = tiles * work.correlating(side, side) + written / DISK_BYTES_A_SECOND
    return seconds / max(min(work.runner.threads, tiles), 1)


@contextmanager
def _announced(
    runner: Runner, source: RawTable, measure: Pairwise, side: int, tiles: int, written: float = 0
) -> Iterator[None]:
    """Say first if some tiles, and writing their bytes, will take long."""
    work, size = Workload(runner, *source.shape, measure), (side, tiles, written)
    if is_long(3 * _tile_seconds(work, *size)):
        work = replace(work, preview=preview(source))
    seconds, remedy = _tile_seconds(work, *size), ""
    if _tile_seconds(replace(work, measure=measure_named(NORMAL_SCORES)), *size) < seconds / 2:
        kind = "`kind='latent'` with " if measure.settings["kind"] == "tau" else ""
        remedy = f"{kind}`correlation='normal-scores'`"
    wait = Wait("Correlating", seconds, remedy)
    wait.announce()
    with during(wait):
        yield
