"""What the units of work cost on this machine, for the forecast.

The probe runs the real kernels on made-up columns with the input's rows and kind of ties.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from copuladask.engine.on_demand import dask
from copuladask.engine.raw import RawTable, dense
from copuladask.engine.runner import one_blas_thread
from copuladask.measures import AUTO, TAU_B, Name
from copuladask.measures.base import Pairwise
from copuladask.measures.choice import Choice, choose
from copuladask.methods.debias import nodewise
from copuladask.methods.debias.design import HeldDesign
from copuladask.methods.prepared import ColumnStats
from copuladask.methods.problem import Problem
from copuladask.ranks.ranks import rank_columns

# Seconds for each row, on a CPU with AVX2. They decide only whether a run is worth probing.
_READING, _RANKING, _SCORING, _PRODUCT, _DIRECTION = 10e-9, 20e-9, 1.5e-9, 0.04e-9, 1e-6
# More rows would make a dry run slow; the kernels' own costs scale the time up.
_PROBE_ROWS = 2000
# The measure is foreseen from at most this many values.
_MOST_JUDGED = 2**22


class Guess:
    """Seconds for one unit of each kind of work on one core, to within a few times, at no cost."""

    def __init__(self, source: RawTable) -> None:
        self.n = source.shape[0]
        self.read_seconds = _READING * self.n * source.shape[1] * source.is_lazy

    def choice(self, asked: Name, problem: Problem) -> Choice:
        # What the automatic choice may take at worst.
        return Choice(TAU_B if asked == AUTO else asked, "")

    def ranking(self) -> float:
        return _RANKING * self.n

    def scoring(self) -> float:
        return _SCORING * self.n

    def product(self) -> float:
        return _PRODUCT * self.n

    def pair(self, measure: Pairwise, *widths: int) -> float:
        a, b = (int(np.clip(width, 1, 1024)) for width in widths)
        return 1e-9 * measure.cost(self.n, (a, b), self.n, False) / (a * b)

    def direction(self) -> float:
        return _DIRECTION * self.n


class Probe(Guess):
    """The same, measured in about a second."""

    def __init__(self, source: RawTable) -> None:
        (self.n, p), first = source.shape, source.parts[0]
        self.read_seconds = 0.0
        if dask.is_dask_collection(first):
            started, size = time.process_time(), first.nbytes
            first = first.blocks[0, 0].compute(scheduler="synchronous")
            self.read_seconds = (time.process_time() - started) * size / max(first.nbytes, 1)
        self._first, self.rows = first, min(self.n, _PROBE_ROWS)
        self.values = _alike(dense(first[:, :512]), self.rows, min(p, 2**18 // self.rows, 1024))
        self.ranks = rank_columns(self.values)
        self.growth = self.n / self.rows

    def choice(self, asked: Name, problem: Problem) -> Choice:
        """Choose from what was read of the table, and the parts after it, which hold covariates."""
        step = math.ceil(self._first.shape[1] * min(self.n, 2**14) / _MOST_JUDGED)
        seen, parts = dense(self._first[: 2**14, ::step]), problem.source.parts
        is_whole = seen.shape == parts[0].shape
        rows = problem.rows if len(seen) == self.n and problem.rows is not None else slice(None)
        ranks = rank_columns(seen[rows])
        features = ranks.summary[ColumnStats(ranks.summary, ranks.n_rows).usable]
        covariates = [rank_columns(dense(part)).summary for part in parts[1:]]
        fixed = np.concatenate(covariates) if covariates else None
        choice = choose(asked, features, problem.response, fixed)
        if is_whole or asked == choice.name:
            return choice
        return Choice(choice.name, f"{choice.reason}, to judge by a part of the table")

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

    def pair(self, measure: Pairwise, *widths: int) -> float:
        """Time one entry of a tile of some size."""
        a, b = (self.ranks[: min(width, 512)] for width in widths)
        levels = int(self.ranks.levels.max())
        tied = bool(self.ranks.levels.min() < self.rows)

        def cost(n: int, sides: Any) -> float:
            most = n if levels > self.rows / 2 else levels
            return measure.cost(n, sides, most, tied) / math.prod(sides)

        growth = cost(self.n, tuple(min(w, 1024) for w in widths)) / cost(
            self.rows, (len(a), len(b))
        )
        return growth * _seconds(lambda: measure.tile(a, b)) / (len(a) * len(b))

    def direction(self) -> float:
        """Time the solves behind one de-biasing direction."""
        usable = self.ranks.levels > 1
        if usable.sum() < 2:
            return 0.0
        edges, weights = np.array([0, len(usable)]), np.where(usable, 1, np.inf)
        design, some = HeldDesign([self.ranks], edges, weights), np.flatnonzero(usable)[:128]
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
