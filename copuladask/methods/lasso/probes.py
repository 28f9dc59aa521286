"""What a pass asks of a block of features, and the cheap estimate of its answer."""

from dataclasses import dataclass

import numpy as np

from copuladask.measures.base import Measure, Weighted
from copuladask.ranks.ranks import Ranks


@dataclass
class Probe:
    """Some steps of one path, in the form that a block needs to check them."""

    rows: np.ndarray | None
    known: np.ndarray  # features already in the working set
    columns: np.ndarray  # where the response and the non-zero features are in the shared ranks
    v: np.ndarray  # (len(columns), steps): each step's (1, −β)
    alphas: np.ndarray
    # Whether its rows are like all rows, on which the screen scores the columns. A group is not.
    is_typical: bool

    def on(self, model: Ranks) -> Weighted:
        return Weighted(model[self.columns], self.v, self.rows)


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

    def ratios(self, probe: Probe, sizes: np.ndarray) -> np.ndarray:
        """Give each feature's largest ratio of a gradient's size to its limit, over the steps."""
        largest = np.zeros(len(sizes))
        for size, alpha in zip(sizes.T, np.maximum(probe.alphas, 1e-100), strict=True):
            np.maximum(largest, size / alpha, out=largest)
        return largest / self.open_penalties(probe.known)

    def estimates(
        self, measure: Measure, probes: list[Probe], residual: np.ndarray
    ) -> list[np.ndarray]:
        """Estimate the sizes of every probe's gradients with one matrix product."""
        sizes = np.abs(measure.screen(self.ranks, residual))
        sizes *= self.scales[:, None].astype(np.float32)
        return np.split(sizes, np.cumsum([len(probe.alphas) for probe in probes])[:-1], axis=1)


def residuals(
    measure: Measure, model: Ranks, scales: np.ndarray, probes: list[Probe]
) -> np.ndarray:
    """Give each step's residual of screen scores, zero on held-out rows; shape (all steps, n)."""
    weights = np.zeros((sum(len(probe.alphas) for probe in probes), len(model)))
    steps = np.split(weights, np.cumsum([len(probe.alphas) for probe in probes])[:-1])
    for probe, part in zip(probes, steps, strict=True):
        part[:, probe.columns] = probe.v.T * scales[probe.columns]
    whole = np.zeros((len(weights), model.n_rows))
    for batch in model.batches():
        whole += weights[:, batch] @ measure.screen_scores(model[batch])
    out, start = np.zeros((len(weights), model.n_rows), np.float32), 0
    for probe in probes:
        at = slice(start, start := start + len(probe.alphas))
        rows = slice(None) if probe.rows is None else probe.rows
        residual = whole[at, rows]
        gain = measure.screen_gain * model.n_rows / residual.shape[1]
        # A splitter may draw a row twice.
        times = 1 if probe.rows is None else np.bincount(probe.rows)[probe.rows]
        out[at, rows] = gain * times * (residual - residual.mean(axis=1, keepdims=True))
    return out
