"""Screening and the KKT check: finding the features of a block that should enter a Lasso path.

Screening estimates the gradients with one matrix product. The KKT check computes them exactly, but
skips features far from entering; see "Skipped features" in docs/appendix/studies.md.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copuladask.measures.base import Measure, Weighted
from copuladask.methods.lasso.penalty import LASSO, TOLERANCE, Penalty
from copuladask.ranks.ranks import HELD_SCORES, Ranks

# A feature whose gradient is this share of its penalty may enter once another has.
_NEARLY = 0.95
# With no more columns than this, one exact gradient costs less than the margins that would skip it.
_FEW_COLUMNS = 4
# The parts of a margin; see `_margins`. On simulated tables, riboflavin and the wheat, the screen's
# largest error was 0.3 of the margin on all rows, and 0.6 in a fold.
_FOR_NOISE, _FOR_DEPENDENCE, _FOR_MISSING, _FOR_MISFIT, _FOR_RARITY = 8.0, 0.5, 2.0, 2.0, 2.0
# One error of this share of its margin, on all rows, shows that the margins don't suit a block.
_ALARM = 0.6
# A fold's margin from measured errors, of the feature and of the median one among at least so many.
_OWN_ERRORS, _TYPICAL_ERRORS, _FEWEST_MEASURED = 2.0, 10.0, 64


@dataclass
class PathSegment:
    """Consecutive solutions of one Lasso path, as a block needs them to compute gradients.

    With several responses, each solution is that many steps in a row, at one penalty.
    """

    rows: np.ndarray | None
    known: np.ndarray  # features already in the working set
    columns: np.ndarray  # where the responses and the non-zero features are in the shared ranks
    v: np.ndarray  # (len(columns), steps): each step's (1, −β)
    alphas: np.ndarray
    # Whether its rows are like all rows, on which the screen scores the columns. A group is not.
    is_typical: bool
    penalty: Penalty = LASSO
    residuals: np.ndarray | None = None  # as in `Weighted`

    def on(self, model: Ranks) -> Weighted:
        return Weighted(model[self.columns], self.v, self.rows, self.residuals)


@dataclass
class Block:
    """A block's ranks, first position, penalty weights (inf if barred) and noise scales."""

    ranks: Ranks
    start: int
    penalties: np.ndarray
    scales: np.ndarray

    def open_penalties(self, known: np.ndarray) -> np.ndarray:
        penalties = self.penalties.copy()
        inside = known[(known >= self.start) & (known < self.start + len(penalties))]
        penalties[inside - self.start] = np.inf
        return penalties

    def ratios(self, segment: PathSegment, sizes: np.ndarray) -> np.ndarray:
        """Return each feature's largest ratio of a gradient's size to its limit, over the steps."""
        largest, width = np.zeros(len(sizes)), segment.penalty.n_responses
        alphas = np.maximum(segment.alphas[::width], 1e-100)
        if width > 1:
            sizes = segment.penalty.lengths(sizes.reshape(len(sizes), len(alphas), width))
        for size, alpha in zip(sizes.T, alphas, strict=True):
            np.maximum(largest, size / alpha, out=largest)
        return largest / self.open_penalties(segment.known)

    def estimates(
        self, measure: Measure, segments: list[PathSegment], residual: np.ndarray
    ) -> list[np.ndarray]:
        """Approximate every segment's absolute gradients with one matrix product."""
        sizes = np.abs(measure.screen(self.ranks, residual))
        sizes *= self.scales[:, None].astype(np.float32)
        return np.split(
            sizes, np.cumsum([len(segment.alphas) for segment in segments])[:-1], axis=1
        )


def residuals(
    measure: Measure, model: Ranks, scales: np.ndarray, segments: list[PathSegment]
) -> np.ndarray:
    """Compute each step's residual of screen scores, 0 on held-out rows; (all steps, n)."""
    weights = np.zeros((sum(len(segment.alphas) for segment in segments), len(model)))
    steps = np.split(weights, np.cumsum([len(segment.alphas) for segment in segments])[:-1])
    for segment, part in zip(segments, steps, strict=True):
        part[:, segment.columns] = segment.v.T * scales[segment.columns]
    whole = np.zeros((len(weights), model.n_rows))
    for batch in model.chunks(HELD_SCORES):
        whole += weights[:, batch] @ measure.screen_scores(model[batch])
    out, start = np.zeros((len(weights), model.n_rows), np.float32), 0
    for segment in segments:
        at = slice(start, start := start + len(segment.alphas))
        rows = slice(None) if segment.rows is None else segment.rows
        residual = whole[at, rows]
        gain = measure.screen_gain * model.n_rows / residual.shape[1]
        # A splitter may draw a row twice.
        times = 1 if segment.rows is None else np.bincount(segment.rows)[segment.rows]
        out[at, rows] = gain * times * (residual - residual.mean(axis=1, keepdims=True))
    return out


def screen(
    block: Block, measure: Measure, segments: list[PathSegment], residual: np.ndarray, most: int
) -> np.ndarray:
    """List the features whose approximate gradient is nearest their penalty, as `_strongest`."""
    return _strongest(block, segments, block.estimates(measure, segments, residual), 0, most)


def check_kkt(
    block: Block,
    measure: Measure,
    segments: list[PathSegment],
    residual: np.ndarray,
    most: int,
    model: Ranks,
) -> np.ndarray:
    """List the features that violate the KKT conditions, or nearly do, from exact Σ̂.

    The first segment is that of all rows.
    """
    slack = measure.screen_slack(block.ranks, model)
    sizes: Iterable[np.ndarray]
    if slack is None and not block.ranks.has_missing and segments[0].residuals is not None:
        # The model's columns are then not needed, and copies of them would be large.
        fits = [Weighted(model[:0], each.v, each.rows, each.residuals) for each in segments]
        sizes = map(np.abs, measure.gradients(block.ranks, fits))
    elif slack is None or (len(model) <= _FEW_COLUMNS and len(segments) == 1):
        exact = measure.gradients(block.ranks, [segment.on(model) for segment in segments])
        sizes = map(np.abs, exact)
    else:
        sizes = near_gradients(block, measure, model, segments, residual, slack)
    return _strongest(block, segments, (each - 10 * TOLERANCE for each in sizes), _NEARLY, most)


def _strongest(
    block: Block, segments: list[PathSegment], sizes: Iterable[np.ndarray], above: float, most: int
) -> np.ndarray:
    """List (segment, feature, largest gradient/penalty), up to `most` rows for each segment."""
    found = []
    for index, (segment, each) in enumerate(zip(segments, sizes, strict=True)):
        ratios = block.ratios(segment, each)
        at = np.flatnonzero(ratios > above)
        at = at[np.argsort(-ratios[at], kind="stable")[:most]]
        found.append(np.column_stack([np.full(len(at), index), block.start + at, ratios[at]]))
    return np.concatenate(found)


class _Margin(NamedTuple):
    """A bound on the error of each approximate gradient, and its part due to sampling noise."""

    whole: np.ndarray
    noise: np.ndarray


def near_gradients(
    block: Block,
    measure: Measure,
    model: Ranks,
    segments: list[PathSegment],
    residual: np.ndarray,
    slack: float,
) -> Iterator[np.ndarray]:
    """Yield each segment's (features, steps) absolute exact gradients; 0 where skipped.

    The first segment is that of all rows. `slack` widens the margins.
    """

    def exact(segment: PathSegment, wanted: np.ndarray) -> np.ndarray:
        sizes = np.zeros((len(wanted), len(segment.alphas)))
        if sizes[wanted].size:
            sizes[wanted] = measure.gradients(block.ranks[wanted], [segment.on(model)])[0]
        return np.abs(sizes, out=sizes)

    (first, *folds), margins = segments, _margins(block, measure, model, segments, slack)
    estimate, *estimates = block.estimates(measure, segments, residual)
    margin, is_open = next(margins).whole, np.isfinite(block.open_penalties(first.known))
    near = block.ratios(first, estimate + margin) > 1
    near |= measure.misleads_screen(block.ranks) & is_open
    sizes = exact(first, near)
    if is_alarming := (np.abs(sizes - estimate) > _ALARM * margin)[near].any():
        sizes += exact(first, ~near)
        near[:] = True
    yield sizes

    errors = (np.abs(sizes - estimate).max(axis=1, initial=0) * near)[:, None]
    # Where the error on all rows is now known, it is the better guide to a fold's. But a pair with
    # missing values can have far fewer rows in a fold, or other ones.
    has_missing = block.ranks.has_missing or model.has_missing
    is_guide = near[:, None] & (near.sum() >= _FEWEST_MEASURED and not has_missing)
    typical = np.median(errors[near]) if near.any() else 0.0
    # The screen scales a column on all rows, and a fold may have few of a rare one's carriers.
    informative = np.maximum(block.ranks.observed - block.ranks.commonest, 1)[:, None]
    growth = 1 + _FOR_RARITY * (informative**-0.5 - model.n_rows**-0.5)
    for segment, estimate, (margin, noise) in zip(folds, estimates, margins, strict=True):
        if is_alarming:
            margin = np.maximum(margin, _TYPICAL_ERRORS * typical)
        measured = slack * np.maximum(_TYPICAL_ERRORS * typical, _ALARM * noise)
        reach = growth * estimate + _OWN_ERRORS * errors + np.where(is_guide, measured, margin)
        yield exact(segment, (block.ratios(segment, reach) > 1) | (not segment.is_typical))


def _margins(
    block: Block, measure: Measure, model: Ranks, segments: list[PathSegment], slack: float
) -> Iterator[_Margin]:
    """Yield each segment's bounds on the error of the approximate gradients.

    Between unrelated columns tau is two thirds of Spearman's ρ, but for an error of order 1/n.
    The error grows with ρ², and with ρ where missing values leave a pair rows of its own. It is
    largest where the copula is not Gaussian, which a column's exact Σ̂ with the response shows.
    """
    n = model.n_rows
    scales = measure.noise_scale(model) * np.sqrt(n / model.observed)
    parts = np.array_split(
        np.arange(len(model)), min(1 + model.codes.size // HELD_SCORES, len(model))
    )
    scores = (measure.screen_scores(model[at], np.float32) for at in parts)
    rho = np.hstack([measure.screen(block.ranks, each) for each in scores])
    rho *= block.scales[:, None].astype(np.float32)
    rho *= scales.astype(np.float32)
    responses = slice(segments[0].penalty.n_responses)
    exact = measure.sigma(block.ranks, model[responses])
    misfit = np.abs(exact - measure.screen_gain * rho[:, responses]).max(axis=1, keepdims=True)
    by_pair = np.float32(_FOR_DEPENDENCE) * rho**2
    if block.ranks.has_missing or model.has_missing:
        missing = np.add.outer(1 - block.ranks.observed / n, 1 - model.observed / n)
        by_pair += _FOR_MISSING * missing * np.abs(rho)
    for segment in segments:
        rows = n if segment.rows is None else len(np.unique(segment.rows))
        length = np.sqrt(scales[segment.columns] ** 2 @ segment.v**2)
        noise = np.outer(block.scales, _FOR_NOISE * length / rows)
        weights = np.zeros((len(model), len(segment.alphas)), np.float32)
        weights[segment.columns] = np.abs(segment.v)
        yield _Margin(slack * (noise + by_pair @ weights + _FOR_MISFIT * misfit), noise)
