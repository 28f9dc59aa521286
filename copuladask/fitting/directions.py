"""Finding de-biasing directions. They don't depend on the response, so responses can share them."""

from typing import Any

import numpy as np

from copuladask.fitting.scores import HeldDesign, StreamedDesign
from copuladask.kernels.levels import MAX_LEVELS
from copuladask.stats import nodewise
from copuladask.stats.debias import Directions
from copuladask.stats.measures.base import Measure
from copuladask.stats.ranks import Ranks

# Normal scores correlated beyond this count as the same, which only a short residual can hide.
NEAR_TWIN = 0.999
_NEAR_TWIN_LENGTH = 0.2


def find(
    handles: list[Any],
    edges: np.ndarray,
    question: tuple[Measure, np.ndarray],
    todo: np.ndarray,
    held: bool,
    batch: int,
) -> np.ndarray:
    """Give some features' `Directions`, packed. The question is the measure and the weights."""
    measure, weights = question
    design = (HeldDesign if held else StreamedDesign)(handles, edges, weights)
    entries, facts = [], []
    for start in range(0, len(todo), batch):
        found = nodewise.directions(design, todo[start : start + batch])
        union = np.unique(np.concatenate([u.support for u in found]))
        ranks, places = design.ranks(union), [np.searchsorted(union, u.support) for u in found]
        weak, floors = measure.attenuated(ranks), measure.least_spread(ranks)
        sigmas = support_sigma(ranks, places, [at[:1] for at in places], measure)
        for u, at, sigma in zip(found, places, sigmas, strict=True):
            entries.append(np.array([u.support, u.values, sigma[0]]))
            numbers = u.own_variance, u.length, u.penalty, floors[at[0]]
            facts.append((len(at), *numbers, weak[at].any(), _near_twin(design, u)))
    return Directions.pack(np.array(facts), np.hstack(entries))


def _near_twin(design: StreamedDesign, u: nodewise.Direction) -> int:
    """Give another feature so like this one that no penalty could separate them, or else −1."""
    if u.length > _NEAR_TWIN_LENGTH:
        return -1
    scores = design.ranks(u.support).scores()
    likeness = np.abs(scores[1:] @ scores[0])
    return int(u.support[1 + likeness.argmax()]) if likeness.max() > NEAR_TWIN else -1


def support_sigma(
    ranks: Ranks, supports: list[np.ndarray], heads: list[np.ndarray], measure: Measure
) -> list[np.ndarray]:
    """Give Σ̂ of some columns of each support, its head, with the whole support."""
    # At small n a call costs more than its pairs, so several supports share a tile.
    step = 32 if ranks.n_rows < 1000 or ranks.levels.max() <= MAX_LEVELS else 4
    out = []
    for start in range(0, len(supports), step):
        sides = heads[start : start + step], supports[start : start + step]
        left, right = (np.unique(np.concatenate(side)) for side in sides)
        tile = measure.sigma(ranks[left], ranks[right])
        tile[left[:, None] == right] = 1
        for head, at in zip(*sides, strict=True):
            out.append(tile[np.searchsorted(left, head)[:, None], np.searchsorted(right, at)])
    return out
