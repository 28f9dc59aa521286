"""Redraw the README's picture: which mutations of HIV go with resistance to the drug AZT.

Usage: python -m benchmarks.readme_picture [OUT.png]. It reads the real tables (CONTRIBUTING.md).
"""

import sys

from matplotlib.figure import Figure

import copuladask as cd
from benchmarks.harness import ROOT
from benchmarks.studies.data import FOLDER
from copuladask.methods.multiplicity import adjust
from copuladask.plots.drawing import BLUE, GREY, INK, RED


def draw(result):
    table, signals = result.coefficients, result.signals.set_index("feature")
    position = table.index.to_series().str.extract(r"(\d+)")[0].astype(int)
    is_associated = adjust(table["marginal_p"], "holm", len(table)) < 0.05
    figure = Figure(figsize=(10, 3.3), dpi=150, layout="constrained")
    alone, together = figure.subplots(1, 2, sharex=True, sharey=True)

    shades = [INK if is_so else GREY for is_so in is_associated]
    alone.vlines(position, 0, table["marginal"], colors=shades, linewidth=0.7)
    alone.scatter(position, table["marginal"], s=is_associated * 11 + 5, c=shades, linewidths=0)
    alone.set_ylabel("Correlation with resistance")
    _title(alone, f"One at a time, {is_associated.sum()} of {len(table)} mutations are associated")

    others = position.drop(signals.index)
    together.scatter(others, 0 * others, s=5, c=GREY, linewidths=0)
    for name, effect in signals["estimate"].items():
        colour = RED if effect > 0 else BLUE
        together.vlines(position[name], 0, effect, colors=colour, linewidth=1.2)
        together.scatter(position[name], effect, s=42, c=colour, zorder=3)
        label = {"xytext": (-7, 0), "textcoords": "offset points", "ha": "right", "va": "center"}
        together.annotate(name.removeprefix("RT"), (position[name], effect), color=colour, **label)
    for words, height, colour in (("more resistant", 0.93, RED), ("less resistant", 0.05, BLUE)):
        together.text(0.02, height, words, color=colour, transform=together.transAxes)
    together.set_ylabel("Effect on resistance")
    _title(together, f"Fitted together, {signals['signal'].nunique()} stand out as signals")

    for ax in (alone, together):
        ax.set_xlabel("Position in the reverse transcriptase")
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _title(ax, text):
    ax.set_title(text, loc="left", fontsize=11, fontweight="bold")


if __name__ == "__main__":
    phenotypes = FOLDER / "hiv_resistance.csv"
    found = cd.fit(FOLDER / "hiv_mutations.csv.gz", "AZT", phenotypes=phenotypes, infer="none")
    print(found.signals.to_string(index=False))
    draw(found).savefig(sys.argv[1] if sys.argv[1:] else ROOT / "docs" / "images" / "hiv.png")
