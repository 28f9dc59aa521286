"""P-values against those of pure noise."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv

from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    draw_points,
    prepare,
    say,
)
from copuladask.plots.of_table import EVIDENCE, evidence_of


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
