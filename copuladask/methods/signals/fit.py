"""Fitting SuSiE with a polygenic background on normal scores: PIPs, sets and a predictor."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable
from copuladask.engine.raw import take_cells, take_columns
from copuladask.engine.runner import one_blas_thread
from copuladask.engine.workspace import gather_once
from copuladask.errors import InputValueError
from copuladask.kernels.knots import choose_knots
from copuladask.messages import warn
from copuladask.methods.background.basis import DETERMINED, fixed_axes
from copuladask.methods.background.kinship import kinship
from copuladask.methods.prediction import DensePredictor, MeanLink, fit_probit
from copuladask.methods.prepared import PreparedTable, column_chunks, covariate_scores
from copuladask.methods.problem import Problem
from copuladask.methods.signals.credible_sets import Sets, credible_sets, detectable_share
from copuladask.methods.signals.effects import Posterior, log_bayes_factors
from copuladask.methods.signals.own_scale import fit_own_scale
from copuladask.methods.signals.working_set import SusieSolver, rounded_key
from copuladask.methods.skewness import skew_corrected, skews
from copuladask.ranks.margins import Knots, Levels, Margins
from copuladask.ranks.ranks import unit_scores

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


class _PosteriorInputs(NamedTuple):
    residuals: np.ndarray
    duals: np.ndarray
    effects: list[tuple[float, float]]  # each one's prior variance and log Σ BF
    response_skew: float


def find_signals(table: PreparedTable, problem: Problem, options: SignalOptions) -> SignalFit:
    with one_blas_thread():
        response, covariates = unit_scores(problem.response)[0], covariate_scores(table, problem)
        solver = _solver(table, problem, response, fixed_axes(covariates), options)
        converged = solver.run()
        # The ELBO has local optima. The sets are the better fit's, and predictions average both.
        best = solver.best
        sets = credible_sets(
            best.effects, solver.features, solver.positions, options.level, options.purity
        )
        residuals = solver.left_out_residuals()
        link, left_out = _link(problem, response - residuals, residuals)
        is_binary, values = len(link.probit) > 0, problem.response_values
        own = None if is_binary or problem.censored else fit_own_scale(solver, values, left_out)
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
    selected = np.flatnonzero(betas.any(axis=0))
    predictor = DensePredictor(
        **vars(link) | {"beta": betas[0, selected]},
        knots=_knots(table, solver, problem, selected),
        own_beta=betas[1, selected] if own else np.empty(0),
        own_scale=np.array([own.weight, own.centre, own.scale] if own else []),
    )
    facts = _facts(solver, best, options) | {"converged": converged}
    curves = _curves(table, problem, sets, own.left_out if own else left_out, is_binary)
    return SignalFit(selected, predictor, pip, sets, facts, curves, response - residuals)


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
    solver, best, count = solvers[0], solvers[0].best, len(solvers)
    table, dense, inside = solver.table, solver.kinship.dense, solver.positions
    residuals, information = solver.residuals_and_information(best)
    sparse, duals = map(np.array, zip(*(each.coefficients() for each in solvers), strict=True))
    effects = [(e.prior, e.evidence + np.log(best.candidates)) for e in best.effects]
    shared = table.runner.share(
        _PosteriorInputs(residuals[:-1], duals, effects, solver.response_skew)
    )
    tasks = [
        (handle, dense[span], information[span], sparse[:, span], shared)
        for handle, span in zip(table.handles, table.spans(), strict=True)
    ]
    key = (
        solver.key,
        inside,
        rounded_key(residuals),
        rounded_key(duals),
        rounded_key(sparse[:, inside]),
    )
    parts = gather_once(table.runner, _describe, tasks, "Weighing signals", key)
    cut = -count * table.n_rows
    pip, *betas = np.hstack([part[:cut].reshape(count + 1, -1) for part in parts])
    pip[~solver.candidates] = 0
    pip[inside] = 1 - np.prod([1 - e.probability for e in best.effects], axis=0)
    return pip, np.array(betas), np.sum([part[cut:] for part in parts], axis=0).reshape(count, -1)


def _describe(
    handle: RankBlock,
    dense: np.ndarray,
    information: np.ndarray,
    sparse: np.ndarray,
    inputs: _PosteriorInputs,
) -> np.ndarray:
    residuals, duals, effects, response_skew = inputs
    absent, betas, fitted = np.ones(len(dense)), sparse.copy(), np.zeros(duals.shape)
    for places, ranks in column_chunks(handle, dense):
        scores = unit_scores(ranks)
        betas[:, places] += duals @ scores.T
        fitted += betas[:, places] @ scores
        known = np.maximum(information[places], DETERMINED)
        products = skew_corrected(residuals @ scores.T, known, skews(scores, response_skew))
        for score, (prior, total) in zip(products, effects, strict=True):
            factors = log_bayes_factors(score, known, prior)
            absent[places] *= 1 - np.exp(np.minimum(factors - total, 0))
    return np.concatenate([1 - absent, *betas, *fitted])


def _link(problem: Problem, index: np.ndarray, errors: np.ndarray) -> tuple[MeanLink, np.ndarray]:
    """Fit the map from the leave-one-out index to the response; return it and its predictions."""
    ranks, levels = problem.response, Levels(problem.response)
    scores = levels.standardised(levels.normal_scores())
    link = MeanLink(
        beta=np.empty(0),
        response=Margins.of(ranks, problem.response_values[None], scores),
        errors=np.sort(errors),
        residuals=np.sort(np.abs(errors)),
        probit=fit_probit(index, ranks.codes[0] > 0) if ranks.levels[0] == 2 else np.empty(0),
        stepwise=False,
    )
    exact = np.column_stack([index, np.zeros(len(index))])
    return link, link.probability(exact) if len(link.probit) else link.point(exact)


def _knots(
    table: PreparedTable, solver: SusieSolver, problem: Problem, selected: np.ndarray
) -> Knots:
    most = np.zeros(len(solver.candidates), np.int8)
    most[selected] = np.clip(ALL_KNOTS // max(len(selected), 1), _FEWEST_KNOTS, _MOST_KNOTS)
    leading = ~solver.kinship.dense
    leading[solver.positions] = True
    most[leading & (most > 0)] = _MOST_KNOTS
    read, usable = partial(_read_knots, table.ranks, problem, most), table.stats.usable
    is_whole = np.array_equal(most, _MOST_KNOTS * usable)
    return table.once("knots", read) if is_whole else read()


def _read_knots(table: RankedTable, problem: Problem, most: np.ndarray) -> Knots:
    """Find from the ranks which cells are knots, and read just those of the table."""
    tasks = [(h, most[span]) for h, span in zip(table.handles, table.spans(), strict=True)]
    parts = table.runner.gather(_find_knots, tasks, "Keeping margins")
    counts, rows, scores = (np.concatenate(each) for each in zip(*parts, strict=True))
    rows = rows if problem.rows is None else problem.rows[rows]
    columns = np.repeat(np.flatnonzero(most).astype(np.int32), counts)
    values = take_cells(table.runner, problem.source, rows, columns)
    return Knots(values, scores, np.concatenate([[0], np.cumsum(counts)]))


def _find_knots(handle: RankBlock, most: np.ndarray) -> tuple[np.ndarray, ...]:
    found = [(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))]
    for places, ranks in column_chunks(handle, most > 0):
        scores, limits = unit_scores(ranks), most[places].astype(np.int64)
        rows, counts = np.empty(limits.sum(), np.int32), np.empty(len(places), np.int64)
        choose_knots(
            ranks.codes.astype(np.int32), scores, ranks.levels.copy(), limits, rows, counts
        )
        rows, owners = rows[: counts.sum()], np.repeat(np.arange(len(places)), counts)
        found.append((counts, rows, scores[owners, rows].astype(np.float32)))
    return tuple(np.concatenate(each) for each in zip(*found, strict=True))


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
    table: PreparedTable, problem: Problem, sets: Sets, left_out: np.ndarray, binary: bool
) -> dict[str, np.ndarray]:
    lead_features = sets.feature[np.unique(sets.signal, return_index=True)[1][:_SHOWN]]
    values = take_columns(table.ranks.runner, problem.source, lead_features)
    return {
        "observed": problem.response.codes[0] * 1.0 if binary else problem.response_values,
        "left_out": left_out,
        "leaders": values if problem.rows is None else values[problem.rows],
    }
