"""A feature's curve, with its band, on the feature's own scale."""

import pandas as pd
from matplotlib.axes import Axes

from copuladask.plots.drawing import BLUE, GREY, log_axis, prepare

# A feature with no more values than this is drawn as points.
_FEW = 5


def draw_curve(points: pd.DataFrame, name: str, ax: Axes) -> Axes:
    """Draw one feature's rows of `curve_points.tsv`."""
    ax = prepare(ax, name, "Effect (standard deviations)")
    x, curve, low, high = (
        points[column].to_numpy() for column in ("value", "curve", "low", "high")
    )
    ax.axhline(0, color=GREY, lw=0.6)
    if len(x) <= _FEW:
        ax.errorbar(x, curve, (high - low) / 2, color=BLUE, marker="o", lw=1)
        ax.set_xticks(x)
        return ax
    ax.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(x, curve, color=BLUE)
    if x[0] > 0 and x[-1] > 20 * x[0]:
        log_axis(ax, "x")
    return ax
