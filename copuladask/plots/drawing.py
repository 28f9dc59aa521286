"""What the plots share: colours, axes, thinned points, and names drawn as they are written."""

import re
from collections.abc import Iterable
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from copuladask.display import display_width, printable, shorten
from copuladask.errors import InputTypeError

# Blue and vermilion stay apart under every common colour blindness.
BLUE, RED, GREY, INK = "#0072b2", "#d55e00", "#9aa3ad", "#30363d"

# Set while drawing a figure whose text a browser will set, in fonts that we can't see.
viewer_has_fonts = ContextVar("viewer_has_fonts", default=False)

_FALLBACK_FONTS = (
    "DejaVu Sans",
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "PingFang SC",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "Malgun Gothic",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
)
# No plot has room for a name that is longer still, which is far beyond a whole lineage.
_LONGEST_NAME = 250
# How many characters of an axis's label fit in an inch.
_PER_INCH = 11
# Past this many, points mostly hide each other. A cell of the grid is smaller than a marker.
_THIN_ABOVE, _GRID = 5000, 250

# Labels, and the text properties to draw them with.
Lettering = tuple[list[str], dict[str, Any]]


def size_of(ax: Axes) -> np.ndarray:
    """Return the width and height of the figure that holds some axes, in inches."""
    return np.array(ax.figure.bbox.size) / ax.figure.dpi


def prepare(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be one matplotlib Axes or None; got a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    for axis, text, inches in zip((ax.xaxis, ax.yaxis), (xlabel, ylabel), size_of(ax), strict=True):
        (label,), font = lettering([text], width=max(int(_PER_INCH * inches), 24))
        axis.set_label_text(label, **font)
    return ax


def say(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", va="center", color=INK, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


class _LogTicks(ticker.LogLocator):
    """Even ticks within a decade, 1, 2 and 5 over a few, and powers of ten over many."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high < 10 * low:
            ticks = np.asarray(ticker.MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high))
            return ticks[ticks > 0]
        self.set_params(subs=(1,) if high > 500 * low else (1, 2, 5))
        return super().tick_values(vmin, vmax)


def log_axis(ax: Axes, name: str) -> None:
    """Make axis "x" or "y" logarithmic, with plain numbers at its ticks."""
    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def lettering(names: Iterable[object], width: int) -> Lettering:
    """Return names in lines of `width`, and the text properties that draw them literally.

    A character that no installed font has is spelled by its code: matplotlib would draw the
    same box for each, and warn at every drawing.
    """
    labels = [shorten(printable(name), _LONGEST_NAME) for name in names]
    families = list(rcParams["font.family"])
    absent = {character for character in "".join(labels) if not character.isascii()}
    if absent:
        absent = _absent_from(families, absent)
        installed = set(font_manager.get_font_names())
        for family in _FALLBACK_FONTS:
            if absent and family in installed and (rest := _absent_from([family], absent)) < absent:
                families.append(family)
                absent = rest
    if not viewer_has_fonts.get():
        codes = {ord(character): ascii(character)[1:-1] for character in absent}
        labels = [label.translate(codes) for label in labels]
    labels = [_in_lines(label, width) for label in labels]
    return labels, {"fontfamily": families, "parse_math": False, "usetex": False}


def _in_lines(text: str, width: int) -> str:
    """Break text after spaces and a lineage's separators, and within a word only if it must."""
    lines = [""]
    for word in re.split(r"(?<=[ |;])|(?<=[^_]_)(?!_)", text):
        for piece in [word] if display_width(word) <= width else word:
            if display_width((lines[-1] + piece).rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return "\n".join(lines)


def _absent_from(families: list[str], characters: set[str]) -> set[str]:
    path = font_manager.findfont(font_manager.FontProperties(family=families))
    font = font_manager.get_font(path)
    return {character for character in characters if not font.get_char_index(ord(character))}


def drawable_unit(values: np.ndarray, axis: Axis) -> float:
    """Return what to divide values by, since Matplotlib overflows near the largest number."""
    if (largest := float(np.abs(values[np.isfinite(values)]).max(initial=0))) < 1e300:
        return 1.0
    axis.set_label_text(f"{axis.get_label_text()}, in units of {largest:.3g}")
    return largest


def draw_points(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str, size: float) -> None:
    """Scatter points. Of very many, keep one in each cell of a grid finer than the marker."""
    if len(x) > _THIN_ABOVE:
        across, up = _cells(ax.xaxis, x), _cells(ax.yaxis, y)
        kept = np.unique(across * (_GRID + 1) + up, return_index=True)[1]
        x, y = x[kept], y[kept]
    ax.scatter(x, y, s=size, color=colour, alpha=0.8, lw=0, rasterized=len(x) > 1000)


def _cells(axis: Axis, values: np.ndarray) -> np.ndarray:
    values = axis.get_transform().transform(values)
    return ((values - values.min()) / (np.ptp(values) or 1) * _GRID).astype(np.int32)


def label_points(
    ax: Axes, x: np.ndarray, y: np.ndarray, names: Iterable[object], width: int = 36, gap: int = 4
) -> None:
    """Name points in turn, passing over any whose label would cover another point or label."""
    labels, font = lettering(names, width)
    ax.autoscale_view()
    # Everything is in typographic points from the lower left corner of the axes.
    size, scale = 8, np.array(ax.bbox.size) * 72 / ax.figure.dpi
    spots = (ax.transData - ax.transAxes).transform(np.c_[x, y]) * scale
    taken = [(across - 2, across + 2, up, size / 2) for across, up in spots]
    for label, point, (across, up) in zip(labels, np.c_[x, y], spots, strict=True):
        lines = label.split("\n")
        length, half = 0.62 * size * max(map(display_width, lines)), size * (0.6 * len(lines) - 0.1)
        for side, start in ((1, across + gap), (-1, across - gap - length)):
            stop = start + length
            clash = any(start < b and a < stop and abs(up - at) < half + h for a, b, at, h in taken)
            if not clash and start > 0 and stop < scale[0]:
                taken.append((start, stop, up, half))
                text = ax.annotate(label, point, (side * gap, 0), textcoords="offset points")
                text.set(ha="left" if side > 0 else "right", va="center", size=size, **font)
                break
