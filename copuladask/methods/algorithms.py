"""The paper's two algorithms, in its order. Equation numbers are those of its arXiv version.

Blocks, journals and screening are behind the names that these call.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from copuladask.engine.runner import one_blas_thread
from copuladask.measures import Name
from copuladask.messages import warn
from copuladask.methods import diagnostics
from copuladask.methods.debias import tasks as debiasing
from copuladask.methods.debias.correction import Debiaser
from copuladask.methods.lasso import selection
from copuladask.methods.lasso.working_set import Search
from copuladask.methods.prepared import PreparedTable
from copuladask.methods.problem import Fit, Fold, Problem, data_digest
from copuladask.ranks.ranks import join


def estimate(
    table: PreparedTable,
    problem: Problem,
    asked: Name,
    alphas: int | np.ndarray,
    folds: list[Fold],
    rule: str = "min",
    is_shuffled: bool = False,
) -> Fit:
    """Algorithm 1: the Lasso on a rank correlation, at one penalty or at the best for `folds`.

    `is_shuffled` says that the folds are random samples of the rows.
    """
    with one_blas_thread():
        # Step 1: Σ̂ = sin(π/2 · τ̂), or another measure's. The search makes just what it needs.
        choice = table.choice(asked, problem.response)
        features = table.features(choice.measure)
        diagnostics.tell_of_features(features, problem.source.names)
        diagnostics.tell_of_measure(choice, asked, table, problem.response)
        training_rows = [train for train, _ in folds]
        search = Search(
            table.ranks, features, problem.response, choice.measure, training_rows, is_shuffled
        )

        # Step 2: β̂(λ) minimises ½(βᵀΣ̂_XXβ − 2Σ̂_YXβ) + λ‖β‖₁, which is (9), for falling λ.
        descent = selection.descend(search, alphas, folds)
        pick = selection.Pick(int(descent.steps[0]))
        if folds:
            pick = selection.cross_validate(search, descent, folds, rule)

        fit = selection.fit_at(search, descent, pick, problem, choice)
        fit.doubts = diagnostics.doubts_of_fit(search, pick.cut_at, descent.stalled)
        diagnostics.warn_of_censoring(table, problem, fit.selected)
    for doubt in fit.doubts:
        warn(doubt)
    return fit


@dataclass
class Findings:
    """Arrays of length p, where `status` indexes `debiasing.STATUSES`, and what is doubtful."""

    estimate: np.ndarray
    std_error: np.ndarray
    status: np.ndarray
    same_as: np.ndarray  # for a collinear feature, the one that stands for it; else −1
    doubts: list[str]  # of the fit
    unconfirmed: np.ndarray  # significant features for which normal scores see no evidence


def debias(
    table: PreparedTable,
    problem: Problem,
    fit: Fit,
    wanted: np.ndarray,
    program_options: dict[str, Any] | None,
) -> Findings:
    """Algorithm 2: de-bias the coefficients at sorted positions, and give their standard errors."""
    # Steps 1 and 2: Σ̂ and β̂ are those of Algorithm 1.
    measure, beta = fit.choice.measure, fit.predictor.beta
    features = table.features(measure)
    ranks = join([problem.response, table.ranks.columns(fit.selected)])
    usable = np.where(np.isfinite(features.penalties), features.weights, np.inf)
    if data_digest(ranks) != fit.data_digest:
        warn("These are not the data that the model was fitted to; the intervals may not hold.")
    ranks, unit = debiasing.with_straight_response(ranks, beta, measure)
    model = Debiaser(ranks, fit.selected, beta / unit, measure, usable)

    # Step 3: a direction uᵢ for each feature, by program (19) or by a nodewise Lasso. The task
    # that finds it also gives uᵢᵀ(Σ̂_XY − Σ̂_XXβ̂), and that sum's standard error from ĥ_Z.
    status = debiasing.statuses(features, wanted, len(fit.selected) >= ranks.n_rows - 1)
    found = debiasing.correct(table, model, status, program_options)
    correction, std_error, status, near_twin = found

    # Step 4: β̂ᵘ = β̂ + M(Σ̂_XY − Σ̂_XXβ̂), where M has the rows uᵢ.
    debiased, std_error = unit * correction, unit * std_error
    debiased[fit.selected] += beta

    unconfirmed = debiasing.unconfirmed(table.ranks, model, debiased, std_error)
    if (doubts := fit.doubts) is None:
        doubts = diagnostics.doubts_of_old_result(table, problem.response)
    is_twin = features.twinned & (status == debiasing.STATUSES.index("collinear"))
    same_as = np.where(is_twin, features.leader, near_twin)
    return Findings(debiased, std_error, status, same_as, doubts, unconfirmed)
