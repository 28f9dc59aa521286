"""The marginal association scan: each feature tested by itself, adjusted for the covariates."""

import numpy as np
from scipy.special import stdtr

from copuladask.methods.groups.whitening import grouped_scan
from copuladask.methods.prepared import PreparedTable, column_chunks, fixed_effects
from copuladask.methods.problem import Problem
from copuladask.methods.projection import DETERMINED, project_out
from copuladask.methods.skewness import response_skewness, skew_corrected, skews
from copuladask.ranks.ranks import Ranks, unit_scores


def marginal_tests(table: PreparedTable, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Compute the partial correlations of normal scores, and their t-tests' p-values."""
    if problem.has_groups:
        r, p_value, _ = grouped_scan(table, problem)
    else:
        r, p_value = _independent_tests(table, problem)
    return r, np.where(table.stats.rare, np.nan, p_value)


def _independent_tests(table: PreparedTable, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    ranks, fixed = table.ranks, fixed_effects(table, problem)
    response = unit_scores(problem.response)[0]
    shared = fixed, project_out(fixed, response), response_skewness(response)
    parts = ranks.map_blocks(
        _correlate, "Testing one by one", [problem.response.codes], [table.stats.usable], shared
    )
    r = parts.joined("correlation")
    if (freedom := ranks.n_rows - len(fixed) - 1) < 1:
        return r, r * np.nan
    corrected = skew_corrected(r, 1 / ranks.n_rows, parts.joined("skew"))
    with np.errstate(divide="ignore"):
        t = np.abs(corrected) * np.sqrt(freedom / (1 - corrected**2))
    return r, np.maximum(2 * stdtr(freedom, -t), np.finfo(float).smallest_subnormal)


def _correlate(
    block: Ranks, wanted: np.ndarray, inputs: tuple[np.ndarray, np.ndarray, float]
) -> dict[str, np.ndarray]:
    fixed, response, response_skew = inputs
    out, skew, n = np.full(len(wanted), np.nan), np.zeros(len(wanted)), len(response)
    for places, ranks in column_chunks(block, wanted):
        scores = unit_scores(ranks)
        skew[places] = skews(scores, response_skew)
        left = ranks.observed - ((scores @ fixed.T) ** 2).sum(axis=1)
        lengths = np.sqrt(np.where(left > DETERMINED * n, left, np.nan) * (response @ response))
        with np.errstate(invalid="ignore", divide="ignore"):
            out[places] = np.clip(scores @ response / lengths, -1, 1)
    return {"correlation": out, "skew": skew}
