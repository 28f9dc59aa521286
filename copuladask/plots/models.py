"""Plots of a fitted model. Each takes an estimator, or the `FittedModel` within it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from copuladask.errors import InputTypeError, InputValueError
from copuladask.methods.survival import kaplan_meier
from copuladask.model.fitted import FittedModel, LassoModel, ModelHolder, SignalModel, model_of
from copuladask.model.response import CensoredTime
from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    draw_points,
    drawable_unit,
    lettering,
    log_axis,
    prepare,
    say,
    size_of,
)

_PENALTY = "Penalty λ, or alpha (more features to the right)"
_PATH_COLOURS = (BLUE, RED, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#6a3d9a", INK)
# More lines than this merge into a grey band, and only swell the file.
_MAX_PATHS = 300
# Thirds of fewer samples than this give curves of a few steps.
_FEWEST_FOR_THIRDS = 90
# A feature with no more values than this, such as a genotype, is drawn as groups.
_FEW_VALUES = 6


def class_names(model: FittedModel) -> list[str]:
    """Name the two values of a binary response as a file would: 1, not 1.0."""
    classes = () if model.response.classes is None else model.response.classes
    return [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in classes]


def _cross_validated(model: object) -> LassoModel:
    if not isinstance(lasso := model_of(model), LassoModel) or not lasso.is_cross_validated:
        raise InputTypeError(
            f"model must be a fitted CopulaLassoCV; this {type(model).__name__} has no "
            "cross-validation results. Pass CopulaLassoCV().fit(X, y)."
        )
    return lasso


def _mark_penalty(ax: Axes, lasso: LassoModel) -> None:
    if min(lasso.fit.curves["alphas"]) > 0:
        log_axis(ax, "x")
    ax.axvline(lasso.fit.alpha, color=INK, ls="--", lw=0.8)
    ax.xaxis.set_inverted(True)


def cv_curve(model: ModelHolder | FittedModel, ax: Axes | None = None) -> Axes:
    """Plot the held-out loss, ± one standard error, against the penalty.

    Parameters
    ----------
    model : CopulaLassoCV
        Fitted.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> model = cd.CopulaLassoCV().fit(data.X, data.y)
    >>> ax = cv_curve(model, ax=Figure().subplots())
    """
    lasso = _cross_validated(model)
    ax = prepare(ax, _PENALTY, "Held-out squared error")
    alphas, loss, error = (lasso.fit.curves[name] for name in ("alphas", "cv_loss", "cv_loss_se"))
    ax.fill_between(alphas, loss - error, loss + error, color=BLUE, alpha=0.15, lw=0)
    ax.plot(alphas, loss, "o-", color=BLUE, markersize=3, lw=1.2)
    _mark_penalty(ax, lasso)
    return ax


def coefficient_path(model: ModelHolder | FittedModel, ax: Axes | None = None) -> Axes:
    """Plot the coefficients against the penalty, naming the largest of the chosen model.

    Of more than 300 features on the path, the 300 largest are drawn.

    Parameters
    ----------
    model : CopulaLassoCV
        Fitted.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> model = cd.CopulaLassoCV().fit(data.X, data.y)
    >>> ax = coefficient_path(model, ax=Figure().subplots())
    """
    return draw_path(_cross_validated(model), None, ax)


def draw_path(lasso: LassoModel, names: Sequence[object] | None, ax: Axes | None) -> Axes:
    """Draw `coefficient_path`, with `names` in place of the features' own."""
    ax = prepare(ax, _PENALTY, "Lasso coefficient")
    (features, values), alphas = lasso.path, lasso.fit.curves["alphas"]
    if not len(features):
        return say(ax, "No feature entered the model")
    chosen = np.abs(lasso.coef[features])
    order = np.lexsort((-np.abs(values).max(axis=1), -chosen))[:_MAX_PATHS]
    named = order[: min(len(_PATH_COLOURS), np.count_nonzero(chosen))]
    if names is None:
        names = range(lasso.n_features)
        if lasso.names is not None and lasso.names.inferred_type == "string":
            names = lasso.names
    # The legend may take half of the width, and names as many as its height has room for.
    across, up = size_of(ax)
    labels, font = lettering([names[at] for at in features[named]], max(int(6.6 * across), 20))
    heights = np.cumsum([label.count("\n") + 1.4 for label in labels])
    named = named[: max(np.count_nonzero(heights <= 6 * up), 1)]
    lines = [
        ax.plot(alphas, values[row], color=colour, lw=1.6, zorder=3)[0]
        for row, colour in zip(named, _PATH_COLOURS, strict=False)
    ]
    for row in order[len(named) :]:
        ax.plot(alphas, values[row], color=GREY, lw=0.7, alpha=0.7)
    if lines:
        # A legend drops labels that start with an underscore, so they are filled in afterwards.
        beside: dict[str, Any] = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "handlelength": 1,
        }
        legend = ax.legend(lines, ["x"] * len(lines), frameon=False, fontsize="small", **beside)
        for text, label in zip(legend.get_texts(), labels, strict=False):
            text.set(text=label, **font)
    ax.axhline(0, color=INK, lw=0.6)
    _mark_penalty(ax, lasso)
    return ax


def held_out(model: ModelHolder | FittedModel, ax: Axes | None = None) -> Axes:
    """Plot each sample's cross-validated prediction against its observed response.

    A binary response shows the predicted probability within each class. A positive response
    with a long upper tail gets logarithmic axes. A censored time gets `survival_curves`.

    Parameters
    ----------
    model : CopulaLassoCV
        Fitted.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> model = cd.CopulaLassoCV().fit(data.X, data.y)
    >>> ax = held_out(model, ax=Figure().subplots())
    """
    lasso = _cross_validated(model)
    if isinstance(lasso.response, CensoredTime):
        return survival_curves(model, ax)
    ax = prepare(ax, "Observed", "Predicted when held out")
    pairs = np.array(lasso.held_out[:2], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    observed, predicted = pairs
    if not pairs.size:
        return say(ax, "No sample was held out")
    if classes := class_names(lasso):
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(observed))
        for value, colour in enumerate((BLUE, RED)):
            rows = observed == value
            if rows.any():
                draw_points(ax, value + jitter[rows], predicted[rows], colour, 18)
                ax.hlines(np.median(predicted[rows]), value - 0.3, value + 0.3, color=INK)
        labels, font = lettering(classes, width=20)
        ax.set_xticks([0, 1], labels, **font)
        ax.set_ylabel(f"Held-out probability of {labels[1]}", **font)
        ax.set(xlim=(-0.6, 1.6), ylim=(-0.03, 1.03))
        return ax
    observed, predicted = pairs = pairs / drawable_unit(pairs, ax.xaxis)
    low, middle, high = pairs.min(), np.median(observed), pairs.max()
    if low > 0 and high > 10 * low and high - middle > 5 * (middle - low):
        log_axis(ax, "x")
        log_axis(ax, "y")
    draw_points(ax, observed, predicted, BLUE, 18)
    ax.plot([low, high], [low, high], "--", color=INK, lw=0.8)
    return ax


def survival_curves(
    model: ModelHolder | FittedModel, ax: Axes | None = None, *, response: str = "Time"
) -> Axes:
    """Plot the share still free of the event, in groups by cross-validated risk.

    A sample's risk is from a model that was fitted without it. Ticks mark censored times.

    Parameters
    ----------
    model : CopulaLassoCV
        That of a `copuladask.fit` with an `event`.
    ax : matplotlib.axes.Axes, optional
    response : str
        The label of the time.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = pd.DataFrame(data.X).assign(days=data.y.argsort().argsort(), dead=[1, 1, 1, 0] * 20)
    >>> model = cd.fit(table, "days", event="dead", signals=False).model
    >>> ax = survival_curves(model, ax=Figure().subplots())
    """
    lasso = model_of(model)
    if not isinstance(lasso, LassoModel) or not isinstance(lasso.response, CensoredTime):
        raise InputTypeError(
            "model must be the Lasso of a censored time, as in fit(..., event=...).model; this "
            f"{type(model).__name__} is not."
        )
    ax = prepare(ax, response, "Share without the event")
    observed, risk, seen = lasso.held_out[:3]
    assert seen is not None
    for title, colour, rows in _groups(risk * lasso.coef.any()):
        times, events = observed[rows], seen[rows]
        steps, shares = kaplan_meier(times, events)
        x, y = np.r_[min(observed.min(), 0), steps, times.max()], np.r_[1, shares]
        title = f"{title}: {events.sum():,} events in {len(times):,}"
        ax.step(x, np.r_[y, y[-1]], where="post", color=colour, lw=1.6, label=title)
        ends = np.unique(times[~events])
        ticks = ends, y[np.searchsorted(steps, ends, "right")]
        ax.plot(*ticks, "|", color=colour, ms=5, mew=0.8, rasterized=len(ends) > 1000)
    ax.set_ylim(0, 1.03)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _groups(risk: np.ndarray) -> list[tuple[str, str, np.ndarray]]:
    kinds = [("Low risk", BLUE), ("Middle", GREY), ("High risk", RED)]
    kinds = kinds if len(risk) >= _FEWEST_FOR_THIRDS else kinds[::2]
    places = np.searchsorted(np.quantile(risk, np.arange(1, len(kinds)) / len(kinds)), risk)
    groups = [(*kind, places == at) for at, kind in enumerate(kinds) if (places == at).any()]
    return groups if len(groups) > 1 else [("All samples", INK, places >= 0)]


def best_member(
    model: ModelHolder | FittedModel,
    signal: int = 1,
    ax: Axes | None = None,
    *,
    response: str = "y",
) -> Axes:
    """Plot the training response against the likeliest member of one signal.

    The points are as measured. The dashed line is the effect in a sample that is otherwise typical,
    and may run against them where the member comes with other causes. Censored times are grey.

    Parameters
    ----------
    model : CopulaSuSiE
        Fitted.
    signal : int
        Its number in `signals_`. A model keeps the values of its first six.
    ax : matplotlib.axes.Axes, optional
    response : str
        The label of the response.

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(200, 20, 2)
    >>> ax = best_member(cd.CopulaSuSiE().fit(data.X, data.y), ax=Figure().subplots())
    """
    if not isinstance(fitted := model_of(model), SignalModel):
        raise InputTypeError(f"model must be a fitted CopulaSuSiE; got a {type(model).__name__}.")
    return draw_member(fitted, signal, None, response, ax)


def draw_member(
    model: SignalModel, signal: int, name: object, response: str, ax: Axes | None
) -> Axes:
    """Draw `best_member`, with `name` in place of the feature's own."""
    curves = model.fit.curves
    if signal not in range(1, (kept := curves["leaders"].shape[1]) + 1):
        raise InputValueError(
            f"signal must be among the {kept} that can be plotted, got {signal!r}."
        )
    best = model.signals[model.fit.sets.signal == signal].iloc[0]
    pairs = np.array([curves["leaders"][:, signal - 1], curves["observed"]], float)
    x, y = pairs[:, (is_known := np.isfinite(pairs).all(axis=0))]
    seen = curves.get("events", is_known)[is_known]
    ax = prepare(ax, str(name or best["feature"]), response)
    jitter = np.random.default_rng(0).uniform
    levels, places = np.unique(x, return_inverse=True)
    if classes := class_names(model):
        labels, font = lettering(classes, width=20)
        ax.set_yticks([0, 1], labels, **font)
    y = y / (unit := drawable_unit(y, ax.yaxis))
    shown = y + jitter(-0.12, 0.12, len(y)) if classes else y
    effect = model.response.curve(_effects(best["estimate"], np.bincount(places))) / unit
    if len(levels) <= _FEW_VALUES:
        x = places + jitter(-0.25, 0.25, len(x))
        ax.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
        # The median of censored times would be too short.
        for at in range(len(levels) if seen.all() else 0):
            middle = (np.mean if classes else np.median)(y[places == at])
            ax.hlines(middle, at - 0.35, at + 0.35, color=INK, zorder=3)
        levels = np.arange(len(levels))
    else:
        x, levels = x / (unit := drawable_unit(levels, ax.xaxis)), levels / unit
    ax.plot(levels, effect, "--", color=INK, linewidth=1.8, zorder=4)
    for rows, colour in ((~seen, GREY), (seen, RED if best["estimate"] > 0 else BLUE)):
        if rows.any():
            draw_points(ax, x[rows], shown[rows], colour, 12 if len(x) < 500 else 5)
    return ax


def _effects(estimate: float, sizes: np.ndarray) -> np.ndarray:
    """Return a feature's effect on the normal scale, at levels of these sizes."""
    scores = ndtri((np.cumsum(sizes) - (sizes - 1) / 2) / (sizes.sum() + 1))
    scores -= np.average(scores, weights=sizes)
    return estimate * scores / (np.sqrt(np.average(scores**2, weights=sizes)) or 1)
