"""Fitting the Lasso or the signal model to a problem, which gives a whole `FittedModel`."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TypedDict

import numpy as np
import pandas as pd

from copuladask.checks import brief, l1_share, listed, one_of, share, whole
from copuladask.errors import InputValueError
from copuladask.measures import as_name
from copuladask.messages import warn
from copuladask.methods.algorithms import estimate
from copuladask.methods.background.model import KINDS, Background, BackgroundOptions
from copuladask.methods.multinomial import ClassLink, fit_class_links
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.methods.problem import Fit, Fold, Problem
from copuladask.methods.signals.fit import SignalFit, SignalOptions, find_signals
from copuladask.methods.survival import TimeLink
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.joint import ClassModel, JointModel, joined
from copuladask.model.response import AnyKind, kind_of, linked
from copuladask.study.classes import indicator_problem
from copuladask.study.folds import as_folds
from copuladask.study.genotypes import chromosome_numbers, ploidy
from copuladask.study.penalties import as_alphas, non_negative
from copuladask.study.response import tell_of_response
from copuladask.study.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class LassoOptions:
    """The arguments of `CopulaLasso`."""

    alpha: float
    l1_ratio: float = 1.0
    correlation: str = "auto"
    ties: str | None = None


@dataclass(frozen=True, kw_only=True)
class LassoCVOptions:
    """The arguments of `CopulaLassoCV`."""

    alphas: object = 50
    l1_ratio: float = 1.0
    cv: object = 5
    rule: str = "min"
    random_state: object = 0
    correlation: str = "auto"
    ties: str | None = None


@dataclass(frozen=True, kw_only=True)
class SuSiEOptions:
    """The arguments of `CopulaSuSiE`. `covariates` is only recorded: the problem marks them."""

    max_signals: int | str = "auto"
    level: float = 0.95
    purity: float = 0.5
    background: bool | str = True
    covariates: object = None


def fit_lasso(
    table: PreparedTable | None,
    problem: Problem,
    options: LassoOptions | LassoCVOptions,
    *,
    transforms: Sequence[Transform] = (),
    layer: str | None = None,
    groups: object = None,
) -> LassoModel:
    """Fit the Lasso. `table` has the problem's ranks, or is None if they are yet to be found.

    `transforms` and `layer` say how the problem's columns were made. `groups` go to a splitter.
    """
    (model,) = _fit_lassos(table, [problem], options, groups)
    return replace(model, transforms=tuple(transforms), layer=layer)


def fit_joint(
    table: PreparedTable | None,
    problems: Sequence[Problem],
    options: LassoCVOptions,
    *,
    transforms: Sequence[Transform] = (),
    layer: str | None = None,
    groups: object = None,
) -> JointModel:
    """Fit the responses of one table together. The other arguments are as for `fit_lasso`."""
    members = _fit_lassos(table, problems, options, groups)
    return JointModel(**joined(members, "CopulaMultiTaskLassoCV", transforms, layer))


def fit_classes(
    table: PreparedTable | None,
    problem: Problem,
    options: LassoCVOptions,
    *,
    transforms: Sequence[Transform] = (),
    layer: str | None = None,
    groups: object = None,
) -> ClassModel:
    """Fit a response whose values are the codes of unordered classes, as `fit_lasso` would."""
    assert problem.labels is not None
    codes, classes = np.unique(problem.response_values.astype(int), return_inverse=True)
    problems = [indicator_problem(problem, code) for code in codes[len(codes) == 2 :].tolist()]
    members = _fit_lassos(table, problems, options, groups, classes)
    index = np.array([member.fit.held_out_index for member in members]).T
    # A splitter of the user's may hold out only some rows.
    rows = np.isfinite(members[0].held_out.predicted)
    links = fit_class_links(index[rows], classes[rows], len(codes))
    if (batches := members[0].training_batches) is not None:
        links += fit_class_links(index, classes, len(codes), batches)
        index = np.column_stack([index, batches])
    return ClassModel(
        **joined(members, "CopulaLassoClassifierCV", transforms, layer),
        classes=problem.labels[codes],
        links=tuple(links),
        cv_classes=classes[rows],
        cv_probabilities=linked(links, index[rows], ClassLink.probabilities),
    )


def _fit_lassos(
    table: PreparedTable | None,
    problems: Sequence[Problem],
    options: LassoOptions | LassoCVOptions,
    groups: object,
    classes: np.ndarray | None = None,
) -> list[LassoModel]:
    """Fit one response, or several jointly. Folds share out any `classes` evenly."""
    parameters, problem = dict(vars(options)), problems[0]
    alphas: int | np.ndarray
    folds: list[Fold] = []
    if isinstance(options, LassoOptions):
        estimator, rule, is_shuffled = "CopulaLasso", "min", False
        if (alphas := non_negative("alpha", options.alpha, "a number")[None]).ndim > 1:
            raise InputValueError(f"alpha must be one number, got {brief(options.alpha)}.")
    else:
        estimator, alphas = "CopulaLassoCV", as_alphas(options.alphas)
        rule = one_of("rule", options.rule, ("min", "1se"))
        folds = as_folds(options.cv, options.random_state, problem, groups, classes)
        if not (is_shuffled := isinstance(options.cv, Integral | None)):
            # A splitter is code, so the folds that it gave are kept instead.
            rows = np.arange(problem.source.shape[0]) if problem.rows is None else problem.rows
            parameters["cv"] = [(rows[train], rows[test]) for train, test in folds]
    asked, l1_ratio = (
        as_name(options.correlation, options.ties),
        l1_share("l1_ratio", options.l1_ratio),
    )
    tell_of_response(problem if classes is None else replace(problem, labels=None))
    with nullcontext(table) if table else prepare(problem) as ready:
        fits = estimate(ready, problems, asked, alphas, folds, rule, is_shuffled, l1_ratio)
    return [
        _lasso_model(fit, each, estimator, parameters)
        for fit, each in zip(fits, problems, strict=True)
    ]


def _lasso_model(
    fit: Fit, problem: Problem, estimator: str, parameters: dict[str, object]
) -> LassoModel:
    times = _time_links(problem, fit.held_out_index)
    if problem.censored:
        assert fit.held_out_index is not None
        index = fit.held_out_index[:, None]
        medians = times[0].point(index)
        for rows, link in zip(problem.batch_rows, times[1:], strict=True):
            medians[rows] = link.point(index[rows])
        curves = {"cv_observed": problem.censored.times, "cv_events": problem.censored.events}
        curves |= {"cv_predicted": medians, "cv_risk": times[0].risk(index)}
        fit = replace(fit, curves=fit.curves | curves)
    return LassoModel(
        fit=fit, estimator=estimator, parameters=parameters, **_of_problem(problem, fit, times)
    )


def fit_signals(
    background: Background | None,
    problem: Problem,
    options: SuSiEOptions,
    *,
    chromosomes: object = None,
    allows_for_curves: bool = True,
    transforms: Sequence[Transform] = (),
    layer: str | None = None,
) -> SignalModel:
    """Fit the signal model, over a `background` that is at hand or else is made for `chromosomes`.

    The other arguments are as for `fit_lasso`.
    """
    checked = replace(_checked(options), allows_for_curves=allows_for_curves)
    tell_of_response(problem)
    if background is None:
        asked = _background_options(problem, options.background, chromosomes)
        with prepare(problem) as table:
            fit = find_signals(Background(table, problem, asked), checked)
    else:
        fit = find_signals(background, checked)
    times = _time_links(problem, fit.held_out_index)
    if censored := problem.censored:
        index = fit.held_out_index
        assert index is not None
        risk = times[0].risk(index[:, None])
        # With nothing found, a left-out index is the others' mean, which orders the rows backwards.
        risk *= np.corrcoef(index, censored.scores)[0, 1] > 0 if np.ptp(index) else 0
        curves = {"observed": censored.times, "events": censored.events, "left_out": risk}
        fit = replace(fit, curves=fit.curves | curves)
    return SignalModel(
        fit=fit,
        estimator="CopulaSuSiE",
        parameters=dict(vars(options)),
        transforms=tuple(transforms),
        layer=layer,
        **_of_problem(problem, fit, times),
    )


def _checked(options: SuSiEOptions) -> SignalOptions:
    most, purity = options.max_signals, options.purity
    is_auto = isinstance(most, str) and most == "auto"
    room = None if is_auto else whole('max_signals, unless "auto",', most, 1)
    if not isinstance(purity, Real) or not 0 <= float(purity) <= 1:
        raise InputValueError(f"purity must be a number from 0 to 1, got {brief(purity)}.")
    return SignalOptions(room, share("level", options.level), float(purity))


def _background_options(problem: Problem, kind: object, chromosomes: object) -> BackgroundOptions:
    if isinstance(kind, bool | np.bool_):
        kind = "auto" if kind else "none"
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputValueError(
            f'background must be True, False, "auto" or "whole", got {brief(kind)}.'
        )
    source, p = problem.source, problem.source.shape[1]
    numbers = None if chromosomes is None else chromosome_numbers(chromosomes, source.names, p)
    features = np.arange(p) if problem.factors is None else np.flatnonzero(problem.factors)
    # Whoever names the chromosomes has genotypes, which may be dosages.
    are_named = numbers is not None
    return BackgroundOptions(kind, are_named or ploidy(source, features) > 0, are_named, numbers)


class _OfProblem(TypedDict):
    response: AnyKind
    n_features: int
    names: pd.Index | None
    categories: dict[int, list[str]]
    factors: np.ndarray | None
    has_groups: bool
    training_batches: np.ndarray | None


def _time_links(problem: Problem, index: np.ndarray | None) -> list[TimeLink]:
    """Return the links to a censored time, if it is one: the pooled one, then each batch's."""
    if problem.censored is None:
        return []
    assert index is not None
    pooled = TimeLink.of(problem.censored, index)
    return [
        pooled,
        *map(pooled.for_batch, problem.censored.by_batch() if problem.batch_rows else ()),
    ]


def _of_problem(problem: Problem, fit: Fit | SignalFit, times: list[TimeLink]) -> _OfProblem:
    """Return the fields that a model takes from its data, and warn of covariates left out."""
    names, declared, design = problem.source.names, problem.source.categories or {}, problem.design
    if problem.covariates is not None and len(
        lost := np.setdiff1d(problem.covariates, fit.selected)
    ):
        within = " within every batch" * bool(problem.batch_rows)
        warn(
            "These covariates got no coefficient: "
            f"{listed((lost if names is None else names[lost]).tolist())}. One that is constant"
            f"{within}, more than half missing or determined by others is left out of the model."
        )
    return {
        "response": kind_of([fit.predictor, *fit.batch_predictors], problem.labels, times),
        "n_features": problem.source.shape[1],
        "names": names,
        "categories": {at: declared[at] for at in fit.selected.tolist() if at in declared},
        "factors": problem.factors,
        "has_groups": problem.has_groups,
        "training_batches": design.batches if design and problem.batch_rows else None,
    }
