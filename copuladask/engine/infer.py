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
from copuladask.messages import warn
from copuladask.stats import debias, nodewise
from copuladask.stats.association import influence, sigma_tile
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
# If the other features leave less than this share of one's variance, it can't be told from them.
_LEAST_OWN_VARIANCE = 1e-3


@dataclass
class Findings:
    """Arrays of length p; `status` indexes STATUSES."""

    estimate: np.ndarray
    std_error: np.ndarray
    status: np.ndarray
    n_rows: int


@dataclass
class _Model:
    """What every task needs of the fit."""

    ranks: Ranks  # the response, then the selected features
    selected: np.ndarray
    beta: np.ndarray
    ties: str
    edges: np.ndarray
    weights: np.ndarray

    def influence(self, block: Ranks, positions: np.ndarray) -> np.ndarray:
        """Give, for each column, its n entries of W and then its gradient."""
        v = np.concatenate([[1], -self.beta])
        own = np.where(
            np.isin(positions, self.selected), 1 + np.searchsorted(self.selected, positions), -1
        )
        w, sigma = influence(block, self.ranks, v, own, self.ties)
        return np.column_stack([w, (sigma * v).sum(axis=1)])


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
        model = _Model(ranks, fit.selected, fit.predictor.beta, problem.ties, table.edges, usable)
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


def _by_nodewise(table: RankedTable, model: _Model, todo: np.ndarray) -> np.ndarray:
    runner, n, p = table.runner, table.n_rows, len(model.weights)
    support = min(n // 3, nodewise.MAX_SUPPORT, p) + 1
    budget = runner.task_memory if n * p > 2**17 else np.inf
    held = 8 * n * p < budget / 2
    # A batch's candidates, or later the rows of W that it needs, must fit a task's memory.
    batch = 256 if 24 * n * p < budget else int(np.clip(budget / (24 * n * support), 1, 256))
    turns = (
        1
        if runner.threads == 1 or n * p <= 2**14
        else 2 * runner.threads
        if held
        else runner.threads
    )
    size = min(-(-len(todo) // turns), 4 * batch if held else batch)
    size = pinned("batch", size)
    shared = runner.share(model)
    key = digest(table.key, model.selected, model.beta.round(12), model.ranks.codes[0])
    with ExitStack() as stack:
        # Few directions touch few columns, so their tasks make just those rows of W.
        stored = None
        if len(todo) * support > p and len(todo) > batch // 4:
            stored = stack.enter_context(_influence_blocks(table, shared, key))
        tasks = [
            (table.handles, stored, shared, todo[start : start + size], batch, held)
            for start in range(0, len(todo), size)
        ]
        return np.concatenate(gather_once(runner, _debias, tasks, "De-biasing", (key, todo, size)))


@contextmanager
def _influence_blocks(table: RankedTable, model: Any, key: str) -> Iterator[list[Any]]:
    """Make W for every feature, in files if a worker could not hold it all."""
    runner, size = table.runner, 8 * (table.n_rows + 1) * int(table.edges[-1])
    tasks = [
        (handle, span.start, model)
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


def _influence(handle: Any, start: int, model: _Model, path: Path | None = None) -> Any:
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
    handles: list[Any], stored: Any, model: _Model, todo: np.ndarray, batch: int, held: bool
) -> np.ndarray:
    """Give (correction, standard error, status) for each feature."""
    design = (HeldDesign if held else StreamedDesign)(handles, model.edges, model.weights)
    n, out = model.ranks.n_rows, []
    freedom = 1 - len(model.selected) / n
    for start in range(0, len(todo), batch):
        features = todo[start : start + batch]
        found = nodewise.directions(design, features)
        union = np.unique(np.concatenate([support for support, _ in found]))
        ranks = design.ranks(union)
        rows = _stored_rows(stored, model.edges, union) if stored else model.influence(ranks, union)
        places = [np.searchsorted(union, support) for support, _ in found]
        sigmas = _own_sigma(ranks, places, model.ties)
        for (_, u), at, sigma in zip(found, places, sigmas, strict=True):
            own_variance = u[0] + sigma[1:] @ u[1:]
            if own_variance < _LEAST_OWN_VARIANCE:
                out.append((np.nan, np.nan, _CODE["collinear"]))
            else:
                part = rows[at]
                numbers = debias.correct(u, part[:, :n], part[:, n], own_variance * freedom)
                out.append((*numbers, _CODE["ok"]))
    return np.array(out)


def _own_sigma(ranks: Ranks, places: list[np.ndarray], ties: str) -> list[np.ndarray]:
    """Give Σ̂ between the first column of each list and all of that list."""
    # Packing a column costs as much as some thirty pairs, and a call as much as a few thousand.
    reach = 30 * np.mean([len(at) for at in places]) + 5e8 / ranks.n_rows**2
    if ranks.n_rows < 4000 and len(ranks) < reach:
        tile = sigma_tile(ranks[[at[0] for at in places]], ranks, ties)
        return [row[at] for row, at in zip(tile, places, strict=True)]
    return [sigma_tile(ranks[at[:1]], ranks[at], ties)[0] for at in places]


def _by_program(
    table: RankedTable, model: _Model, todo: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    runner, usable = table.runner, np.flatnonzero(np.isfinite(model.weights))
    ranks = table.columns(usable)
    sigma = sigma_tile(ranks, ranks, model.ties)
    shared = runner.share((sigma, model.influence(ranks, usable), options))
    parts = np.array_split(np.searchsorted(usable, todo), min(len(todo), runner.threads))
    key = table.key, model.beta.round(12), todo, sorted(options.items())
    tasks = [(shared, part) for part in parts]
    return np.concatenate(gather_once(runner, _solve_program, tasks, "De-biasing", key))


def _solve_program(question: Any, todo: np.ndarray) -> np.ndarray:
    sigma, rows, options = question
    w, gradient = rows[:, :-1], rows[:, -1]
    program, out = Program(sigma, w.T, **options), []
    for feature in todo.tolist():
        u, status = program.solve(feature)
        numbers = (np.nan, np.nan) if u is None else debias.correct(u, w, gradient, 1.0)
        out.append((*numbers, _CODE[status]))
    return np.array(out)
