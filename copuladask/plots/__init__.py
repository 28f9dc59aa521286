"""Plots of a fitted model and of its coefficient table.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv

from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    class_names,
    draw_points,
    label_points,
    lettering,
    log_axis,
    prepare,
)

__all__ = ["coefficient_path", "cv_curve", "forest", "held_out", "manhattan", "qq", "volcano"]

_COEFFICIENT = "Coefficient (latent standard deviations)"
_EVIDENCE = "−log₁₀ p"
_PENALTY = "Penalty α (more features to the right)"
_PATH_COLOURS = (BLUE, RED, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#6a3d9a", INK)
_MAX_PATHS = 300
_LABELLED_POINTS = 8


def cv_curve(model: Any, ax: Axes | None = None) -> Axes:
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
    _check_model(model)
    ax = prepare(ax, _PENALTY, "Held-out squared error")
    loss, error = np.asarray(model.cv_loss_), np.asarray(model.cv_loss_se_)
    ax.fill_between(model.alphas_, loss - error, loss + error, color=BLUE, alpha=0.15, lw=0)
    ax.plot(model.alphas_, loss, "o-", color=BLUE, markersize=3, lw=1.2)
    _mark_penalty(ax, model)
    return ax


def coefficient_path(model: Any, ax: Axes | None = None) -> Axes:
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
    _check_model(model)
    ax = prepare(ax, _PENALTY, "Lasso coefficient")
    features, values = np.asarray(model._path_features, int), np.asarray(model._path_values)
    if not len(features):
        return _say(ax, "No feature entered the model")
    chosen = np.abs(model.coef_[features])
    order = np.lexsort((-np.abs(values).max(axis=1), -chosen))[:_MAX_PATHS]
    named = order[: min(len(_PATH_COLOURS), np.count_nonzero(chosen))]
    lines = [
        ax.plot(model.alphas_, values[row], color=colour, lw=1.6, zorder=3)[0]
        for row, colour in zip(named, _PATH_COLOURS, strict=False)
    ]
    for row in order[len(named) :]:
        ax.plot(model.alphas_, values[row], color=GREY, lw=0.7, alpha=0.7)
    if lines:
        names = getattr(model, "feature_names_in_", range(model.n_features_in_))
        labels, font = lettering([names[feature] for feature in features[named]], width=20)
        # A legend drops labels that start with an underscore, so they are filled in afterwards.
        beside: dict[str, Any] = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "handlelength": 1,
        }
        legend = ax.legend(lines, ["x"] * len(lines), frameon=False, fontsize="small", **beside)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **font)
    ax.axhline(0, color=INK, lw=0.6)
    _mark_penalty(ax, model)
    return ax


def held_out(model: Any, ax: Axes | None = None) -> Axes:
    """Plot each sample's cross-validated prediction against its observed response.

    A binary response shows the predicted probability within each class. A positive response
    with a long upper tail gets logarithmic axes.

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
    _check_model(model)
    ax = prepare(ax, "Observed", "Predicted when held out")
    pairs = np.array([model.cv_observed_, model.cv_predicted_], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    observed, predicted = pairs
    if not pairs.size:
        return _say(ax, "No sample was held out")
    if hasattr(model, "classes_"):
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(observed))
        for value, colour in enumerate((BLUE, RED)):
            rows = observed == value
            if rows.any():
                draw_points(ax, value + jitter[rows], predicted[rows], colour, 18)
                ax.hlines(np.median(predicted[rows]), value - 0.3, value + 0.3, color=INK)
        labels, font = lettering(class_names(model), width=20)
        ax.set_xticks([0, 1], labels, **font)
        ax.set_ylabel(f"Held-out probability of {labels[1]}", **font)
        ax.set(xlim=(-0.6, 1.6), ylim=(-0.03, 1.03))
        return ax
    low, middle, high = pairs.min(), np.median(observed), pairs.max()
    if low > 0 and high > 10 * low and high - middle > 5 * (middle - low):
        log_axis(ax, "x")
        log_axis(ax, "y")
    draw_points(ax, observed, predicted, BLUE, 18)
    ax.plot([low, high], [low, high], "--", color=INK, lw=0.8)
    return ax


def forest(
    table: pd.DataFrame, top: int = 20, ax: Axes | None = None, *, cut: float = 0.05
) -> Axes:
    """Plot the estimates and intervals of the features with the smallest p-values.

    A table without p-values shows its largest Lasso coefficients instead.

    Parameters
    ----------
    table : DataFrame
        What `infer` returns.
    top : int, default 20
        The number of features.
    ax : matplotlib.axes.Axes, optional
    cut : float, default 0.05
        Features with an adjusted p-value below this are coloured by their sign.

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = cd.CopulaLasso().fit(data.X, data.y).infer(data.X, data.y)
    >>> ax = forest(table, top=5, ax=Figure().subplots())
    """
    if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1:
        raise ValueError(f"top must be a positive integer; got {top!r}.")
    places, evidence = _evidence(table)
    ax = prepare(ax, _COEFFICIENT, "")
    if len(places):
        rows = table.iloc[places[np.argsort(-evidence, kind="stable")[:top]]]
        centres, coloured = rows["estimate"], rows["p_adjusted"] < cut
    else:
        sizes = table["lasso"].fillna(0).abs().to_numpy()
        rows = table.iloc[np.argsort(-sizes, kind="stable")[: min(top, np.count_nonzero(sizes))]]
        centres, coloured = rows["lasso"], rows["lasso"] != 0
        ax.set_xlabel("Lasso coefficient (latent standard deviations)")
    if rows.empty:
        return _say(ax, "No feature was selected or tested")
    heights = np.arange(len(rows))
    colours = np.where(coloured, np.where(centres > 0, RED, BLUE), GREY).tolist()
    ax.axvline(0, color=INK, lw=0.6)
    ax.hlines(heights, rows["ci_low"], rows["ci_high"], colors=colours, lw=1.8)
    ax.scatter(centres, heights, c=colours, s=30, zorder=3)
    labels, font = lettering(rows.index, width=36)
    ax.set_yticks(heights, labels, **font)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#eef0f3")
    return ax


def manhattan(table: pd.DataFrame, ax: Axes | None = None, *, cut: float = 0.05) -> Axes:
    """Plot −log₁₀ p against each feature's place in the table.

    In a large table, points that others would hide are left out.

    Parameters
    ----------
    table : DataFrame
        What `infer` returns.
    ax : matplotlib.axes.Axes, optional
    cut : float, default 0.05
        Features with an adjusted p-value below this are coloured by their sign.

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = cd.CopulaLasso().fit(data.X, data.y).infer(data.X, data.y)
    >>> ax = manhattan(table, ax=Figure().subplots())
    """
    places, evidence = _evidence(table)
    ax = prepare(ax, "Feature, in the order of the data", _EVIDENCE)
    ax.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return _draw_evidence(ax, table, places, places + 1, evidence, cut)


def volcano(table: pd.DataFrame, ax: Axes | None = None, *, cut: float = 0.05) -> Axes:
    """Plot −log₁₀ p against each feature's estimate.

    In a large table, points that others would hide are left out.

    Parameters
    ----------
    table : DataFrame
        What `infer` returns.
    ax : matplotlib.axes.Axes, optional
    cut : float, default 0.05
        Features with an adjusted p-value below this are coloured by their sign.

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = cd.CopulaLasso().fit(data.X, data.y).infer(data.X, data.y)
    >>> ax = volcano(table, ax=Figure().subplots())
    """
    places, evidence = _evidence(table)
    ax = prepare(ax, _COEFFICIENT, _EVIDENCE)
    ax.update_datalim([(0, 0)])
    return _draw_evidence(
        ax, table, places, table["estimate"].to_numpy(float)[places], evidence, cut
    )


def qq(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot the p-values against those of pure noise, with a pointwise 95% band.

    The band is that of independent tests. Points that others would hide are left out.

    Parameters
    ----------
    table : DataFrame
        What `infer` returns.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = cd.CopulaLasso().fit(data.X, data.y).infer(data.X, data.y)
    >>> ax = qq(table, ax=Figure().subplots())
    """
    _, evidence = _evidence(table)
    ax = prepare(ax, f"Expected {_EVIDENCE}", f"Observed {_EVIDENCE}")
    count = len(evidence)
    if not count:
        return _say(ax, "No feature has a p-value")
    expected = -np.log10(np.arange(1, count + 1) / (count + 1))
    # The k-th smallest of n uniform values is Beta(k, n + 1 − k).
    ranks = np.unique(np.geomspace(1, count, 200).round().astype(int))
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, q)) for q in (0.975, 0.025))
    ax.fill_between(expected[ranks - 1], low, high, color=GREY, alpha=0.25, lw=0)
    ax.plot([0, expected[0]], [0, expected[0]], "--", color=INK, lw=0.8)
    draw_points(ax, expected, np.sort(evidence)[::-1], BLUE, 12)
    return ax


def _check_model(model: Any) -> None:
    if not hasattr(model, "cv_loss_"):
        raise TypeError(
            f"model must be a fitted CopulaLassoCV; this {type(model).__name__} has no "
            "cross-validation results. Pass CopulaLassoCV().fit(X, y)."
        )


def _evidence(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the places of the tested features, and −log₁₀ of their p-values."""
    requirement = "table must be the DataFrame that model.infer(X, y) returns"
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{requirement}; got a {type(table).__name__}.")
    needed = ("lasso", "estimate", "ci_low", "ci_high", "p_value", "p_adjusted")
    if absent := [column for column in needed if column not in table]:
        raise ValueError(f"{requirement}; this one lacks the columns {', '.join(absent)}.")
    p_values = table["p_value"].to_numpy(float)
    places = np.flatnonzero(np.isfinite(p_values) & np.isfinite(table["estimate"].to_numpy(float)))
    return places, -np.log10(p_values[places].clip(np.finfo(float).smallest_subnormal))


def _draw_evidence(
    ax: Axes, table: Any, places: np.ndarray, x: np.ndarray, evidence: np.ndarray, cut: float
) -> Axes:
    if not len(places):
        return _say(ax, "No feature has a p-value")
    found = table["p_adjusted"].to_numpy(float)[places] < cut
    rising = table["estimate"].to_numpy(float)[places] > 0
    groups = (~found, GREY, 9), (found & rising, RED, 24), (found & ~rising, BLUE, 24)
    for rows, colour, size in groups:
        draw_points(ax, x[rows], evidence[rows], colour, size)
    ax.set_ylim(0, 1.12 * max(evidence.max(), 1))
    best = np.argsort(-evidence, kind="stable")[:_LABELLED_POINTS]
    label_points(ax, x[best], evidence[best], table.index[places[best]])
    return ax


def _mark_penalty(ax: Axes, model: Any) -> None:
    if min(model.alphas_) > 0:
        log_axis(ax, "x")
    ax.axvline(model.alpha_, color=INK, ls="--", lw=0.8)
    ax.xaxis.set_inverted(True)


def _say(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", va="center", color=INK, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
