"""The report's plots, as SVG images held in their own addresses."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from copuladask import plots
from copuladask.plots.drawing import INK, viewer_has_fonts

# With more rows the plot no longer fits a screen.
FOREST_ROWS = 20

_STYLE = {
    # Text stays text, so the reader's fonts draw names that this machine's can't.
    "svg.fonttype": "none",
    "svg.hashsalt": "copuladask",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 10,
    "axes.edgecolor": "#8b949e",
    "axes.labelcolor": INK,
    "text.color": INK,
    "xtick.color": INK,
    "ytick.color": INK,
}
# Inches: the page's column, and two or three plots side by side in it.
_FULL_WIDTH = 10.0
_HALF, _THIRD = (4.9, 3.5), (3.2, 2.7)


def draw_figures(
    model: Any, table: pd.DataFrame, *, cut: float, n_tested: int, n_selected: int
) -> dict[str, str]:
    """Give an image address for each plot that has something to show."""
    images = {
        plot.__name__: _image(partial(plot, model), _HALF)
        for plot in (plots.cv_curve, plots.coefficient_path, plots.held_out)
    }
    if rows := min(FOREST_ROWS, n_tested or n_selected):
        forest = partial(plots.forest, table, rows, cut=cut)
        images["forest"] = _image(forest, (_FULL_WIDTH, 0.8 + 0.21 * rows))
    if n_tested:
        images["manhattan"] = _image(partial(plots.manhattan, table, cut=cut), (_FULL_WIDTH, 3))
        images["volcano"] = _image(partial(plots.volcano, table, cut=cut), _HALF)
        images["qq"] = _image(partial(plots.qq, table), _HALF)
    return images


def draw_signals(model: Any, response: str) -> list[str]:
    """Give an image of each signal whose best member's values the model keeps."""
    numbers = range(1, model._state.fit.curves["leaders"].shape[1] + 1)
    return [
        _image(partial(plots.best_member, model, n, response=response), _THIRD) for n in numbers
    ]


def _image(draw: Callable[..., Any], size: tuple[float, float]) -> str:
    # As an image rather than inline markup, an SVG can run nothing and be saved on its own.
    svg = io.BytesIO()
    token = viewer_has_fonts.set(True)
    try:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure = Figure(size, layout="constrained")
            draw(ax=figure.subplots())
            figure.savefig(svg, format="svg", dpi=160, metadata={"Date": None})
    finally:
        viewer_has_fonts.reset(token)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
