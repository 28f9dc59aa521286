"""Is a set of features more associated with the response than the table at large is?

The response is whitened by the features' whole background. Its quadratic form in the set's kinship,
less that in the table's, has a known distribution whatever the features' correlations.
"""

from typing import NamedTuple

import numpy as np

from copuladask.engine.ranked import RankBlock, columns_of
from copuladask.engine.runner import one_blas_thread
from copuladask.engine.workspace import gather_once, pinned
from copuladask.methods.background.basis import Basis, Variances
from copuladask.methods.background.model import Background
from copuladask.methods.background.precision import rounded_key
from copuladask.methods.feature_sets import FeatureSets
from copuladask.methods.sets.quadratic_forms import Diagonal, upper_tail
from copuladask.ranks.ranks import unit_scores

LEADING = 5
# A task has up to so many sets, and holds its features with this many bytes a value.
_MOST_SETS, _BYTES = 1000, 16
# On so many leading axes, the whitened response has at most this many times its mean square.
_FACTOR_AXES, _MOST_ON_AXIS = 10, 4


class SetTests(NamedTuple):
    p_value: np.ndarray
    share_up: np.ndarray  # of the evidence, from members that rise with the response
    leading: np.ndarray  # (sets, LEADING) positions, and then −1


class _Null(NamedTuple):
    basis: Basis
    scales: np.ndarray  # that whiten a rotated vector
    diagonal: Diagonal  # the table's kinship, whitened
    direction: np.ndarray  # the response, whitened


def against_background(background: Background, sets: FeatureSets) -> SetTests:
    """Test sets of features that are in the background. An empty one has NaN."""
    table, basis = background.table.ranks, background.own.basis
    with one_blas_thread():
        rotated = basis.rotate(background.response[None])[0]
        weights = _weights(basis, rotated)
    whitened = rotated * np.sqrt(weights)
    diagonal = Diagonal(basis.sizes * weights, basis.counts)
    null = _Null(basis, np.sqrt(weights), diagonal, whitened / np.linalg.norm(whitened))

    runner, sets = table.runner, sets.thinned(table.n_rows)
    most = pinned("set-features", int(runner.task_memory / (_BYTES * table.n_rows)))
    count = pinned("sets", min(_MOST_SETS, max(-(-len(sets) // runner.threads), 50)))
    batches, shared = sets.batches(count, most), runner.share(null)
    tasks = [(table.handles, table.edges, sets[batch], shared) for batch in batches]
    key = background.own.key, rounded_key(null.direction), batches, sets.members
    found = np.full((len(sets), 2 + LEADING), np.nan)
    for batch, rows in zip(
        batches, gather_once(runner, _test, tasks, "Testing sets", key), strict=True
    ):
        found[batch] = rows
    return SetTests(found[:, 0], found[:, 1], np.nan_to_num(found[:, 2:], nan=-1).astype(int))


def _weights(basis: Basis, rotated: np.ndarray) -> np.ndarray:
    """Return the background's precisions, lowered on any leading axis that would stand out.

    A hidden factor lies along such an axis, and every set that loads on it would be found.
    """
    weights = Variances(basis, rotated).best(rotated**2, 1)[0].weights(basis)
    leading = np.argsort(-basis.eigenvalues)[: _FACTOR_AXES * basis.may_have_factors]
    for _ in range(3):
        squares = rotated**2 * weights
        most = _MOST_ON_AXIS * squares.sum() / basis.freedom
        weights[leading] *= most / np.maximum(squares[leading], most)
    return weights


def _test(
    handles: list[RankBlock], edges: np.ndarray, sets: FeatureSets, null: _Null
) -> np.ndarray:
    ranks = columns_of(handles, edges, union := sets.union)
    features = np.empty((len(union), len(null.scales)))
    for chunk in ranks.chunks():
        features[chunk] = null.basis.rotate(unit_scores(ranks[chunk])) * null.scales
    scores, out = features @ null.direction, np.full((len(sets), 2 + LEADING), -1.0)
    for row, members in zip(out, sets, strict=True):
        at = np.searchsorted(union, members)
        row[0] = upper_tail(features[at] / np.sqrt(len(at)), null.diagonal, null.direction)
        # The weak majority would hide which way the strong members go.
        evidence = scores[at] ** 4
        row[1] = evidence[scores[at] > 0].sum() / max(evidence.sum(), 1e-300)
        leading = members[np.argsort(-evidence.astype(np.float32), kind="stable")[:LEADING]]
        row[2 : 2 + len(leading)] = leading
    return out
