"""Fitting SuSiE with a polygenic background on normal scores: PIPs, sets and a predictor."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copuladask.engine.raw import take_columns
from copuladask.engine.runner import one_blas_thread
from copuladask.errors import InputValueError
from copuladask.messages import warn
from copuladask.methods import links
from copuladask.methods.background.kinship import kinship
from copuladask.methods.groups.whitening import whitened
from copuladask.methods.knots import read_knots
from copuladask.methods.prediction import DensePredictor, MeanLink
from copuladask.methods.prepared import (
    PreparedTable,
    column_chunks,
    covariate_scores,
    fixed_effects,
)
from copuladask.methods.problem import Problem
from copuladask.methods.projection import DETERMINED
from copuladask.methods.signals.credible_sets import Sets, credible_sets, detectable_share
from copuladask.methods.signals.effects import Posterior, log_bayes_factors
from copuladask.methods.signals.own_scale import fit_own_scale
from copuladask.methods.signals.working_set import SusieSolver, rounded_key
from copuladask.methods.skewness import skew_corrected, skews
from copuladask.ranks.margins import Knots, Levels
from copuladask.ranks.ranks import Ranks, unit_scores

# A margin has up to this many knots. Those of the background share a budget of about 100 MB, since
# on a wide table each counts for little.
_MOST_KNOTS, _FEWEST_KNOTS, ALL_KNOTS = 64, 8, 2**23
# The values of the best member are kept, to be plotted, for this many signals.
_SHOWN = 6
# Fewer dimensions than this can't tell an effect from noise, let alone from a background.
_LEAST_FREEDOM = 3


@dataclass
class SignalOptions:
    max_signals: int | None
    level: float
    purity: float
    background: bool


@dataclass
class SignalFit:
    selected: np.ndarray  # the features that prediction needs
    predictor: DensePredictor
    pip: np.ndarray
    sets: Sets
    # background_share, detectable_share, converged, and what another program needs to repeat it.
    facts: dict[str, Any]
    # The response, its left-out predictions, and the values of the first signals' best members.
    curves: dict[str, np.ndarray]
    held_out_index: np.ndarray | None = None  # as in `Fit`
    batch_predictors: tuple[DensePredictor, ...] = ()  # as in `Fit`


class _PosteriorInputs(NamedTuple):
    residuals: np.ndarray
    duals: np.ndarray
    effects: list[tuple[float, float]]  # each one's prior variance and log Σ BF
    response_skew: float


def find_signals(table: PreparedTable, problem: Problem, options: SignalOptions) -> SignalFit:
    table, problem = whitened(table, problem)
    with one_blas_thread():
        response, covariates = unit_scores(problem.response)[0], covariate_scores(table, problem)
        solver = _solver(table, problem, response, fixed_effects(table, problem), options)
        converged = solver.run()
        # The ELBO has local optima. The sets are the better fit's, and predictions average both.
        best = solver.best
        sets = credible_sets(
            best.effects, solver.features, solver.positions, options.level, options.purity
        )
        index, residuals = links.unwhitened(problem, response - solver.left_out_residuals())
        scales = _links(problem, index, residuals)
        left_out, own = links.predicted(problem, scales, index), None
        if not (problem.is_binary or problem.censored or problem.design):
            own = fit_own_scale(solver, problem.response_values, left_out)
        pip, betas, fitted = _posterior_of_all([solver, own.solver] if own else [solver])
        if problem.covariates is not None:
            left = np.array([response, own.response] if own else [response]) - fitted
            found = np.linalg.lstsq(covariates.T, left.T, rcond=DETERMINED)[0].T
            betas[:, problem.covariates] = found * covariates.any(axis=1)
    if not converged:
        from sklearn.exceptions import ConvergenceWarning

        warn(
            "The search for signals did not converge, so its sets may be wrong.", ConvergenceWarning
        )
    selected, units = np.flatnonzero(betas.any(axis=0)), table.units(problem.response)
    sets.estimate = sets.estimate * units[sets.feature]
    margins = _knots(table, solver, problem, selected)
    predictor, *of_batches = (
        DensePredictor(
            **vars(link) | {"beta": (betas[0] * units)[selected]},
            knots=knots,
            own_beta=betas[1, selected] if own else np.empty(0),
            own_scale=np.array([own.weight, own.centre, own.scale] if own else []),
        )
        for link, knots in zip(scales, margins, strict=True)
    )
    facts = _facts(solver, best, options) | {"converged": converged}
    curves = _curves(table, problem, sets, own.left_out if own else left_out)
    return SignalFit(selected, predictor, pip, sets, facts, curves, index, tuple(of_batches))


def _solver(
    table: PreparedTable,
    problem: Problem,
    response: np.ndarray,
    fixed: np.ndarray,
    options: SignalOptions,
) -> SusieSolver:
    dense = table.stats.usable
    if not dense.any():
        raise InputValueError("Every feature of X is constant or more than half missing.")
    if len(response) - ((fixed @ response) ** 2).sum() < 1e-9 * len(response):
        raise InputValueError(
            "The covariates are too many for the rows, or determine the response. Leave some out."
        )
    if problem.covariates is not None:
        dense[problem.covariates] = False
    dense &= len(response) - len(fixed) >= _LEAST_FREEDOM
    observed = table.stats.observed
    background = options.background and bool(dense.any())
    related = table.once(
        f"kinship {background}", partial(kinship, table.ranks, fixed, dense, observed, background)
    )
    candidates = dense & ~table.stats.rare & ~related.determined
    return SusieSolver(table.ranks, related, response, candidates, observed, options.max_signals)


def _posterior_of_all(solvers: list[SusieSolver]) -> tuple[np.ndarray, ...]:
    """Compute every feature's PIP, and each solver's coefficients and fitted values."""
    solver, best = solvers[0], solvers[0].best
    table, dense, inside = solver.table, solver.kinship.dense, solver.positions
    residuals, information = solver.residuals_and_information(best)
    sparse, duals = map(np.array, zip(*(each.coefficients() for each in solvers), strict=True))
    effects = [(e.prior, e.evidence + np.log(best.candidates)) for e in best.effects]
    inputs = _PosteriorInputs(residuals[:-1], duals, effects, solver.response_skew)
    key = solver.key, inside, *map(rounded_key, (residuals, duals, sparse[:, inside]))
    by_feature = dense, information, sparse
    parts = table.map_blocks(_describe, "Weighing signals", key, by_feature, inputs)
    pip = parts.joined("pip") * solver.candidates
    pip[inside] = 1 - np.prod([1 - e.probability for e in best.effects], axis=0)
    return pip, parts.joined("betas", axis=1), parts.summed("fitted")


def _describe(
    block: Ranks,
    dense: np.ndarray,
    information: np.ndarray,
    sparse: np.ndarray,
    inputs: _PosteriorInputs,
) -> dict[str, np.ndarray]:
    residuals, duals, effects, response_skew = inputs
    absent, betas, fitted = np.ones(len(dense)), sparse.copy(), np.zeros(duals.shape)
    for places, ranks in column_chunks(block, dense):
        scores = unit_scores(ranks)
        betas[:, places] += duals @ scores.T
        fitted += betas[:, places] @ scores
        known = np.maximum(information[places], DETERMINED)
        products = skew_corrected(residuals @ scores.T, known, skews(scores, response_skew))
        for score, (prior, total) in zip(products, effects, strict=True):
            factors = log_bayes_factors(score, known, prior)
            absent[places] *= 1 - np.exp(np.minimum(factors - total, 0))
    return {"pip": 1 - absent, "betas": betas, "fitted": fitted}


def _links(problem: Problem, index: np.ndarray, errors: np.ndarray) -> list[MeanLink]:
    """Fit the map from the leave-one-out index to the response: in all rows, then in each batch."""

    def level_scores(ranks: Ranks) -> np.ndarray:
        levels = Levels(ranks)
        return levels.standardised(levels.normal_scores())

    signed, sizes = np.sort(errors), np.sort(np.abs(errors))
    return [
        MeanLink(np.empty(0), scale.response, sizes, scale.probit, stepwise=False, errors=signed)
        for scale in links.response_scales(problem, level_scores, index, np.arange(len(index)))
    ]


def _knots(
    table: PreparedTable, solver: SusieSolver, problem: Problem, selected: np.ndarray
) -> list[Knots]:
    """Return the features' margins in the order of `_links`. Batches have no pooled ones."""
    most, count = np.zeros(len(solver.candidates), np.int8), len(problem.batch_rows) or 1
    most[selected] = np.clip(ALL_KNOTS // max(count * len(selected), 1), _FEWEST_KNOTS, _MOST_KNOTS)
    leading = ~solver.kinship.dense
    leading[solver.positions] = True
    most[leading & (most > 0)] = _MOST_KNOTS
    read = partial(read_knots, table.ranks, problem.source, problem.rows, most)
    is_whole = np.array_equal(most, _MOST_KNOTS * table.stats.usable)
    found = table.once("knots", read) if is_whole else read()
    return [Knots.empty(len(selected)), *found] if problem.batch_rows else found


def _facts(solver: SusieSolver, best: Posterior, options: SignalOptions) -> dict[str, Any]:
    n, detectable = solver.table.n_rows, 1.0
    if best.candidates:
        typical = float(np.median(solver.residuals_and_information(best)[1][solver.candidates]))
        unexplained = float((best.residual**2).sum() / n)
        detectable = detectable_share(typical, unexplained, n, best.candidates, options.level)
    return {
        "background_share": min(best.background_variance() / n, 1.0),
        "follows_structure": best.basis.mostly_holds(best.response),
        "detectable_share": detectable,
        "prior_variances": [float(effect.prior) for effect in best.effects],
    }


def _curves(
    table: PreparedTable, problem: Problem, sets: Sets, left_out: np.ndarray
) -> dict[str, np.ndarray]:
    lead_features = sets.feature[np.unique(sets.signal, return_index=True)[1][:_SHOWN]]
    values = take_columns(table.ranks.runner, problem.source, lead_features)
    return {
        "observed": problem.observed,
        "left_out": left_out,
        "leaders": values if problem.rows is None else values[problem.rows],
    }
