"""Close relatives in a large study, whom the leading axes of the kinship matrix miss.

Each is close to only a few others, so their kinship is sparse, with a block for each family.
"""

import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.special import ndtri

from copuladask.engine.ranked import RankedTable
from copuladask.engine.workspace import gather_once
from copuladask.kernels.whole_products import Probes, square_lengths
from copuladask.methods.background.basis import Basis, Relatives
from copuladask.methods.projection import project_out
from copuladask.ranks.ranks import unit_scores

# With this many markers, the correlation of two unrelated samples has an error of about 0.016.
_MARKERS = 4096
# A little under that of first cousins.
_LEAST_CORRELATION = 0.1
# A larger family is cut at its weakest links, since its block is decomposed whole.
_LARGEST_FAMILY = 200
# Duplicate samples would otherwise leave a direction with no variance at all.
_LEAST_EIGENVALUE = 0.1
# Scores are held as bytes, in these steps. Their products are then exact, in any order.
_STEPS, _LIMIT = 16, 63
_TILE, _CHUNK = 1024, 128


def find_relatives(
    table: RankedTable, dense: np.ndarray, basis: Basis, key: str
) -> Relatives | None:
    """Find the pairs that are more alike than chance allows, once the axes are taken out."""
    profiles, n = _profiles(table, np.flatnonzero(dense), basis), table.n_rows
    some = profiles[:: -(-n // _TILE)]
    spread = 1.4826 * np.median(np.abs(_correlations(some, some)[np.triu_indices(len(some), 1)]))
    # Chance then links about one sample in a hundred.
    least = round(max(_LEAST_CORRELATION, -ndtri(0.01 / n) * spread), 3)
    shared = table.runner.share(profiles)
    tasks = [(shared, start, least) for start in range(0, n, _TILE)]
    pairs = np.hstack(gather_once(table.runner, _close_pairs, tasks, "Finding relatives", [key]))
    if not pairs.size:
        return None
    order = np.argsort(family := _families(pairs, n), kind="stable")
    axes, sizes = [], []
    for members in np.split(order, np.flatnonzero(np.diff(family[order])) + 1):
        block = _correlations(profiles[members], profiles[members])
        values, vectors = np.linalg.eigh(np.where(block > least / 2, block, 0))
        axes.append(csr_array(vectors.T))
        sizes.append(np.maximum(values, _LEAST_EIGENVALUE))
    rotation = csr_array(block_diag(axes, "csc")[:, np.argsort(order)])
    return Relatives(rotation, np.concatenate(sizes), pairs.shape[1])


def _profiles(table: RankedTable, features: np.ndarray, basis: Basis) -> np.ndarray:
    """Return the (samples, markers) remainders of some evenly spaced features, as bytes."""
    markers = features[:: -(-len(features) // _MARKERS)]
    out = np.empty((table.n_rows, len(markers)), np.int8)
    for start in range(0, len(markers), _CHUNK):
        scores = unit_scores(table.columns(markers[start : start + _CHUNK]))
        rest = project_out(basis.axes, project_out(basis.fixed, scores))
        out[:, start : start + _CHUNK] = np.rint(_STEPS * rest).clip(-_LIMIT, _LIMIT).T
    return out


def _correlations(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a.astype(np.float32) @ b.astype(np.float32).T) / np.outer(_lengths(a), _lengths(b))


def _lengths(profiles: np.ndarray) -> np.ndarray:
    squares = np.empty(len(profiles))
    square_lengths(profiles.astype(np.int16, copy=False), squares)
    return np.sqrt(squares.clip(1))


def _close_pairs(profiles: np.ndarray, start: int, least: float) -> np.ndarray:
    """Return the two samples and the correlation of each close pair whose first is in a band.

    A sample is paired with no more of the later ones than the largest family holds.
    """
    band = profiles[start : start + _TILE].astype(np.int16)
    # The search compares in float32, and ignores the sign.
    floors = (0.9999 * least * _lengths(band)).astype(np.float32)
    sizes = np.repeat(floors[:, None], _LARGEST_FAMILY, axis=1)
    probes, found = Probes(band, len(profiles) - start), np.full(sizes.shape, -1)
    for other in range(start, len(profiles), _TILE):
        rows = profiles[other : other + _TILE].astype(np.int16)
        scales = (1 / _lengths(rows)).astype(np.float32)
        probes.keep_largest(rows, scales, other + np.arange(len(rows)), sizes, found)
    pairs = []
    for sample, closest in enumerate(found, start):
        later = np.sort(closest[closest > sample])
        r = _correlations(profiles[[sample]], profiles[later])[0]
        pairs.append(np.array([np.full(len(r), sample), later, r])[:, r > least])
    return np.hstack(pairs)


def _families(pairs: np.ndarray, n: int) -> np.ndarray:
    """Label the samples by joining pairs, the closest first, into families of a bounded size."""
    family, members = list(range(n)), {i: [i] for i in range(n)}
    for i, j in pairs[:2, np.argsort(-pairs[2], kind="stable")].astype(int).T.tolist():
        a, b = family[i], family[j]
        if a != b and len(members[a]) + len(members[b]) <= _LARGEST_FAMILY:
            for member in members[b]:
                family[member] = a
            members[a] += members.pop(b)
    return np.array(family)
