"""De-biasing many coefficients in parallel, with a batch of features in each task."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from copuladask.engine.ranked import (
    RankBlock,
    RankedTable,
    block_folder,
    by_block,
    open_ranks,
    unfinished,
)
from copuladask.engine.runner import Runner, Shared, one_blas_thread
from copuladask.engine.workspace import digest, gather_once, pinned
from copuladask.measures.base import Measure
from copuladask.methods import misfit
from copuladask.methods.debias import directions
from copuladask.methods.debias.correction import Debiaser, Directions
from copuladask.methods.debias.design import StreamedDesign
from copuladask.methods.debias.program import Program
from copuladask.methods.prepared import Features, PreparedTable
from copuladask.methods.survival import linearised
from copuladask.ranks.ranks import Ranks, join, rank_columns
from copuladask.store import blocks

STATUSES = (
    "ok",
    "not-requested",
    "constant",
    "too-sparse",
    "collinear",
    "saturated",
    "no-variance",
    "mu-raised",
    "norm-bound",
    "unsolved",
)
_CODE = {status: code for code, status in enumerate(STATUSES)}
# The columns that a direction is planned to hold at once: its support and the new candidates.
_SUPPORT = 80
# A standard error this small is rounding: the feature determines the response.
_NO_ERROR = 1e-9
# Past this many directions a batch gains little by sharing its passes over the table.
_LARGEST_BATCH = 1024
# Tables of fewer values than these fit any worker, and are not worth a second task.
_SMALL, _TINY = 2**17, 2**14
# W stays in memory up to this share of a worker's, which leaves its tasks their own budget.
_SHARE_FOR_INFLUENCE = 0.15


@dataclass
class DebiasPlan:
    """How the nodewise directions are shared out. A run follows it, and a dry run describes it."""

    held: bool  # a task holds the scores of all features, and else streams them
    holds_influence: bool  # a task can hold W of all features
    batch: int  # directions that are found together
    per_task: int
    influence: str  # where W of all features is kept: "memory", "disk" or "nowhere"
    influence_bytes: int


class _ProgramInputs(NamedTuple):
    model: Debiaser
    sigma: np.ndarray
    influence: np.ndarray
    duplicated: np.ndarray
    options: dict[str, float]


def direction_bytes(n: int, p: int) -> int:
    """The memory of the least task, which has one direction."""
    return 24 * n * min(p, _SUPPORT)


def where_directions_fit(table: PreparedTable, work: str) -> PreparedTable:
    """Return the table, on the driver if no worker can hold one direction."""
    return table.where_it_fits(direction_bytes(*table.shape), work)


def plan_debiasing(
    runner: Runner, shape: tuple[int, int], n_tested: int, n_selected: int, ranks_on_disk: bool
) -> DebiasPlan:
    n, p = shape
    budget = runner.task_memory if n * p > _SMALL else np.inf
    held, batch = 8 * n * p < budget / 2, _LARGEST_BATCH
    if not (holds_influence := 24 * n * p < budget):
        # A batch's candidates, or later the rows of W that it needs, must fit a task's memory.
        batch = int(np.clip(budget / (24 * n * _SUPPORT), 1, _LARGEST_BATCH))
    # A task that streams the table reads all of it in each round, so such tasks are few and full.
    turns = 1 if n * p <= _TINY else runner.threads * (2 if held and runner.threads > 1 else 1)
    per_task = pinned("batch", min(-(-n_tested // turns), 8 * batch if held else batch))
    size = 8 * (n + n_selected + 1) * p
    if n_tested <= min(per_task, batch) or n_tested * _SUPPORT <= 4 * p:
        # Few directions touch few columns, so their tasks make just those rows of W.
        place = "nowhere"
    elif size < max(16 * _SMALL, _SHARE_FOR_INFLUENCE * runner.worker_memory):
        place = "memory"
    else:
        # A cluster that holds its ranks in memory may share no disk.
        place = "nowhere" if runner.is_cluster and not ranks_on_disk else "disk"
    return DebiasPlan(bool(held), bool(holds_influence), batch, per_task, place, size)


def correct(
    table: PreparedTable, model: Debiaser, status: np.ndarray, options: dict[str, float] | None
) -> tuple[np.ndarray, ...]:
    """Compute each feature's correction, standard error, status, and near duplicate or −1.

    Those whose status is "ok" are worked out; by program (19) if its options are given.
    """
    todo, status = np.flatnonzero(status == _CODE["ok"]), status.copy()
    (correction, std_error), duplicate = np.full((2, len(status)), np.nan), np.full(len(status), -1)
    if len(todo) and options is None:
        rows = _by_nodewise(table, model, todo, _CODE["not-requested"] not in status)
        correction[todo], std_error[todo], status[todo], duplicate[todo] = rows.T
    elif len(todo):
        rows = _by_program(table.ranks, model, todo, options or {})
        correction[todo], std_error[todo], status[todo] = rows.T
    flat = std_error < _NO_ERROR
    std_error[flat], status[flat] = np.nan, _CODE["no-variance"]
    return correction, std_error, status, duplicate


def with_linearised_response(
    ranks: Ranks, beta: np.ndarray, measure: Measure
) -> tuple[Ranks, float]:
    """Return a model's ranks with a censored response `linearised`, and its standard deviation."""
    if not ranks.given or not len(beta):
        return ranks, 1.0
    design, spreads = ranks.design, ranks.spreads()
    # The curve is one of the samples' own scores, and not of whitened ones.
    values = measure.row_values(ranks.with_design(design and design.with_ratio(0)))
    with one_blas_thread():
        scores = linearised(values[0], values[1:], beta / spreads[1:])
    response = rank_columns(scores[:, None])
    response.given = {0: scores}
    response = response.within(design)
    spread = (design.centred(scores) if design else scores).std() * response.spreads()[0]
    return join([response, ranks[1:]]), float(spread / spreads[0])


def unconfirmed(
    table: RankedTable, model: Debiaser, estimate: np.ndarray, std_error: np.ndarray
) -> np.ndarray:
    """Find the significant features that least squares on normal scores does not confirm."""
    if (tolerance := model.measure.tolerance) is None:
        return np.empty(0, int)
    if not len(found := misfit.findings(estimate, std_error, model.n)):
        return found
    refitted = np.union1d(found, model.selected)
    with one_blas_thread():
        t = misfit.least_squares_t(join([model.ranks[:1], table.columns(refitted)]))
    agreement = t[np.searchsorted(refitted, found)] * np.sign(estimate[found])
    return found[agreement < tolerance.confirmation]


def statuses(features: Features, wanted: np.ndarray, saturated: bool) -> np.ndarray:
    """Return each feature's status; a later line takes precedence."""
    status = np.full(len(features.constant), _CODE["saturated" if saturated else "ok"], np.int8)
    status[features.duplicated] = _CODE["collinear"]
    status[features.mostly_missing | features.rare] = _CODE["too-sparse"]
    unwanted = np.ones(len(status), bool)
    unwanted[wanted] = False
    status[unwanted] = _CODE["not-requested"]
    status[features.constant] = _CODE["constant"]
    return status


def _by_nodewise(
    prepared: PreparedTable, model: Debiaser, todo: np.ndarray, tests_all: bool
) -> np.ndarray:
    prepared = where_directions_fit(prepared, "the tests")
    table = prepared.ranks
    runner, shape = table.runner, (table.n_rows, len(model.weights))
    with prepared.own_workspace():
        plan = plan_debiasing(runner, shape, len(todo), len(model.selected), table.is_on_disk)
    size, is_found = plan.per_task, tests_all and prepared.is_shared
    parts = [todo[start : start + size] for start in range(0, len(todo), size)]
    if is_found:
        name = f"directions {model.measure.name.key}"
        parts = prepared.once(name, partial(_find_all, prepared, model, parts, plan))
    shared, key = runner.share(model), key_of(table, model)
    inputs = None if is_found else directions.shared_inputs(prepared, model)
    with _influence_blocks(table, shared, key, plan) as stored:
        tasks = [(table.handles, table.edges, stored, shared, part, plan, inputs) for part in parts]
        return np.concatenate(gather_once(runner, _debias, tasks, "De-biasing", (key, todo, size)))


def _find_all(
    prepared: PreparedTable, model: Debiaser, parts: list[np.ndarray], plan: DebiasPlan
) -> list[Any]:
    """Return handles on the packed directions of each part."""
    table, inputs = prepared.ranks, directions.shared_inputs(prepared, model)
    runner = table.runner
    tasks = [(table.handles, table.edges, inputs, part, plan.held, plan.batch) for part in parts]
    key = table.key, model.measure.name.key, parts
    found = gather_once(runner, directions.find, tasks, "Finding directions", key)
    return list(map(runner.share, found))


def key_of(table: RankedTable, model: Debiaser) -> str:
    """Hash all that de-biasing depends on, so that no response resumes another's saved work."""
    fit = model.ranks.codes[0], model.selected, model.v.round(12), np.isfinite(model.weights)
    return digest(table.key, model.measure.name.key, *fit)


@contextmanager
def _influence_blocks(
    table: RankedTable, shared: Any, key: str, plan: DebiasPlan
) -> Iterator[Sequence[Shared[np.ndarray | None] | Path]]:
    """Compute the influence matrix W for every feature, if the plan keeps it."""
    runner, size = table.runner, plan.influence_bytes
    tasks = [
        (handle, span.start, shared)
        for handle, span in zip(table.handles, table.spans(), strict=True)
    ]
    if plan.influence == "nowhere":
        yield []
    elif plan.influence == "memory":
        yield runner.keep(_influence, tasks, "Influence")
    else:
        with block_folder(runner, f"influence-{len(tasks)}-{key}", size, "de-biasing") as folder:
            paths = [folder / str(block) for block in range(len(tasks))]
            left = [(*tasks[block], paths[block]) for block in unfinished(runner, paths)]
            runner.gather(_influence, left, "Influence")
            yield paths


def _influence(
    handle: RankBlock, start: int, model: Debiaser, path: Path | None = None
) -> np.ndarray | None:
    ranks = open_ranks(handle)
    rows = model.influence(ranks, start + np.arange(len(ranks)))
    if path is None:
        return rows
    blocks.write_arrays(path, rows)
    return None


def _stored_rows(
    stored: list[np.ndarray | Path], edges: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Return the influence of sorted positions."""
    parts = []
    for block, at in by_block(edges, positions)[0]:
        if isinstance(w := stored[block], Path):
            parts.append(blocks.read_arrays(w, at)[0])
        else:
            parts.append(w if len(at) == len(w) else w[at])
    return np.concatenate(parts)


def _debias(
    handles: list[RankBlock],
    edges: np.ndarray,
    stored: list[np.ndarray | Path],
    model: Debiaser,
    wanted: np.ndarray,
    plan: DebiasPlan,
    inputs: directions.Inputs | None,
) -> np.ndarray:
    """Compute (correction, standard error, status, near duplicate) for each feature.

    `wanted` is the features, or with no `inputs` their packed directions.
    """
    if inputs is not None:
        wanted = directions.find(handles, edges, inputs, wanted, plan.held, plan.batch)
    all_directions, design = (
        Directions.unpack(wanted),
        StreamedDesign(handles, edges, model.weights),
    )
    out, step = [], len(all_directions) if plan.holds_influence else plan.batch
    for start in range(0, len(all_directions), step):
        found = all_directions.part(start, start + step)
        union, places = np.unique(found.support, return_inverse=True)
        ranks = design.ranks(union) if found.attenuated.any() or not stored else model.ranks[:0]
        directions.realign(model, found, ranks, places)
        rows = _stored_rows(stored, edges, union) if stored else model.influence(ranks, union)
        numbers = np.where(found.duplicate < 0, model.adjusted(found, rows, places), np.nan)
        status = np.where(found.duplicate < 0, _CODE["ok"], _CODE["collinear"])
        out.append(np.column_stack([*numbers, status, found.duplicate]))
    return np.concatenate(out)


def _by_program(
    table: RankedTable, model: Debiaser, todo: np.ndarray, options: dict[str, float]
) -> np.ndarray:
    runner, usable = table.runner, np.flatnonzero(np.isfinite(model.weights))
    ranks = table.columns(usable)
    sigma, scores = model.measure.sigma(ranks, ranks), ranks.scores()
    # Raising μ for a near duplicate would give it half of the pair's effect, with a tiny error.
    duplicated = (np.abs(scores @ scores.T) > directions.NEAR_DUPLICATE).sum(axis=1) > 1
    rows = model.influence(ranks, usable)
    shared = runner.share(_ProgramInputs(model, sigma, rows, duplicated, options))
    parts = np.array_split(np.searchsorted(usable, todo), min(len(todo), runner.threads))
    key = key_of(table, model), todo, sorted(options.items())
    tasks = [(shared, part) for part in parts]
    return np.concatenate(gather_once(runner, _solve_program, tasks, "De-biasing", key))


def _solve_program(inputs: _ProgramInputs, todo: np.ndarray) -> np.ndarray:
    model, sigma, rows, duplicated, options = inputs
    program, out = Program(sigma, rows[:, : model.n].T, **options), []
    for feature in todo.tolist():
        u, status = (None, "collinear") if duplicated[feature] else program.solve(feature)
        numbers = (np.nan, np.nan) if u is None else model.plain(u, rows)
        out.append((*numbers, _CODE[status]))
    return np.array(out)
