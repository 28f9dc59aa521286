"""The marginal association scan: each feature tested by itself, adjusted for the covariates."""

import numpy as np
from scipy.special import stdtr

from copuladask.engine.ranked import RankBlock
from copuladask.engine.workspace import gather_once
from copuladask.methods.background.basis import DETERMINED, fixed_axes, project_out
from copuladask.methods.prepared import PreparedTable, column_chunks, covariate_scores
from copuladask.methods.problem import Problem
from copuladask.methods.skewness import response_skewness, skew_corrected, skews
from copuladask.ranks.ranks import unit_scores


def marginal_tests(table: PreparedTable, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Compute the partial correlations of normal scores, and their t-tests' p-values."""
    ranks, stats = table.ranks, table.stats
    fixed = fixed_axes(covariate_scores(table, problem))
    response = unit_scores(problem.response)[0]
    shared = ranks.runner.share((fixed, project_out(fixed, response), response_skewness(response)))
    usable, blocks = stats.usable, zip(ranks.handles, ranks.spans(), strict=True)
    tasks = [(handle, usable[span], shared) for handle, span in blocks]
    key = ranks.key, problem.response.codes
    r, skew = np.hstack(gather_once(ranks.runner, _correlate, tasks, "Testing one by one", key))
    if (freedom := ranks.n_rows - len(fixed) - 1) < 1:
        return r, r * np.nan
    corrected = skew_corrected(r, 1 / ranks.n_rows, skew)
    with np.errstate(divide="ignore"):
        t = np.abs(corrected) * np.sqrt(freedom / (1 - corrected**2))
    p_value = np.maximum(2 * stdtr(freedom, -t), np.finfo(float).smallest_subnormal)
    return r, np.where(stats.rare, np.nan, p_value)


def _correlate(
    handle: RankBlock, wanted: np.ndarray, inputs: tuple[np.ndarray, np.ndarray, float]
) -> np.ndarray:
    fixed, response, response_skew = inputs
    out, skew, n = np.full(len(wanted), np.nan), np.zeros(len(wanted)), len(response)
    for places, ranks in column_chunks(handle, wanted):
        scores = unit_scores(ranks)
        skew[places] = skews(scores, response_skew)
        left = ranks.observed - ((scores @ fixed.T) ** 2).sum(axis=1)
        lengths = np.sqrt(np.where(left > DETERMINED * n, left, np.nan) * (response @ response))
        with np.errstate(invalid="ignore", divide="ignore"):
            out[places] = np.clip(scores @ response / lengths, -1, 1)
    return np.array([out, skew])
