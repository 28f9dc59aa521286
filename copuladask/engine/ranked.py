"""Ranking a whole table into blocks of columns, in the workers' memory or in working files."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np

from copuladask.engine import transpose
from copuladask.engine.cost import DISK_BYTES_A_SECOND, Cost
from copuladask.engine.on_demand import dask
from copuladask.engine.raw import Matrix, RawTable, dense, require_readable
from copuladask.engine.runner import Runner, Shared, Task, local_runner, one_blas_thread
from copuladask.engine.workspace import digest, gather_once, pinned, work_folder
from copuladask.errors import ClusterError, InputValueError
from copuladask.kernels import two_bits
from copuladask.messages import counted, note, size_text
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import Ranks, code_type, join, rank_columns
from copuladask.store import blocks
from copuladask.store.scratch import SETTING, Scratch, has_room, require_room

# A block of ranks as a task receives it: in memory, or in a working file. See `open_ranks`.
# With a design it is paired with that, so that every pass scores it alike.
type RankBlock = Ranks | Path | tuple[Ranks | Path, StudyDesign]
# The same as the driver holds it, to pass to tasks.
type Handle = Shared[Ranks] | Path | tuple[Shared[Ranks] | Path, Shared[StudyDesign]]

# A task holds a block as values, as codes, and as scores or kernel planes.
_BYTES_PER_VALUE = 40
# Beside its codes a stored column has six numbers.
_SUMMARY_BYTES = 48
# No machine needs a plan for fewer values than this.
_SMALL = 2**17
# A block of more values gains nothing, and takes memory.
_LARGEST_BLOCK = 2**25
# Chunks of rows turn into columns only once all are read. On threads, more bytes go through disk.
_MOST_TURNED = 500e6
# Rechunking needs room for copies. Without a disk to share, workers may spill to their own.
_SHARE_OF_MEMORY, _SHARE_WITHOUT_DISK = 0.1, 0.6
# Seconds for each value, to read it from a store and to rank it.
_READING, _RANKING = 10e-9, 20e-9
# A feature's name and numbers in the driver.
_FEATURE_BYTES = 500
SHARED_DISK = f"Set {SETTING}, and the output, to a file system that they share."


class Parts:
    """The named arrays that a pass returned for each block."""

    def __init__(self, records: list[np.ndarray]) -> None:
        self._records = records

    def each(self, name: str) -> list[np.ndarray]:
        return [record[name] for record in self._records]

    def joined(self, name: str, axis: int = 0) -> np.ndarray:
        return np.concatenate(self.each(name), axis)

    def summed(self, name: str) -> np.ndarray:
        return np.sum(self.each(name), axis=0)


class _OnBlock:
    """Calls a function on a block's ranks, and packs its arrays into one record for the journal."""

    def __init__(self, function: Callable[..., dict[str, np.ndarray]]) -> None:
        self._function = function
        self.__name__, self.__module__ = function.__name__, function.__module__

    def __call__(self, block: RankBlock, *arguments: object) -> np.ndarray:
        arrays = self._function(open_ranks(block), *arguments)
        fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
        return np.array(tuple(arrays.values()), fields)


@dataclass
class RankedTable:
    """Handles on blocks of ranks; block i holds the features from edges[i] to edges[i + 1]."""

    runner: Runner
    handles: list[Handle]
    edges: np.ndarray
    n_rows: int
    key: str
    width: int
    design: StudyDesign | None = None

    @property
    def is_on_disk(self) -> bool:
        return isinstance(_without_design(self.handles[0]), Path)

    def with_design(self, design: StudyDesign | None) -> RankedTable:
        """Return the same blocks, to be scored by a design with the batches of their ranking."""
        if design is None:
            return self
        shared = self.runner.share(design)
        handles: list[Handle] = [(_without_design(handle), shared) for handle in self.handles]
        return replace(self, handles=handles, key=digest(self.key, design.key), design=design)

    def on_driver(self) -> RankedTable:
        """Return the same blocks, for passes on this process's threads."""
        handles = list(map(_without_design, self.handles))
        if not self.is_on_disk:
            handles = list(self.runner.gather(open_ranks, [(handle,) for handle in handles]))
        paired: list[Handle] = [(each, self.design) if self.design else each for each in handles]
        return replace(self, runner=local_runner(), handles=paired)

    def map_blocks(
        self,
        function: Callable[..., dict[str, np.ndarray]],
        label: str,
        key: Sequence[object],
        by_feature: Sequence[np.ndarray] = (),
        *shared: object,
        only: np.ndarray | None = None,
    ) -> Parts:
        """Make a pass: call `function(ranks, *by_feature, *shared)` on each block, resumably.

        Each array of `by_feature` is cut to the block along its last axis. `key` holds all else
        that the result depends on. With `only`, just the blocks with a marked feature are read.
        """
        sent = [self.runner.share(value) for value in shared]
        tasks = [
            (handle, *(array[..., span] for array in by_feature), *sent)
            for handle, span in zip(self.handles, self.spans(), strict=True)
            if only is None or only[span].any()
        ]
        return Parts(gather_once(self.runner, _OnBlock(function), tasks, label, [self.key, *key]))

    def spans(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.edges.tolist())]

    def columns(self, positions: np.ndarray) -> Ranks:
        """Bring some columns to the driver."""
        groups, order = by_block(self.edges, positions)
        tasks = [(_without_design(self.handles[block]), inside) for block, inside in groups]
        if self.runner.is_cluster and not self.is_on_disk:
            parts = self.runner.gather(open_ranks, tasks)
        else:
            parts = [open_ranks(cast(RankBlock, handle), inside) for handle, inside in tasks]
        ranks = join(parts)[order] if parts else Ranks(np.empty((0, self.n_rows), np.int8))
        return ranks.with_design(self.design)


def _without_design(handle: Handle) -> Shared[Ranks] | Path:
    return handle[0] if isinstance(handle, tuple) else handle


def by_block(
    edges: np.ndarray, positions: np.ndarray
) -> tuple[list[tuple[int, np.ndarray]], np.ndarray]:
    """Group positions as (block, places inside it), with the order that undoes the grouping."""
    order = np.argsort(positions, kind="stable")
    ordered = positions[order]
    cuts = np.searchsorted(ordered, edges)
    groups = [
        (int(block), ordered[cuts[block] : cuts[block + 1]] - edges[block])
        for block in np.flatnonzero(np.diff(cuts))
    ]
    return groups, np.argsort(order)


def open_ranks(handle: RankBlock, columns: np.ndarray | None = None) -> Ranks:
    """Load a block of ranks, or some of its columns."""
    if isinstance(handle, tuple):
        return open_ranks(handle[0], columns).with_design(handle[1])
    if isinstance(handle, Ranks):
        return handle if columns is None else handle[columns]
    summary, n_rows, codes = blocks.read_arrays(handle, columns)
    if codes.dtype == np.uint8:
        codes = two_bits.unpack(codes, int(n_rows[0]))
    return Ranks(codes, summary)


def columns_of(handles: Sequence[RankBlock], edges: np.ndarray, positions: np.ndarray) -> Ranks:
    """Load some columns within a task that has every block."""
    groups, order = by_block(edges, positions)
    return join([open_ranks(handles[block], inside) for block, inside in groups])[order]


def block_width(runner: Runner, shape: tuple[int, int], most: int = 4096) -> int:
    """The number of columns in a block: what a task's memory holds, leaving work for all."""
    n, p = shape
    if n * p <= _SMALL:
        return min(p, most)
    fitting = int(runner.task_memory / (_BYTES_PER_VALUE * n))
    shared = -(-p // (4 * runner.threads)) if runner.threads > 1 else p
    width = min(
        most, fitting, max(_LARGEST_BLOCK // n, 32), max(shared + -shared % 32, _SMALL // n)
    )
    return max(width - width % 32 if 32 < width < p else width, 1)


def _needs_disk(
    runner: Runner, source: RawTable, whole: bool = False, share: float = _SHARE_OF_MEMORY
) -> bool:
    """Whether ranks go to working files. `whole` means that one task needs them all."""
    n, p = source.shape
    if n * p <= _SMALL:
        return False
    codes = n * p * np.dtype(code_type(n)).itemsize
    lazy = sum(part.nbytes for part in source.parts if dask.is_dask_collection(part))
    if max(lazy, codes) > share * runner.total_memory:
        return True
    return whole and codes > share * runner.worker_memory


def _needs_transposing(part: Matrix, width: int) -> bool:
    # Cutting wide chunks in memory lets their pieces pile up on the workers.
    return len(part.chunks[0]) > 1 or max(part.chunks[1]) > 4 * width


def _goes_by_disk(runner: Runner, part: Matrix, width: int, is_large: bool) -> bool:
    """Whether a Dask array is transposed in scratch files. One that `is_large` must be."""
    is_better = not runner.is_cluster and len(part.chunks[0]) > 1 and part.nbytes > _MOST_TURNED
    return _needs_transposing(part, width) and (is_large or (is_better and has_room(part.nbytes)))


@dataclass
class RankPlan:
    """How a table is cut and where its ranks go. A run follows it, and a dry run describes it."""

    width: int
    edges: np.ndarray
    on_disk: bool
    code_bytes: int  # at most: whether columns will pack into two bits is not known yet
    transposed_bytes: int  # of the parts that go through scratch


def plan_ranking(
    runner: Runner, source: RawTable, width: int | None = None, whole: bool = False
) -> RankPlan:
    n, p = source.shape
    width = width or pinned("width", block_width(runner, source.shape))
    starts = [
        start + at for start, part in source.placed_parts() for at in range(0, part.shape[1], width)
    ]
    on_disk, lazy = (
        _needs_disk(runner, source, whole),
        filter(dask.is_dask_collection, source.parts),
    )
    transposed = sum(part.nbytes for part in lazy if _goes_by_disk(runner, part, width, on_disk))
    size = p * (n * np.dtype(code_type(n)).itemsize + _SUMMARY_BYTES)
    return RankPlan(width, np.array([*starts, p]), on_disk, size, transposed)


def ranking_cost(runner: Runner, source: RawTable, plan: RankPlan, reads: int) -> Cost:
    """The rough cost of some passes over the input, one of which ranks it."""
    (n, p), count = source.shape, len(plan.edges) - 1
    lazy = [part for part in source.parts if dask.is_dask_collection(part)]
    held = [part for part in source.parts if not dask.is_dask_collection(part)]
    chunk = max((math.prod(part.chunksize) * part.dtype.itemsize for part in lazy), default=0)
    kept = 0 if plan.on_disk else plan.code_bytes + sum(part.nbytes for part in lazy)
    seconds = n * p * (_RANKING + reads * _READING * source.is_lazy)
    busy, place = min(runner.threads, count), "on disk" if plan.on_disk else "in memory"
    block = f"{counted(n, 'sample')} × {counted(plan.width, 'feature')}"
    return Cost(
        seconds=(seconds + 2 * plan.transposed_bytes / DISK_BYTES_A_SECOND) / busy,
        memory=busy * max(24 * n * plan.width, 3 * chunk) + kept,
        driver_memory=sum(map(_size_of, held)) + _FEATURE_BYTES * p,
        working=plan.code_bytes if plan.on_disk else 0,
        scratch=plan.transposed_bytes,
        blocks=(f"{count:,} of {block}, ranked {place}",),
    )


def _size_of(part: Matrix) -> int:
    # A sparse matrix has no size of its own.
    return int(part.nbytes if hasattr(part, "nbytes") else part.data.nbytes + part.indices.nbytes)


@contextmanager
def block_folder(runner: Runner, name: str, size: float, purpose: str) -> Iterator[Path]:
    """Yield a folder for working files that all workers see: in the workspace, or else scratch."""
    with ExitStack() as stack:
        if (root := work_folder()) is not None:
            folder = root / name
            folder.mkdir(exist_ok=True)
            kept = sum(file.stat().st_size for file in folder.iterdir())
            require_room(folder, size - kept, purpose, "Free some, or choose another output.")
        else:
            scratch = Scratch(size, purpose)
            stack.callback(scratch.close)
            folder = scratch.path
        runner.require_visible(folder, SHARED_DISK)
        yield folder


@contextmanager
def rank_table(
    runner: Runner,
    source: RawTable,
    *,
    rows: np.ndarray | None = None,
    covariates: np.ndarray | None = None,
    width: int | None = None,
    whole: bool = False,
    name: str = "X",
    first_part: RankedTable | None = None,
    design: StudyDesign | None = None,
) -> Iterator[RankedTable]:
    """Rank every column within `rows` and the design's batches; working files last for the block.

    Those of the `covariates` (positions) that have two values are marked as indicators. With
    `first_part`, that part's ranks in all rows, its values are not read or sorted again.
    """
    covariates = np.empty(0, int) if covariates is None else covariates
    plan = plan_ranking(runner, source, first_part.width if first_part else width, whole)
    width, edges, count = plan.width, plan.edges, len(plan.edges) - 1
    key = digest(name, rows, covariates, edges, *([design.key] if design else []))
    require_readable(runner, source)
    with ExitStack() as stack:
        paths: Sequence[Path | None] = [None] * count
        if plan.on_disk:
            try:
                folder = stack.enter_context(
                    block_folder(runner, f"ranks-{count}-{key}", plan.code_bytes, "ranking")
                )
                paths = [folder / str(block) for block in range(count)]
            except OSError, ClusterError:
                if not runner.is_cluster or _needs_disk(runner, source, whole, _SHARE_WITHOUT_DISK):
                    raise
                note(
                    "The workers share no scratch space, so the table is ranked in their memory.",
                    lasting=False,
                )
        handles: dict[int, Handle] = {block: path for block, path in enumerate(paths) if path}
        ranked: Sequence[Shared[Ranks | None]]
        todo, within = unfinished(runner, paths), design and runner.share(design)
        for start, part in source.placed_parts():
            mine = [block for block in todo if start <= edges[block] < start + part.shape[1]]
            spans = [slice(edges[block] - start, edges[block + 1] - start) for block in mine]
            options = [(rows, within, covariates - edges[block], paths[block]) for block in mine]
            if not mine:
                continue
            if first_part and not start:
                tasks = [(first_part.handles[block], rows, within, paths[block]) for block in mine]
                ranked = runner.keep(_narrow, tasks, "Ranking")
            else:
                jobs, on_disk = list(zip(spans, options, strict=True)), paths[0] is not None
                ranked = _map_part(
                    runner, part, width, _rank, jobs, "Ranking", on_disk, not on_disk
                )
            for block, handle in zip(mine, ranked, strict=True):
                handles.setdefault(block, cast(Handle, handle))
        n_rows = source.shape[0] if rows is None else len(rows)
        yield RankedTable(
            runner, [handles[block] for block in range(count)], edges, n_rows, key, width
        ).with_design(design)


def unfinished(runner: Runner, paths: Sequence[Path | None]) -> list[int]:
    """The blocks that have no whole file yet."""
    # Asked for a file by name, NFS would remember its absence after a worker had written it.
    listed = set(paths[0].parent.iterdir()) if paths and paths[0] is not None else set()
    present = [block for block, path in enumerate(paths) if path in listed]
    checks = runner.gather(blocks.is_whole, [(paths[block],) for block in present], "Resuming")
    done = {block for block, whole in zip(present, checks, strict=True) if whole}
    return [block for block in range(len(paths)) if block not in done]


def map_columns(
    table: RankedTable,
    part: Matrix,
    function: Callable[..., np.ndarray],
    label: str,
    options: Sequence[Task],
) -> list[np.ndarray]:
    """Call `function(values, *option)` on each block of the table's first part, as it was read."""
    spans = [span for span in table.spans() if span.stop <= part.shape[1]]
    jobs = [(span, (function, *option)) for span, option in zip(spans, options, strict=False)]
    found = _map_part(table.runner, part, table.width, _on_values, jobs, label, table.is_on_disk)
    return cast(list[np.ndarray], found)


def _on_values(
    pieces: list[Matrix | transpose.Stripes], function: Callable[..., np.ndarray], *options: object
) -> np.ndarray:
    values = list(_read(pieces))
    # A task of a Dask graph has as many BLAS threads as its worker was started with.
    with one_blas_thread():
        return function(values[0] if len(values) == 1 else np.hstack(values), *options)


def _read(pieces: list[Matrix | transpose.Stripes]) -> Iterator[np.ndarray]:
    return (p.read() if isinstance(p, transpose.Stripes) else dense(p) for p in pieces)


def _map_part[T](
    runner: Runner,
    part: Matrix,
    width: int,
    function: Callable[..., T],
    jobs: Sequence[tuple[slice, Task]],
    label: str,
    is_large: bool,
    keep: bool = False,
) -> Sequence[Shared[T]]:
    """Call `function(pieces, *options)` for each job's whole columns."""
    if not dask.is_dask_collection(part):
        tasks = [([runner.share(part[:, span])], *option) for span, option in jobs]
        return (runner.keep if keep else runner.gather)(function, tasks, label)
    largest = max(part.chunks[0]) * max(part.chunks[1]) * part.dtype.itemsize
    if runner.is_cluster and largest > 0.5 * runner.worker_memory:
        raise InputValueError(
            f"The table has chunks of {size_text(largest)}, too large for workers of "
            f"{size_text(runner.worker_memory)}. Store it in smaller chunks, or give them more."
        )
    if _goes_by_disk(runner, part, width, is_large):
        with transpose.through_disk(runner, part, SHARED_DISK) as stripes:
            tasks = [([stripes.within(span)], *option) for span, option in jobs]
            return runner.gather(function, tasks, label)
    # Joining the pieces of a block would undo a layout by columns, which ranks fastest.
    cuts = np.union1d(np.cumsum([0, *part.chunks[1]]), np.arange(0, part.shape[1], width))
    columns = part.map_blocks(dense, meta=np.empty((0, 0), part.dtype))
    chunks = columns.rechunk((-1, tuple(np.diff(cuts).tolist())), method="tasks").to_delayed()[0]
    delayed = [
        dask.delayed(function)(
            list(chunks[slice(*np.searchsorted(cuts, (at.start, at.stop)))]), *rest
        )
        for at, rest in jobs
    ]
    return runner.compute(delayed, label, keep=keep)


def _rank(
    pieces: list[Matrix | transpose.Stripes],
    rows: np.ndarray | None,
    design: StudyDesign | None,
    covariates: np.ndarray,
    path: Path | None,
) -> Ranks | None:
    ranks = join([rank_columns(values, rows) for values in _read(pieces)]).within(design)
    inside = covariates[(covariates >= 0) & (covariates < len(ranks))]
    ranks.indicator[inside] = ranks.levels[inside] == 2
    return _kept(ranks, path)


def _narrow(
    handle: RankBlock, rows: np.ndarray | None, design: StudyDesign | None, path: Path | None
) -> Ranks | None:
    return _kept(open_ranks(handle).on_rows(rows).within(design), path)


def _kept(ranks: Ranks, path: Path | None) -> Ranks | None:
    if path is None:
        return ranks
    codes = two_bits.pack(ranks.codes) if ranks.levels.max() <= 3 else ranks.codes
    blocks.write_arrays(path, ranks.summary, np.full(len(ranks), ranks.n_rows), codes)
    return None
