"""Signs that a table is too far from a Gaussian copula for a measure that relies on one.

Each measure's limits are its `Tolerance`. For how often the signs show, see
docs/appendix/studies.md.
"""

import numpy as np

from copuladask.measures import NORMAL_SCORES, measure_named
from copuladask.methods import multiplicity
from copuladask.methods.lasso.path import Path
from copuladask.ranks.ranks import Ranks

REMEDY = f'`correlation="{NORMAL_SCORES.correlation}"`'
# These bound an eigendecomposition on the driver. The strongest features are those that are read.
_STRONGEST = 100
_MOST_FINDINGS = 200
# With fewer degrees of freedom, a t statistic can't contradict anything.
_FEWEST_SPARE_ROWS = 5


def indefiniteness(path: Path, scales: np.ndarray, n: int) -> float:
    """Measure how negative Σ̂'s least eigenvalue is, in units of its sampling noise.

    It is taken among the m features of the working set that go most with the response. Noise alone
    moves an eigenvalue by a multiple of √(m/n), once Σ̂ is divided by the features' noise scales.
    """
    scales = scales[path.features]
    strength = (path.penalty.lengths(path.target) / scales).astype(np.float32)
    at = np.lexsort((path.features, -strength))[:_STRONGEST]
    if not len(at):
        return 0.0
    square = path.square[np.ix_(at, at)] / np.outer(scales[at], scales[at])
    return float(-np.linalg.eigvalsh(square)[0] / np.sqrt(len(at) / n))


def findings(estimate: np.ndarray, std_error: np.ndarray, n: int) -> np.ndarray:
    """Return the sorted positions of the strongest features that Holm finds at 5%."""
    z = multiplicity.z_and_interval(estimate, std_error, n, 0.95)[0]
    found = np.flatnonzero(multiplicity.adjust(multiplicity.two_sided(z), "holm", len(z)) <= 0.05)
    return np.sort(found[np.argsort(-np.abs(z[found]), kind="stable")[:_MOST_FINDINGS]])


def least_squares_t(ranks: Ranks) -> np.ndarray:
    """Compute OLS t statistics on normal scores, regressing the first column on the others.

    It is NaN if there are too few rows.
    """
    spare = ranks.n_rows - len(ranks)
    if spare < _FEWEST_SPARE_ROWS:
        return np.full(len(ranks) - 1, np.nan)
    sigma = measure_named(NORMAL_SCORES).sigma(ranks, ranks)
    # Missing values can leave an eigenvalue a little below 0.
    sizes, axes = np.linalg.eigh(sigma[1:, 1:])
    inverse = (axes / np.maximum(np.abs(sizes), 1e-10)) @ axes.T
    beta = inverse @ sigma[0, 1:]
    variance = max(1 - beta @ sigma[0, 1:], 1e-12) / spare
    return beta / np.sqrt(variance * inverse.diagonal())
