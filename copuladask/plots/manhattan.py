"""The evidence for each feature, in order."""

import pandas as pd
from matplotlib.axes import Axes

from copuladask.plots.drawing import (
    prepare,
)
from copuladask.plots.of_table import EVIDENCE, draw_evidence, evidence_of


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
    places, evidence = evidence_of(table)
    ax = prepare(ax, "Feature, in the order of the data", EVIDENCE)
    ax.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return draw_evidence(ax, table, places, places + 1, evidence, cut)
