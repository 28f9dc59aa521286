"""Parting the features by chromosome or by cluster, and each part's share of the kinship matrix."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.workspace import digest, gather_once
from copuladask.methods.background.basis import Basis
from copuladask.methods.background.kinship import Kinship
from copuladask.methods.prepared import column_chunks
from copuladask.ranks.ranks import Ranks, unit_scores

# Clusters are packed into this many parts, and the contigs of a draft genome into so many.
_CLUSTERS, _MOST_CHROMOSOMES = 10, 32
# So many features are clustered, by their coordinates on so many axes. The rest join the nearest.
_ANCHORS, _AXES = 1000, 200


@dataclass
class Parts:
    """Sets of features that are left out of the background together.

    Attributes
    ----------
    labels : ndarray of shape (n_features,)
        Each feature's part, or −1 if it is not in the background.
    factors : list of ndarray of shape (rank, axes)
        For each part a B, such that BᵀB is what it adds to K, on K's axes.
    are_chromosomes : bool
    are_features : ndarray of shape (parts,)
        Whether the rows of its B are the coordinates of its own features, over √p.
    """

    labels: np.ndarray
    factors: list[np.ndarray]
    are_chromosomes: bool
    are_features: np.ndarray


def parts_of(table: RankedTable, kinship: Kinship, chromosomes: np.ndarray | None) -> Parts | None:
    """Part the features by their chromosomes' numbers, or by cluster; None if there is one part."""
    dense, basis = kinship.dense, kinship.basis
    if chromosomes is None:
        labels = _packed(_clusters(table, kinship), _CLUSTERS)
    else:
        labels = _packed(chromosomes[dense], _MOST_CHROMOSOMES)
    if not labels.any():
        return None
    every = np.full(len(dense), -1)
    every[dense] = labels
    factors = _factors(table, kinship, every)
    if basis.remaining:
        # The axes were found roughly, and the parts must add up to just their eigenvalues.
        sizes, turn = np.linalg.eigh(sum(b.T.astype(float) @ b for b in factors))
        scale = (turn / np.sqrt(sizes.clip(1e-12))) @ turn.T * np.sqrt(basis.eigenvalues)
        factors = [(b @ scale).astype(np.float32) for b in factors]
    for factor in factors if chromosomes is None else ():
        # A hidden factor may lie mostly in one cluster, so every background keeps the leading axes.
        factor[:, _possible_factors(basis, table.n_rows, int(dense.sum()))] = 0
    is_plain = chromosomes is not None and not basis.remaining
    are_features = is_plain & (np.bincount(labels) <= len(basis.axes))
    return Parts(every, factors, chromosomes is not None, are_features)


def _possible_factors(basis: Basis, n: int, p: int) -> np.ndarray:
    """Return the leading axes, less those that are only sums of a narrow table's features.

    To hold such a sum fixed makes its other features echo a cause, by a z of about √(axes · n) / p.
    """
    leading = basis.leading
    if n > p:
        # Unrelated features have axes up to this size (Marchenko and Pastur).
        leading = leading[basis.eigenvalues[leading] > 1.05 * (1 + np.sqrt(n / p)) ** 2]
    return leading if n * len(leading) <= p**2 else leading[:0]


def _packed(groups: np.ndarray, count: int) -> np.ndarray:
    """Put whole groups, the largest first, into at most `count` parts of about equal size."""
    _, firsts, groups, sizes = np.unique(groups, True, True, True)
    part_of, loads = np.empty(len(sizes), int), np.zeros(count, int)
    for group in np.lexsort((firsts, -sizes)).tolist():
        part_of[group] = loads.argmin()
        loads[part_of[group]] += sizes[group]
    return part_of[groups]


def _clusters(table: RankedTable, kinship: Kinship) -> np.ndarray:
    """Cut an average-linkage tree on 1 − |r| into clusters that each fit in one part."""
    from scipy.cluster.hierarchy import linkage

    basis, features = kinship.basis, np.flatnonzero(kinship.dense)
    axes = basis.axes[np.argsort(-basis.eigenvalues)[:_AXES]]
    chosen = features[:: -(-len(features) // _ANCHORS)]
    pieces = np.array_split(chosen, -(-len(chosen) * table.n_rows // 2**22))
    anchors = np.vstack([_directions(table.columns(piece), axes) for piece in pieces])
    cluster = np.arange(len(chosen))
    distances = (1 - np.abs(anchors @ anchors.T))[np.triu_indices(len(chosen), 1)].round(6).clip(0)
    merges = linkage(distances, "average") if len(distances) else np.empty((0, 4))
    for node, (a, b, _, size) in enumerate(merges.astype(int).tolist(), len(chosen)):
        if size <= -(-len(chosen) // _CLUSTERS):
            cluster[(cluster == a) | (cluster == b)] = node
    if len(chosen) == len(features):
        return cluster
    label, by_feature = "Clustering features", [kinship.dense]
    nearest = table.map_blocks(_nearest, label, [kinship.key], by_feature, axes, anchors)
    return cluster[nearest.joined("anchor")[features]]


def _directions(ranks: Ranks, axes: np.ndarray) -> np.ndarray:
    along = unit_scores(ranks) @ axes.T
    return along / np.linalg.norm(along, axis=1, keepdims=True).clip(1e-9)


def _nearest(
    block: Ranks, wanted: np.ndarray, axes: np.ndarray, anchors: np.ndarray
) -> dict[str, np.ndarray]:
    nearest = np.zeros(len(block), np.int32)
    for places, ranks in column_chunks(block, wanted):
        nearest[places] = np.abs(_directions(ranks, axes) @ anchors.T).round(6).argmax(axis=1)
    return {"anchor": nearest}


def _factors(table: RankedTable, kinship: Kinship, labels: np.ndarray) -> list[np.ndarray]:
    masks = [labels == part for part in range(labels.max() + 1)]
    if (held := kinship.coordinates) is not None:
        found = [_compressed([held[mask]]) for mask in masks]
    else:
        axes, blocks = table.runner.share(kinship.basis.axes), table.spans()
        tasks = []
        for mask in masks:
            used = [at for at, span in enumerate(blocks) if mask[span].any()]
            tasks.append(([table.handles[i] for i in used], [mask[blocks[i]] for i in used], axes))
        key = [digest(kinship.key, labels)]
        found = gather_once(table.runner, _factor, tasks, "Relating samples by part", key)
    return [factor / np.float32(np.sqrt(kinship.dense.sum())) for factor in found]


def _factor(handles: list[RankBlock], masks: list[np.ndarray], axes: np.ndarray) -> np.ndarray:
    return _compressed(
        unit_scores(ranks) @ axes.T
        for handle, mask in zip(handles, masks, strict=True)
        for _, ranks in column_chunks(open_ranks(handle), mask)
    )


def _compressed(chunks: Iterable[np.ndarray]) -> np.ndarray:
    """Return rows with the same AᵀA as all of the chunks' A, and no more of them than columns."""
    kept: list[np.ndarray] = []
    gram: np.ndarray | None = None
    for chunk in chunks:
        kept.append(chunk)
        if gram is not None or sum(map(len, kept)) > chunk.shape[1]:
            rows, kept = np.vstack(kept, dtype=float), []
            gram = rows.T @ rows + (0 if gram is None else gram)
    if gram is None:
        return np.vstack(kept, dtype=np.float32)
    gram[np.diag_indices_from(gram)] += 1e-12 * gram.trace()
    return np.linalg.cholesky(gram).T.astype(np.float32)
