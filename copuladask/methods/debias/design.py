"""The nodewise Lasso's design matrix of normal scores, streamed by block or held in memory."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from copuladask.engine.ranked import RankBlock, columns_of, open_ranks
from copuladask.kernels.whole_products import Rounded
from copuladask.methods.debias.nodewise import Scored, candidates, lengths_of, whole_scores
from copuladask.ranks.ranks import Ranks, join

Pool = tuple[np.ndarray, np.ndarray, list[np.ndarray]]


class StreamedDesign:
    """Scores made afresh from the ranks, a block at a time, for a table too large to hold."""

    def __init__(self, handles: list[RankBlock], edges: np.ndarray, weights: np.ndarray) -> None:
        self.handles, self.edges, self.weights = handles, edges, weights

    @cached_property
    def n_rows(self) -> int:
        return self.ranks(np.zeros(1, int)).n_rows

    def ranks(self, features: np.ndarray) -> Ranks:
        return columns_of(self.handles, self.edges, features)

    def blocks(self, residuals: np.ndarray, floors: np.ndarray) -> Iterator[Scored]:
        for start, handle in zip(self.edges.tolist(), self.handles, strict=False):
            ranks = open_ranks(handle)
            at = candidates(ranks, self.weights[start : start + len(ranks)], residuals, floors)
            scores = whole_scores(ranks if len(at) == len(ranks) else ranks[at])
            yield start + at, scores, lengths_of(scores), None

    def pool(self, wanted: list[np.ndarray]) -> Pool:
        union = np.unique(np.concatenate([[0], *wanted]))
        scores = whole_scores(self.ranks(union))
        return scores, lengths_of(scores), [np.searchsorted(union, part) for part in wanted]


def _usable_first(weights: np.ndarray) -> np.ndarray:
    """Order the features so that no scan reaches those that can't be used."""
    return np.argsort(np.isinf(weights), kind="stable")


class _ScoredDesign(StreamedDesign):
    """Scores that are kept in memory, in the order of `_usable_first`."""

    # Wider blocks mean fewer calls, and products that no longer fit the cache.
    _WIDTH = 8192

    def __init__(
        self, handles: list[RankBlock], edges: np.ndarray, weights: np.ndarray, scores: np.ndarray
    ) -> None:
        super().__init__(handles, edges, weights)
        self._scores, self._lengths = scores, lengths_of(scores)
        self._order = _usable_first(weights)
        self._rows, self._usable = np.argsort(self._order), int(np.isfinite(weights).sum())
        self._rounded = defaultdict[int, Rounded](dict)

    def blocks(self, residuals: np.ndarray, floors: np.ndarray) -> Iterator[Scored]:
        for start in range(0, self._usable, self._WIDTH):
            part = slice(start, min(start + self._WIDTH, self._usable))
            yield self._order[part], self._scores[part], self._lengths[part], self._rounded[start]

    def pool(self, wanted: list[np.ndarray]) -> Pool:
        return self._scores, self._lengths, [self._rows[part] for part in wanted]


class HeldDesign(_ScoredDesign):
    """Scores computed once for each task."""

    def __init__(self, handles: list[RankBlock], edges: np.ndarray, weights: np.ndarray) -> None:
        self._ranks = join([open_ranks(handle) for handle in handles])
        super().__init__(handles, edges, weights, whole_scores(self._ranks[_usable_first(weights)]))

    def ranks(self, features: np.ndarray) -> Ranks:
        return self._ranks[features]


class TallDesign(_ScoredDesign):
    """A tall table's `short_scores`."""

    def __init__(
        self, handles: list[RankBlock], edges: np.ndarray, weights: np.ndarray, scores: np.ndarray
    ) -> None:
        super().__init__(handles, edges, weights, scores[_usable_first(weights)])
