"""Imputation of a feature's missing scores from the features that correlate with it.

Left at 0, each of several linked markers loses a different part of the same signal, and the one
whose missing values happen to matter least would be named as the cause with great confidence.
"""

import numpy as np

# Few enough to be fitted on a hundred rows.
_NEIGHBOURS = 10
# A neighbour's own missing values are 0 in the first round, and by the last duplicates agree.
_ROUNDS = 4
# Of a neighbour's variance; it lets duplicates share a weight.
_RIDGE = 0.01


def impute_scores(scores: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Impute missing (features, rows) scores by ridge regression on correlated features.

    Examples
    --------
    >>> scores = np.tile([-1.0, 1.0], (2, 50))
    >>> scores[0, 0] = 0
    >>> impute_scores(scores, scores == 0)[:, :2].round(1).tolist()
    [[-1.0, 1.0], [-1.0, 1.0]]
    """
    neighbours = _neighbours(scores, absent)
    for _ in range(_ROUNDS if neighbours else 0):
        known, scores = scores, scores.copy()
        for j, others in neighbours.items():
            given = known[others] * ~absent[j]
            gram = given @ given.T
            gram += _RIDGE * np.diag(gram.diagonal())
            weights = np.linalg.solve(gram, given @ known[j])
            scores[j, absent[j]] = weights @ known[others][:, absent[j]]
    return scores


def _neighbours(scores: np.ndarray, absent: np.ndarray) -> dict[int, np.ndarray]:
    incomplete, present = np.flatnonzero(absent.any(axis=1)), (~absent).astype(np.float32)
    if not len(incomplete):
        return {}
    squared_z = (scores[incomplete] @ scores.T) ** 2 / np.maximum(
        present[incomplete] @ present.T, 1
    )
    squared_z[np.arange(len(incomplete)), incomplete] = 0
    # The features were chosen for following the response, so a chance neighbour would bring some
    # of it along. This is about twice the largest z² that chance gives.
    least = 4 * np.log(len(scores) + 20)
    nearest = np.argsort(-squared_z.astype(np.float32), axis=1, kind="stable")[:, :_NEIGHBOURS]
    found = (best[row[best] > least] for row, best in zip(squared_z, nearest, strict=True))
    return {int(j): others for j, others in zip(incomplete, found, strict=True) if len(others)}
