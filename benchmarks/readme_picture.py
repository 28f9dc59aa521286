"""Redraw the README's picture: the loci of three traits of a yeast cross, and the published ones.

Usage: python -m benchmarks.readme_picture [OUT.png]. It reads the real tables (CONTRIBUTING.md).
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import copuladask as cd
from benchmarks.harness import ROOT
from benchmarks.studies.data import FOLDER
from copuladask.plots.drawing import BLUE, GREY, INK, RED

TRAITS = ["Caffeine", "Neomycin", "Zeocin"]
_GAP = 40_000


def draw(results, published):
    figure = Figure(figsize=(10, 4.6), dpi=150, layout="constrained")
    panels = figure.subplots(len(TRAITS), sharex=True)
    lengths = results[TRAITS[0]].coefficients.groupby("chromosome", sort=False)["position"].max()
    starts = (lengths + _GAP).cumsum() - lengths
    for ax, trait in zip(panels, TRAITS, strict=True):
        _draw_trait(ax, trait, results[trait], published[published["trait"] == trait], starts)
        for start, length in zip(starts[::2], lengths[::2], strict=True):
            ax.axvspan(start - _GAP / 2, start + length + _GAP / 2, color="0.96", zorder=0)
        ax.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xticks(starts + lengths / 2, lengths.index)
    panels[-1].set(xlabel="Chromosome", xlim=(0, (starts + lengths).max() + _GAP))
    figure.supylabel("−log₁₀ p of the mixed-model scan", fontsize=10)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False, handletextpad=0)
    return figure


def _draw_trait(ax, trait, result, loci, starts):
    table, signals = result.coefficients, result.signals
    x = table["chromosome"].map(starts) + table["position"]
    y = -np.log10(table["mixed_p"])
    ax.scatter(x, y, s=1.5, c=GREY, linewidths=0)
    best = signals.drop_duplicates("signal")
    for is_chosen, colour, parent in (
        (best["estimate"] > 0, RED, "wine"),
        (best["estimate"] < 0, BLUE, "laboratory"),
    ):
        names, label = (
            best["feature"][is_chosen],
            f"Signal: more growth with the {parent} allele",
        )
        ax.scatter(x[names], y[names], s=34, c=colour, edgecolors="white", label=label)
    offsets, below = loci["chromosome"].astype(str).map(starts), -0.1 * y.max()
    peaks = offsets + loci["peak"]
    ax.scatter(peaks, [below] * len(loci), s=22, c=INK, marker="^", label="Published locus")
    ax.set_ylim(2 * below, 1.15 * y.max())

    pairs = loci.astype({"chromosome": str}).reset_index().merge(signals, on="chromosome")
    met = pairs[pairs["position"].between(pairs["left"], pairs["right"])]
    title = (
        f"{trait}: {len(best)} signals, which meet {met['index'].nunique()} of "
        f"{len(loci)} published loci"
    )
    print(f"{title}; {met['signal'].nunique()} signals meet one")
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold")


if __name__ == "__main__":
    found = cd.fit(
        FOLDER / "yeast_markers.csv.gz",
        TRAITS,
        phenotypes=FOLDER / "yeast_traits.csv",
        annotations=FOLDER / "yeast_map.csv.gz",
        infer="none",
    )
    picture = draw(found, pd.read_csv(FOLDER / "yeast_qtl.csv"))
    picture.savefig(sys.argv[1] if sys.argv[1:] else ROOT / "docs" / "images" / "yeast.png")
