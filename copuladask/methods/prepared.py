"""A table ranked once, with summary statistics of each feature for the driver.

None of it depends on the response's values, so the Lasso, the inference, the signals and every
further response with the same rows share it.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from copuladask.engine.cluster import current_runner
from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks, rank_table
from copuladask.engine.workspace import work_folder, working_in
from copuladask.measures import Name
from copuladask.measures.base import Measure
from copuladask.measures.choice import Choice, choose
from copuladask.measures.copula_check import checked_columns, fits_copula
from copuladask.messages import note, size_text
from copuladask.methods.problem import Problem
from copuladask.methods.projection import determined, fixed_axes
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import Ranks, unit_scores

# With fewer rows off its commonest value, a column's test has no normal approximation.
_FEWEST_INFORMATIVE_ROWS = 5
# A column that whole batches lack is used if it has this share of all rows.
_LEAST_SHARE = 0.1
# A task scores this many values at once: 16 MB, which is wide enough for a quick product.
_CHUNK = 2**21


@dataclass
class ColumnStats:
    """Statistics of each column that don't depend on the measure of correlation."""

    summary: np.ndarray  # as in `Ranks`
    n_rows: int
    # Each column's rows, but for those of the batches that lack it altogether.
    measured: np.ndarray | int

    @property
    def constant(self) -> np.ndarray:
        return self.summary[:, 0] < 2

    @property
    def observed(self) -> np.ndarray:
        return self.summary[:, 1]

    @property
    def mostly_missing(self) -> np.ndarray:
        return (2 * self.observed < self.measured) | (self.observed < _LEAST_SHARE * self.n_rows)

    @property
    def rare(self) -> np.ndarray:
        informative = self.observed - self.summary[:, 3]
        return informative < min(_FEWEST_INFORMATIVE_ROWS, self.n_rows / 4)

    @property
    def varying_share(self) -> np.ndarray:
        """The share of each column's observed values that differ from its mode."""
        return (self.observed - self.summary[:, 3]) / np.maximum(self.observed, 1)

    @property
    def usable(self) -> np.ndarray:
        return ~(self.constant | self.mostly_missing)


@dataclass
class Features:
    """Each feature's flags, penalty weight and noise scale under one measure; length p."""

    constant: np.ndarray
    mostly_missing: np.ndarray
    rare: np.ndarray
    duplicated: np.ndarray  # another column has the same or the reversed ranks
    representative: np.ndarray  # the one of its duplicates that a fit may use
    penalties: np.ndarray  # the weights of the Lasso; inf for a feature that can't enter
    weights: np.ndarray  # the rare-column weights alone
    scales: np.ndarray  # the standard deviation of Σ̂ under independence, relative


class PreparedTable:
    """The ranks of some rows of a table, with each column's summary and its duplicates.

    If it `is_shared` by several responses, it keeps what else they would each have to work out.
    """

    def __init__(
        self,
        ranks: RankedTable,
        problem: Problem,
        is_shared: bool = False,
        checks_copula: bool = True,
    ) -> None:
        self.is_shared, self._workspace, self._kept = is_shared, work_folder(), dict[str, Any]()
        self.ranks, self._factors = ranks, problem.factors
        self._checks_copula = checks_copula
        parts = ranks.map_blocks(_survey, "Surveying", ())
        self.stats = ColumnStats(parts.joined("summary"), ranks.n_rows, parts.joined("measured"))
        self._identities = parts.joined("identity")
        self._is_covariate = np.zeros(len(self._identities), bool)
        self._is_covariate[[] if problem.covariates is None else problem.covariates] = True
        self._latest: dict[str, tuple[Ranks, Any]] = {}
        self._features: dict[Name, Features] = {}

    def own_workspace(self) -> AbstractContextManager[None]:
        """Switch to the work folder that all responses share."""
        return working_in(self._workspace) if self.is_shared else nullcontext()

    def once[T](self, name: str, make: Callable[[], T]) -> T:
        """Return `make()`, cached under `name` if several responses share the table."""
        if not self.is_shared:
            return make()
        if name not in self._kept:
            with self.own_workspace():
                self._kept[name] = make()
        return self._kept[name]

    def of_response[T](self, name: str, problem: Problem, make: Callable[[], T]) -> T:
        """Return `make()`, cached under `name` until another response asks."""
        if name not in self._latest or self._latest[name][0] is not problem.response:
            self._latest[name] = problem.response, make()
        return self._latest[name][1]

    def with_design(self, design: StudyDesign) -> PreparedTable:
        """Return the table as one response's groups have it scored, which no other shares."""
        table = copy(self)
        table.ranks, table.is_shared = self.ranks.with_design(design), False
        return table

    @property
    def shape(self) -> tuple[int, int]:
        return self.ranks.n_rows, len(self.stats.summary)

    def where_it_fits(self, needed: float, work: str) -> PreparedTable:
        """Return the table on the driver, if the least task of some work would kill a worker."""
        if self.ranks.runner.fits(needed):
            return self
        note(
            f"With so many samples, a task of {work} takes {size_text(needed)}, which no worker "
            "can spare. This process does that work.",
            lasting=False,
        )
        table = copy(self)
        table.ranks = self.ranks.on_driver()
        return table

    def units(self, response: Ranks) -> np.ndarray:
        """Return the factors from coefficients of scores to those of `Ranks.spreads`."""
        if self.ranks.design is None:
            return np.ones(len(self.stats.summary))
        spreads = self.ranks.map_blocks(_spreads, "Scaling", ()).joined("spreads")
        return response.spreads()[0] / spreads

    def choice(self, asked: Name, response: Ranks) -> Choice:
        """Choose the measure from the usable features, the covariates and a response."""
        summary, usable, fixed = self.stats.summary, self.stats.usable, self._is_covariate
        features, covariates = summary[usable & ~fixed], summary[usable & fixed]
        return choose(asked, features, response, covariates, lambda: self._fits_copula)

    @cached_property
    def _fits_copula(self) -> bool:
        if not self._checks_copula:
            return True
        stats = self.stats
        positions = checked_columns(stats.summary, stats.usable & ~self._is_covariate, stats.n_rows)
        return fits_copula(self.ranks.columns(positions))

    def features(self, measure: Measure) -> Features:
        if measure.name not in self._features:
            features = _describe(self.ranks, self.stats, self._identities, measure, self._factors)
            redundant = self._redundant_covariates()
            features.penalties[redundant], features.duplicated[redundant] = np.inf, True
            self._features[measure.name] = features
        return self._features[measure.name]

    def _redundant_covariates(self) -> np.ndarray:
        """Find those that earlier ones determine within batches, as a cohort's last centre."""
        if self.ranks.design is None:
            return np.empty(0, int)
        positions = np.flatnonzero(self._is_covariate & self.stats.usable)
        return positions[determined(unit_scores(self.ranks.columns(positions)))]


@contextmanager
def prepare(
    problem: Problem,
    whole: bool = False,
    is_shared: bool = False,
    features: RankedTable | None = None,
    checks_copula: bool = True,
) -> Iterator[PreparedTable]:
    """Rank the rows that have a response. `whole` means that one task will need every block.

    `features` are the ranks, in all rows, of the table without its covariates. Unless it
    `checks_copula`, the table chooses its measure by the ties alone.
    """
    with rank_table(
        current_runner(),
        problem.source,
        rows=problem.rows,
        covariates=problem.covariates,
        whole=whole,
        first_part=features,
        design=problem.design,
    ) as ranks:
        yield PreparedTable(ranks, problem, is_shared, checks_copula)


def _survey(ranks: Ranks) -> dict[str, np.ndarray]:
    measured = np.sum([len(rows) * (batch.observed > 0) for rows, batch in ranks.by_batch()], 0)
    return {
        "summary": ranks.summary,
        "measured": measured,
        "identity": ranks.identities().view(int),
    }


def _spreads(ranks: Ranks) -> dict[str, np.ndarray]:
    return {"spreads": ranks.spreads()}


def column_stats(table: RankedTable) -> ColumnStats:
    """Gather the summaries, which the blocks hold ready."""
    summaries = table.runner.gather(_summary, [(handle,) for handle in table.handles])
    return ColumnStats(np.concatenate(summaries), table.n_rows, table.n_rows)


def _summary(handle: RankBlock) -> np.ndarray:
    return open_ranks(handle).summary


def _describe(
    table: RankedTable,
    facts: ColumnStats,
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
    # A feature that most batches lack has noisier correlations, and must not enter on those.
    penalties = penalties * np.sqrt(np.maximum(n / np.maximum(2 * observed, 1), 1))
    penalties = np.where(constant | mostly_missing, np.inf, penalties)

    # Duplicates make the solution ambiguous, so the first with the lowest penalty stands for all.
    order = np.lexsort((penalties.astype(np.float32), identities))
    _, firsts, sizes = np.unique(identities[order], return_index=True, return_counts=True)
    representative, duplicated = np.empty(p, np.int64), np.empty(p, bool)
    representative[order], duplicated[order] = (
        np.repeat(order[firsts], sizes),
        np.repeat(sizes > 1, sizes),
    )
    penalties[representative != np.arange(p)] = np.inf
    return Features(
        constant=constant,
        mostly_missing=mostly_missing,
        rare=facts.rare,
        duplicated=duplicated,
        representative=representative,
        penalties=penalties,
        weights=weights,
        scales=noise * np.sqrt(n / np.maximum(observed, 1)),
    )


def _noise_scales(table: RankedTable, tied: np.ndarray, measure: Measure) -> np.ndarray:
    """Compute `Measure.noise_scale`, only in blocks with a tied column; the others' are 1."""
    scales = np.ones(len(tied))
    if tied.any():
        key, positions = [measure.name.key], [np.arange(len(tied))]
        parts = table.map_blocks(_noise, "Weighing ties", key, positions, measure, only=tied)
        scales[parts.joined("positions")] = parts.joined("scales")
    return scales


def _noise(ranks: Ranks, positions: np.ndarray, measure: Measure) -> dict[str, np.ndarray]:
    return {"positions": positions, "scales": measure.noise_scale(ranks)}


def column_chunks(
    ranks: Ranks, wanted: np.ndarray, values: int = _CHUNK
) -> Iterator[tuple[np.ndarray, Ranks]]:
    """Yield the places and the ranks of a block's `wanted` columns, so many values at a time."""
    places, width = np.flatnonzero(wanted), max(values // ranks.n_rows, 16)
    for start in range(0, len(places), width):
        yield places[start : start + width], ranks[places[start : start + width]]


def covariate_scores(table: PreparedTable, problem: Problem) -> np.ndarray:
    """Return the covariates' scores; all 0 for one that the Lasso would leave out too."""
    positions = np.empty(0, int) if problem.covariates is None else problem.covariates
    return unit_scores(table.ranks.columns(positions)) * table.stats.usable[positions, None]


def fixed_effects(table: PreparedTable, problem: Problem) -> np.ndarray:
    """Return orthonormal rows that span the covariates' scores and each batch's intercept."""
    intercepts = None if problem.design is None else problem.design.intercepts
    return fixed_axes(covariate_scores(table, problem), intercepts)
