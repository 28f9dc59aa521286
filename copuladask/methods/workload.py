"""The size of an analysis, from which each method works out its rough cost."""

import math
from contextlib import suppress
from dataclasses import dataclass

from copuladask.engine.on_demand import dask
from copuladask.engine.raw import RawTable, dense
from copuladask.engine.runner import Runner
from copuladask.measures import AUTO, TAU_B, Name
from copuladask.measures.base import Pairwise
from copuladask.measures.choice import Choice, choose
from copuladask.measures.copula_check import checked_columns, fits_copula
from copuladask.methods.prepared import ColumnStats
from copuladask.methods.problem import Problem
from copuladask.ranks.ranks import Ranks, join, rank_columns

# A preview ranks at most this many rows and values, of a chunk of at most this many values.
_PREVIEW_ROWS, _PREVIEW_VALUES, _LARGEST_CHUNK = 2**14, 2**22, 2**25
# The widest tile of a correlation matrix that is computed at once.
_TILE = 1024


@dataclass(frozen=True)
class Workload:
    """A table of n samples and p features, the measure, and the threads that will work on it."""

    runner: Runner
    n: int
    p: int
    measure: Pairwise
    preview: Ranks | None = None  # shows the ties; without it, none are assumed
    responses: int = 1
    groups: int = 1  # of responses that have the same samples, and so share some work
    ranks_on_disk: bool = False
    covariates: int = 0  # columns, which every model holds

    @property
    def selected(self) -> int:
        """The usual size of a Lasso model. The real one can't be known before the fit."""
        return min(min(60, self.n // 2) + self.covariates, self.p)

    def correlating(self, a: float, b: float) -> float:
        """Seconds on one core for the correlations of `a` columns with `b` columns."""
        levels, tied = self.n, False
        if (seen := self.preview) is not None:
            most, tied = int(seen.levels.max()), bool(seen.levels.min() < seen.n_rows)
            levels = most if 2 * most <= seen.n_rows else self.n
        tile = max(min(int(a), _TILE), 1), max(min(int(b), _TILE), 1)
        return 1e-9 * self.measure.cost(self.n, tile, levels, tied) * a * b / math.prod(tile)

    def elapsed(self, each_response: float, each_group: float = 0) -> float:
        """Turn seconds on one core into seconds by the clock, for all responses."""
        return (self.responses * each_response + self.groups * each_group) / self.runner.threads


def preview(source: RawTable) -> Ranks | None:
    """Rank a part of the table's first chunk, unless that is vast or only workers can read it."""
    first = source.parts[0]
    if dask.is_dask_collection(first):
        chunk, first = first.blocks[0, 0], None
        if chunk.size <= _LARGEST_CHUNK:
            # If the workers can't read it either, the run will say why.
            with suppress(Exception):
                first = chunk.compute(scheduler="synchronous")
    if first is None or not math.prod(first.shape):
        return None
    step = math.ceil(first.shape[1] * min(first.shape[0], _PREVIEW_ROWS) / _PREVIEW_VALUES)
    return rank_columns(dense(first[:_PREVIEW_ROWS, ::step]))


def expected_choice(problem: Problem, asked: Name, seen: Ranks | None) -> Choice:
    """The measure that a fit will choose, judged by a `preview`; without one, the slowest."""
    if seen is None:
        if asked == AUTO and not problem.response.given and not problem.has_groups:
            return Choice(TAU_B, "the table's ties are not known yet")
        return choose(asked, problem.response.summary, problem.response)
    first, *others = problem.source.parts
    is_whole = (seen.n_rows, len(seen)) == first.shape
    if seen.n_rows == first.shape[0]:
        seen = seen.on_rows(problem.rows).within(problem.design)
    usable = ColumnStats(seen.summary, seen.n_rows, seen.n_rows).usable
    features, checked = (
        seen.summary[usable],
        seen[checked_columns(seen.summary, usable, seen.n_rows)],
    )
    covariates = join([rank_columns(dense(part)) for part in others]).summary if others else None
    choice = choose(asked, features, problem.response, covariates, lambda: fits_copula(checked))
    if is_whole or asked == choice.name:
        return choice
    return Choice(choice.name, f"{choice.reason}, to judge by a part of the table")
