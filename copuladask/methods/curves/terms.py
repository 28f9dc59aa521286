"""A feature's terms, straight and curved, and the test that the curved ones add something.

Terms have the shape (3, features, rows). On normal scores they are Hermite polynomials; for a
genotype they are the allele count and its dominance.
"""

from dataclasses import dataclass

import numpy as np

from copuladask.methods.projection import DETERMINED, project_out
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import Ranks, unit_scores

# A term that rests on fewer rows than this, as on a few rare homozygotes, has no normal test.
_FEWEST_ROWS = 5


def terms_of_scores(ranks: Ranks) -> np.ndarray:
    z = unit_scores(ranks.with_design(ranks.design and ranks.design.with_ratio(0)))
    return _standardised(np.array([z, squares := z * z, squares * z]), ranks.codes >= 0)


def terms_of_counts(counts: np.ndarray) -> np.ndarray:
    """Take (features, rows) counts or dosages, with NaN where one is missing."""
    known = ~np.isnan(counts)
    x = np.where(known, counts, 0).astype(float)
    return _standardised(np.array([x, 1 - np.abs(x - 1), 0 * x]), known)


def _standardised(terms: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give each term mean 0 and variance 1, and make it orthogonal to those before it."""
    n = known.sum(axis=1, keepdims=True).clip(1)
    terms -= terms.sum(axis=2, keepdims=True) / n
    terms *= known
    _orthonormalise(terms)
    squares = terms[1:] ** 2
    terms[1:] *= (_FEWEST_ROWS * np.einsum("kjt,kjt->kj", squares, squares) <= 1)[:, :, None]
    terms *= np.sqrt(n)
    return terms


def _orthonormalise(terms: np.ndarray, lengths: np.ndarray | None = None) -> None:
    """Apply Gram–Schmidt in place. A term of which next to nothing is left becomes 0."""
    lengths = np.linalg.norm(terms, axis=2) if lengths is None else lengths
    for at, term in enumerate(terms):
        for earlier in terms[:at]:
            term -= np.einsum("jt,jt->j", term, earlier)[:, None] * earlier
        left = np.sqrt(np.einsum("jt,jt->j", term, term))
        term /= np.where(left > np.sqrt(DETERMINED) * lengths[at] + 1e-9, left, np.inf)[:, None]


def floored(sandwich: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """Raise the eigenvalues of some covariances of orthonormal scores to the model's variance.

    Polynomials rest on a few extreme rows. The sandwich allows for large residuals there, and the
    floor for their being small by chance.
    """
    sizes, axes = np.linalg.eigh(sandwich)
    return axes * np.maximum(sizes, np.asarray(floor)[..., None])[..., None, :] @ axes.mT


@dataclass
class CurvatureTest:
    """Score tests against the residuals of a weighted fit, all in whitened rows.

    Attributes
    ----------
    scales : ndarray of shape (n_rows,)
        The square roots of the rows' weights.
    fixed : ndarray of shape (k, n_rows)
        Orthonormal rows that span the fit.
    least_variance : float
        Of the residuals, where the model knows it. A fit that nearly separates two classes leaves
        small ones by chance.
    """

    scales: np.ndarray
    design: StudyDesign | None
    fixed: np.ndarray
    residuals: np.ndarray
    least_variance: float = 1e-12

    @property
    def freedom(self) -> int:
        return max(self.fixed.shape[1] - len(self.fixed) - 3, 1)

    def whiten(self, vectors: np.ndarray) -> np.ndarray:
        rows = (vectors * self.scales).reshape(-1, len(self.scales))
        return (self.design.whiten(rows) if self.design else rows).reshape(vectors.shape)

    def dispersion(self, residuals: np.ndarray) -> np.ndarray:
        mean = np.average(residuals**2, axis=-1, weights=self.scales**2)
        return np.maximum(mean * len(self.scales) / self.freedom, self.least_variance)

    def __call__(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each feature's χ² statistic, and the number of its curved terms."""
        terms = self.whiten(terms)
        lengths = np.linalg.norm(terms, axis=2)
        terms = project_out(self.fixed, terms.reshape(-1, terms.shape[2])).reshape(terms.shape)
        _orthonormalise(terms, lengths)
        scores = terms @ self.residuals
        left = self.residuals - np.einsum("kj,kjt->jt", scores, terms)
        parts = terms[1:] * left
        sandwich = np.einsum("ajt,bjt->jab", parts, parts) * (len(self.scales) / self.freedom)
        curved = scores[1:].T[:, :, None]
        solved = np.linalg.solve(floored(sandwich, self.dispersion(left)), curved)
        return (curved * solved).sum(axis=(1, 2)), terms[1:].any(axis=2).sum(axis=0)
