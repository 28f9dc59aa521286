"""De-biasing many coefficients, a batch of them a task."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.engine.ranked import (
    RankedTable,
    block_folder,
    by_block,
    open_ranks,
    unfinished,
)
from copuladask.engine.runner import Runner, one_blas_thread
from copuladask.engine.workspace import digest, gather_once, pinned
from copuladask.fitting.prepared import Features
from copuladask.fitting.scores import HeldDesign, StreamedDesign
from copuladask.kernels.levels import MAX_LEVELS
from copuladask.stats import doubts, nodewise
from copuladask.stats.debias import Debiaser
from copuladask.stats.measures.base import Measure
from copuladask.stats.program import Program
from copuladask.stats.ranks import Ranks, join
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
# Normal scores correlated beyond this count as the same, which only a short residual can hide.
_NEAR_TWIN = 0.999
_NEAR_TWIN_LENGTH = 0.2
# A standard error this small is rounding: the feature determines the response.
_NO_ERROR = 1e-9
# Past this many directions a batch gains nothing from wider products.
_LARGEST_BATCH = 512
# Tables of fewer values than these fit any worker, and are not worth a second task.
_SMALL, _TINY = 2**17, 2**14
# W stays in memory up to this share of a worker's, which leaves its tasks their own budget.
_SHARE_FOR_INFLUENCE = 0.15


@dataclass
class DebiasPlan:
    """How the nodewise directions are shared out. A run follows it, and a dry run describes it."""

    held: bool  # a task holds the scores of all features, and else streams them
    batch: int  # directions that are found together
    per_task: int
    influence: str  # where W of all features is kept: "memory", "disk" or "nowhere"
    influence_bytes: int


def plan_debiasing(
    runner: Runner, shape: tuple[int, int], n_tested: int, n_selected: int, ranks_on_disk: bool
) -> DebiasPlan:
    n, p = shape
    budget = runner.task_memory if n * p > _SMALL else np.inf
    held, batch = 8 * n * p < budget / 2, _LARGEST_BATCH
    if 24 * n * p >= budget:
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
    return DebiasPlan(bool(held), batch, per_task, place, size)


def correct(
    table: RankedTable, model: Debiaser, status: np.ndarray, options: dict[str, Any] | None
) -> tuple[np.ndarray, ...]:
    """Give each feature's correction, standard error, status, and near twin or else −1.

    Those whose status is "ok" are worked out; by program (19) if its options are given.
    """
    todo, status = np.flatnonzero(status == _CODE["ok"]), status.copy()
    (correction, std_error), twin = np.full((2, len(status)), np.nan), np.full(len(status), -1)
    if len(todo) and options is None:
        rows = _by_nodewise(table, model, todo)
        correction[todo], std_error[todo], status[todo], twin[todo] = rows.T
    elif len(todo):
        rows = _by_program(table, model, todo, options or {})
        correction[todo], std_error[todo], status[todo] = rows.T
    flat = std_error < _NO_ERROR
    std_error[flat], status[flat] = np.nan, _CODE["no-variance"]
    return correction, std_error, status, twin


def unconfirmed(
    table: RankedTable, model: Debiaser, estimate: np.ndarray, std_error: np.ndarray
) -> np.ndarray:
    """Refit the findings and the selected features on normal scores, and give those that vanish."""
    if (tolerance := model.measure.tolerance) is None:
        return np.empty(0, int)
    if not len(found := doubts.findings(estimate, std_error, model.n)):
        return found
    refitted = np.union1d(found, model.selected)
    with one_blas_thread():
        t = doubts.second_opinion(join([model.ranks[:1], table.columns(refitted)]))
    agreement = t[np.searchsorted(refitted, found)] * np.sign(estimate[found])
    return found[agreement < tolerance.confirmation]


def statuses(features: Features, wanted: np.ndarray, saturated: bool) -> np.ndarray:
    """Give each feature's status; a later line takes precedence."""
    status = np.full(len(features.constant), _CODE["saturated" if saturated else "ok"], np.int8)
    status[features.twinned] = _CODE["collinear"]
    status[features.mostly_missing | features.rare] = _CODE["too-sparse"]
    unwanted = np.ones(len(status), bool)
    unwanted[wanted] = False
    status[unwanted] = _CODE["not-requested"]
    status[features.constant] = _CODE["constant"]
    return status


def _by_nodewise(table: RankedTable, model: Debiaser, todo: np.ndarray) -> np.ndarray:
    runner, shape = table.runner, (table.n_rows, len(model.weights))
    plan = plan_debiasing(runner, shape, len(todo), len(model.selected), table.is_on_disk)
    shared, key, size = runner.share(model), _key(table, model), plan.per_task
    with _influence_blocks(table, shared, key, plan) as stored:
        tasks = [
            (table.handles, table.edges, stored, shared, todo[start : start + size], plan)
            for start in range(0, len(todo), size)
        ]
        return np.concatenate(gather_once(runner, _debias, tasks, "De-biasing", (key, todo, size)))


def _key(table: RankedTable, model: Debiaser) -> str:
    """Name all that de-biasing depends on, so that no response takes up another's saved work."""
    fit = model.ranks.codes[0], model.selected, model.v.round(12), np.isfinite(model.weights)
    return digest(table.key, model.measure.name.key, *fit)


@contextmanager
def _influence_blocks(
    table: RankedTable, shared: Any, key: str, plan: DebiasPlan
) -> Iterator[list[Any]]:
    """Make W for every feature, if the plan keeps it."""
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


def _influence(handle: Any, start: int, model: Debiaser, path: Path | None = None) -> Any:
    ranks = open_ranks(handle)
    rows = model.influence(ranks, start + np.arange(len(ranks)))
    return rows if path is None else blocks.write_arrays(path, rows)


def _stored_rows(stored: list[Any], edges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Give the influence of sorted positions."""
    return np.concatenate(
        [
            blocks.read_arrays(stored[block], inside)[0]
            if isinstance(stored[block], Path)
            else stored[block][inside]
            for block, inside in by_block(edges, positions)[0]
        ]
    )


def _debias(
    handles: list[Any],
    edges: np.ndarray,
    stored: list[Any],
    model: Debiaser,
    todo: np.ndarray,
    plan: DebiasPlan,
) -> np.ndarray:
    """Give (correction, standard error, status, near twin) for each feature."""
    design = (HeldDesign if plan.held else StreamedDesign)(handles, edges, model.weights)
    out = []
    for start in range(0, len(todo), plan.batch):
        found = nodewise.directions(design, todo[start : start + plan.batch])
        union = np.unique(np.concatenate([u.support for u in found]))
        ranks = design.ranks(union)
        rows = _stored_rows(stored, edges, union) if stored else model.influence(ranks, union)
        places = [np.searchsorted(union, u.support) for u in found]
        weak, floors = model.measure.attenuated(ranks), model.measure.least_spread(ranks)
        anchors = [model.anchors(u, weak[at]) for u, at in zip(found, places, strict=True)]
        sigmas = _support_sigma(ranks, places, anchors, model.measure)
        for u, at, anchored, sigma in zip(found, places, anchors, sigmas, strict=True):
            if (twin := _near_twin(design, u)) >= 0:
                out.append((np.nan, np.nan, _CODE["collinear"], twin))
                continue
            u = model.realigned(u, anchored, sigma[1:]) if len(anchored) else u
            out.append((*model.adjusted(u, rows[at], sigma[0], floors[at[0]]), _CODE["ok"], -1))
    return np.array(out)


def _near_twin(design: StreamedDesign, u: nodewise.Direction) -> int:
    """Give another feature so like this one that no penalty could separate them, or else −1."""
    if u.length > _NEAR_TWIN_LENGTH:
        return -1
    scores = design.ranks(u.support).scores()
    likeness = np.abs(scores[1:] @ scores[0])
    return int(u.support[1 + likeness.argmax()]) if likeness.max() > _NEAR_TWIN else -1


def _support_sigma(
    ranks: Ranks, places: list[np.ndarray], anchors: list[np.ndarray], measure: Measure
) -> list[np.ndarray]:
    """Give Σ̂ of each support's first column and anchors, with the whole support."""
    # At small n a call costs more than its pairs, so several supports share a tile.
    step = 32 if ranks.n_rows < 1000 or ranks.levels.max() <= MAX_LEVELS else 4
    out = []
    for start in range(0, len(places), step):
        supports = places[start : start + step]
        heads = [at[[0, *more]] for at, more in zip(supports, anchors[start:], strict=False)]
        left, right = (np.unique(np.concatenate(side)) for side in (heads, supports))
        tile = measure.sigma(ranks[left], ranks[right])
        tile[left[:, None] == right] = 1
        for head, at in zip(heads, supports, strict=True):
            out.append(tile[np.searchsorted(left, head)[:, None], np.searchsorted(right, at)])
    return out


def _by_program(
    table: RankedTable, model: Debiaser, todo: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    runner, usable = table.runner, np.flatnonzero(np.isfinite(model.weights))
    ranks = table.columns(usable)
    sigma, scores = model.measure.sigma(ranks, ranks), ranks.scores()
    # Raising μ for a near twin would give it half of the pair's effect, with a tiny error.
    twinned = (np.abs(scores @ scores.T) > _NEAR_TWIN).sum(axis=1) > 1
    shared = runner.share((model, sigma, model.influence(ranks, usable), twinned, options))
    parts = np.array_split(np.searchsorted(usable, todo), min(len(todo), runner.threads))
    key = _key(table, model), todo, sorted(options.items())
    tasks = [(shared, part) for part in parts]
    return np.concatenate(gather_once(runner, _solve_program, tasks, "De-biasing", key))


def _solve_program(question: Any, todo: np.ndarray) -> np.ndarray:
    model, sigma, rows, twinned, options = question
    program, out = Program(sigma, rows[:, : model.n].T, **options), []
    for feature in todo.tolist():
        u, status = (None, "collinear") if twinned[feature] else program.solve(feature)
        numbers = (np.nan, np.nan) if u is None else model.plain(u, rows)
        out.append((*numbers, _CODE[status]))
    return np.array(out)
