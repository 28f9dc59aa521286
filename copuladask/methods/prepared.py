"""A table ranked once, and what the driver knows of each feature: a few numbers, not its values.

None of it depends on the response's values, so the Lasso, the inference, the signals and every
further response with the same rows share it.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from copuladask.engine.cluster import current_runner
from copuladask.engine.ranked import RankedTable, open_ranks, rank_table
from copuladask.engine.workspace import gather_once, work_folder, working_in
from copuladask.measures import Name
from copuladask.measures.base import Measure
from copuladask.measures.choice import Choice, choose
from copuladask.methods.problem import Problem
from copuladask.ranks.ranks import Ranks

# With fewer rows off its commonest value, a column's test has no normal approximation.
_FEWEST_INFORMATIVE_ROWS = 5
T = TypeVar("T")


@dataclass
class Survey:
    """What holds of each column whatever the measure."""

    summary: np.ndarray  # as in `Ranks`
    n_rows: int

    @property
    def constant(self) -> np.ndarray:
        return self.summary[:, 0] < 2

    @property
    def observed(self) -> np.ndarray:
        return self.summary[:, 1]

    @property
    def mostly_missing(self) -> np.ndarray:
        return 2 * self.observed < self.n_rows

    @property
    def rare(self) -> np.ndarray:
        informative = self.observed - self.summary[:, 3]
        return informative < min(_FEWEST_INFORMATIVE_ROWS, self.n_rows / 4)

    @property
    def varying_share(self) -> np.ndarray:
        """Of the rows with a value, the share that is off the commonest."""
        return (self.observed - self.summary[:, 3]) / np.maximum(self.observed, 1)

    @property
    def usable(self) -> np.ndarray:
        return ~(self.constant | self.mostly_missing)

    def choice(
        self, asked: Name, response: Ranks | None = None, covariates: np.ndarray | None = None
    ) -> Choice:
        """Choose from the usable columns, a response, and the covariates' positions."""
        usable, fixed = self.usable, np.zeros(len(self.summary), bool)
        fixed[[] if covariates is None else covariates] = True
        return choose(asked, self.summary[usable & ~fixed], response, self.summary[usable & fixed])


@dataclass
class Features:
    """Arrays of length p."""

    constant: np.ndarray
    mostly_missing: np.ndarray
    rare: np.ndarray
    twinned: np.ndarray  # another column has the same or the reversed ranks
    leader: np.ndarray  # the one of its twins that a fit may use
    penalties: np.ndarray  # the weights of the Lasso; inf for a feature that can't enter
    weights: np.ndarray  # the rare-column weights alone
    scales: np.ndarray  # the standard deviation of Σ̂ under independence, relative


class PreparedTable:
    """The ranks of some rows of a table, with each column's summary and its twins.

    If it `is_shared` by several responses, it keeps what else they would each have to work out.
    """

    def __init__(self, ranks: RankedTable, problem: Problem, is_shared: bool = False) -> None:
        self.is_shared, self._workspace, self._kept = is_shared, work_folder(), dict[str, Any]()
        self.ranks, self._factors, self._covariates = ranks, problem.factors, problem.covariates
        tasks = [(handle,) for handle in ranks.handles]
        facts = np.concatenate(gather_once(ranks.runner, _survey, tasks, "Surveying", (ranks.key,)))
        self.survey, self._identities = Survey(facts[:, :-1], ranks.n_rows), facts[:, -1]
        self._features: dict[Name, Features] = {}

    def own_workspace(self) -> AbstractContextManager[None]:
        """Save work, within the block, where it outlasts that of one response."""
        return working_in(self._workspace) if self.is_shared else nullcontext()

    def once(self, name: str, make: Callable[[], T]) -> T:
        """Give something that is the same for every response."""
        if not self.is_shared:
            return make()
        if name not in self._kept:
            with self.own_workspace():
                self._kept[name] = make()
        return self._kept[name]

    def choice(self, asked: Name, response: Ranks) -> Choice:
        return self.survey.choice(asked, response, self._covariates)

    def features(self, measure: Measure) -> Features:
        if measure.name not in self._features:
            self._features[measure.name] = _describe(
                self.ranks, self.survey, self._identities, measure, self._factors
            )
        return self._features[measure.name]


@contextmanager
def prepare(
    problem: Problem,
    whole: bool = False,
    is_shared: bool = False,
    features: RankedTable | None = None,
) -> Iterator[PreparedTable]:
    """Rank the rows that have a response. `whole` means that one task will need every block.

    `features` are the ranks, in all rows, of the table without its covariates.
    """
    with rank_table(
        current_runner(),
        problem.source,
        rows=problem.rows,
        covariates=problem.covariates,
        whole=whole,
        first_part=features,
    ) as ranks:
        yield PreparedTable(ranks, problem, is_shared)


def _survey(handle: Any) -> np.ndarray:
    ranks = open_ranks(handle)
    return np.column_stack([ranks.summary, ranks.identities().view(np.int64)])


def survey(table: RankedTable) -> Survey:
    """Gather the summaries, which the blocks hold ready."""
    summaries = table.runner.gather(_summary, [(handle,) for handle in table.handles])
    return Survey(np.concatenate(summaries), table.n_rows)


def _summary(handle: Any) -> np.ndarray:
    return open_ranks(handle).summary


def _describe(
    table: RankedTable,
    facts: Survey,
    identities: np.ndarray,
    measure: Measure,
    factors: np.ndarray | None,
) -> Features:
    levels, observed = facts.summary.T[:2]
    n, p = table.n_rows, len(levels)
    constant, mostly_missing = facts.constant, facts.mostly_missing
    noise = _noise_scales(table, levels < observed, measure)
    weights = measure.penalty_scale(noise)
    penalties = weights if factors is None else weights * factors
    penalties = np.where(constant | mostly_missing, np.inf, penalties)

    # Twins make the solution ambiguous, so the first with the lowest penalty stands for them all.
    order = np.lexsort((penalties.astype(np.float32), identities))
    _, firsts, sizes = np.unique(identities[order], return_index=True, return_counts=True)
    leader, twinned = np.empty(p, np.int64), np.empty(p, bool)
    leader[order], twinned[order] = np.repeat(order[firsts], sizes), np.repeat(sizes > 1, sizes)
    penalties[leader != np.arange(p)] = np.inf
    return Features(
        constant=constant,
        mostly_missing=mostly_missing,
        rare=facts.rare,
        twinned=twinned,
        leader=leader,
        penalties=penalties,
        weights=weights,
        scales=noise * np.sqrt(n / np.maximum(observed, 1)),
    )


def _noise_scales(table: RankedTable, tied: np.ndarray, measure: Measure) -> np.ndarray:
    """Ask only the blocks that have a tied column, since the others' scales are 1."""
    scales, blocks = np.ones(len(tied)), zip(table.handles, table.spans(), strict=True)
    if asked := [(handle, span) for handle, span in blocks if tied[span].any()]:
        tasks, key = [(handle, measure) for handle, _ in asked], (table.key, measure.name.key)
        found = gather_once(table.runner, _noise, tasks, "Weighing ties", key)
        for (_, span), part in zip(asked, found, strict=True):
            scales[span] = part
    return scales


def _noise(handle: Any, measure: Measure) -> np.ndarray:
    return measure.noise_scale(open_ranks(handle))
