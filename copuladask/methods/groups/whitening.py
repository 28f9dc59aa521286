"""Estimating a response's variance between groups, and scoring the table by it.

The Lasso, its tests and the signals need the variance of the residuals, not of the response. So the
clearest effects are found first, by forward selection.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from copuladask.engine.runner import one_blas_thread
from copuladask.messages import note
from copuladask.methods.groups.random_intercept import GroupedTest, Tests, variance_ratio
from copuladask.methods.prepared import PreparedTable, column_chunks, covariate_scores
from copuladask.methods.problem import Problem
from copuladask.methods.projection import fixed_axes
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import Ranks, unit_scores

# Forward selection makes this many passes at most, and looks at this many features from each.
_ROUNDS, _CANDIDATES = 3, 60
# A feature enters at a Bonferroni level of 5%. One with many degrees of freedom enters at 100%,
# since a false entry then takes next to nothing from either variance.
_LEVEL, _AMPLE_FREEDOM = 0.05, 50


def whitened(table: PreparedTable, problem: Problem) -> tuple[PreparedTable, Problem]:
    """Return the table and the problem with independent rows; without groups, as they are."""
    table, (problem,) = whitened_alike(table, [problem])
    return table, problem


def whitened_alike(
    table: PreparedTable, problems: Sequence[Problem]
) -> tuple[PreparedTable, Sequence[Problem]]:
    """Do the same for responses of one design, by the mean of their ratios of variances."""
    if (design := problems[0].design) is None or not problems[0].has_groups:
        return table, problems
    ratio = sum(
        table.of_response("ratio", each, partial(_residual_ratio, table, each)) for each in problems
    ) / len(problems)
    design = design.with_ratio(ratio)
    note(
        f"Differences between the groups are {ratio / (1 + ratio):.0%} of the variance that the "
        "covariates and the clearest effects leave unexplained."
    )
    return table.with_design(design), [
        replace(each, response=each.response.with_design(design)) for each in problems
    ]


def grouped_scan(table: PreparedTable, problem: Problem) -> Tests:
    """Test each feature by itself, with a random intercept and the covariates."""
    return table.of_response(
        "scan", problem, lambda: _scan(table, *_null_model(table, problem, np.empty(0, int)))
    )


def _null_model(
    table: PreparedTable, problem: Problem, chosen: np.ndarray
) -> tuple[StudyDesign, GroupedTest]:
    """Fit the random intercept with the covariates and some features as fixed effects."""
    assert problem.design is not None
    with one_blas_thread():
        columns = [covariate_scores(table, problem), unit_scores(table.ranks.columns(chosen))]
        fixed = fixed_axes(np.vstack(columns), problem.design.intercepts)
        response = unit_scores(problem.response)
        design = problem.design.with_ratio(variance_ratio(problem.design, response[0], fixed))
        fixed = np.linalg.qr(design.whiten(fixed).T)[0].T
        response = unit_scores(problem.response.with_design(design))[0]
        return design, GroupedTest(design, response, fixed)


def _scan(table: PreparedTable, design: StudyDesign, test: GroupedTest) -> Tests:
    parts = table.ranks.with_design(design).map_blocks(
        _test, "Testing one by one", test.key, [table.stats.usable], test
    )
    return Tests(*map(parts.joined, Tests._fields))


def _test(ranks: Ranks, wanted: np.ndarray, test: GroupedTest) -> dict[str, np.ndarray]:
    out = np.full((len(Tests._fields), len(ranks)), np.nan)
    for places, chunk in column_chunks(ranks, wanted, 2**16):
        out[:, places] = test(unit_scores(chunk))
    return dict(zip(Tests._fields, out, strict=True))


def _residual_ratio(table: PreparedTable, problem: Problem) -> float:
    assert problem.design is not None
    chosen, tests = np.empty(0, int), grouped_scan(table, problem)
    design, test = _null_model(table, problem, chosen)
    count, n = int(table.stats.usable.sum()), table.ranks.n_rows
    for turn in range(_ROUNDS):
        if turn:
            tests = _scan(table, design, test)
        entering = np.flatnonzero(_enters(tests, count) & ~table.stats.rare)
        order = np.argsort(tests.p_value[entering].astype(np.float32), kind="stable")
        if not len(candidates := entering[order[:_CANDIDATES]]):
            break
        scores = unit_scores(table.ranks.columns(candidates).with_design(design))
        with one_blas_thread():
            while (found := _enters(tests := test(scores), count)).any() and len(chosen) < n // 4:
                best = int(np.where(found, tests.p_value, 1).argmin())
                chosen, test = np.append(chosen, candidates[best]), test.given(scores[best])
        design, test = _null_model(table, problem, chosen)
    return design.variance_ratio


def _enters(tests: Tests, count: int) -> np.ndarray:
    level = np.where(tests.freedom > _AMPLE_FREEDOM, 1, _LEVEL) / count
    return tests.p_value < np.minimum(level, _LEVEL)
