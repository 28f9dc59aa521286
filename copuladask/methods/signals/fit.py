"""Fitting SuSiE with a polygenic background on normal scores: PIPs, sets and a predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copuladask.engine.raw import take_columns
from copuladask.engine.runner import one_blas_thread
from copuladask.errors import InputValueError
from copuladask.messages import warn
from copuladask.methods import links
from copuladask.methods.background.basis import Variance
from copuladask.methods.background.kinship import Kinship
from copuladask.methods.background.model import Background
from copuladask.methods.background.precision import Precision, rounded_key
from copuladask.methods.knots import read_knots
from copuladask.methods.prediction import DensePredictor, MeanLink
from copuladask.methods.prepared import (
    PreparedTable,
    column_chunks,
    covariate_scores,
)
from copuladask.methods.problem import Problem
from copuladask.methods.projection import DETERMINED
from copuladask.methods.signals.credible_sets import (
    Sets,
    SingleEffect,
    credible_sets,
    detectable_share,
)
from copuladask.methods.signals.curves import clear_curves, is_marked
from copuladask.methods.signals.effects import log_bayes_factors
from copuladask.methods.signals.left_out import LeftOutSolver
from copuladask.methods.signals.own_scale import fit_own_scale
from copuladask.methods.signals.working_set import SusieSolver
from copuladask.methods.skewness import skew_corrected, skews_of
from copuladask.ranks.margins import Knots, Levels
from copuladask.ranks.products import unit_products
from copuladask.ranks.ranks import Ranks, unit_scores

# A margin has up to this many knots. Those of the background share a budget of about 100 MB, since
# on a wide table each counts for little.
_MOST_KNOTS, _FEWEST_KNOTS, ALL_KNOTS = 64, 8, 2**23
# The values of the best member are kept, to be plotted, for this many signals.
_SHOWN = 6
# A curve may change which feature is best, and that one has a curve of its own.
_CURVE_ROUNDS = 3


@dataclass
class SignalOptions:
    max_signals: int | None
    level: float
    purity: float
    allows_for_curves: bool = True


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
    # For each signal: whether a whole background leaves it too, and its log Bayes factors.
    # Release 0.2 kept neither.
    distinct: np.ndarray | None = None
    log_bayes_factors: np.ndarray | None = None


class _Found(NamedTuple):
    """The signals under one background."""

    sets: Sets
    pip: np.ndarray
    log_bayes_factors: np.ndarray
    facts: dict[str, Any]
    variance: Variance


class _PosteriorInputs(NamedTuple):
    residuals: np.ndarray
    duals: np.ndarray
    priors: list[float]  # of each effect
    response_skew: float
    needs_fitted: bool


def find_signals(background: Background, options: SignalOptions) -> SignalFit:
    """Find the signals over a background. Predictions always use the features' whole one."""
    table, problem, response = background.table, background.problem, background.response
    _require_features(background)
    with one_blas_thread():
        solver = _solver(background, background.own, options)
        converged = solver.run()
        index, residuals = links.unwhitened(problem, response - solver.left_out_residuals())
        scales = _links(problem, index, residuals)
        left_out, own = links.predicted(problem, scales, index), None
        if not (problem.is_binary or problem.censored or problem.design):
            own = fit_own_scale(solver, problem.response_values, left_out)
        solvers = [solver, own.solver] if own else [solver]
        factors, betas, fitted = _posterior_of_all(solvers, problem.covariates is not None)
        if problem.covariates is not None:
            covariates = covariate_scores(table, problem)
            left = np.array([response, own.response] if own else [response]) - fitted
            solved = np.linalg.lstsq(covariates.T, left.T, rcond=DETERMINED)[0].T
            betas[:, problem.covariates] = solved * covariates.any(axis=1)
        found = whole = _over_whole(solver, factors, converged, options)
        if background.parts is not None or background.kinship is not background.own:
            found = _sought(background, options, whole)
        if options.allows_for_curves:
            found = _beside_curves(background, found, options, whole)
        whole = found if background.kind in ("given", "whole", "none") else whole
    # The fit over the whole background decides which sets are distinct.
    found.facts["converged"] &= whole.facts["converged"]
    if not found.facts["converged"]:
        from sklearn.exceptions import ConvergenceWarning

        warn(
            "The search for signals did not converge, so its sets may be wrong.", ConvergenceWarning
        )
    selected, units = np.flatnonzero(betas.any(axis=0)), table.units(problem.response)
    sets = replace(found.sets, estimate=found.sets.estimate * units[found.sets.feature])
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
    return SignalFit(
        selected,
        predictor,
        found.pip,
        sets,
        found.facts | {"follows_structure": whole.facts["follows_structure"]},
        _curves(table, problem, sets, own.left_out if own else left_out),
        index,
        tuple(of_batches),
        _meeting(sets, whole.sets) if background.exists else None,
        found.log_bayes_factors,
    )


def _meeting(sets: Sets, others: Sets) -> np.ndarray:
    """Mark the sets that share a member with some other."""
    return np.bincount(sets.signal, np.isin(sets.feature, others.feature))[1:] > 0


def _sought(background: Background, options: SignalOptions, whole: _Found) -> _Found:
    if background.parts is not None:
        return _over_left_out(background, options, whole)
    solver = _solver(background, background.kinship, options)
    converged = solver.run()
    return _over_whole(solver, _posterior_of_all([solver])[0], converged, options)


def _beside_curves(
    background: Background, found: _Found, options: SignalOptions, whole: _Found
) -> _Found:
    """Seek the signals again without any clear curve of their best members, until those stay."""
    earlier = set[int]()
    for _ in range(_CURVE_ROUNDS):
        if not len(best := np.unique(best_members(found.sets))):
            break
        curved, curve = clear_curves(background, best)
        if set(curved.tolist()) <= earlier:
            break
        earlier, spread = set(curved.tolist()), (response := background.response - curve).std()
        found = _sought(background.with_response(response / spread), options, whole)
        found.sets.estimate *= spread
        found.facts["background_share"] *= spread**2
        if is_marked(background, curved, curve):
            found.facts["curved"] = len(curved)
    return found


def best_members(sets: Sets) -> np.ndarray:
    return sets.feature[np.unique(sets.signal, return_index=True)[1]]


def _require_features(background: Background) -> None:
    response = background.response
    if not background.table.stats.usable.any():
        raise InputValueError("Every feature of X is constant or more than half missing.")
    if len(response) - ((background.fixed @ response) ** 2).sum() < 1e-9 * len(response):
        raise InputValueError(
            "The covariates are too many for the rows, or determine the response. Leave some out."
        )


def _candidates(background: Background, kinship: Kinship) -> np.ndarray:
    """Mark the features that may have a single effect."""
    return kinship.dense & ~background.table.stats.rare & ~kinship.determined


def _solver(background: Background, kinship: Kinship, options: SignalOptions) -> SusieSolver:
    ranks, stats = background.table.ranks, background.table.stats
    candidates, is_given = _candidates(background, kinship), kinship is not background.own
    response, most = background.response, options.max_signals
    return SusieSolver(ranks, kinship, response, candidates, stats.observed, most, is_given)


def _over_whole(
    solver: SusieSolver, factors: np.ndarray, converged: bool, options: SignalOptions
) -> _Found:
    # The ELBO has local optima. The sets are the better fit's, and predictions average both.
    best, inside = solver.best, solver.positions
    for row, effect in zip(factors, best.effects, strict=True):
        # The working set's own are of imputed scores.
        with np.errstate(divide="ignore"):
            exact = np.log(effect.probability) + effect.evidence + np.log(best.candidates)
        row[inside] = np.where(effect.probability > 1e-300, exact, row[inside])
    factors[:, ~solver.candidates] = -np.inf
    information = solver.kinship.information(best.variance)[solver.candidates]
    facts = _facts(solver.kinship, best.variance, best.residual, information, options.level)
    facts |= {"follows_structure": best.basis.mostly_holds(best.response), "converged": converged}
    return _found(best.effects, solver, factors, facts, best.variance, options)


def _over_left_out(background: Background, options: SignalOptions, whole: _Found) -> _Found:
    candidates = _candidates(background, background.kinship)

    def fit(start: Precision) -> tuple[LeftOutSolver, _Found]:
        solver = LeftOutSolver(background, candidates, options.max_signals, start)
        converged = solver.run()
        variance, information = solver.precision.variance, solver.information[candidates]
        facts = _facts(background.kinship, variance, solver.residual, information, options.level)
        facts |= {"converged": converged}
        factors = solver.all_log_factors()
        return solver, _found(solver.effects, solver, factors, facts, variance, options)

    solver, first = fit(background.null)
    if _meeting(whole.sets, first.sets).all() or not solver.is_less_precise_than(whole.variance):
        return first
    # With few samples, a large effect is at first taken for noise, and then never switched on.
    second = fit(background.precision(whole.variance))[1]
    return max(first, second, key=lambda found: _meeting(whole.sets, found.sets).sum())


def _found(
    effects: Sequence[SingleEffect],
    solver: SusieSolver | LeftOutSolver,
    factors: np.ndarray,
    facts: dict[str, Any],
    variance: Variance,
    options: SignalOptions,
) -> _Found:
    inside, absent = solver.positions, np.ones(len(solver.candidates))
    sets, owners = credible_sets(effects, solver.features, inside, options.level, options.purity)
    for row, effect in zip(factors, effects, strict=True):
        total = effect.evidence + np.log(solver.candidates.sum())
        probability = np.exp(np.minimum(row.astype(float) - total, 0))
        probability[inside] = effect.probability
        absent *= 1 - probability
    priors = {"prior_variances": [float(effect.prior) for effect in effects]}
    return _Found(sets, 1 - absent, factors[owners].astype(np.float32), facts | priors, variance)


def _facts(
    kinship: Kinship,
    variance: Variance,
    residual: np.ndarray,
    information: np.ndarray,
    level: float,
) -> dict[str, Any]:
    n, detectable = kinship.basis.fixed.shape[1], 1.0
    if len(information):
        typical, unexplained = float(np.median(information)), float((residual**2).sum() / n)
        detectable = detectable_share(typical, unexplained, n, len(information), level)
    share = min(variance.explained(kinship.basis, residual) / n, 1.0)
    return {"background_share": share, "detectable_share": detectable}


def _posterior_of_all(
    solvers: list[SusieSolver], needs_fitted: bool = False
) -> tuple[np.ndarray, ...]:
    """Compute the effects' log Bayes factors, and each solver's coefficients and fitted values.

    The last are 0 unless it `needs_fitted`, which takes longer.
    """
    solver, best = solvers[0], solvers[0].best
    table, dense, inside = solver.table, solver.kinship.dense, solver.positions
    residuals, information = solver.residuals_and_information(best)
    sparse, duals = map(np.array, zip(*(each.coefficients() for each in solvers), strict=True))
    priors = [effect.prior for effect in best.effects]
    inputs = _PosteriorInputs(residuals[:-1], duals, priors, solver.response_skew, needs_fitted)
    key = solver.key, inside, needs_fitted, *map(rounded_key, (residuals, duals, sparse[:, inside]))
    by_feature = dense, information, sparse
    parts = table.map_blocks(_describe, "Weighing signals", key, by_feature, inputs)
    return parts.joined("factors", axis=1), parts.joined("betas", axis=1), parts.summed("fitted")


def _describe(
    block: Ranks,
    dense: np.ndarray,
    information: np.ndarray,
    sparse: np.ndarray,
    inputs: _PosteriorInputs,
) -> dict[str, np.ndarray]:
    residuals, duals, priors, response_skew, needs_fitted = inputs
    factors, betas, fitted = np.zeros((len(priors), len(dense))), sparse.copy(), 0 * duals
    found = unit_products(block, np.vstack([duals, residuals]))[:, dense]
    betas[:, dense] += found[: len(duals)]
    known, skews = np.maximum(information[dense], DETERMINED), skews_of(block, response_skew)[dense]
    products = skew_corrected(found[len(duals) :], known, skews)
    for row, score, prior in zip(factors, products, priors, strict=True):
        row[dense] = log_bayes_factors(score, known, prior)
    for places, ranks in column_chunks(block, dense) if needs_fitted else ():
        fitted += betas[:, places] @ unit_scores(ranks)
    return {"factors": factors, "betas": betas, "fitted": fitted}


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


def _curves(
    table: PreparedTable, problem: Problem, sets: Sets, left_out: np.ndarray
) -> dict[str, np.ndarray]:
    values = take_columns(table.ranks.runner, problem.source, best_members(sets)[:_SHOWN])
    return {
        "observed": problem.observed,
        "left_out": left_out,
        "leaders": values if problem.rows is None else values[problem.rows],
    }
