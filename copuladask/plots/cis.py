"""Plots of `cis`: where the best variants lie, the genes' p-values, and one gene's window."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask.io.places import chromosome_name
from copuladask.plots.coefficients import EVIDENCE
from copuladask.plots.drawing import BLUE, GREY, INK, RED, draw_points, prepare

# Of a gene's signals, the strongest first. They stay apart under colour blindness.
_SIGNAL_COLOURS = (RED, BLUE, "#009e73", "#cc79a7", "#e69f00")


def draw_distances(distances: pd.Series, window: int, ax: Axes) -> Axes:
    """Draw how far the genes' best variants are from their starts."""
    ax = prepare(ax, "Best variant, from the gene's start (kb)", "Genes found")
    kilobases = distances.to_numpy(float) / 1e3
    reach = max(np.abs(kilobases).max(), window / 1e3, 1e-3)
    ax.hist(kilobases, np.linspace(-reach, reach, 52).tolist(), color=BLUE)
    ax.locator_params(axis="y", integer=True)
    return ax


def draw_p_values(p_values: pd.Series, ax: Axes) -> Axes:
    """Draw the genes' p-values, which are flat where there is nothing to find."""
    ax = prepare(ax, "Gene's p-value", "Genes")
    ax.hist(p_values.dropna(), np.linspace(0, 1, 21).tolist(), color=GREY)
    ax.locator_params(axis="y", integer=True)
    return ax


def draw_window(pairs: pd.DataFrame, members: pd.DataFrame, gene: pd.Series, ax: Axes) -> Axes:
    """Draw a gene's tests along its window, with each signal's members in a colour."""
    ax = prepare(ax, f"Chromosome {chromosome_name(gene['chromosome'])} (Mb)", EVIDENCE)
    ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    x, evidence = pairs["position"].to_numpy() / 1e6, -np.log10(pairs["pval_nominal"].to_numpy())
    draw_points(ax, x, evidence, GREY, 6)
    ax.axvline(gene["start"] / 1e6, color=INK, lw=0.6, zorder=0)
    if gene["pval_nominal_threshold"] > 0:
        ax.axhline(-np.log10(gene["pval_nominal_threshold"]), color=INK, lw=0.6, ls="--")
    for number, own in members.groupby("signal"):
        at = pd.Index(pairs["variant_id"]).get_indexer(own["variant_id"])
        colour = _SIGNAL_COLOURS[(number - 1) % len(_SIGNAL_COLOURS)]
        areas = 16 + 70 * own["probability"].to_numpy()
        ax.scatter(x[at], evidence[at], areas, colour, lw=0, alpha=0.85)
    ax.set_ylim(bottom=0)
    return ax
