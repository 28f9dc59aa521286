"""The evidence for each feature, in order or along the chromosomes."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask.plots.drawing import INK, lettering, prepare
from copuladask.plots.of_table import EVIDENCE, draw_evidence, evidence_of

# Of the axis: the gap between chromosomes, and the least room for one's name.
_GAP, _NAMED = 0.004, 0.016
_SHADE = "#f0f3f6"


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
    return draw_evidence(ax, table, places, x, evidence, cut, line)


def is_mapped(table: pd.DataFrame) -> bool:
    """Tell whether most features have a place. PLINK writes chromosome 0 for none."""
    return {"chromosome", "position"} <= set(table) and _is_placed(table).mean() > 0.5


def _is_placed(table: pd.DataFrame) -> np.ndarray:
    known = table[["chromosome", "position"]].notna().all(axis="columns")
    return (known & (table["chromosome"].astype(str) != "0")).to_numpy()


def _order(name: str) -> tuple[int, int, str]:
    """Put 2 before 10, then X, Y and the mitochondrion, then any others."""
    bare = re.sub(r"^chr_?", "", name.casefold())
    if bare.isdecimal():
        return 0, int(bare), name
    named = ("x", "y", "xy", "m", "mt")
    return 1, named.index(bare) if bare in named else len(named), name


def _along_genome(ax: Axes, table: pd.DataFrame) -> np.ndarray:
    """Give each row's place on the axis, and shade and name the chromosomes."""
    placed = _is_placed(table)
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
    labels, font = lettering([re.sub(r"(?i)^chr_?(?=.)", "", span[0]) for span in wide], width=10)
    ax.set_xticks([start + length / 2 for _, start, length in wide], labels, **font)
    ax.tick_params(axis="x", length=0)
    ax.set_xlim(0, stop)
    return x
