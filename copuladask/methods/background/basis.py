"""The polygenic background as a linear mixed model: kinship's eigenbasis, variance components.

With K = ZZᵀ/p, the response has variance σ²((1 − h)·I + h·K) about its effects. Once the covariates
are projected out, that is diagonal in the eigenbasis of K. A hidden factor puts more variance on
K's leading axes than this allows, so those may have one of their own. Arrays are (vectors, rows).

Where only K's leading axes are known, close relatives are allowed for apart: I becomes Sᵞ, where S
is their sparse kinship and γ is estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from copuladask.methods.projection import project_out

# At h = 1 a row on which K is 0 would have no noise at all. The steps are even in log-odds, since
# a small h still matters where K has a large eigenvalue.
SHARES = np.concatenate([[0], expit(np.linspace(logit(1e-4), logit(0.98), 131))])
# A batch or an ancestry lies along a few leading axes of K; ten is what geneticists adjust for.
_MOST_FACTORS = 10
# A factor needs evidence of 20 to 1. With the odds that a single feature needs, false sets that
# stood in for it were left in the wheat.
_FACTOR_COST = np.log(20)
# At 1, relatives are as alike as a trait that is all genetic would make them. A shared home adds.
POWERS = np.linspace(0, 2.4, 25)
# Vectors with fewer rows than this are quick to multiply as they are.
_LONG_REMAINDER = 2000
Coordinates = Callable[[np.ndarray], np.ndarray]


def max_polygenic_share(n: int, p: int) -> float:
    """Compute the h at which a feature's typical background effect is two standard errors.

    A stronger background, which only a narrow table can have, is made of effects that could be
    found singly.
    """
    return 4 * p / (4 * p + n)


class Relatives(NamedTuple):
    """The eigenvectors, as sparse rows, and the eigenvalues of the close pairs' kinship S."""

    axes: csr_array
    sizes: np.ndarray
    pairs: int


@dataclass
class Basis:
    """Some eigenvectors of K, and one mean eigenvalue for the dimensions that they leave.

    A rotated vector is its part along each of the `axes`, then, unless those are all, what remains
    of it, in the samples' own n coordinates or those of `relatives`. So no n × n matrix is needed.
    """

    fixed: np.ndarray
    axes: np.ndarray
    eigenvalues: np.ndarray
    remaining_eigenvalue: float = 0.0
    may_have_factors: bool = True
    relatives: Relatives | None = None
    short_remainder: int = 0  # the remainder's coordinates, in a basis that is `shortened`

    @classmethod
    def of_kinship(cls, fixed: np.ndarray, kinship: np.ndarray) -> Basis:
        # The covariates' dimensions get the eigenvalue −1, which sorts them apart from K's zeros.
        inside = project_out(fixed, project_out(fixed, kinship).T) - fixed.T @ fixed
        values, vectors = np.linalg.eigh(inside)
        return cls(fixed, vectors.T[len(fixed) :].copy(), np.maximum(values[len(fixed) :], 0))

    @classmethod
    def without_background(cls, fixed: np.ndarray) -> Basis:
        return cls(fixed, fixed[:0], np.empty(0))

    @property
    def freedom(self) -> int:
        return self.fixed.shape[1] - len(self.fixed)

    @property
    def remaining(self) -> int:
        return self.freedom - len(self.axes)

    def rotate(self, vectors: np.ndarray) -> np.ndarray:
        along = vectors @ self.axes.T
        return np.hstack([along, self.remainder(vectors, along)]) if self.remaining else along

    def remainder(self, vectors: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Return the rotated rows that follow those `along` the axes."""
        rest = project_out(self.fixed, vectors) - along @ self.axes
        return rest if self.relatives is None else rest @ self.relatives.axes.T

    def is_worth_shortening(self, vectors: int) -> bool:
        return self.relatives is None and self.remaining >= max(4 * vectors, _LONG_REMAINDER)

    def shortened(self, rotated: np.ndarray) -> tuple[Basis, np.ndarray]:
        """Return a basis of fewer coordinates, and some vectors in it, with the same products.

        Without relatives, the whole remainder has one weight, so any of its bases will do. The new
        basis weighs those vectors, and rotates no others.
        """
        along, rest = np.hsplit(rotated, [len(self.axes)])
        sizes, axes = np.linalg.eigh(rest @ rest.T)
        short = np.hstack([along, axes * np.sqrt(sizes.clip(0))])
        return replace(self, short_remainder=len(rotated)), short

    def rotate_back(self, rotated: np.ndarray) -> np.ndarray:
        along, rest = rotated[..., : len(self.axes)], rotated[..., len(self.axes) :]
        if self.relatives is not None:
            # Unequal weights take the remainder out of its subspace.
            rest = project_out(self.fixed, rest @ self.relatives.axes)
            along = along - rest @ self.axes.T
        return along @ self.axes + rest if self.remaining else along @ self.axes

    @property
    def powers(self) -> np.ndarray:
        return POWERS[:1] if self.relatives is None else POWERS

    @cached_property
    def _leverages(self) -> np.ndarray:
        """The share of each of the relatives' eigenvectors that lies along the axes."""
        assert self.relatives is not None
        return ((self.axes @ self.relatives.axes.T) ** 2).sum(axis=0)

    def noise_sizes(self, power: float) -> tuple[float, np.ndarray]:
        """Return Sᵞ on the axes, which share its mean, and on each row of the remainder."""
        if self.relatives is None:
            return 1.0, np.ones(len(self.sizes) - len(self.axes))
        sizes = self.relatives.sizes**power
        return float(np.average(sizes, weights=self._leverages)), sizes

    @cached_property
    def sizes(self) -> np.ndarray:
        """K's eigenvalue on each rotated row."""
        rows = (self.short_remainder or self.fixed.shape[1]) if self.remaining else 0
        return np.concatenate([self.eigenvalues, np.full(rows, self.remaining_eigenvalue)])

    @cached_property
    def counts(self) -> np.ndarray:
        """The dimensions that each rotated row stands for."""
        counts = np.ones(len(self.sizes))
        if self.remaining:
            free = counts[len(self.axes) :] if self.relatives is None else 1 - self._leverages
            counts[len(self.axes) :] = free * (self.remaining / free.sum())
        return counts

    @cached_property
    def leading(self) -> np.ndarray:
        """The rows along which a hidden factor may lie, from the largest eigenvalue down."""
        order = np.argsort(-self.eigenvalues)[: min(_MOST_FACTORS, self.freedom // 10)]
        return order[(self.eigenvalues[order] > 1) & self.may_have_factors]

    def mostly_holds(self, response: np.ndarray) -> bool:
        """Tell whether most of a rotated response lies along K's leading eigenvectors.

        Such a response, as a cell type is, has no hidden factor but is one: to allow for that would
        leave none of its markers.
        """
        return bool(2 * (response[self.leading] ** 2).sum() > (response**2).sum())

    def precisions(self, share: float | np.ndarray, power: float = 0) -> np.ndarray:
        """Return 1/((1 − h)·Sᵞ + h·d) of each axis, and then a factor for all of the remainder.

        There is a row for each h, if several are given.
        """
        sizes = np.append(self.eigenvalues, self.remaining_eigenvalue)
        noise = np.append(np.full(len(self.axes), self.noise_sizes(power)[0]), 1)
        return 1 / (noise + np.multiply.outer(share, sizes - noise))

    def diagonal(self, weights: np.ndarray, parts: Coordinates = np.asarray) -> np.ndarray:
        """Compute diag(Uᵀ·diag(weights)·U), where U rotates the samples into this basis.

        `parts` gives the coordinates of vectors along other orthonormal axes than the samples'.
        """
        squares = parts(self.axes) ** 2
        along = weights[: len(squares)] @ squares
        if not self.remaining:
            return along
        return along + weights[-1] * (
            1 - squares.sum(axis=0) - (parts(self.fixed) ** 2).sum(axis=0)
        )


class Variance(NamedTuple):
    """Variance components: σ², h, the larger variance along some leading eigenvectors, and γ."""

    noise: float
    share: float
    factors: int = 0
    along_factors: float = 1.0
    power: float = 0.0

    def weights(self, basis: Basis) -> np.ndarray:
        """Return the precision of each rotated row."""
        precisions, (_, rest) = (
            basis.precisions(self.share, self.power),
            basis.noise_sizes(self.power),
        )
        weights = np.append(precisions[:-1], precisions[-1] / rest) / self.noise
        weights[basis.leading[: self.factors]] = 1 / self.along_factors
        return weights

    def prior(self, basis: Basis) -> np.ndarray:
        """Return the background's variance on each rotated row."""
        prior = self.noise * self.share * basis.sizes
        prior[basis.leading[: self.factors]] = self.along_factors - self.noise * (1 - self.share)
        return prior

    def explained(self, basis: Basis, residual: np.ndarray) -> float:
        """Return the background's expected sum of squares, given the rotated residual."""
        prior = self.prior(basis)
        shrinkage = prior * self.weights(basis)
        return float(((shrinkage * residual) ** 2 + basis.counts * prior * (1 - shrinkage)).sum())

    def unrelated_weights(self, basis: Basis) -> np.ndarray:
        """Return `weights` for samples that are as variable, but have no close relatives."""
        weights = self.weights(basis)
        if basis.relatives is not None:
            weights[len(basis.axes) :] = 1 / np.mean(1 / weights[len(basis.axes) :])
        return weights


class Variances:
    """Estimates the variance components by restricted maximum likelihood on a grid."""

    def __init__(self, basis: Basis, response: np.ndarray, has_factors: bool = True) -> None:
        has_factors = has_factors and not basis.mostly_holds(response)
        leading = basis.leading if has_factors else basis.leading[:0]
        self._grids = [_Grid(basis, leading, float(power)) for power in basis.powers]

    def best(self, squares: np.ndarray, most_share: float) -> tuple[Variance, float]:
        """Return the best `Variance` for squared residuals, and its log-likelihood less a constant.

        If `most_share` is 0 there is no factor either.
        """
        found = (grid.best(squares, most_share) for grid in self._grids)
        return max(found, key=lambda pair: pair[1])


class _Grid:
    """The likelihood at one γ. Its arrays are (number of factors, h)."""

    # A response that one feature determines would otherwise have no variance left.
    _LEAST = 1e-6

    def __init__(self, basis: Basis, leading: np.ndarray, power: float) -> None:
        self._leading, self._power, k = leading, power, len(basis.axes)
        self._shares = SHARES if k else SHARES[:1]
        self._precisions = basis.precisions(self._shares, power)
        self._rest = 1 / basis.noise_sizes(power)[1]
        self._counts = np.arange(len(leading) + 1)[:, None]
        self._freedom = basis.freedom - self._counts
        logs = np.log(self._precisions)
        whole = (
            logs @ np.append(np.ones(k), basis.remaining) + np.log(self._rest) @ basis.counts[k:]
        )
        self._log_sizes = whole - _running(logs[:, leading].T)

    def best(self, squares: np.ndarray, most_share: float) -> tuple[Variance, float]:
        axes, rest = np.split(squares, [self._precisions.shape[1] - 1])
        on_top, precisions = squares[self._leading], self._precisions[:, self._leading].T
        sums = self._precisions @ np.append(axes, rest @ self._rest)
        sums = sums - _running(precisions * on_top[:, None])
        noise = np.maximum(sums / self._freedom, self._LEAST)
        along = np.maximum(_running(on_top[:, None]) / self._counts.clip(1), self._LEAST)
        fits = (self._log_sizes - self._freedom * np.log(noise) - sums / noise) / 2
        fits -= self._counts * (np.log(along) + 1) / 2
        fits[1:] -= np.where(along[1:] * precisions[:1] > noise[1:], _FACTOR_COST, np.inf)
        fits = fits[: None if most_share else 1, self._shares <= most_share]
        # Where h makes no difference but for rounding, there is no background.
        k, at = np.unravel_index(np.argmax(fits > fits.max() - 1e-9), fits.shape)
        numbers = float(noise[k, at]), float(self._shares[at]), int(k), float(along[k, 0])
        return Variance(*numbers, self._power), float(fits[k, at])


def remaining_squares(whole: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    """Return some vectors' sums of squares, less those of their coordinates on orthonormal axes."""
    return np.maximum(whole - sum((part**2).sum(axis=1) for part in parts), 0)


def heritability(basis: Basis, variance: Variance) -> tuple[float, float]:
    """Return the share of variance that K explains, and its standard error by the information."""
    h, k, (on_axes, on_rest) = variance.share, len(basis.axes), basis.noise_sizes(variance.power)
    sizes = np.append(basis.eigenvalues, basis.remaining_eigenvalue)
    counts, noise = np.append(np.ones(k), basis.remaining), np.append(np.full(k, on_axes), 1)
    slopes = (sizes - noise) * basis.precisions(h, variance.power)
    information = counts @ (slopes - np.average(slopes, weights=counts)) ** 2 / 2
    genetic, other = counts @ sizes, k * on_axes + on_rest @ basis.counts[k:]
    total = h * genetic + (1 - h) * other
    error = genetic * other / total**2 / np.sqrt(max(information, 1e-12))
    return float(h * genetic / total), float(min(error, 1))


def _running(rows: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, 2, … rows."""
    return np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])


def spline_weights(knots: np.ndarray, at: float) -> np.ndarray:
    """Compute each knot's weight in not-a-knot cubic spline interpolation at one point.

    There must be four knots or more, in ascending order. Past them, the end pieces go on.
    SciPy's `interpolate` would load half of SciPy for this.

    Examples
    --------
    >>> knots = np.arange(6.0)
    >>> round(float(spline_weights(knots, 2.5) @ knots**3), 9)
    15.625
    """
    n, gaps = len(knots), np.diff(knots)
    inner, values = np.arange(1, n - 1), np.eye(n)
    slopes = np.diff(values, axis=0) / gaps[:, None]
    # The unknowns are the second derivatives at the knots. The first derivative is continuous.
    system, bends = np.zeros((n, n)), np.zeros((n, n))
    system[inner, inner - 1], system[inner, inner + 1] = gaps[:-1], gaps[1:]
    system[inner, inner] = 2 * (gaps[:-1] + gaps[1:])
    bends[inner] = 6 * np.diff(slopes, axis=0)
    # So is the third, at the second knot from each end.
    system[0, :3] = gaps[1], -gaps[0] - gaps[1], gaps[0]
    system[-1, -3:] = gaps[-1], -gaps[-2] - gaps[-1], gaps[-2]
    second = np.linalg.solve(system, bends)

    left = int(np.clip(np.searchsorted(knots, at) - 1, 0, n - 2))
    along = (at - knots[left]) / gaps[left]
    shares, ends = np.array([1 - along, along]), slice(left, left + 2)
    return shares @ values[ends] + gaps[left] ** 2 / 6 * (shares**3 - shares) @ second[ends]
