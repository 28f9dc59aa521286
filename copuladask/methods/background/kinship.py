"""The kinship matrix K (genomic relationship matrix), and each feature's information under it.

Neither depends on the response. Past `MOST_SAMPLES` rows no n × n matrix is formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.workspace import digest, gather_once
from copuladask.methods.background.basis import (
    POWERS,
    SHARES,
    Basis,
    Variance,
    remaining_squares,
    spline_weights,
)
from copuladask.methods.background.relatives import find_relatives
from copuladask.methods.prepared import column_chunks
from copuladask.methods.projection import DETERMINED, project_out
from copuladask.ranks.ranks import HELD_SCORES, Ranks, unit_scores

# K is then 32 MB, which the least worker holds a few of, and its eigenvectors take seconds.
MOST_SAMPLES = 2000
# With more rows, ancestry and batches lie in K's leading axes. Each round of the search for them
# is a pass, and two after the first find an axis that stands clear of the rest.
LEADING_AXES, _ROUNDS = 200, 3
# The leading axes of a narrower table are sums of a few features, and no hidden factors. Taken for
# such, those of the Mayo liver data left bilirubin no probability at all.
_FEWEST_FOR_FACTORS = 50
# A feature's information is smooth in h, and a spline through these is within 0.5% of it.
_TABULATED = SHARES[[0, *range(1, len(SHARES), 10)]]
_TABULATED_POWERS = POWERS[::3]
# Up to this many coordinates along the axes (200 MB) are kept, to spare rotating the table again.
MOST_HELD = 5 * 10**7
# Past so many coordinates, or multiplications in a product, single precision is used.
_MANY, _LONG_PRODUCT = 2**23, 2e10
# A sample of features is as many as the rows, and at least so many, so that its own axes are clear.
_FEWEST_SAMPLED = 10_000


@dataclass
class Kinship:
    """The eigenbasis of a kinship matrix K, and the features that `dense` marks in that basis."""

    basis: Basis
    dense: np.ndarray
    key: str
    tabulated: np.ndarray  # (features, values of h): the information along the axes
    remainders: np.ndarray  # (features, values of γ): the same in the remainder
    loadings: np.ndarray  # (features, the basis's leading rows), squared
    coordinates: np.ndarray | None  # (features, axes), if they are few enough to keep

    @property
    def determined(self) -> np.ndarray:
        """Mark the features that are linear combinations of the covariates."""
        return self.tabulated[:, 0] + self.remainders[:, 0] < DETERMINED * self.basis.freedom

    @property
    def working_type(self) -> type[np.floating]:
        return _working_type(self.basis, len(self.dense))

    def information(self, variance: Variance) -> np.ndarray:
        """Interpolate every feature's Fisher information xᵀV⁻¹x under these variance components."""
        h, basis = variance.share, self.basis
        total = (1 - h) * basis.noise_sizes(variance.power)[0] + h
        whole = self._at_share(h / total) / total / variance.noise + self._in_remainder(variance)
        if not variance.factors:
            return whole
        usual = variance._replace(factors=0).weights(basis)
        lost = (usual - variance.weights(basis))[basis.leading]
        # The spline's error must not take all that is left.
        return np.maximum(whole - np.einsum("ij,j->i", self.loadings, lost), 0.005 * whole)

    def exact_information(self, variance: Variance) -> np.ndarray:
        """Return `information`, without interpolating in h if the coordinates were kept."""
        if (along := self.coordinates) is None:
            return self.information(variance)
        weights = variance.weights(self.basis)[: along.shape[1]].astype(self.working_type)
        pieces = np.array_split(along, 1 + along.size // 2**18)
        whole = np.concatenate([np.square(each, dtype=weights.dtype) @ weights for each in pieces])
        return whole + self._in_remainder(variance)

    def _in_remainder(self, variance: Variance) -> np.ndarray:
        squares = self.remainders[:, 0].astype(float)
        if variance.power:
            squares = _interpolated(self.remainders, _TABULATED_POWERS, variance.power)
        return squares * self.basis.precisions(variance.share)[-1] / variance.noise

    def _at_share(self, share: float) -> np.ndarray:
        if not share:
            return self.tabulated[:, 0]
        return _interpolated(self.tabulated[:, 1:], logit(_TABULATED[1:]), logit(share))


def _working_type(basis: Basis, p: int) -> type[np.floating]:
    """The type of the features' coordinates. Single precision halves the time, if that is long."""
    n, k = basis.fixed.shape[1], len(basis.axes)
    return np.float32 if p * k > _MANY else _product_type(n * p, k)


def _interpolated(table: np.ndarray, knots: np.ndarray, at: float) -> np.ndarray:
    logs = np.log(np.maximum(table, 1e-30))
    return np.exp(np.einsum("ij,j->i", logs, spline_weights(knots, at)))


def task_bytes(n: int, p: int) -> int:
    """The memory of a task that takes K's leading axes, with their images and copies."""
    return 5 * 8 * n * min(LEADING_AXES, p) * (n > MOST_SAMPLES)


def features_basis(
    table: RankedTable, fixed: np.ndarray, dense: np.ndarray, trace: float, are_genotypes: bool
) -> Basis:
    """Decompose the kinship of the features that `dense` marks, whose trace is given."""
    key, n = digest(table.key, dense, MOST_SAMPLES), table.n_rows
    if n > MOST_SAMPLES:
        basis = _leading(table, fixed, dense, trace, key)
        if are_genotypes and basis.remaining_eigenvalue > DETERMINED:
            basis.relatives = find_relatives(table, dense, basis, key)
    elif 2 * dense.sum() < n - len(fixed):
        # K has no more axes than there are features, and those are far quicker to decompose.
        scores = project_out(fixed, unit_scores(table.columns(np.flatnonzero(dense))))
        _, singular, axes = np.linalg.svd(scores / np.sqrt(dense.sum()), full_matrices=False)
        basis = Basis(fixed, axes[singular > DETERMINED], singular[singular > DETERMINED] ** 2)
    else:
        basis = Basis.of_kinship(fixed, _summed(table, dense, None, key))
    basis.may_have_factors = bool(dense.sum() >= _FEWEST_FOR_FACTORS)
    return basis


def kinship_in(table: RankedTable, basis: Basis, dense: np.ndarray, name: object) -> Kinship:
    """Rotate the features into a basis. Its `name` must tell it from others of the same table."""
    key = digest(table.key, dense, name, MOST_SAMPLES)
    is_held = len(dense) * len(basis.axes) <= MOST_HELD
    shared = basis, is_held, _working_type(basis, len(dense))
    parts = table.map_blocks(_tabulate, "Weighing features", [key], [dense], *shared)
    along, rest, loadings, held = map(parts.joined, ("along", "remainders", "loadings", "held"))
    return Kinship(basis, dense, key, along, rest, loadings, held if is_held else None)


def _leading(
    table: RankedTable, fixed: np.ndarray, dense: np.ndarray, trace: float, key: str
) -> Basis:
    """Find K's leading eigenvectors by subspace iteration; the rest share its remaining trace."""
    count = min(LEADING_AXES, int(dense.sum()), table.n_rows - len(fixed) - 1)
    images = np.random.default_rng(0).standard_normal((count, table.n_rows))
    for turn, used in enumerate(_rounds(dense, table.n_rows)):
        axes = np.linalg.qr(np.vstack([fixed, images]).T)[0].T[len(fixed) :]
        vectors = np.vstack([fixed, axes], dtype=_product_type(table.n_rows * len(dense), count))
        both = _summed(table, used, vectors, digest(key, turn))
        images = project_out(fixed, both[len(fixed) :])
    # One product more is at hand, so the axes are taken from it (Nyström's approximation).
    sizes, turned = np.linalg.eigh(images @ axes.T)
    kept = sizes > 1e-9 * max(sizes.max(), 1)
    root = (turned[:, kept] / np.sqrt(sizes[kept])).T @ images
    _, singular, axes = np.linalg.svd(root, full_matrices=False)
    trace -= (both[: len(fixed)] * fixed).sum() + (singular**2).sum()
    return Basis(fixed, axes, singular**2, max(trace, 0) / (table.n_rows - len(fixed) - len(axes)))


def _rounds(dense: np.ndarray, n: int) -> list[np.ndarray]:
    """Mark each round's features. Of a wide table's, each round but the last takes a sample."""
    step = int(dense.sum()) // max(n, _FEWEST_SAMPLED)
    if step < 2:
        return [dense] * _ROUNDS
    places = np.cumsum(dense) % step
    return [*(dense & (places == turn % step) for turn in range(_ROUNDS)), dense]


def _product_type(values: int, axes: int) -> type[np.floating]:
    """The type of a table's scores in a product. Single precision halves a time that is long."""
    return np.float32 if values * axes > _LONG_PRODUCT else np.float64


def _summed(
    table: RankedTable, dense: np.ndarray, vectors: np.ndarray | None, key: str
) -> np.ndarray:
    """Compute K, or its product with some vectors. A task's result is large, so tasks are few."""
    runner, spans = table.runner, table.spans()
    groups = np.array_split(np.arange(len(spans)), min(len(spans), runner.threads))
    shared = runner.share(vectors)
    tasks = [
        ([table.handles[i] for i in group], [dense[spans[i]] for i in group], shared)
        for group in groups
    ]
    return sum(gather_once(runner, _relate, tasks, "Relating samples", [key])) / dense.sum()


def _relate(
    handles: list[RankBlock], wanted: list[np.ndarray], vectors: np.ndarray | None
) -> np.ndarray:
    total: float | np.ndarray = 0.0
    kind = np.float64 if vectors is None else vectors.dtype
    for handle, mask in zip(handles, wanted, strict=True):
        for _, ranks in column_chunks(open_ranks(handle), mask, HELD_SCORES):
            scores = unit_scores(ranks, kind)
            total += scores.T @ scores if vectors is None else (vectors @ scores.T) @ scores
    return np.asarray(total)


def _tabulate(
    block: Ranks, wanted: np.ndarray, basis: Basis, is_held: bool, kind: type[np.floating]
) -> dict[str, np.ndarray]:
    k, powers = len(basis.axes), _TABULATED_POWERS[: len(basis.powers)]
    precisions = basis.precisions(_TABULATED if k else _TABULATED[:1])[:, :k]
    axes = basis.axes.astype(kind, copy=False)
    widths = {"along": len(precisions), "remainders": len(powers), "loadings": len(basis.leading)}
    widths["held"] = k * is_held
    out = {name: np.zeros((len(wanted), width), np.float32) for name, width in widths.items()}
    for places, ranks in column_chunks(block, wanted):
        scores = unit_scores(ranks, kind)
        along = scores @ axes.T
        squares = along**2
        out["held"][places] = along[:, : widths["held"]]
        out["along"][places] = squares @ precisions.T
        out["loadings"][places] = squares[:, basis.leading]
        if basis.relatives is not None:
            sizes = basis.relatives.sizes[:, None] ** -powers
            out["remainders"][places] = basis.remainder(scores, along) ** 2 @ sizes
        elif basis.remaining:
            out["remainders"][places, 0] = remaining_squares(
                ranks.observed, scores @ basis.fixed.T, along
            )
    return out
