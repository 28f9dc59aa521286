"""The design of a study, its batches and its groups, and the scores that allow for it.

Scores are made within each batch. Groups have a random intercept, and multiplying the scores by
V^(−½), where V is the covariance that it implies, leaves rows that are independent (whitening).
"""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array
from scipy.special import ndtri

from copuladask.kernels import designs

# Of a sum of squares, less than this share is the rounding error of a constant.
_FLAT = 1e-10


@lru_cache(maxsize=16)
def score_curve(n: int, normal: bool) -> np.ndarray:
    """Return the raw score of each half rank among n rows."""
    probabilities = np.clip(np.arange(2 * n + 3), 1, 2 * n + 1) / (2 * n + 2)
    return ndtri(probabilities) if normal else probabilities - 0.5


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """Each row's batch and group, numbered from 0 without gaps.

    Attributes
    ----------
    batches : ndarray of shape (n_rows,)
        All 0 in a study that has only groups.
    groups : ndarray of shape (n_rows,), or None
    variance_ratio : float
        The variance between groups over that within them. At 0 the groups change no score.
    """

    batches: np.ndarray
    groups: np.ndarray | None = None
    variance_ratio: float = 0.0
    _subsets: dict[bytes, StudyDesign] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        return StudyDesign, (self.batches, self.groups, self.variance_ratio)

    @classmethod
    def of(cls, batches: np.ndarray | None, groups: np.ndarray | None) -> StudyDesign | None:
        """Number the rows' sortable labels; with none of either kind there is no design."""
        if groups is None:
            return None if batches is None else cls(_numbered(batches))
        return cls(
            _numbered(0 * _numbered(groups) if batches is None else batches), _numbered(groups)
        )

    def on_rows(self, rows: np.ndarray | None) -> StudyDesign:
        """Return the design of some rows. It is kept, since every block asks for the same folds."""
        if rows is None:
            return self
        if (key := rows.tobytes()) not in self._subsets:
            groups = None if self.groups is None else _numbered(self.groups[rows])
            batches = _numbered(self.batches[rows])
            self._subsets[key] = StudyDesign(batches, groups, self.variance_ratio)
        return self._subsets[key]

    def with_ratio(self, variance_ratio: float) -> StudyDesign:
        return replace(self, variance_ratio=variance_ratio)

    @cached_property
    def key(self) -> str:
        """A digest of all that the scores depend on, which the labels' order is not."""
        groups = self.groups if self.variance_ratio else None
        firsts = [
            np.unique(labels, return_index=True)[1][labels].tobytes()
            for labels in (self.batches, groups)
            if labels is not None
        ]
        return hashlib.sha256(b"".join([*firsts, repr(self.variance_ratio).encode()])).hexdigest()

    @cached_property
    def batch_rows(self) -> list[np.ndarray]:
        order = np.argsort(self.batches, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.batches))[:-1])

    @cached_property
    def group_sizes(self) -> np.ndarray:
        assert self.groups is not None
        return np.bincount(self.groups)

    def group_sums(self, vectors: np.ndarray) -> np.ndarray:
        """Sum (k, rows) vectors within each group."""
        n = len(self.batches)
        return vectors @ csr_array((np.ones(n), self.groups, np.arange(n + 1)))

    def group_parts(self, vectors: np.ndarray) -> np.ndarray:
        """Return the coordinates of some vectors in an orthonormal basis of the groups' means."""
        return self.group_sums(vectors) / np.sqrt(self.group_sizes)

    def from_group_parts(self, parts: np.ndarray) -> np.ndarray:
        assert self.groups is not None
        return (parts / np.sqrt(self.group_sizes)).take(self.groups, axis=-1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Subtract from a vector its mean in each batch."""
        means = np.bincount(self.batches, values) / np.bincount(self.batches)
        return values - means[self.batches]

    @cached_property
    def intercepts(self) -> np.ndarray:
        """Orthonormal rows that span the batches' whitened intercepts."""
        indicators = 1.0 * (self.batches == np.arange(len(self.batch_rows))[:, None])
        if not self.variance_ratio:
            return indicators / np.sqrt(indicators.sum(axis=1, keepdims=True))
        return np.linalg.qr(self.whiten(indicators).T)[0].T.copy()

    def whiten(self, vectors: np.ndarray, power: float = -0.5) -> np.ndarray:
        """Multiply (k, rows) vectors by V to a power; 0.5 undoes the whitening."""
        if not self.variance_ratio:
            return vectors
        shares = (1 + self.group_sizes * self.variance_ratio) ** power - 1
        return vectors + (self.group_sums(vectors) * shares / self.group_sizes)[:, self.groups]

    def scores(
        self,
        codes: np.ndarray,
        normal: bool,
        dtype: DTypeLike,
        given: dict[int, np.ndarray],
        has_missing: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores of int32 codes within batches, whitened, and their sums of squares.

        Before whitening they have variance 1 in each batch in which they vary. `given` scores,
        those of censored times, share one scale, so that a batch counts as its events do.
        """
        out, squares = np.empty(codes.shape, dtype), np.empty(len(codes))
        designs.batch_scores(codes, *self._layout, self._curves[normal], out, squares)
        for at, values in given.items() if normal else ():
            centred = self.centred(values)
            if squares[at]:
                out[at], squares[at] = centred / centred.std(), len(values)
        if not self.variance_ratio:
            return out, squares
        missing = codes < 0 if has_missing else np.empty((0, 0), bool)
        designs.subtract_group_means(
            out, missing, self.groups, self.group_sizes, self.variance_ratio
        )
        left = np.empty(len(out))
        designs.subtract_intercepts(out, missing, np.ascontiguousarray(self.intercepts), left)
        return out, left * (left > _FLAT * squares / (1 + self.variance_ratio * len(self.batches)))

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        starts = np.cumsum([0, *map(len, self.batch_rows)])
        return np.concatenate(self.batch_rows).astype(np.uint32), starts

    @cached_property
    def _curves(self) -> dict[bool, np.ndarray]:
        return {
            normal: np.concatenate([score_curve(len(rows), normal) for rows in self.batch_rows])
            for normal in (False, True)
        }


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1].astype(np.uint32)
