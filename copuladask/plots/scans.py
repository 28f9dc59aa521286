"""Plots of an association scan: along the genome, around one signal, and against the effect.

A scan is a table of features whose `estimate`, `p_value` and `p_adjusted` are the scan's own.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask.io.places import chromosome_name, is_placed
from copuladask.plots.coefficients import (
    EVIDENCE,
    draw_evidence,
    draw_manhattan,
    evidence_of,
    qq,
    short_labels,
)
from copuladask.plots.drawing import BLUE, GREY, INK, RED, draw_points, label_points, prepare

# A locus is drawn with at least this many features on either side of its members.
_FLANK = 40


def draw_scan(scan: pd.DataFrame, signals: pd.DataFrame, cut: float, ax: Axes) -> Axes:
    """Draw a Manhattan plot, with each signal's best member ringed and numbered."""
    best = signals.drop_duplicates("signal")
    places, evidence, x = draw_manhattan(scan, ax, cut, is_named=best.empty)
    rows = scan.index[places].get_indexer(best["feature"])
    numbers, rows = best["signal"][rows >= 0], rows[rows >= 0]
    ax.scatter(x[rows], evidence[rows], s=46, facecolors="none", edgecolors=INK, lw=0.9, zorder=4)
    label_points(ax, x[rows], evidence[rows], numbers, gap=6)
    for number in ax.texts if len(rows) else ():
        number.set(zorder=5, bbox={"facecolor": "white", "alpha": 0.8, "pad": 0.6, "lw": 0})
    return ax


def draw_qq(scan: pd.DataFrame, inflation: float, ax: Axes) -> Axes:
    """Draw a QQ plot, with λ."""
    qq(scan, ax)
    ax.text(0.04, 0.95, f"λ = {inflation:.2f}", va="top", transform=ax.transAxes)
    return ax


def draw_volcano(scan: pd.DataFrame, cut: float, ax: Axes) -> Axes:
    """Draw −log₁₀ p against the correlation, on an axis that has 0 in its middle."""
    places, evidence = evidence_of(scan)
    ax = prepare(ax, "Correlation of normal scores", EVIDENCE)
    x = scan["estimate"].to_numpy(float)[places]
    reach = 1.12 * np.abs(x).max()
    ax.set_xlim(-reach, reach)
    return draw_evidence(ax, scan, places, x, evidence, cut)


def draw_locus(scan: pd.DataFrame, members: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the scan around a signal whose best member has a place. Members come best first."""
    chromosome = scan.loc[members["feature"].iloc[0], "chromosome"]
    region = scan[(scan["chromosome"] == chromosome).to_numpy()]
    region = region[is_placed(region)].sort_values("position", kind="stable")
    inside = np.flatnonzero(region.index.isin(members["feature"]))
    flank = max(_FLANK, (inside[-1] - inside[0]) // 2)
    region = region.iloc[max(inside[0] - flank, 0) : inside[-1] + flank + 1]
    last = region["position"].iloc[-1]
    size, unit = (1e6, " (Mb)") if last >= 2e6 else (1e3, " (kb)") if last >= 2e3 else (1, "")
    ax = prepare(ax, f"Chromosome {chromosome_name(chromosome)}{unit}", EVIDENCE)
    ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")

    places, evidence = evidence_of(region)
    region = region.iloc[places]
    x, own = region["position"].to_numpy(float) / size, members.set_index("feature")
    probability = own["probability"].reindex(region.index).to_numpy(float)
    is_member = np.isfinite(probability)
    draw_points(ax, x[~is_member], evidence[~is_member], GREY, 9)
    colours = np.where(own["estimate"][region.index[is_member]] > 0, RED, BLUE).tolist()
    areas = 16 + 70 * probability[is_member]
    ax.scatter(x[is_member], evidence[is_member], areas, colours, edgecolors="white", lw=0.4)
    top = 1.25 * evidence.max(initial=1)
    ax.set_ylim(0, top)
    best = region.index == own.index[0]
    if best.any():
        # Above the points, which crowd around the best one.
        ax.vlines(x[best], evidence[best], 0.92 * top, color=INK, lw=0.5, zorder=0)
        label_points(ax, x[best], np.array([0.92 * top]), short_labels(region[best]), width=18)
    return ax
