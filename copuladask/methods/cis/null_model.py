"""A gene's model with no variant in it: the covariates, and any donors or kinship."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from copuladask.methods.background.basis import Basis, Variance, Variances
from copuladask.methods.projection import DETERMINED, fixed_axes, project_out

# With both groups and a kinship, the groups have one of these shares of their joint variance.
_GROUP_SHARES = (0, 0.25, 0.5, 0.75, 1)


@dataclass
class NullFit:
    basis: Basis
    variance: Variance
    scores: np.ndarray
    rotated: np.ndarray  # the same, less what the covariates explain

    @cached_property
    def weights(self) -> np.ndarray:
        return self.variance.weights(self.basis)

    @cached_property
    def errors(self) -> np.ndarray:
        """Each sample's whitened error, as nearly as it can be told.

        Plain residuals smear a sparse gene over all samples, and hide how heavy its tail is. So the
        part of the covariates' fit that chance would give is left in (James–Stein shrinkage).
        """
        basis, centred = self.basis, self.scores - self.scores.mean()
        fitted, noise = (
            centred @ basis.fixed.T @ basis.fixed,
            self.rotated @ self.rotated / basis.freedom,
        )
        by_chance = min(noise * (len(basis.fixed) - 1) / max(fitted @ fitted, 1e-12), 1)
        whitened = basis.rotate_back(self.rotated * np.sqrt(self.weights))
        return whitened + by_chance * fitted / np.sqrt(noise)


@dataclass(frozen=True, eq=False)
class NullModel:
    """What is known of some samples beside their genes and variants.

    Attributes
    ----------
    covariates : ndarray of shape (n_covariates, n_samples)
    groups : ndarray of shape (n_samples,), or None
    kinship : ndarray of shape (n_samples, n_samples), or None
    """

    covariates: np.ndarray
    groups: np.ndarray | None = None
    kinship: np.ndarray | None = field(default=None, repr=False)

    @property
    def is_mixed(self) -> bool:
        return self.groups is not None or self.kinship is not None

    def on_rows(self, rows: np.ndarray) -> NullModel:
        groups = None if self.groups is None else self.groups[rows]
        kinship = None if self.kinship is None else self.kinship[np.ix_(rows, rows)]
        return NullModel(self.covariates[:, rows], groups, kinship)

    @cached_property
    def fixed(self) -> np.ndarray:
        """Orthonormal rows that span the intercept and the covariates, whatever their units."""
        varying = self.covariates[np.ptp(self.covariates, axis=1) > 0]
        centred = varying - varying.mean(axis=1, keepdims=True)
        return fixed_axes(centred / centred.std(axis=1, keepdims=True))

    @cached_property
    def bases(self) -> list[Basis]:
        """The eigenbasis of each covariance that is tried."""
        if not self.is_mixed:
            return [Basis.without_background(self.fixed)]
        if self.kinship is None:
            bases = [self._of_groups()]
        elif self.groups is None:
            bases = [Basis.of_kinship(self.fixed, self.kinship)]
        else:
            related = self.kinship / (self.kinship.diagonal().mean() - self.kinship.mean())
            same = self.groups[:, None] == self.groups
            mixtures = (share * same + (1 - share) * related for share in _GROUP_SHARES)
            bases = [Basis.of_kinship(self.fixed, mixture) for mixture in mixtures]
        for basis in bases:
            basis.eigenvalues /= basis.eigenvalues.sum() / basis.freedom or 1
            basis.may_have_factors = False
        return bases

    def _of_groups(self) -> Basis:
        assert self.groups is not None
        members = 1.0 * (np.unique(self.groups)[:, None] == self.groups)
        _, singular, axes = np.linalg.svd(project_out(self.fixed, members), full_matrices=False)
        return Basis(self.fixed, axes[singular > DETERMINED], singular[singular > DETERMINED] ** 2)

    def fit(self, scores: np.ndarray) -> NullFit:
        """Estimate the variance components by restricted maximum likelihood."""
        fits = []
        for basis in self.bases:
            rotated = basis.rotate(scores[None])[0]
            variance, likelihood = Variances(basis, rotated, has_factors=False).best(rotated**2, 1)
            fits.append((round(likelihood, 6), NullFit(basis, variance, scores, rotated)))
        return max(fits, key=lambda pair: pair[0])[1]
