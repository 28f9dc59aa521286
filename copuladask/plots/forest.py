"""The strongest estimates, with their intervals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask import display
from copuladask.errors import InputValueError
from copuladask.plots.drawing import BLUE, GREY, INK, RED, lettering, prepare, say
from copuladask.plots.of_table import COEFFICIENT, evidence_of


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
        ax.set_xlabel("Lasso coefficient (latent standard deviations)")
    if rows.empty:
        return say(ax, "No feature was selected or tested")
    heights = np.arange(len(rows))
    colours = np.where(coloured, np.where(centres > 0, RED, BLUE), GREY).tolist()
    ax.axvline(0, color=INK, lw=0.6)
    ax.hlines(heights, rows["ci_low"], rows["ci_high"], colors=colours, lw=1.8)
    ax.scatter(centres, heights, c=colours, s=30, zorder=3)
    labels, font = lettering(display.labels(rows), width=36)
    ax.set_yticks(heights, labels, **font)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#eef0f3")
    return ax
