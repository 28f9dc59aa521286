"""Evidence against the size of the effect."""

import pandas as pd
from matplotlib.axes import Axes

from copuladask.plots.drawing import (
    prepare,
)
from copuladask.plots.of_table import COEFFICIENT, EVIDENCE, draw_evidence, evidence_of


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
