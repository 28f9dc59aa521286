"""The kinship matrix K (genomic relationship matrix), and each feature's information under it.

Neither depends on the response. Past `MOST_SAMPLES` rows no n × n matrix is formed.
"""

from dataclasses import dataclass

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.workspace import digest, gather_once
from copuladask.methods.background.basis import SHARES, Basis, Variance, spline_weights
from copuladask.methods.prepared import column_chunks
from copuladask.methods.projection import DETERMINED, project_out
from copuladask.ranks.ranks import Ranks, unit_scores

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


@dataclass
class Kinship:
    """The eigenbasis of the kinship matrix K, made from the features that `dense` marks."""

    basis: Basis
    dense: np.ndarray
    key: str
    tabulated: np.ndarray  # (features, values of h), float32
    loadings: np.ndarray  # (features, the basis's leading rows), squared

    @property
    def determined(self) -> np.ndarray:
        """Mark the features that are linear combinations of the covariates."""
        return self.tabulated[:, 0] < DETERMINED * self.basis.freedom

    def information(self, variance: Variance) -> np.ndarray:
        """Compute every feature's Fisher information xᵀV⁻¹x under these variance components."""
        whole = self._at_share(variance.share) / variance.noise
        if not variance.factors:
            return whole
        usual = variance._replace(factors=0).weights(self.basis)
        lost = (usual - variance.weights(self.basis))[self.basis.leading]
        # The spline's error must not take all that is left.
        return np.maximum(whole - np.einsum("ij,j->i", self.loadings, lost), 0.005 * whole)

    def _at_share(self, share: float) -> np.ndarray:
        if not share:
            return self.tabulated[:, 0]
        odds = np.log(_TABULATED[1:] / (1 - _TABULATED[1:]))
        weights = spline_weights(odds, np.log(share / (1 - share)))
        logs = np.log(np.maximum(self.tabulated[:, 1:], 1e-30))
        return np.exp(np.einsum("ij,j->i", logs, weights))


def kinship(
    table: RankedTable, fixed: np.ndarray, dense: np.ndarray, observed: np.ndarray, background: bool
) -> Kinship:
    key = digest(table.key, dense, background, MOST_SAMPLES)
    if not background:
        basis = Basis.without_background(fixed)
    elif table.n_rows <= MOST_SAMPLES:
        basis = Basis.of_kinship(fixed, _summed(table, dense, None, key))
    else:
        basis = _leading(table, fixed, dense, observed[dense].mean(), key)
    basis.may_have_factors = bool(dense.sum() >= _FEWEST_FOR_FACTORS)
    parts = table.map_blocks(_tabulate, "Weighing features", [key], [dense], basis)
    return Kinship(basis, dense, key, parts.joined("information"), parts.joined("loadings"))


def _leading(
    table: RankedTable, fixed: np.ndarray, dense: np.ndarray, trace: float, key: str
) -> Basis:
    """Find K's leading eigenvectors by subspace iteration; the rest share its remaining trace."""
    count = min(LEADING_AXES, int(dense.sum()), table.n_rows - len(fixed) - 1)
    images = np.random.default_rng(0).standard_normal((count, table.n_rows))
    for turn in range(_ROUNDS):
        axes = np.linalg.qr(np.vstack([fixed, images]).T)[0].T[len(fixed) :]
        both = _summed(table, dense, np.vstack([fixed, axes]), digest(key, turn))
        images = project_out(fixed, both[len(fixed) :])
    # One product more is at hand, so the axes are taken from it (Nyström's approximation).
    sizes, turned = np.linalg.eigh(images @ axes.T)
    kept = sizes > 1e-9 * max(sizes.max(), 1)
    root = (turned[:, kept] / np.sqrt(sizes[kept])).T @ images
    _, singular, axes = np.linalg.svd(root, full_matrices=False)
    trace -= (both[: len(fixed)] * fixed).sum() + (singular**2).sum()
    return Basis(fixed, axes, singular**2, max(trace, 0) / (table.n_rows - len(fixed) - len(axes)))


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
    for handle, mask in zip(handles, wanted, strict=True):
        for _, ranks in column_chunks(open_ranks(handle), mask):
            scores = unit_scores(ranks)
            total += scores.T @ scores if vectors is None else (vectors @ scores.T) @ scores
    return np.asarray(total)


def _tabulate(block: Ranks, wanted: np.ndarray, basis: Basis) -> dict[str, np.ndarray]:
    shares = _TABULATED if len(basis.axes) else _TABULATED[:1]
    information = np.zeros((len(wanted), len(shares)), np.float32)
    loadings = np.zeros((len(wanted), len(basis.leading)), np.float32)
    for places, ranks in column_chunks(block, wanted):
        scores = unit_scores(ranks)
        information[places] = basis.information(scores, shares)
        loadings[places] = (scores @ basis.axes[basis.leading].T) ** 2
    return {"information": information, "loadings": loadings}
