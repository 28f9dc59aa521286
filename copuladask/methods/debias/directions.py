"""Finding de-biasing directions. They don't depend on the response, so responses can share them."""

from typing import NamedTuple

import numpy as np

from copuladask.engine.ranked import RankBlock
from copuladask.engine.runner import Shared
from copuladask.measures.base import Measure
from copuladask.methods.debias import nodewise
from copuladask.methods.debias.correction import Debiaser, Directions
from copuladask.methods.debias.design import HeldDesign, StreamedDesign, TallDesign
from copuladask.methods.debias.tall import short_scores
from copuladask.methods.prepared import PreparedTable
from copuladask.ranks.ranks import Ranks

# Normal scores correlated beyond this count as the same, which only a short residual can hide.
NEAR_DUPLICATE = 0.999
_NEAR_DUPLICATE_LENGTH = 0.2
# Nanoseconds that a tile of Σ̂ costs, however small.
_CALL = 2e5


class Inputs(NamedTuple):
    """What every task that finds directions is sent."""

    measure: Measure
    weights: np.ndarray
    short_scores: np.ndarray | None


def shared_inputs(table: PreparedTable, model: Debiaser) -> Shared[Inputs]:
    # However few are tested, so that a feature's interval is the same alone as among all.
    short = table.once("short scores", lambda: short_scores(table.ranks))
    return table.ranks.runner.share(Inputs(model.measure, model.weights, short))


def find(
    handles: list[RankBlock],
    edges: np.ndarray,
    inputs: Inputs,
    todo: np.ndarray,
    held: bool,
    batch: int,
) -> np.ndarray:
    """Compute some features' `Directions`, packed."""
    measure, weights, short = inputs
    if short is None:
        design = (HeldDesign if held else StreamedDesign)(handles, edges, weights)
    else:
        design = TallDesign(handles, edges, weights, short)
    entries, facts = [], []
    for start in range(0, len(todo), batch):
        found = nodewise.directions(design, todo[start : start + batch])
        union, places = np.unique(np.concatenate([u.support for u in found]), return_inverse=True)
        ranks, sizes = design.ranks(union), np.array([len(u.support) for u in found])
        own = np.cumsum(sizes) - sizes
        sigma = measure.paired_sigma(ranks, np.split(places, own[1:]))
        sigma = _own_sigma(ranks, places, sizes, measure) if sigma is None else sigma
        sigma[own] = 1
        entries.append([union[places], np.concatenate([u.values for u in found]), sigma])
        numbers = [(u.own_variance, u.length, u.penalty) for u in found]
        floors = measure.least_spread(ranks)[places[own]]
        weak = np.logical_or.reduceat(measure.attenuated(ranks)[places], own)
        duplicates = [_near_duplicate(design, u) for u in found]
        facts.append(np.column_stack([sizes, numbers, floors, weak, duplicates]))
    return Directions.pack(np.concatenate(facts), np.hstack(entries))


def _near_duplicate(design: StreamedDesign, u: nodewise.Direction) -> int:
    """Find a feature so correlated with this one that no penalty separates them, or else −1."""
    if u.length > _NEAR_DUPLICATE_LENGTH:
        return -1
    pool, lengths, (rows,) = design.pool([u.support])
    scores = pool[rows].astype(np.float32)
    likeness = np.abs(scores[1:] @ scores[0]) / (lengths[rows[1:]] * lengths[rows[0]])
    return int(u.support[1 + likeness.argmax()]) if likeness.max() > NEAR_DUPLICATE else -1


def _own_sigma(ranks: Ranks, places: np.ndarray, sizes: np.ndarray, measure: Measure) -> np.ndarray:
    """Σ̂ of each support's first column with the whole support; they lie one after another."""
    starts, step = np.concatenate([[0], np.cumsum(sizes)]), _sharing(ranks, sizes.mean(), measure)
    sigma = np.empty(len(places))
    for first in range(0, len(sizes), step):
        ends = starts[first : first + step + 1]
        right, columns = np.unique(places[ends[0] : ends[-1]], return_inverse=True)
        tile = measure.sigma(ranks[places[ends[:-1]]], ranks[right])
        sigma[ends[0] : ends[-1]] = tile[np.repeat(np.arange(len(tile)), np.diff(ends)), columns]
    return sigma


def _sharing(ranks: Ranks, size: float, measure: Measure) -> int:
    """Choose how many supports share a tile: more mean fewer calls, and more unused pairs."""
    n, levels, tied = ranks.n_rows, int(ranks.levels.max()), bool(ranks.levels.min() < ranks.n_rows)

    def cost(count: int) -> float:
        return (_CALL + measure.cost(n, (count, int(count * size)), levels, tied)) / count

    return min((1, 2, 4, 8, 16, 32), key=cost)


def realign(model: Debiaser, found: Directions, ranks: Ranks, places: np.ndarray) -> None:
    """Apply `Debiaser.realign` wherever it is needed. `places` finds the entries in `ranks`."""
    anchors = model.anchors(found)
    supports = [places[found.entries_of(number)] for number in anchors]
    heads = [support[at] for support, at in zip(supports, anchors.values(), strict=True)]
    sigmas = _support_sigma(ranks, supports, heads, model.measure) if heads else []
    for (number, at), sigma in zip(anchors.items(), sigmas, strict=True):
        model.realign(found, number, at, sigma)


def _support_sigma(
    ranks: Ranks, supports: list[np.ndarray], heads: list[np.ndarray], measure: Measure
) -> list[np.ndarray]:
    """Return Σ̂ of some columns of each support, its head, with the whole support."""
    step = _sharing(ranks, sum(map(len, supports)) / len(supports), measure)
    out = []
    for start in range(0, len(supports), step):
        sides = heads[start : start + step], supports[start : start + step]
        left, right = (np.unique(np.concatenate(side)) for side in sides)
        tile = measure.sigma(ranks[left], ranks[right])
        tile[left[:, None] == right] = 1
        for head, at in zip(*sides, strict=True):
            out.append(tile[np.searchsorted(left, head)[:, None], np.searchsorted(right, at)])
    return out
