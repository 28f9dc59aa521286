"""The interface of a measure of association, such as Kendall's tau or normal scores."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from copuladask.measures import Name
from copuladask.ranks import margins
from copuladask.ranks.products import products
from copuladask.ranks.ranks import Ranks, unit_scores


class Pairwise(ABC):
    """A number for each pair of columns, which is all that a matrix needs."""

    title: ClassVar[str]

    @property
    @abstractmethod
    def settings(self) -> dict[str, str]:
        """What a stored matrix records of it."""

    @abstractmethod
    def tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        """Return (len(a), len(b)) values, each from the rows that both columns have.

        One is NaN if a column is constant there. If `b is a`, the tile is on the diagonal.
        """

    @abstractmethod
    def cost(self, n: int, widths: tuple[int, int], levels: int, tied: bool) -> float:
        """Estimate the nanoseconds for a tile of columns with n rows and up to `levels` levels."""

    def caution(self, summarise: Callable[[], np.ndarray]) -> str | None:
        """Advice on a table, if it calls for any; `summarise` fetches its `Ranks.summary`."""
        return None


class Tolerance(NamedTuple):
    """Thresholds for the warnings of `methods.misfit`. They were chosen by simulation."""

    indefiniteness: float = 0.8
    # Of a path that ends with its held-out loss still falling, in units of √(log p / n).
    last_penalty: float = 0.6
    # The least t, with the same sign, that normal scores must give a significant feature.
    confirmation: float = 2.0


class Weighted(NamedTuple):
    """A fit as `gradients` takes it: its columns, each step's (1, −β), and its rows."""

    model: Ranks
    v: np.ndarray
    rows: np.ndarray | None
    residuals: np.ndarray | None = None  # from `Measure.residuals`, if they were made once for all


@dataclass(frozen=True)
class Measure(Pairwise):
    """An estimate Σ̂ of the latent correlations, with all that a fit and its intervals need."""

    name: Name

    # For weakly dependent columns, Σ̂ is this times the product of their `screen_scores`.
    screen_gain: ClassVar[float] = np.pi / 3
    # Whether those are normal scores, and not mid-ranks.
    has_normal_screen: ClassVar[bool] = False
    # Whether a heavily tied response is predicted as one of its levels, and not between them.
    predicts_levels: ClassVar[bool] = False
    # None if its fits need no Gaussian copula to be sound.
    tolerance: ClassVar[Tolerance | None] = Tolerance()

    @property
    def settings(self) -> dict[str, str]:
        return {"kind": "latent", **self.name.settings()}

    @abstractmethod
    def _tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        """Compute `tile`, without setting the diagonal of the matrix."""

    def tile(self, a: Ranks, b: Ranks) -> np.ndarray:
        sigma = self._tile(a, b)
        if b is a:
            np.fill_diagonal(sigma, np.where(a.levels > 1, 1.0, np.nan))
        return sigma

    def sigma(self, a: Ranks, b: Ranks) -> np.ndarray:
        """Return Σ̂ as a fit uses it: a pair of columns with no information is uncorrelated."""
        if not len(a) or not len(b):
            return np.zeros((len(a), len(b)))
        sigma = self.tile(a, b)
        sigma[np.isnan(sigma)] = 0
        return sigma

    def paired_sigma(self, ranks: Ranks, groups: Sequence[np.ndarray]) -> np.ndarray | None:
        """Return Σ̂ of each group's first column with each of its columns, group after group.

        It is None unless the measure has a quicker way to these than tiles, most of which is waste.
        """
        return None

    def gradients(self, block: Ranks, fits: Sequence[Weighted]) -> list[np.ndarray]:
        """Compute each fit's Lasso gradients on a block: Σ̂ with the fit's columns, times v."""
        return [self.sigma(block.on_rows(f.rows), f.model.on_rows(f.rows)) @ f.v for f in fits]

    def residuals(self, fit: Weighted) -> np.ndarray | None:
        """Return (steps, rows) vectors whose products with a block's scores are its gradients.

        It is None for a measure or a fit that has none.
        """
        return None

    @abstractmethod
    def influence(
        self, block: Ranks, model: Ranks, v: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute a block's part of the influence matrix W, and its Σ̂ with the model's columns.

        Parameters
        ----------
        block : Ranks
        model : Ranks
            The response, then the selected features.
        v : ndarray of shape (len(model),)
            (1, −β̂).
        own : ndarray of shape (len(block),)
            Where each column of the block is in `model`, or −1. Σ̂_jj is 1, with no error.

        Returns
        -------
        w : ndarray of shape (len(block), n_rows)
            Wᵀ, centred: π · w[j, t] is the influence of row t on Σ_k v_k Σ̂_jk.
        sigma : ndarray of shape (len(block), len(model))
        """

    def screen_scores(self, ranks: Ranks, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Return columns of length 1 whose products, times their noise scales, are roughly Σ̂."""
        return ranks.scores(self.has_normal_screen, dtype)

    def screen(self, ranks: Ranks, vectors: np.ndarray) -> np.ndarray:
        """Return the products of `screen_scores` with some float32 rows."""
        return products(ranks, vectors, self.has_normal_screen)

    def screen_slack(self, block: Ranks, model: Ranks) -> float | None:
        """Return the factor on the screening error bound, past which `gradients` is skipped.

        It is None if they cost so little more than `screen` that no feature need be.
        """
        # The bound is not derived for ranks within batches, so those are all checked exactly.
        return None if block.design else 1.0

    def misleads_screen(self, ranks: Ranks) -> np.ndarray:
        """Mark the columns for which the screening error bound does not hold."""
        return np.zeros(len(ranks), bool)

    def noise_scale(self, ranks: Ranks) -> np.ndarray:
        """The standard deviation of each column's Σ̂ under independence; 1 if it is untied."""
        return np.ones(len(ranks))

    def penalty_scale(self, noise_scale: np.ndarray) -> np.ndarray:
        """Return the weight on the penalty of columns with these noise scales."""
        return np.ones(len(noise_scale))

    def null_spread(self, model: Ranks, v: np.ndarray, residual_variance: float) -> float:
        """Return √n times the standard deviation of an unrelated, untied column's gradient."""
        missing = v**2 @ (model.n_rows / model.observed - 1)
        return float(np.sqrt(residual_variance + missing))

    def batch_inflation(self, n: int, batches: int) -> float:
        """Return the factor on standard errors for the means that ranking within batches takes."""
        return 1.0

    def least_spread(self, ranks: Ranks) -> np.ndarray:
        """Return the floor under each column's standard error, as a share of the `null_spread`.

        A rare column's few rows can all have a W near 0 by chance.
        """
        return np.sqrt(ranks.n_rows / np.maximum(ranks.observed, 1))

    def level_scores(self, ranks: Ranks) -> np.ndarray:
        """Return each level's value on the scale of the coefficients, column after column."""
        levels = margins.Levels(ranks)
        return levels.standardised(levels.normal_scores())

    def row_values(self, ranks: Ranks) -> np.ndarray:
        """Return the (n_columns, n_rows) values on that scale, and 0 where one is missing."""
        if ranks.design:
            return unit_scores(ranks)
        return margins.by_row(self.level_scores(ranks), ranks)

    def attenuated(self, ranks: Ranks) -> np.ndarray:
        """Mark the columns whose `Ranks.scores` correlate clearly less than Σ̂ says."""
        return np.zeros(len(ranks), bool)
