"""V⁻¹ under a background that leaves out each feature's own part (LOCO).

Taking a part's BᵀB out of K is a low-rank update in K's basis: by Woodbury's identity, it adds some
TᵀT to the diagonal precision. So one eigendecomposition serves all parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, get_blas_funcs, get_lapack_funcs

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.runner import Shared, one_blas_thread
from copuladask.engine.workspace import gather_once
from copuladask.methods.background.basis import Basis, Variance
from copuladask.methods.background.kinship import Kinship
from copuladask.methods.background.parts import Parts
from copuladask.methods.prepared import column_chunks
from copuladask.ranks.products import unit_products
from copuladask.ranks.ranks import Ranks, unit_scores


def weighted(rotated: np.ndarray, weights: np.ndarray, update: np.ndarray) -> np.ndarray:
    """Multiply rotated vectors by one part's precision: the rows' `weights`, and its T."""
    out, k = rotated * weights, update.shape[1]
    out[:, :k] += (rotated[:, :k].astype(update.dtype) @ update.T) @ update
    return out


def rounded_key(values: np.ndarray) -> np.ndarray:
    """Round to three digits, for a journal key that another machine's rounding seldom changes."""
    return np.array(np.frexp(values), np.float16)


@dataclass
class Precision:
    """The response's precision for each part's features. With no parts, all have the whole one."""

    table: RankedTable
    kinship: Kinship
    variance: Variance
    labels: np.ndarray
    weights: np.ndarray
    updates: list[np.ndarray]
    gains: np.ndarray | None = None  # what each feature's information gains by T; NaN if not known

    @classmethod
    def of(
        cls, table: RankedTable, kinship: Kinship, parts: Parts | None, variance: Variance
    ) -> Precision:
        basis = kinship.basis
        weights, k = variance.weights(basis), len(basis.axes)
        scale = np.sqrt(variance.noise * variance.share * weights[:k])
        if parts is None or not variance.share:
            labels = kinship.dense - 1 if parts is None else parts.labels
            return cls(
                table, kinship, variance, labels, weights, [np.empty((0, k))] * (labels.max() + 1)
            )
        updates, gains, kind = [], np.where(parts.labels < 0, 0, np.nan), kinship.working_type
        multiply, invert = get_blas_funcs("trmm", dtype=kind), get_lapack_funcs("trtri", dtype=kind)
        for part, factor in enumerate(parts.factors):
            scaled = factor * scale.astype(kind)
            # The matrix is symmetric, so its transpose is itself in LAPACK's order.
            square = (np.eye(len(factor), dtype=kind) - scaled @ scaled.T).T
            root = cholesky(square, lower=True, overwrite_a=True, check_finite=False)
            inverse = invert(root, lower=1)[0]
            # Transposed, the rows are in BLAS's order and need no copy.
            update = multiply(1, inverse, scaled.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
            update *= np.sqrt(weights[:k]).astype(kind)
            updates.append(update)
            if parts.are_features[part]:
                # With L the root, T times a feature's coordinates is its row of L⁻ᵀ − L, rescaled.
                gains[parts.labels == part] = ((inverse.T - root) ** 2).sum(axis=1)
        gains *= kinship.dense.sum() / (variance.noise * variance.share)
        return cls(table, kinship, variance, parts.labels, weights, updates, gains)

    @property
    def basis(self) -> Basis:
        return self.kinship.basis

    @property
    def key(self) -> tuple[object, ...]:
        return self.kinship.key, self.labels, rounded_key(np.array(self.variance))

    def times(self, rotated: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Multiply some features' rotated scores, each by its own part's precision."""
        out, labels = np.empty(rotated.shape), self.labels[features]
        for part in np.unique(labels):
            out[labels == part] = weighted(
                rotated[labels == part], self.weights, self.updates[part]
            )
        return out

    def squares(self, rotated: np.ndarray) -> np.ndarray:
        """Return rᵀV⁻¹r of one rotated vector, under each part's background."""
        whole, along = rotated**2 @ self.weights, rotated[: len(self.basis.axes)]
        return np.array([whole + ((update @ along) ** 2).sum() for update in self.updates])

    @cached_property
    @one_blas_thread()
    def information(self) -> np.ndarray:
        """xᵀV⁻¹x of every feature."""
        whole, held = self.kinship.exact_information(self.variance), self.kinship.coordinates
        if not any(map(len, self.updates)):
            return whole
        assert self.gains is not None
        if not (is_unknown := np.isnan(self.gains)).any():
            return whole + self.gains
        if held is None:
            vectors = [update @ self.basis.axes for update in self.updates]
            return whole + self._over_parts(_squared, vectors, "Weighing features", ())[0]
        whole += np.nan_to_num(self.gains)
        for part in np.unique(self.labels[is_unknown]):
            for at in np.array_split(np.flatnonzero(self.labels == part), 1 + held.size // 2**25):
                whole[at] += ((held[at] @ self.updates[part].T) ** 2).sum(axis=1)
        return whole

    def scores(self, residuals: np.ndarray, label: str) -> np.ndarray:
        """Return xᵀV⁻¹r for some rotated residuals r; the shape is (residuals, features)."""
        vectors = [weighted(residuals, self.weights, update) for update in self.updates]
        if (held := self.kinship.coordinates) is None or self.basis.remaining:
            duals = list(map(self.basis.rotate_back, vectors))
            return self._over_parts(unit_products, duals, label, [rounded_key(residuals)])
        out = np.zeros((len(residuals), len(self.labels)))
        for part, own in enumerate(vectors):
            out[:, self.labels == part] = (
                own.astype(self.kinship.working_type) @ held[self.labels == part].T
            )
        return out

    def shared_by_block(self, of_parts: Sequence[np.ndarray]) -> list[list[Shared[np.ndarray]]]:
        """Send each part's array once, and list for each block those of the parts that it has."""
        sent = list(map(self.table.runner.share, of_parts))
        present = (np.unique(self.labels[span]) for span in self.table.spans())
        return [[sent[part] for part in parts[parts >= 0]] for parts in present]

    def _over_parts(
        self,
        function: Callable[[Ranks, np.ndarray], np.ndarray],
        vectors: list[np.ndarray],
        label: str,
        key: Sequence[object],
    ) -> np.ndarray:
        table, rows = self.table, len(vectors[0]) if function is unit_products else 1
        blocks = zip(table.handles, table.spans(), self.shared_by_block(vectors), strict=True)
        tasks = [(handle, self.labels[span], own, function, rows) for handle, span, own in blocks]
        return np.hstack(gather_once(table.runner, _by_part, tasks, label, [*self.key, *key]))


def _by_part(
    handle: RankBlock,
    labels: np.ndarray,
    vectors: list[np.ndarray],
    function: Callable[[Ranks, np.ndarray], np.ndarray],
    rows: int,
) -> np.ndarray:
    block, out = open_ranks(handle), np.zeros((rows, len(labels)))
    for part, own in zip(np.unique(labels[labels >= 0]), vectors, strict=True):
        out[:, labels == part] = function(block[labels == part], own)
    return out


def _squared(ranks: Ranks, vectors: np.ndarray) -> np.ndarray:
    chunks = column_chunks(ranks, np.ones(len(ranks), bool))
    return np.hstack([((unit_scores(chunk) @ vectors.T) ** 2).sum(axis=1) for _, chunk in chunks])
