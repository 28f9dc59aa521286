"""Finding, in a block of features, those that a Lasso path has wrongly left out."""

from collections.abc import Iterable

import numpy as np

from copuladask.measures.base import Measure
from copuladask.methods.lasso import sparing
from copuladask.methods.lasso.path import TOLERANCE
from copuladask.methods.lasso.probes import Block, Probe
from copuladask.ranks.ranks import Ranks

# A feature whose gradient is this share of its penalty may enter once another has.
_NEARLY = 0.95
# With no more columns than this, one exact gradient costs less than the margins that spare it.
_FEW_COLUMNS = 4


def screen(
    block: Block, measure: Measure, probes: list[Probe], residual: np.ndarray, most: int
) -> np.ndarray:
    """List the features whose estimated gradient is nearest their penalty; see `_strongest`."""
    return _strongest(block, probes, block.estimates(measure, probes, residual), 0, most)


def confirm(
    block: Block,
    measure: Measure,
    probes: list[Probe],
    residual: np.ndarray,
    most: int,
    model: Ranks,
) -> np.ndarray:
    """List the features that break the optimality conditions, or nearly do, from exact Σ̂.

    The first probe is that of all rows.
    """
    slack = measure.screen_slack(block.ranks, model)
    if slack is None or (len(model) <= _FEW_COLUMNS and len(probes) == 1):
        exact = measure.gradients(block.ranks, [probe.on(model) for probe in probes])
        sizes: Iterable[np.ndarray] = map(np.abs, exact)
    else:
        sizes = sparing.near_gradients(block, measure, model, probes, residual, slack)
    return _strongest(block, probes, (each - 10 * TOLERANCE for each in sizes), _NEARLY, most)


def _strongest(
    block: Block, probes: list[Probe], sizes: Iterable[np.ndarray], above: float, most: int
) -> np.ndarray:
    """Give rows of (probe, feature, largest ratio of gradient to limit), `most` a probe at most."""
    found = []
    for index, (probe, each) in enumerate(zip(probes, sizes, strict=True)):
        ratios = block.ratios(probe, each)
        at = np.flatnonzero(ratios > above)
        at = at[np.argsort(-ratios[at], kind="stable")[:most]]
        found.append(np.column_stack([np.full(len(at), index), block.start + at, ratios[at]]))
    return np.concatenate(found)
