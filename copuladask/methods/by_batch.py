"""Some features' correlations with the response in each batch, to see if the batches agree."""

import numpy as np

from copuladask.methods.groups.whitening import whitened
from copuladask.methods.prepared import PreparedTable, fixed_effects
from copuladask.methods.problem import Problem
from copuladask.methods.projection import DETERMINED, fixed_axes, project_out
from copuladask.ranks.ranks import unit_scores


def batch_correlations(
    table: PreparedTable, problem: Problem, together: np.ndarray, alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return (features, batches) partial correlations of normal scores, and their samples.

    All are given the covariates, and the features that come `together` also given each other.
    A correlation is NaN where the feature does not vary.
    """
    table, problem = whitened(table, problem)
    ranks, fixed = table.ranks.columns(np.append(together, alone)), fixed_effects(table, problem)
    scores, response = unit_scores(ranks), unit_scores(problem.response)[0]
    pairs = np.empty((len(ranks), 2, ranks.n_rows))
    for at, own in enumerate(scores):
        others = np.delete(scores[: len(together)], at, axis=0) if at < len(together) else own[:0]
        axes = fixed_axes(others.reshape(-1, len(own)), fixed)
        pairs[at] = project_out(axes, np.array([own, response])) * (ranks.codes[at] >= 0)
    correlations, sizes = [], []
    for rows, batch in ranks.by_batch():
        x, y = pairs[:, 0, rows], pairs[:, 1, rows]
        lengths = np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))
        varies = (batch.levels > 1) & (lengths > DETERMINED)
        correlations.append((x * y).sum(axis=1) / np.where(varies, lengths, np.nan))
        sizes.append(batch.observed)
    return np.transpose(correlations), np.transpose(sizes)
