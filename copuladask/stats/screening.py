"""Finding, in a block of features, those that a Lasso path has wrongly left out."""

from dataclasses import dataclass

import numpy as np

from copuladask.stats.measures.base import Measure
from copuladask.stats.path import TOLERANCE
from copuladask.stats.ranks import Ranks


@dataclass
class Probe:
    """Some steps of one path, in the form that a block needs to check them."""

    rows: np.ndarray | None
    known: np.ndarray  # features already in the working set
    columns: np.ndarray  # where the response and the non-zero features are in the shared ranks
    v: np.ndarray  # (len(columns), steps): each step's (1, −β)
    alphas: np.ndarray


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


def residuals(
    measure: Measure, model: Ranks, scales: np.ndarray, probes: list[Probe]
) -> np.ndarray:
    """Give each step's residual of screen scores, zero on held-out rows; shape (all steps, n)."""
    scores = measure.screen_scores(model) * scales[:, None]
    parts = []
    for probe in probes:
        rows = slice(None) if probe.rows is None else probe.rows
        residual = (probe.v.T @ scores[probe.columns])[:, rows]
        part = np.zeros((len(residual), model.n_rows), np.float32)
        part[:, rows] = residual - residual.mean(axis=1, keepdims=True)
        parts.append(part * (measure.screen_gain * model.n_rows / residual.shape[1]))
    return np.concatenate(parts)


def screen(
    block: Block,
    measure: Measure,
    probes: list[Probe],
    residual: np.ndarray,
    most: int,
    near: float,
) -> np.ndarray:
    """List the features whose estimated gradient is `near` of their penalty; see `_strongest`."""
    found = []
    for index, gradient in enumerate(_estimates(block, measure, probes, residual)):
        limits = _limits(block, probes[index])
        found.append(_strongest(index, block.start, np.abs(gradient) / limits, near, most))
    return np.concatenate(found)


def confirm(
    block: Block,
    measure: Measure,
    probes: list[Probe],
    residual: np.ndarray,
    most: int,
    model: Ranks,
) -> np.ndarray:
    """List the features that break the optimality conditions, from exact Σ̂.

    The first probe, that of all rows, is checked on every feature. That shows how far off the
    estimate is, and a fold skips the features that are inside their limit by many such errors,
    if the exact gradient is costly.
    """
    spare = len(probes) > 1 and not measure.gradient_is_cheap
    estimates = _estimates(block, measure, probes, residual) if spare else []
    found, margin = [], np.zeros((0, 0))
    for index, probe in enumerate(probes):
        limits = _limits(block, probe)
        at = np.arange(len(limits))
        if index and spare:
            reach = np.abs(estimates[index]) + margin[:, : len(probe.alphas)]
            at = np.flatnonzero((reach > limits).any(axis=1))
        gradient = np.zeros(limits.shape)
        ranks = block.ranks[at].on_rows(probe.rows) if index else block.ranks
        gradient[at] = measure.gradient(ranks, model[probe.columns].on_rows(probe.rows), probe.v)
        ratios = (np.abs(gradient) - 10 * TOLERANCE) / limits
        found.append(_strongest(index, block.start, ratios, 1, most))
        if not index and spare:
            error = np.abs(gradient - estimates[0])
            margin = 1.5 * error + 8 * np.median(error, axis=0)
            # Few features say little about the typical error.
            margin[:] += np.inf if len(error) < 64 else 0
    return np.concatenate(found)


def _limits(block: Block, probe: Probe) -> np.ndarray:
    return block.open_penalties(probe.known)[:, None] * np.maximum(probe.alphas, 1e-100)


def _estimates(
    block: Block, measure: Measure, probes: list[Probe], residual: np.ndarray
) -> list[np.ndarray]:
    """Estimate every probe's gradients with one matrix product."""
    gradients = measure.screen(block.ranks, residual)
    ends = np.cumsum([len(probe.alphas) for probe in probes])
    return np.split(gradients * block.scales[:, None], ends[:-1], axis=1)


def _strongest(probe: int, start: int, ratios: np.ndarray, above: float, most: int) -> np.ndarray:
    """Give rows of (probe, feature, largest ratio of gradient to limit), at most `most` of them."""
    largest = ratios.max(axis=1, initial=0)
    at = np.flatnonzero(largest > above)
    at = at[np.argsort(-largest[at], kind="stable")[:most]]
    return np.column_stack([np.full(len(at), probe), start + at, largest[at]])
