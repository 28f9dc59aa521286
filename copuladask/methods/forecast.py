"""What a run would take: its real plan of blocks, and times scaled up from a small probe.

How many features a fit will select can't be known beforehand, so its time is a rough guide. The
constants here count the units of work in each step, and `costs.py` prices them.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from copuladask.engine.on_demand import dask
from copuladask.engine.ranked import RankPlan, plan_ranking
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import PROCESS_MEMORY, Runner
from copuladask.measures import Name
from copuladask.measures.base import Pairwise
from copuladask.messages import counted, duration_text, size_text
from copuladask.methods.background.kinship import LEADING_AXES, MOST_SAMPLES
from copuladask.methods.costs import Guess
from copuladask.methods.debias.tasks import plan_debiasing
from copuladask.methods.problem import Problem
from copuladask.methods.signals.fit import ALL_KNOTS
from copuladask.store.matrix_store import MatrixStore
from copuladask.store.scratch import scratch_root

# Loading the libraries and the kernels; a fit also draws its report.
_START_SECONDS, _REPORT_SECONDS = 1.5, 1.5
# About that of a local SSD, or of one client of a parallel file system.
_DISK_BYTES_A_SECOND = 500e6
# What is usual in a fit: features in the model, in a working set, and passes over all features.
_SELECTED, _WORKING_SET, _SCREENS = 60, 800, 12
# The features on one path; and over √n, the share of all that the screen leaves to exact passes.
_PATH_SET, _CHECKED = 450, 30
# For a direction: its features, its passes, and their cost together in float32 products.
_SUPPORT, _NODEWISE_SCANS, _SCAN_PRODUCTS = 20, 6, 1.2
# A direction's solves, beside the probe's, whose columns all correlate and whose batch is small.
_SOLVING = 0.3
# The same for the signals: passes, and products of an effect's residual with one held feature.
_SIGNAL_PASSES, _SWEEPS = 12, 20_000
# A feature's name and numbers in the driver, and its row of the table on disk.
_FEATURE_BYTES, _ROW_BYTES = 500, 170

RANKING, LASSO, SIGNALS, TESTS = "ranking", "lasso", "signals", "tests"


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
    steps: dict[str, float] = field(default_factory=dict)  # most of the seconds, by step

    def lines(self, out: Path | None) -> list[str]:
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
            f"Estimated time: {duration_text(self.seconds)}, on idle cores like this machine's.",
            *self.remarks,
        ]
        for place, size in ((out, self.output + self.working), (scratch_root(), self.scratch)):
            place = place or scratch_root()
            existing = next(folder for folder in (place, *place.parents) if folder.exists())
            if size > (free := shutil.disk_usage(existing).free):
                lines.append(f"This will not fit: {existing} has {size_text(free)} free.")
        return lines


def estimate_matrix(
    runner: Runner, source: RawTable, measure: Pairwise, store: MatrixStore, probe: Guess
) -> Estimate:
    p, side = source.shape[1], store.side
    across = store.grid[0]
    tiles, output = across * (across + 1) // 2, across**2 * store.tile_bytes
    estimate = _ranking(runner, source, plan_ranking(runner, source, side), probe, reads=2)
    estimate.blocks.append(f"{counted(across**2, 'tile')} of {side:,} × {side:,} to write")
    estimate.memory += min(runner.threads, tiles) * 32 * side**2
    estimate.output = output
    estimate.seconds += tile_seconds(runner, measure, min(side, p), tiles, output, probe)
    if side < 64 < p:
        estimate.remarks.append("The tiles are small: more memory a worker would save time.")
    return estimate


def tile_seconds(
    runner: Runner, measure: Pairwise, side: int, tiles: int, written: float, probe: Guess
) -> float:
    work = tiles * side**2 * probe.pair(measure, side, side) + written / _DISK_BYTES_A_SECOND
    return work / min(runner.threads, tiles)


def estimate_fit(
    runner: Runner,
    problem: Problem,
    probe: Guess,
    asked: Name,
    folds: int,
    infer: str | int,
    signals: bool,
    groups: Sequence[int] = (),
) -> Estimate:
    """`infer` is "all", "selected", "none" or a number of features to test.

    `groups` counts the responses of each set of rows.
    """
    source, threads = problem.source, runner.threads
    n, p = source.shape
    ranking = plan_ranking(runner, source, whole=infer != "none")
    estimate = _ranking(runner, source, ranking, probe, reads=4)
    selected, working_set = min(_SELECTED, n // 2, p), min(_WORKING_SET, p)
    choice = probe.choice(asked, problem)
    estimate.remarks.append(f"Correlation: {choice}.")
    pair, scoring = probe.pair(choice.measure, selected, p), probe.scoring()
    # A screen multiplies each column by the residuals of several penalties on every path.
    screens = _SCREENS * p * (scoring + 8 * (folds + 1) * probe.product())
    # The work of each response, and that which responses with the same rows do once.
    own, shared = (dict.fromkeys((LASSO, SIGNALS, TESTS), 0.0) for _ in range(2))
    checked = p * min(_CHECKED / math.sqrt(n), 1.5)
    own[LASSO] = screens + (checked * selected + (folds + 1) * min(p, _PATH_SET) ** 2) * pair
    # The tests of each feature by itself are one more pass.
    own[TESTS] = p * scoring
    if signals:
        axes = n if n <= MOST_SAMPLES else 4 * LEADING_AXES
        # Products in float64 take twice the probe's time.
        own[SIGNALS] += p * _SIGNAL_PASSES * scoring
        shared[SIGNALS] += p * 2 * 1.5 * axes * probe.product()
        serial = probe.read_seconds + _SWEEPS * working_set * probe.product()
        own[SIGNALS] += threads * serial
        estimate.driver_memory += 32 * n * min(n, axes) + 24 * min(64 * p, ALL_KNOTS)

    tested = infer if isinstance(infer, int) else {"all": p, "selected": selected, "none": 0}[infer]
    if tested:
        support = min(n // 3, _SUPPORT, p) + 1
        # Row by row, a pair costs about four times what its total does.
        own[TESTS] += 4 * min(p, tested * support) * selected * pair
        finding = tested * (_SOLVING * probe.direction() + _SCAN_PRODUCTS * p * probe.product())
        finding += tested * support * probe.pair(choice.measure, 1, support)
        shape = problem.response.n_rows, p
        plan = plan_debiasing(runner, shape, tested, selected, ranking.on_disk)
        tasks = math.ceil(tested / plan.per_task)
        if plan.held:
            estimate.memory += min(threads, tasks) * 8 * n * p
        else:
            finding += tasks * _NODEWISE_SCANS * p * scoring
        (shared if infer == "all" else own)[TESTS] += finding
        estimate.memory += plan.influence_bytes * (plan.influence == "memory")
        estimate.working += plan.influence_bytes * (plan.influence == "disk")
        if infer == "all":
            estimate.blocks.append(f"{counted(tasks, 'task')} of up to {plan.per_task:,} tests")
    estimate.driver_memory += 8 * (folds + 1) * working_set**2 + 16 * n * working_set
    responses, sets = sum(groups) or 1, len(groups) or 1
    estimate.output = 1e6 + responses * (
        _ROW_BYTES * tested + 50 * (p - tested) + 24 * n * selected
    )
    estimate.output += sets * signals * 12 * min(64 * p, ALL_KNOTS)
    steps = {step: (responses * own[step] + sets * shared[step]) / threads for step in own}
    estimate.seconds += _REPORT_SECONDS + 1e-5 * p * responses + sum(steps.values())
    estimate.steps |= steps
    if groups:
        estimate.remarks.append(
            f"Responses: {responses:,}, in {counted(sets, 'group')} by the samples that they have. "
            "The blocks and the correlation are the first one's."
        )
    if infer == "all" and p > 50_000:
        estimate.remarks.append("Testing takes time in p². `infer='selected'` is far quicker.")
    return estimate


def estimate_prediction(runner: Runner, n_samples: int, n_needed: int) -> Estimate:
    values = n_samples * n_needed
    block = f"one of {counted(n_samples, 'sample')} × {counted(n_needed, 'selected feature')}"
    seconds = _START_SECONDS + 5e-7 * values
    return Estimate(runner, [block], 0, 48 * values, 80 * n_samples, seconds)


def _ranking(
    runner: Runner, source: RawTable, plan: RankPlan, probe: Guess, reads: int
) -> Estimate:
    """Estimate what every run starts with: some passes over the input, one of which ranks it."""
    n, p = source.shape
    count, width, on_disk = len(plan.edges) - 1, plan.width, plan.on_disk
    codes, scratch = plan.code_bytes, plan.transposed_bytes
    lazy = [part for part in source.parts if dask.is_dask_collection(part)]
    size = sum(part.nbytes for part in lazy)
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
        driver_memory=sum(map(_size_of, source.parts)) - size + _FEATURE_BYTES * p,
        output=0,
        seconds=_START_SECONDS * (1 + runner.is_cluster) + work / busy,
        working=codes if on_disk else 0,
        scratch=scratch,
        steps={RANKING: work / busy},
    )


def _size_of(part: Any) -> int:
    # A sparse matrix has no size of its own.
    return int(part.nbytes if hasattr(part, "nbytes") else part.data.nbytes + part.indices.nbytes)
