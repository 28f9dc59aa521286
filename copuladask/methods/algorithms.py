"""The paper's two algorithms, in its order. Equation numbers are those of its arXiv version.

Blocks, journals and screening are behind the names that these call.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from copuladask.engine.runner import one_blas_thread
from copuladask.measures import Name
from copuladask.messages import warn
from copuladask.methods import diagnostics
from copuladask.methods.debias import joint, tasks
from copuladask.methods.debias.correction import Debiaser
from copuladask.methods.feature_sets import FeatureSets
from copuladask.methods.groups.whitening import whitened, whitened_alike
from copuladask.methods.lasso import selection
from copuladask.methods.lasso.penalty import penalty_for
from copuladask.methods.lasso.working_set import PathSolver
from copuladask.methods.prepared import PreparedTable
from copuladask.methods.problem import Fit, Fold, Problem, data_digest
from copuladask.ranks.ranks import join


def estimate(
    table: PreparedTable,
    problems: Sequence[Problem],
    asked: Name,
    alphas: int | np.ndarray,
    folds: list[Fold],
    rule: str = "min",
    is_shuffled: bool = False,
    l1_ratio: float = 1.0,
) -> list[Fit]:
    """Algorithm 1: the Lasso on a rank correlation, at one penalty or at the best for `folds`.

    Several `problems`, which differ only in their response, share their selected features, as the
    paper's Discussion proposes. `is_shuffled` says that the folds are random samples of the rows.
    """
    plain = table, problems[0]
    table, problems = whitened_alike(table, problems)
    responses = join([problem.response for problem in problems])
    with one_blas_thread():
        # Step 1: Σ̂ = sin(π/2 · τ̂), or another measure's. The search makes just what it needs.
        choice = table.choice(asked, responses)
        features = table.features(choice.measure)
        penalty = penalty_for(l1_ratio, len(problems))
        diagnostics.note_excluded_features(features, penalty, problems[0].source.names)
        diagnostics.note_measure(choice, asked, table, responses)
        training_rows = [train for train, _ in folds]
        solver = PathSolver(
            table.ranks, features, responses, choice.measure, penalty, training_rows, is_shuffled
        )

        # Step 2: β̂(λ) minimises ½(βᵀΣ̂_XXβ − 2Σ̂_YXβ) + λ‖β‖₁, which is (9), for falling λ.
        solved_grid = selection.solve_grid(solver, alphas, folds)
        chosen = selection.ChosenPenalty(int(solved_grid.steps[0]))
        if folds:
            chosen = selection.cross_validate(solver, solved_grid, folds, rule)

        units = [table.units(problem.response) for problem in problems]
        fits = selection.fits_at(solver, solved_grid, chosen, problems, choice, units)
        warnings = diagnostics.fit_warnings(solver, chosen.cut_at, solved_grid.stalled)
        diagnostics.warn_of_censoring(*plain, fits[0].selected)
    for message in warnings:
        warn(message)
    return [replace(fit, warnings=warnings) for fit in fits]


@dataclass
class Debiased:
    """De-biased estimates as arrays of length p, where `status` indexes `tasks.STATUSES`."""

    estimate: np.ndarray
    std_error: np.ndarray
    status: np.ndarray
    same_as: np.ndarray  # for a collinear feature, the one that stands for it; else −1
    unconfirmed: np.ndarray  # significant features for which normal scores see no evidence


class _Debiasing(NamedTuple):
    table: PreparedTable  # whitened
    model: Debiaser
    units: np.ndarray  # as in `PreparedTable.units`
    unit: float  # the standard deviation of the response that `model` has
    inflation: float  # of the standard errors


def _debiasing(
    table: PreparedTable, problem: Problem, fit: Fit, uses_duplicates: bool = False
) -> _Debiasing:
    table, problem = whitened(table, problem)
    measure, units = fit.choice.measure, table.units(problem.response)
    beta = fit.predictor.beta / units[fit.selected]
    features = table.features(measure)
    ranks = join([problem.response, table.ranks.columns(fit.selected)])
    is_usable = table.stats.usable if uses_duplicates else np.isfinite(features.penalties)
    if data_digest(ranks) != fit.data_digest:
        warn("These are not the data that the model was fitted to; the intervals may not hold.")
    ranks, unit = tasks.with_linearised_response(ranks, beta, measure)
    weights = np.where(is_usable, features.weights, np.inf)
    model = Debiaser(ranks, fit.selected, beta / unit, measure, weights, fit.curvature)
    inflation = measure.batch_inflation(ranks.n_rows, len(problem.batch_rows) or 1)
    return _Debiasing(table, model, units, unit, inflation)


def debias(
    table: PreparedTable,
    problem: Problem,
    fit: Fit,
    wanted: np.ndarray,
    program_options: dict[str, float] | None,
) -> Debiased:
    """Algorithm 2: de-bias the coefficients at sorted positions, and give their standard errors."""
    # Steps 1 and 2: Σ̂ and β̂ are those of Algorithm 1.
    table, model, units, unit, inflation = _debiasing(table, problem, fit)
    features, beta = table.features(model.measure), fit.predictor.beta / units[fit.selected]

    # Step 3: a direction uᵢ for each feature, by program (19) or by a nodewise Lasso. The task
    # that finds it also gives uᵢᵀ(Σ̂_XY − Σ̂_XXβ̂), and that sum's standard error from ĥ_Z.
    status = tasks.statuses(features, wanted, fit.degrees_of_freedom >= model.n - 1)
    found = tasks.correct(table, model, status, program_options)
    correction, std_error, status, near_duplicate = found

    # Step 4: β̂ᵘ = β̂ + M(Σ̂_XY − Σ̂_XXβ̂), where M has the rows uᵢ.
    debiased, std_error = unit * correction, unit * std_error
    debiased[fit.selected] += beta
    std_error *= inflation

    unconfirmed = tasks.unconfirmed(table.ranks, model, debiased, std_error)
    is_duplicate = features.duplicated & (status == tasks.STATUSES.index("collinear"))
    same_as = np.where(is_duplicate, features.representative, near_duplicate)
    return Debiased(debiased * units, std_error * units, status, same_as, unconfirmed)


def debias_contrasts(
    table: PreparedTable, problem: Problem, fit: Fit, weights: np.ndarray
) -> np.ndarray:
    """Algorithm 2 for cᵀβ, with a row of `weights` for each c. Return estimates and errors.

    A contrast of a feature that can't be tested has NaN.
    """
    table, model, units, unit, inflation = _debiasing(table, problem, fit)
    every, is_saturated = np.arange(weights.shape[1]), fit.degrees_of_freedom >= model.n - 1
    is_untested = tasks.statuses(table.features(model.measure), every, is_saturated) != 0
    rows, out = ~weights[:, is_untested].any(axis=1), np.full((len(weights), 2), np.nan)
    if rows.any():
        sets = FeatureSets(list(map(np.flatnonzero, weights[rows])))
        scaled = [(own * units)[members] for own, members in zip(weights[rows], sets, strict=True)]
        out[rows] = joint.contrasts(table, model, sets, scaled) * [unit, unit * inflation]
    return out.T


def debias_sets(table: PreparedTable, problem: Problem, fit: Fit, sets: FeatureSets) -> np.ndarray:
    """Test that each set is needed, given every feature outside it. Return the p-values."""
    # A member's duplicate outside the set must be able to stand in for it.
    table, model, _, _, inflation = _debiasing(table, problem, fit, uses_duplicates=True)
    if fit.degrees_of_freedom >= model.n - 1:
        return np.full(len(sets), np.nan)
    return joint.needed(table, model, sets.among(table.stats.usable & ~table.stats.rare), inflation)
