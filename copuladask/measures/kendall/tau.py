"""Kendall's tau, and the paper's Σ̂ = sin(π/2 · τ_b)."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copuladask.measures.base import Measure, Pairwise
from copuladask.measures.kendall.concordance import (
    Counts,
    count_pairs,
    count_within_groups,
    kernel_costs,
    row_scores,
)
from copuladask.ranks import margins, ties
from copuladask.ranks.ranks import Ranks

# Chosen by simulation; see docs/method.md.
_LEAST_SPREAD = 0.8


class _Concordance(Pairwise):
    title = "Kendall's tau"

    def cost(self, n: int, widths: tuple[int, int], levels: int, tied: bool) -> float:
        return min(kernel_costs(n, widths, (levels, levels), tied).values())


@dataclass(frozen=True)
class Tau(_Concordance):
    """Tau itself, in variant "a" or "b"."""

    variant: str

    @property
    def settings(self) -> dict[str, str]:
        return {"kind": "tau", "variant": self.variant}

    def tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        return count_pairs(a, b).tau(self.variant)


class KendallForm(_Concordance, Measure):
    """A Σ̂ that is a function of tau-a and of the two margins."""

    @abstractmethod
    def _bridge(self, counts: Counts, a: Ranks, b: Ranks) -> np.ndarray:
        """Return Σ̂ between columns that are not indicators."""

    @abstractmethod
    def _bridge_with_slope(
        self, counts: Counts, tau_a: np.ndarray, a: Ranks, b: Ranks
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return that Σ̂, and (2/π) times its derivative in tau-a."""

    @abstractmethod
    def _tied_noise(self, ranks: Ranks) -> np.ndarray:
        """Return the noise scales of columns that have ties."""

    def _gain(self, ranks: Ranks) -> np.ndarray:
        """Return the factor on each column's tau-b with an indicator."""
        return np.ones(len(ranks))

    def _tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        counts = count_pairs(a, b)
        if a.indicator.any() or b.indicator.any():
            return self._sigma_and_slope(counts, np.ascontiguousarray(counts.tau("a")), a, b)[0]
        return self._bridge(counts, a, b)

    def influence(
        self, block: Ranks, model: Ranks, v: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return w[j, t] = Σ_k v_k · (2/π) · dΣ̂_jk/dτ_a · (ĥ_jk(Z_t) − τ_a), and Σ̂."""
        counts = count_pairs(block, model)
        tau_a = np.ascontiguousarray(counts.tau("a"))
        sigma, slope = self._sigma_and_slope(counts, tau_a, block, model)
        selves = np.flatnonzero(own >= 0), own[own >= 0]
        sigma[selves], slope[selves] = 1, 0
        unknown = np.isnan(sigma)
        sigma[unknown] = slope[unknown] = tau_a[unknown] = 0

        # The rows that a pair has stand in for all n.
        rows = np.maximum(counts.rows, 2)
        scale = v * slope * block.n_rows / rows
        w = row_scores(block, model, scale / (rows - 1))
        if block.has_missing or model.has_missing:
            w -= ((scale * tau_a) @ (model.codes >= 0)) * (block.codes >= 0)
        else:
            w -= (scale * tau_a).sum(axis=1, keepdims=True)
        return w, sigma

    def _sigma_and_slope(
        self, counts: Counts, tau_a: np.ndarray, a: Ranks, b: Ranks
    ) -> tuple[np.ndarray, np.ndarray]:
        sigma, slope = self._bridge_with_slope(counts, tau_a, a, b)
        indicators = a.indicator[:, None] + b.indicator
        if indicators.any():
            gain = counts.pairs / counts.denominator("b") * (self._gain(a)[:, None] * self._gain(b))
            for number, form in ((1, _point_biserial), (2, _phi)):
                at = indicators == number
                sigma[at], derivative = form(tau_a[at] * gain[at])
                slope[at] = derivative * gain[at] * (2 / np.pi)
        return sigma, slope

    def noise_scale(self, ranks: Ranks) -> np.ndarray:
        scale = np.ones(len(ranks))
        tied = np.flatnonzero((ranks.levels < ranks.observed) & (ranks.levels > 1))
        if len(tied):
            part = ranks[tied]
            scale[tied] = np.where(part.indicator, 1, self._tied_noise(part))
        return scale

    def null_spread(self, model: Ranks, v: np.ndarray, residual_variance: float) -> float:
        return self.penalty_scale(self.noise_scale(model[:1]))[0] * np.sqrt(residual_variance)

    def least_spread(self, ranks: Ranks) -> np.ndarray:
        return np.full(len(ranks), _LEAST_SPREAD)

    def _level_scores(self, levels: margins.Levels) -> np.ndarray:
        return levels.normal_scores()

    def level_scores(self, ranks: Ranks) -> np.ndarray:
        levels = margins.Levels(ranks)
        scores = self._level_scores(levels)
        # An indicator has no normal variable behind it, and is just standardised.
        at = np.repeat(ranks.indicator > 0, ranks.levels)
        sides = np.where(levels.lower[at] > 0, 1, -1)
        scores[at] = sides * np.sqrt(levels.rows[at] / levels.sizes[at] - 1)
        return scores


class TauB(KendallForm):
    """The sine of tau-b: equation (7), wherever there are no ties."""

    def _bridge(self, counts: Counts, a: Ranks, b: Ranks) -> np.ndarray:
        sigma = counts.tau("b")
        sigma *= np.pi / 2
        return np.sin(sigma, out=sigma)

    def paired_sigma(self, ranks: Ranks, groups: Sequence[np.ndarray]) -> np.ndarray | None:
        counts = None if ranks.indicator.any() else count_within_groups(ranks, groups)
        return None if counts is None else self._bridge(counts, ranks, ranks)[0]

    def _bridge_with_slope(
        self, counts: Counts, tau_a: np.ndarray, a: Ranks, b: Ranks
    ) -> tuple[np.ndarray, np.ndarray]:
        denominator = counts.denominator("b")
        angle = counts.score / denominator * (np.pi / 2)
        return np.sin(angle), np.cos(angle) * counts.pairs / denominator

    def _tied_noise(self, ranks: Ranks) -> np.ndarray:
        # The variance of a row's mid-rank, relative to that without ties, averaged over batches.
        variance = np.zeros(len(ranks))
        for _, batch in ranks.by_batch():
            sizes, owners = batch.level_sizes()[0], np.repeat(np.arange(len(batch)), batch.levels)
            cubes = np.bincount(owners, sizes.astype(float) ** 3, len(batch))
            share = 1 - cubes / np.maximum(1.0 * batch.observed, 1) ** 3
            if ranks.design:
                # A small batch has few levels even without ties.
                share /= 1 - 1 / np.maximum(batch.observed, 2) ** 2
            variance += share * (batch.observed / ranks.observed)
        return np.sqrt(variance / ties.untied_share(ranks.summary))

    def caution(self, summarise: Callable[[], np.ndarray]) -> str | None:
        summary = summarise()
        # Indicators have forms of their own.
        if not (count := int((ties.heavy(summary) & (summary[:, 4] == 0)).sum())):
            return None
        return (
            f"Heavy ties in {count:,} of {len(summary):,} columns, where the sine of tau-b is "
            'biased. For genotypes, counts and binary values use `correlation="normal-scores"`.'
        )


def _phi(tau_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between two indicators tau-b is Pearson's correlation.

    Its sine would make the indicators of four or more batches indefinite.
    """
    return tau_b, np.ones_like(tau_b)


def _point_biserial(tau_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an indicator's correlation r with a latent column, and its derivative.

    With r² = sin(π/2 · τ_b²), adjusting for two equal groups removes exactly the Σ̂ that their
    shift creates between two columns. The plain sine would remove π/2 times too much.
    """
    angle = np.clip(np.pi / 2 * tau_b**2, 1e-300, 1.5)
    size = np.sqrt(np.sin(angle))
    return np.sign(tau_b) * size, np.cos(angle) * np.sqrt(np.pi / 2 * angle) / size
