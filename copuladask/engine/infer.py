"""De-biasing many coefficients, a batch of them a task."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.engine import features as survey
from copuladask.engine.cluster import current_runner
from copuladask.engine.design import HeldDesign, StreamedDesign
from copuladask.engine.fit import Fit, Problem, data_digest
from copuladask.engine.ranked import (
    RankedTable,
    block_folder,
    by_block,
    open_ranks,
    rank_table,
    unfinished,
)
from copuladask.engine.workspace import digest, gather_once, pinned
from copuladask.kernels.levels import MAX_LEVELS
from copuladask.messages import warn
from copuladask.stats import nodewise
from copuladask.stats.association import sigma_tile
from copuladask.stats.debias import Debiaser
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


@dataclass
class Findings:
    """Arrays of length p; `status` indexes STATUSES."""

    estimate: np.ndarray
    std_error: np.ndarray
    status: np.ndarray
    n_rows: int


def run(
    problem: Problem, fit: Fit, wanted: np.ndarray, program_options: dict[str, Any] | None
) -> Findings:
    """De-bias the features at sorted positions, by program (19) if its options are given."""
    runner = current_runner()
    with rank_table(
        runner, problem.source, rows=problem.rows, covariates=problem.covariates, whole=True
    ) as table:
        features = survey.describe(table, problem.ties, problem.factors)
        usable = np.where(np.isfinite(features.penalties), features.weights, np.inf)
        ranks = join([problem.response, table.columns(fit.selected)])
        model = Debiaser(ranks, fit.selected, fit.predictor.beta, problem.ties, usable)
        if data_digest(ranks) != fit.data_digest:
            warn("These are not the data that the model was fitted to; the intervals may not hold.")
        status = _statuses(features, wanted, len(fit.selected) >= table.n_rows - 1)
        todo = np.flatnonzero(status == _CODE["ok"])
        rows = np.empty((0, 3))
        if len(todo) and program_options is None:
            rows = _by_nodewise(table, model, todo)
        elif len(todo):
            rows = _by_program(table, model, todo, program_options or {})
    estimate, std_error = np.full((2, len(status)), np.nan)
    estimate[todo], std_error[todo], status[todo] = rows.T
    estimate[fit.selected] += fit.predictor.beta
    # A feature that determines the response leaves no error to measure.
    flat = std_error < 1e-9
    std_error[flat], status[flat] = np.nan, _CODE["no-variance"]
    return Findings(estimate, std_error, status, table.n_rows)


def _statuses(features: survey.Features, wanted: np.ndarray, saturated: bool) -> np.ndarray:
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
    runner, n, p = table.runner, table.n_rows, len(model.weights)
    budget = runner.task_memory if n * p > 2**17 else np.inf
    held = 8 * n * p < budget / 2
    # A batch's candidates, or later the rows of W that it needs, must fit a task's memory.
    batch = 512 if 24 * n * p < budget else int(np.clip(budget / (24 * n * _SUPPORT), 1, 512))
    # A task that streams the table reads all of it in each round, so such tasks are few and full.
    turns = 1 if n * p <= 2**14 else runner.threads * (2 if held and runner.threads > 1 else 1)
    size = pinned("batch", min(-(-len(todo) // turns), 8 * batch if held else batch))
    shared = runner.share(model)
    key = digest(table.key, model.selected, model.v.round(12), model.ranks.codes[0])
    # Few directions touch few columns, so their tasks make just those rows of W.
    many = len(todo) > min(size, batch) and len(todo) * _SUPPORT > 4 * p
    with ExitStack() as stack:
        stored = stack.enter_context(_influence_blocks(table, model, shared, key)) if many else []
        tasks = [
            (table.handles, table.edges, stored, shared, todo[start : start + size], batch, held)
            for start in range(0, len(todo), size)
        ]
        return np.concatenate(gather_once(runner, _debias, tasks, "De-biasing", (key, todo, size)))


@contextmanager
def _influence_blocks(
    table: RankedTable, model: Debiaser, shared: Any, key: str
) -> Iterator[list[Any]]:
    """Make W for every feature, in files if a worker could not hold it all."""
    runner, size = table.runner, 8 * (table.n_rows + len(model.v)) * int(table.edges[-1])
    tasks = [
        (handle, span.start, shared)
        for handle, span in zip(table.handles, table.spans(), strict=True)
    ]
    if size < 2**21 or size < 0.15 * runner.worker_memory:
        yield runner.keep(_influence, tasks, "Influence")
    elif runner.is_cluster and not isinstance(table.handles[0], Path):
        # This cluster may share no disk, so each task makes its own rows again.
        yield []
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
    batch: int,
    held: bool,
) -> np.ndarray:
    """Give (correction, standard error, status) for each feature."""
    design = (HeldDesign if held else StreamedDesign)(handles, edges, model.weights)
    out = []
    for start in range(0, len(todo), batch):
        found = nodewise.directions(design, todo[start : start + batch])
        union = np.unique(np.concatenate([u.support for u in found]))
        ranks = design.ranks(union)
        rows = _stored_rows(stored, edges, union) if stored else model.influence(ranks, union)
        places = [np.searchsorted(union, u.support) for u in found]
        tied = ranks.levels < ranks.observed
        anchors = [model.anchors(u, tied[at]) for u, at in zip(found, places, strict=True)]
        sigmas = _support_sigma(ranks, places, anchors, model.ties)
        for u, at, anchored, sigma in zip(found, places, anchors, sigmas, strict=True):
            if _has_near_twin(design, u):
                out.append((np.nan, np.nan, _CODE["collinear"]))
                continue
            u = model.realigned(u, anchored, sigma[1:]) if len(anchored) else u
            out.append((*model.adjusted(u, rows[at], sigma[0]), _CODE["ok"]))
    return np.array(out)


def _has_near_twin(design: StreamedDesign, u: nodewise.Direction) -> bool:
    """Tell whether one other feature is so like this one that no penalty could separate them."""
    if u.length > _NEAR_TWIN_LENGTH:
        return False
    scores = design.ranks(u.support).scores()
    return bool(np.abs(scores[1:] @ scores[0]).max() > _NEAR_TWIN)


def _support_sigma(
    ranks: Ranks, places: list[np.ndarray], anchors: list[np.ndarray], ties: str
) -> list[np.ndarray]:
    """Give Σ̂ of each support's first column and anchors, with the whole support."""
    # At small n a call costs more than its pairs, so several supports share a tile.
    step = 32 if ranks.n_rows < 1000 or ranks.levels.max() <= MAX_LEVELS else 4
    out = []
    for start in range(0, len(places), step):
        supports = places[start : start + step]
        heads = [at[[0, *more]] for at, more in zip(supports, anchors[start:], strict=False)]
        left, right = (np.unique(np.concatenate(side)) for side in (heads, supports))
        tile = sigma_tile(ranks[left], ranks[right], ties)
        tile[left[:, None] == right] = 1
        for head, at in zip(heads, supports, strict=True):
            out.append(tile[np.searchsorted(left, head)[:, None], np.searchsorted(right, at)])
    return out


def _by_program(
    table: RankedTable, model: Debiaser, todo: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    runner, usable = table.runner, np.flatnonzero(np.isfinite(model.weights))
    ranks = table.columns(usable)
    sigma, scores = sigma_tile(ranks, ranks, model.ties), ranks.scores()
    # Raising μ for a near twin would give it half of the pair's effect, with a tiny error.
    twinned = (np.abs(scores @ scores.T) > _NEAR_TWIN).sum(axis=1) > 1
    shared = runner.share((model, sigma, model.influence(ranks, usable), twinned, options))
    parts = np.array_split(np.searchsorted(usable, todo), min(len(todo), runner.threads))
    key = table.key, model.v.round(12), todo, sorted(options.items())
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
