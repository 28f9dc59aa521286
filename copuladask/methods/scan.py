"""The association scans: each feature by itself, given the covariates, or the background too."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtr

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import sum_over_rows
from copuladask.methods.background.model import Background
from copuladask.methods.groups.whitening import grouped_scan
from copuladask.methods.prepared import PreparedTable, fixed_effects
from copuladask.methods.problem import Problem
from copuladask.methods.projection import DETERMINED, project_out
from copuladask.methods.skewness import response_skewness, skew_corrected, skews_of
from copuladask.ranks.products import unit_products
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
    found = unit_products(block, np.vstack([response, fixed]))
    left = block.observed - (found[1:] ** 2).sum(axis=0)
    is_tested = wanted & (left > DETERMINED * len(response))
    lengths = np.sqrt(np.where(is_tested, left, np.nan) * (response @ response))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.clip(found[0] / lengths, -1, 1)
    return {"correlation": correlation, "skew": skews_of(block, response_skew) * wanted}


def mixed_tests(
    background: Background, freedom: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the partial correlations given the background, and their GLS t-tests' p-values.

    With groups, `freedom` has the degrees of freedom of each feature's test.
    """
    precision, stats, n = background.null, background.table.stats, background.kinship.basis.freedom
    is_tested = background.dense & ~background.kinship.determined
    squares = precision.squares(background.rotated)[precision.labels]
    lengths = np.sqrt(np.where(is_tested, background.null.information * squares, np.nan))
    r = np.clip(background.null_scores / lengths, -1, 1)
    corrected = skew_corrected(r, 1 / n, background.skews)
    with np.errstate(divide="ignore"):
        t = np.abs(corrected) * np.sqrt((n - 1) / (1 - corrected**2))
    p_value = 2 * stdtr(n - 1 if freedom is None else freedom, -t)
    return r, np.where(stats.rare, np.nan, np.maximum(p_value, np.finfo(float).smallest_subnormal))


def column_means(problem: Problem, classes: np.ndarray) -> np.ndarray:
    """Return the (classes, columns) means of the values as they were read."""
    n = problem.source.shape[0]
    rows = np.arange(n) if problem.rows is None else problem.rows
    members = csr_array((np.ones(len(rows)), (classes, rows)), (classes.max() + 1, n))
    sums, counts = sum_over_rows(current_runner(), problem.source, members, "Averaging")
    return sums / np.where(counts > 0, counts, np.nan)
