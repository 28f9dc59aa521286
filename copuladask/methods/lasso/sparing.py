"""Sparing a costly exact gradient the features that the screen puts far from entering.

The study `margins` checks that none of them would have entered; see docs/appendix/studies.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copuladask.measures.base import Measure
from copuladask.methods.lasso.probes import Block, Probe
from copuladask.ranks.ranks import Ranks

# The parts of a margin; see `_margins`. On simulated tables, riboflavin and the wheat, the screen's
# largest error was 0.3 of the margin on all rows, and 0.6 in a fold.
_FOR_NOISE, _FOR_DEPENDENCE, _FOR_HOLES, _FOR_MISFIT, _FOR_RARITY = 8.0, 0.5, 2.0, 2.0, 2.0
# One error of this share of its margin, on all rows, shows that the margins don't suit a block.
_ALARM = 0.6
# A fold's margin from measured errors, of the feature and of the median one among at least so many.
_OWN_ERRORS, _TYPICAL_ERRORS, _FEWEST_MEASURED = 2.0, 10.0, 64
# The model's scores are held this many at a time.
_HELD = 2**23


class _Margin(NamedTuple):
    """How far each gradient may be from its estimate, and the part of that which is chance."""

    whole: np.ndarray
    noise: np.ndarray


def near_gradients(
    block: Block,
    measure: Measure,
    model: Ranks,
    probes: list[Probe],
    residual: np.ndarray,
    slack: float,
) -> Iterator[np.ndarray]:
    """Yield each probe's (features, steps) sizes of the exact gradient; 0 for a far feature.

    The first probe is that of all rows. `slack` widens the margins.
    """

    def exact(probe: Probe, wanted: np.ndarray) -> np.ndarray:
        sizes = np.zeros((len(wanted), len(probe.alphas)))
        if sizes[wanted].size:
            sizes[wanted] = measure.gradients(block.ranks[wanted], [probe.on(model)])[0]
        return np.abs(sizes, out=sizes)

    (first, *folds), margins = probes, _margins(block, measure, model, probes, slack)
    estimate, *estimates = block.estimates(measure, probes, residual)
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
    # holes can have far fewer rows in a fold, or other ones.
    has_holes = block.ranks.has_missing or model.has_missing
    is_guide = near[:, None] & (near.sum() >= _FEWEST_MEASURED and not has_holes)
    typical = np.median(errors[near]) if near.any() else 0.0
    # The screen scales a column on all rows, and a fold may have few of a rare one's carriers.
    informative = np.maximum(block.ranks.observed - block.ranks.commonest, 1)[:, None]
    growth = 1 + _FOR_RARITY * (informative**-0.5 - model.n_rows**-0.5)
    for probe, estimate, (margin, noise) in zip(folds, estimates, margins, strict=True):
        if is_alarming:
            margin = np.maximum(margin, _TYPICAL_ERRORS * typical)
        measured = slack * np.maximum(_TYPICAL_ERRORS * typical, _ALARM * noise)
        reach = growth * estimate + _OWN_ERRORS * errors + np.where(is_guide, measured, margin)
        yield exact(probe, (block.ratios(probe, reach) > 1) | (not probe.is_typical))


def _margins(
    block: Block, measure: Measure, model: Ranks, probes: list[Probe], slack: float
) -> Iterator[_Margin]:
    """Yield each probe's margins.

    Between unrelated columns tau is two thirds of Spearman's ρ, but for an error of order 1/n.
    The error grows with ρ², and with ρ where missing values leave a pair rows of its own. It is
    largest where the copula is not Gaussian, which a column's exact Σ̂ with the response shows.
    """
    n = model.n_rows
    scales = measure.noise_scale(model) * np.sqrt(n / model.observed)
    parts = np.array_split(np.arange(len(model)), min(1 + model.codes.size // _HELD, len(model)))
    scores = (measure.screen_scores(model[at], np.float32) for at in parts)
    rho = np.hstack([measure.screen(block.ranks, each) for each in scores])
    rho *= block.scales[:, None].astype(np.float32)
    rho *= scales.astype(np.float32)
    misfit = np.abs(measure.sigma(block.ranks, model[:1]) - measure.screen_gain * rho[:, :1])
    by_pair = np.float32(_FOR_DEPENDENCE) * rho**2
    if block.ranks.has_missing or model.has_missing:
        holes = np.add.outer(1 - block.ranks.observed / n, 1 - model.observed / n)
        by_pair += _FOR_HOLES * holes * np.abs(rho)
    for probe in probes:
        rows = n if probe.rows is None else len(np.unique(probe.rows))
        length = np.sqrt(scales[probe.columns] ** 2 @ probe.v**2)
        noise = np.outer(block.scales, _FOR_NOISE * length / rows)
        weights = np.zeros((len(model), len(probe.alphas)), np.float32)
        weights[probe.columns] = np.abs(probe.v)
        yield _Margin(slack * (noise + by_pair @ weights + _FOR_MISFIT * misfit), noise)
