"""De-biasing several coefficients at once: contrasts, and the test that a set is needed.

Both take their covariance from the same influences W as one coefficient's standard error, and for
one feature both give what `Debiaser.adjusted` does.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from copuladask.engine.ranked import RankBlock
from copuladask.engine.workspace import gather_once
from copuladask.methods.debias import directions, nodewise, tasks
from copuladask.methods.debias.correction import LEAST_SLOPE, Debiaser, Directions
from copuladask.methods.debias.design import HeldDesign, StreamedDesign
from copuladask.methods.feature_sets import FeatureSets
from copuladask.methods.multiplicity import tempered
from copuladask.methods.prepared import PreparedTable
from copuladask.ranks.ranks import Ranks

# A set is tested along this many axes at most, and one for so many rows. They hold at least this
# share of its variance, if they can.
MOST_AXES, _ROWS_AN_AXIS, _EXPLAINED = 10, 20, 0.99
_MOST_SINGLY = 3
# With less of its variance left than this, the features outside all but determine an axis, and the
# Lasso's shrinkage of those would pass for its effect.
_LEAST_LEFT = 0.02


class _Scores(NamedTuple):
    """Some directions' scores, with a set's own coefficients taken out of the fit."""

    values: np.ndarray
    slopes: np.ndarray  # (directions, features), in those coefficients
    covariance: np.ndarray
    null_covariance: np.ndarray  # as it would be if the residuals were independent of the features


def _scores(
    model: Debiaser,
    ranks: Ranks,
    support: np.ndarray,
    u: np.ndarray,
    features: np.ndarray,
    lengths: np.ndarray,
) -> _Scores:
    """`u` has a row for each direction, on a sorted `support` that holds the `features`.

    `lengths` are the directions' own, as in `Direction`.
    """
    fit, n, own = model.summary, model.n, np.searchsorted(support, features)
    rows = model.influence(ranks, support)
    combined = u @ rows
    sigma = model.measure.sigma(ranks, ranks[own])
    sigma[own, np.arange(len(own))] = 1
    # The slopes are those when the other selected coefficients refit.
    others = np.flatnonzero(~np.isin(model.selected, features))
    inverse = np.linalg.pinv(fit.among[np.ix_(others, others)], 1e-8, hermitian=True)
    slopes = u @ sigma - combined[:, n + 1 + others] @ inverse @ rows[own][:, n + 1 + others].T
    errors, residuals = np.pi / n * combined[:, :n], u @ ranks.scores()
    residuals *= (lengths / np.linalg.norm(residuals, axis=1).clip(1e-12))[:, None]
    null = residuals @ residuals.T * fit.null_spread**2 / n
    return _Scores(combined[:, n:] @ model.v, slopes, errors @ errors.T, null)


def _floored(scores: _Scores, floor: float, least: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return a root of the covariance and its inverse, with no axis under `floor` times the null's.

    Axes on which the null covariance is under `least` are left out.
    """
    sizes, axes = np.linalg.eigh(scores.null_covariance)
    kept = sizes > max(least, 1e-12 * sizes[-1])
    whitening = axes[:, kept] / np.sqrt(sizes[kept])
    ratios, turn = np.linalg.eigh(whitening.T @ scores.covariance @ whitening)
    spreads = np.sqrt(np.maximum(ratios, floor**2))
    return (axes[:, kept] * np.sqrt(sizes[kept])) @ turn * spreads, (whitening @ turn / spreads).T


def _floor(model: Debiaser, ranks: Ranks, features: np.ndarray) -> float:
    return float(np.mean(model.measure.least_spread(ranks) * model.weights[features]))


def _coefficients(model: Debiaser, features: np.ndarray) -> np.ndarray:
    beta = dict(zip(model.selected.tolist(), -model.v[1:], strict=True))
    return np.array([beta.get(feature, 0.0) for feature in features.tolist()])


def contrasts(
    prepared: PreparedTable, model: Debiaser, sets: FeatureSets, weights: list[np.ndarray]
) -> np.ndarray:
    """Return the estimate and standard error of each weighted sum; NaN if a member is collinear."""
    prepared = tasks.where_directions_fit(prepared, "the contrasts")
    table = prepared.ranks
    runner, shared = table.runner, table.runner.share(model)
    plan = tasks.plan_debiasing(runner, (table.n_rows, len(model.weights)), 1, 0, table.is_on_disk)
    batches = sets.batches(max(-(-len(sets) // runner.threads), 20), plan.batch)
    common = table.handles, table.edges, shared, directions.shared_inputs(prepared, model)
    calls = [(*common, sets[batch], [weights[at] for at in batch], plan) for batch in batches]
    return np.concatenate(runner.gather(_contrasts, calls, "De-biasing"))


def _contrasts(
    handles: list[RankBlock],
    edges: np.ndarray,
    model: Debiaser,
    inputs: directions.Inputs,
    sets: FeatureSets,
    weights: list[np.ndarray],
    plan: tasks.DebiasPlan,
) -> np.ndarray:
    design, wanted = StreamedDesign(handles, edges, model.weights), sets.union
    found = Directions.unpack(
        directions.find(handles, edges, inputs, wanted, plan.held, plan.batch)
    )
    union, places = np.unique(found.support, return_inverse=True)
    directions.realign(model, found, ranks := design.ranks(union), places)
    out = np.full((len(sets), 2), np.nan)
    for row, features, own in zip(out, sets, weights, strict=True):
        numbers = np.searchsorted(wanted, features)
        if (found.duplicate[numbers] >= 0).any():
            continue
        entries = [found.entries_of(number) for number in numbers]
        at = np.unique(np.concatenate([places[each] for each in entries]))
        u = np.zeros((len(features), len(at)))
        for direction, each in zip(u, entries, strict=True):
            direction[np.searchsorted(at, places[each])] = found.values[each]
        scores = _scores(model, ranks[at], union[at], u, features, found.length[numbers])
        least = LEAST_SLOPE * found.own_variance[numbers] * model.summary.freedom
        slopes = np.diag(np.maximum(scores.slopes.diagonal(), least))
        # Among few features, none of one's shrinkage is left in another's estimate.
        if 4 * len(features) <= model.n * model.summary.freedom:
            slopes += scores.slopes - np.diag(scores.slopes.diagonal())
        combination = np.linalg.lstsq(slopes.T, own, rcond=1e-10)[0]
        root = _floored(scores, _floor(model, ranks[np.searchsorted(union, features)], features))[0]
        estimate = own @ _coefficients(model, features) + combination @ scores.values
        row[:] = estimate, np.linalg.norm(combination @ root) / model.summary.freedom**0.25
    return out


def needed(
    prepared: PreparedTable, model: Debiaser, sets: FeatureSets, inflation: float
) -> np.ndarray:
    """Return the p-value that each set adds nothing to the features outside it.

    It is NaN if the set is empty, or if those determine it. `inflation` is on the standard errors.
    """
    table = tasks.where_directions_fit(prepared, "the sets' tests").ranks
    runner, n, shared = table.runner, table.n_rows, table.runner.share(model)
    plan = tasks.plan_debiasing(runner, (n, len(model.weights)), 1, 0, table.is_on_disk)
    batches = sets.batches(max(plan.batch // MOST_AXES // 4, 1), len(model.weights))
    calls = [
        (table.handles, table.edges, shared, sets[batch], plan.held, inflation) for batch in batches
    ]
    key = tasks.key_of(table, model), batches, sets.members
    out = np.full(len(sets), np.nan)
    for batch, p_values in zip(
        batches, gather_once(runner, _needed, calls, "De-biasing sets", key), strict=True
    ):
        out[batch] = p_values
    return np.maximum(out, np.finfo(float).smallest_subnormal)


def _needed(
    handles: list[RankBlock],
    edges: np.ndarray,
    model: Debiaser,
    sets: FeatureSets,
    held: bool,
    inflation: float,
) -> np.ndarray:
    design = (HeldDesign if held else StreamedDesign)(handles, edges, model.weights)
    targets = [
        _Targets.of(design, model, *pair) for pair in zip(sets, sets.thinned(model.n), strict=True)
    ]
    barred = [members for members, own in zip(sets, targets, strict=True) for _ in own.scores]
    found = iter(
        nodewise.directions_outside(design, np.vstack([each.scores for each in targets]), barred)
    )
    out = []
    for members, own in zip(sets, targets, strict=True):
        gammas, selected = (
            [next(found) for _ in own.scores],
            np.intersect1d(members, model.selected),
        )
        support = np.unique(np.concatenate([own.features, *(each.support[1:] for each in gammas)]))
        u, ranks = np.zeros((len(gammas), len(support))), design.ranks(support)
        u[:, inside := np.searchsorted(support, own.features)] = own.loadings
        for direction, each in zip(u, gammas, strict=True):
            direction[np.searchsorted(support, each.support[1:])] = each.values[1:]
        scores = _scores(
            model, ranks, support, u, selected, np.array([each.length for each in gammas])
        )
        scores = scores._replace(
            values=scores.values + scores.slopes @ _coefficients(model, selected)
        )
        test = partial(
            _wald_test, model, scores, _floor(model, ranks[inside], own.features), inflation
        )
        p_value = test(slice(own.n_axes))
        if own.n_axes < len(members):
            # The members that the Lasso passed over count as tests too.
            singly = [len(members) * test(slice(at, at + 1)) for at in range(own.n_axes, len(u))]
            p_value = np.minimum(2 * np.fmin.reduce([p_value, *singly]), 1)
        out.append(p_value)
    return np.array(out)


def _wald_test(
    model: Debiaser, scores: _Scores, floor: float, inflation: float, at: slice
) -> float:
    own = scores._replace(
        covariance=scores.covariance[at, at], null_covariance=scores.null_covariance[at, at]
    )
    whitened = (
        _floored(own, floor, _LEAST_LEFT * model.summary.null_spread**2 / model.n)[1]
        @ scores.values[at]
    )
    statistic = whitened @ whitened * np.sqrt(model.summary.freedom) / inflation**2
    return float(chdtrc(len(whitened), tempered(statistic, model.n))) if len(whitened) else np.nan


class _Targets(NamedTuple):
    """What a set is tested along: its leading axes, and then its strongest selected members.

    The axes find an effect that is spread over the set, and miss what is one member's own.
    """

    features: np.ndarray
    loadings: np.ndarray
    scores: np.ndarray
    n_axes: int

    @classmethod
    def of(
        cls, design: StreamedDesign, model: Debiaser, members: np.ndarray, some: np.ndarray
    ) -> _Targets:
        selected = np.intersect1d(members, model.selected)
        scores = design.ranks(features := np.union1d(some, selected)).scores()
        axes = _leading_axes(scores)
        strongest = selected[np.argsort(-np.abs(_coefficients(model, selected)))[:_MOST_SINGLY]]
        loadings = np.vstack([axes, strongest[: len(members) - len(axes), None] == features])
        return cls(features, loadings, loadings @ scores, len(axes))


def _leading_axes(scores: np.ndarray) -> np.ndarray:
    """Return the loadings that give a set's principal components, each of length 1."""
    n, is_wide = scores.shape[1], len(scores) > scores.shape[1]
    sizes, axes = np.linalg.eigh(scores.T @ scores if is_wide else scores @ scores.T)
    sizes, axes = sizes[::-1], axes.T[::-1]
    count = np.searchsorted(np.cumsum(sizes), _EXPLAINED * sizes.sum()) + 1
    count = min(count, MOST_AXES, max(n // _ROWS_AN_AXIS, 2))
    sizes, axes = sizes[:count, None], axes[:count]
    return axes @ scores.T / sizes if is_wide else axes / np.sqrt(sizes)
