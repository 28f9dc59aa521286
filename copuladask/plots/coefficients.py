"""Plots of a table of coefficients, as `infer` and `fit` give it."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv

from copuladask import display
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.places import chromosome_name, is_mapped, is_placed
from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    Lettering,
    draw_points,
    label_points,
    lettering,
    prepare,
    say,
    size_of,
)

COEFFICIENT = "Coefficient (latent standard deviations)"
LASSO_COEFFICIENT = "Lasso coefficient (latent standard deviations)"
EVIDENCE = "−log₁₀ p"
# More names than this cover each other.
_LABELLED_POINTS = 8
# Of the axis: the gap between chromosomes, and the least room for one's name.
_GAP, _NAMED = 0.004, 0.016
_SHADE = "#f0f3f6"


def evidence_of(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the tested features, and −log₁₀ of their p-values."""
    requirement = "table must be the DataFrame that model.infer(X, y) returns"
    if not isinstance(table, pd.DataFrame):
        raise InputTypeError(f"{requirement}; got a {type(table).__name__}.")
    needed = ("lasso", "estimate", "ci_low", "ci_high", "p_value", "p_adjusted")
    if absent := [column for column in needed if column not in table]:
        raise InputValueError(f"{requirement}; this one lacks the columns {', '.join(absent)}.")
    p_values = table["p_value"].to_numpy(float)
    places = np.flatnonzero(np.isfinite(p_values) & np.isfinite(table["estimate"].to_numpy(float)))
    return places, -np.log10(p_values[places].clip(np.finfo(float).smallest_subnormal))


def short_labels(rows: pd.DataFrame) -> list[object]:
    """Name some rows by their symbols, where there is no room for ids beside those."""
    names = rows.index.to_series()
    return list(rows["symbol"].astype(object).fillna(names) if "symbol" in rows else names)


def draw_evidence(
    ax: Axes,
    table: pd.DataFrame,
    places: np.ndarray,
    x: np.ndarray,
    evidence: np.ndarray,
    cut: float,
    least_top: float = 1,
    is_named: bool = True,
) -> Axes:
    if not len(places):
        return say(ax, "No feature has a p-value")
    found = table["p_adjusted"].to_numpy(float)[places] < cut
    rising = table["estimate"].to_numpy(float)[places] > 0
    groups = (~found, GREY, 9), (found & rising, RED, 24), (found & ~rising, BLUE, 24)
    for rows, colour, size in groups:
        draw_points(ax, x[rows], evidence[rows], colour, size)
    ax.set_ylim(0, 1.12 * max(evidence.max(), least_top))
    best = np.argsort(-evidence, kind="stable")[: _LABELLED_POINTS * is_named]
    label_points(ax, x[best], evidence[best], short_labels(table.iloc[places[best]]))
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
        raise InputValueError(f"top must be a positive integer; got {top!r}.")
    places, evidence = evidence_of(table)
    ax = prepare(ax, COEFFICIENT, "")
    if len(places):
        rows = table.iloc[places[np.argsort(-evidence, kind="stable")[:top]]]
        centres, coloured = rows["estimate"], rows["p_adjusted"] < cut
    else:
        sizes = table["lasso"].fillna(0).abs().to_numpy()
        rows = table.iloc[np.argsort(-sizes, kind="stable")[: min(top, np.count_nonzero(sizes))]]
        centres, coloured = rows["lasso"], rows["lasso"] != 0
        ax.set_xlabel(LASSO_COEFFICIENT)
    if rows.empty:
        return say(ax, "No feature was selected or tested")
    return draw_intervals(ax, rows, centres, coloured, display.labels(rows))


def forest_labels(names: Iterable[object], inches: float) -> Lettering:
    """Return the `lettering` of a forest plot in a figure so wide. Names may take half of it."""
    return lettering(names, width=max(int(6 * inches), 20))


def draw_intervals(
    ax: Axes, rows: pd.DataFrame, centres: pd.Series, coloured: pd.Series, names: Iterable[object]
) -> Axes:
    """Draw a forest plot of some rows, each as high as its name needs."""
    labels, font = forest_labels(names, size_of(ax)[0])
    lines = np.array([label.count("\n") + 1 for label in labels])
    heights = np.cumsum(lines) - (lines + 1) / 2
    if lines.max() > 1:
        font["size"] = float(np.clip(50 * size_of(ax)[1] / lines.sum(), 4, 10))
    colours = np.where(coloured, np.where(centres > 0, RED, BLUE), GREY).tolist()
    ax.axvline(0, color=INK, lw=0.6)
    ax.hlines(heights, rows["ci_low"], rows["ci_high"], colors=colours, lw=1.8)
    ax.scatter(centres, heights, c=colours, s=30, zorder=3)
    ax.set_yticks(heights, labels, **font)
    ax.set_ylim(lines.sum() - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#eef0f3")
    return ax


def manhattan(table: pd.DataFrame, ax: Axes | None = None, *, cut: float = 0.05) -> Axes:
    """Plot −log₁₀ p against each feature's place in the table.

    With columns `chromosome` and `position` it is along the genome, and features that lack them
    come last. A dashed line marks significance. In a large table, points that others would hide are
    left out.

    Parameters
    ----------
    table : DataFrame
        What `infer` returns, or the coefficients of a `fit`.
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
    evidence_of(table)
    ax = prepare(ax, "", "")
    draw_manhattan(table, ax, cut)
    return ax


def draw_manhattan(
    table: pd.DataFrame, ax: Axes, cut: float, is_named: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw `manhattan`. Return what `evidence_of` does, and where on the axis those are."""
    places, evidence = evidence_of(table)
    if is_mapped(table):
        ax = prepare(ax, "Chromosome", EVIDENCE)
        x = _along_genome(ax, table)[places]
    else:
        ax, x = prepare(ax, "Feature, in the order of the data", EVIDENCE), places + 1
        ax.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    line = 1.0
    if len(places):
        found = table["p_adjusted"].to_numpy(float)[places] < cut
        # Bonferroni's, moved as far as the adjustment that was used differs from it.
        ends = evidence[~found].max(initial=0) + 0.01, evidence[found].min(initial=np.inf)
        line = float(np.clip(np.log10(len(table) / cut), *ends))
        ax.axhline(line, color=INK, ls="--", lw=0.8)
    draw_evidence(ax, table, places, x, evidence, cut, line, is_named)
    return places, evidence, x


def _order(name: str) -> tuple[int, int, str]:
    """Put 2 before 10, then X, Y and the mitochondrion, then any others."""
    bare = re.sub(r"^chr_?", "", name.casefold())
    if bare.isdecimal():
        return 0, int(bare), name
    named = ("x", "y", "xy", "m", "mt")
    return 1, named.index(bare) if bare in named else len(named), name


def _along_genome(ax: Axes, table: pd.DataFrame) -> np.ndarray:
    """Return each row's place on the axis, and shade and name the chromosomes."""
    placed = is_placed(table)
    names = table["chromosome"][placed].astype(str)
    positions = table["position"][placed].astype(float)
    ends = positions.groupby(names.to_numpy()).agg(["min", "max"])
    ends = ends.loc[sorted(ends.index, key=_order)]
    lengths = (ends["max"] - ends["min"]).clip(lower=1)
    gap = _GAP * lengths.sum() * min(1, 30 / len(ends))
    starts = (lengths + gap).cumsum() - lengths
    x, stop = np.empty(len(table)), (starts + lengths).iloc[-1]
    x[placed] = positions.to_numpy() + (starts - ends["min"])[names].to_numpy()
    spans = list(zip(ends.index, starts, lengths, strict=True))
    if not placed.all():
        spans.append(("?", stop + gap, 2 * _NAMED * stop))
        x[~placed] = stop + gap + np.linspace(0, spans[-1][2], (~placed).sum())
    stop = sum(spans[-1][1:]) + gap
    wide = [span for span in spans if span[2] + gap >= _NAMED * stop]
    for _, start, length in wide[1::2]:
        ax.axvspan(start - gap / 2, start + length + gap / 2, color=_SHADE, lw=0, zorder=0)
    labels, font = lettering([chromosome_name(span[0]) for span in wide], width=10)
    ax.set_xticks([start + length / 2 for _, start, length in wide], labels, **font)
    ax.tick_params(axis="x", length=0)
    ax.set_xlim(0, stop)
    return x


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
    places, evidence = evidence_of(table)
    ax = prepare(ax, COEFFICIENT, EVIDENCE)
    ax.update_datalim([(0, 0)])
    return draw_evidence(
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
    _, evidence = evidence_of(table)
    ax = prepare(ax, f"Expected {EVIDENCE}", f"Observed {EVIDENCE}")
    count = len(evidence)
    if not count:
        return say(ax, "No feature has a p-value")
    expected = -np.log10(np.arange(1, count + 1) / (count + 1))
    # The k-th smallest of n uniform values is Beta(k, n + 1 − k).
    ranks = np.unique(np.geomspace(1, count, 200).round().astype(int))
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, q)) for q in (0.975, 0.025))
    ax.fill_between(expected[ranks - 1], low, high, color=GREY, alpha=0.25, lw=0)
    ax.plot([0, expected[0]], [0, expected[0]], "--", color=INK, lw=0.8)
    draw_points(ax, expected, np.sort(evidence)[::-1], BLUE, 12)
    return ax
