"""What a run would take: its real plan of blocks, and times scaled up from a small probe.

The probe runs the real kernels on made-up columns with the input's rows and kind of ties. How
many features a fit will select can't be known beforehand, so its time is a rough guide.
"""

import math
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask
import numpy as np

from copuladask.engine import matrix, ranked
from copuladask.engine.design import HeldDesign
from copuladask.engine.fit import Problem
from copuladask.engine.runner import PROCESS_MEMORY, Runner, one_blas_thread
from copuladask.engine.source import Source, dense
from copuladask.messages import counted, size_text
from copuladask.stats import association, nodewise
from copuladask.stats.concordance import kernel_costs
from copuladask.stats.ranks import code_type, rank_columns
from copuladask.store.matrix import MatrixStore
from copuladask.store.scratch import scratch_root

# Loading the libraries and the kernels; a fit also draws its report.
_START_SECONDS, _REPORT_SECONDS = 3.0, 3.0
_DISK_BYTES_A_SECOND = 500e6
_PROBE_ROWS = 2000
# What is usual in a fit: features in the model, in a working set, and passes over all features.
_SELECTED, _WORKING_SET, _SCREENS, _NODEWISE_SCANS = 60, 800, 15, 8
# A feature's name and numbers in the driver, and its row of the table on disk.
_FEATURE_BYTES, _ROW_BYTES = 500, 170


@dataclass
class Estimate:
    """Sizes in bytes. `memory` is what the tasks and the blocks that they keep need together."""

    runner: Runner
    blocks: list[str]
    memory: float
    driver_memory: float
    output: float
    seconds: float
    working: float = 0
    scratch: float = 0
    remarks: list[str] = field(default_factory=list)

    def lines(self, out: Path) -> list[str]:
        runner, threads = self.runner, counted(self.runner.threads, "thread")
        driver = PROCESS_MEMORY + self.driver_memory
        memory = f"about {size_text(driver + self.memory)}, on {threads}"
        if runner.is_cluster:
            workers = round(runner.total_memory / runner.worker_memory) * PROCESS_MEMORY
            memory = (
                f"about {size_text(min(workers + self.memory, runner.total_memory))} of the "
                f"workers' {size_text(runner.total_memory)} on {threads}, and {size_text(driver)} "
                "in this process"
            )
        disk = [f"{size_text(self.output)} of output"]
        if self.working:
            disk.append(f"up to {size_text(self.working)} of working files beside it")
        if self.scratch:
            disk.append(f"{size_text(self.scratch)} of scratch in {scratch_root()}")
        lines = [
            f"Blocks: {'; '.join(self.blocks)}.",
            f"Memory: {memory}.",
            f"Disk: {', '.join(disk)}.",
            f"Estimated time: {_duration(self.seconds)}, on idle cores like this machine's.",
            *self.remarks,
        ]
        for place, size in ((out, self.output + self.working), (scratch_root(), self.scratch)):
            existing = next(folder for folder in (place, *place.parents) if folder.exists())
            if size > (free := shutil.disk_usage(existing).free):
                lines.append(f"This will not fit: {existing} has {size_text(free)} free.")
        return lines


def estimate_matrix(runner: Runner, source: Source, measure: str) -> Estimate:
    p, side = source.shape[1], matrix.tile_side(runner, source, None)
    store = MatrixStore(Path(), (p, p), side, True)
    across, probe = store.grid[0], _Probe(source)
    tiles, output = across * (across + 1) // 2, across**2 * store.tile_bytes
    estimate = _ranking(runner, source, side, probe, reads=2)
    estimate.blocks.append(f"{counted(across**2, 'tile')} of {side:,} × {side:,} to write")
    estimate.memory += min(runner.threads, tiles) * 32 * side**2
    estimate.output = output
    work = p * (p + side) / 2 * probe.pair(measure, side, side) + output / _DISK_BYTES_A_SECOND
    estimate.seconds += work / min(runner.threads, tiles)
    if side < 64 < p:
        estimate.remarks.append("The tiles are small: more memory a worker would save time.")
    return estimate


def estimate_fit(runner: Runner, problem: Problem, folds: int, infer: str) -> Estimate:
    """`infer` is "all", "selected" or "none"."""
    source, threads = problem.source, runner.threads
    (n, p), probe = source.shape, _Probe(source)
    estimate = _ranking(runner, source, ranked.block_width(runner, source.shape), probe, reads=4)
    selected, working_set = min(_SELECTED, n // 2, p), min(_WORKING_SET, p)
    pair, scoring = probe.pair(problem.ties, selected, p), probe.scoring()
    # A screen multiplies each column by the residuals of several penalties on every path.
    screens = _SCREENS * p * (scoring + 8 * (folds + 1) * probe.product())
    work = screens + (folds + 1) * (p * selected + working_set**2) * pair

    tested = {"all": p, "selected": selected, "none": 0}[infer]
    if tested:
        support = min(n // 3, nodewise.MAX_SUPPORT, p) + 1
        # Row by row, a pair costs about twice what its total does.
        work += 2 * min(p, tested * support) * selected * pair
        work += tested * (probe.direction() + _NODEWISE_SCANS * p * probe.product())
        work += tested * support * probe.pair(problem.ties, 1, support)
        if 16 * n * p < runner.task_memory:
            estimate.memory += threads * 8 * n * p
        else:
            batch = np.clip(runner.task_memory / (24 * n * support), 1, 256)
            work += max(tested / batch, threads) * _NODEWISE_SCANS * p * scoring
        influence = 8 * n * p * (tested * support > p)
        if influence < 0.15 * runner.worker_memory:
            estimate.memory += influence
        elif estimate.working or not runner.is_cluster:
            estimate.working += influence
    estimate.driver_memory += 8 * (folds + 1) * working_set**2 + 16 * n * working_set
    estimate.output = 1e6 + _ROW_BYTES * tested + 50 * (p - tested) + 24 * n * selected
    estimate.seconds += _REPORT_SECONDS + 1e-5 * p + work / threads
    if infer == "all" and p > 50_000:
        estimate.remarks.append("Testing takes time in p². --infer selected is far quicker.")
    return estimate


def estimate_prediction(runner: Runner, n_samples: int, n_needed: int) -> Estimate:
    values = n_samples * n_needed
    block = f"one of {counted(n_samples, 'sample')} × {counted(n_needed, 'selected feature')}"
    seconds = _START_SECONDS + 5e-7 * values
    return Estimate(runner, [block], 0, 48 * values, 80 * n_samples, seconds)


def _ranking(runner: Runner, source: Source, width: int, probe: "_Probe", reads: int) -> Estimate:
    """Estimate what every run starts with: some passes over the input, one of which ranks it."""
    n, p = source.shape
    count = sum(math.ceil(part.shape[1] / width) for part in source.parts)
    codes = p * (n * np.dtype(code_type(n)).itemsize + 48)
    lazy = [part for part in source.parts if dask.is_dask_collection(part)]
    on_disk, size = ranked.needs_disk(runner, source), sum(part.nbytes for part in lazy)
    scratch = sum(part.nbytes for part in lazy if on_disk and ranked.needs_transposing(part, width))
    chunk = max((math.prod(part.chunksize) * part.dtype.itemsize for part in lazy), default=0)
    busy = min(runner.threads, count)
    work = reads * probe.read_seconds + p * probe.ranking() + 2 * scratch / _DISK_BYTES_A_SECOND
    place = "on disk" if on_disk else "in memory"
    return Estimate(
        runner,
        blocks=[
            f"{count:,} of {counted(n, 'sample')} × {counted(width, 'feature')}, ranked {place}"
        ],
        memory=busy * max(24 * n * width, 3 * chunk) + (0 if on_disk else codes + size),
        driver_memory=sum(part.nbytes for part in source.parts) - size + _FEATURE_BYTES * p,
        output=0,
        seconds=_START_SECONDS * (1 + runner.is_cluster) + work / busy,
        working=codes if on_disk else 0,
        scratch=scratch,
    )


class _Probe:
    """Seconds for one unit of each kind of work, on one core."""

    def __init__(self, source: Source) -> None:
        (self.n, p), first = source.shape, source.parts[0]
        self.read_seconds = 0.0
        if dask.is_dask_collection(first):
            started, size = time.process_time(), first.nbytes
            first = first.blocks[0, 0].compute(scheduler="synchronous")
            self.read_seconds = (time.process_time() - started) * size / max(first.nbytes, 1)
        self.rows = min(self.n, _PROBE_ROWS)
        self.values = _alike(dense(first[:, :512]), self.rows, min(p, 2**18 // self.rows, 1024))
        self.ranks = rank_columns(self.values)
        self.growth = self.n / self.rows

    def ranking(self) -> float:
        return self.growth * _seconds(lambda: rank_columns(self.values)) / len(self.ranks)

    def scoring(self) -> float:
        return self.growth * _seconds(self.ranks.scores) / len(self.ranks)

    def product(self) -> float:
        """Time the product of two columns, within a product of matrices."""
        scores = np.ones(self.ranks.codes.shape, np.float32)
        return (
            self.growth
            * _seconds(lambda: scores[:128].copy() @ scores.T)
            / (len(scores[:128]) * len(scores))
        )

    def pair(self, measure: str, *widths: int) -> float:
        """Time one entry of a tile of some size."""
        a, b = (self.ranks[: min(width, 512)] for width in widths)
        levels = int(self.ranks.levels.max())
        tied = bool(self.ranks.levels.min() < self.rows)

        def cost(n: int, sides: Any) -> float:
            most = n if levels > self.rows / 2 else levels
            return min(kernel_costs(n, sides, (most, most), tied).values()) / math.prod(sides)

        growth = cost(self.n, tuple(min(w, 1024) for w in widths)) / cost(
            self.rows, (len(a), len(b))
        )
        return growth * _seconds(lambda: association.tile(a, b, measure)) / (len(a) * len(b))

    def direction(self) -> float:
        """Time the solves behind one de-biasing direction."""
        usable = self.ranks.levels > 1
        if usable.sum() < 2:
            return 0.0
        edges, weights = np.array([0, len(usable)]), np.where(usable, 1, np.inf)
        design, some = HeldDesign([self.ranks], edges, weights), np.flatnonzero(usable)[:16]
        return self.growth * _seconds(lambda: nodewise.directions(design, some)) / len(some)


def _alike(seen: np.ndarray, n: int, p: int) -> np.ndarray:
    """Make correlated columns that have about the ties and missing values of some real ones."""
    generator = np.random.default_rng(0)
    values = generator.normal(size=(n, p)) + generator.normal(size=(n, 1))
    # A chunk of a few rows says little of any one column, so its columns are pooled.
    pool = np.sort(seen[:4096].astype(float), axis=None)
    present = pool[~np.isnan(pool)]
    if len(present) and 2 * len(np.unique(present)) < min(len(present), n):
        places = values.argsort(axis=0).argsort(axis=0) * len(present) // n
        values = present[places]
    values[generator.random(values.shape) < 1 - len(present) / len(pool)] = np.nan
    return values


def _seconds(work: Callable[[], Any]) -> float:
    """Give the processor time of a second call, since the first loads the kernels."""
    with one_blas_thread():
        work()
        started = time.thread_time()
        work()
        return time.thread_time() - started


def _duration(seconds: float) -> str:
    """Round a time to the few digits that an estimate has.

    Examples
    --------
    >>> _duration(7.2), _duration(1000), _duration(1e6)
    ('about 7 seconds', 'about 17 minutes', 'about 12 days')
    """
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("second", 1))
    return f"about {counted(round(float(f'{seconds / length:.2g}')), unit)}"
