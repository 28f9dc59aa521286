"""The report's plots, as SVG images held in their own addresses."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib.style
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from copuladask import plots
from copuladask.display import labels
from copuladask.methods.multiplicity import adjust
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.model.response import CensoredTime
from copuladask.plots.coefficients import is_mapped
from copuladask.plots.drawing import INK, viewer_has_fonts
from copuladask.plots.models import draw_member, draw_path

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
    model: LassoModel, table: pd.DataFrame, response: str, cut: float, method: str
) -> dict[str, str]:
    """An image address for each plot that has something to show."""
    n_tested, n_selected = table["p_value"].notna().sum(), (table["lasso"].fillna(0) != 0).sum()
    names = None
    if "symbol" in table and model.names is not None:
        names = [*labels(table), *model.names[len(table) :]]
    images = {
        "cv_curve": _image(partial(plots.cv_curve, model), _HALF),
        "coefficient_path": _image(partial(draw_path, model, names), _HALF),
    }
    images["held_out"] = _held_out(model, response)
    if is_mapped(table) and "marginal_p" in table:
        alone = table.assign(estimate=table["marginal"], p_value=table["marginal_p"])
        alone["p_adjusted"] = adjust(alone["p_value"], method, len(alone))
        images["alone"] = _image(partial(plots.manhattan, alone, cut=cut), (_FULL_WIDTH, 3))
    if rows := min(FOREST_ROWS, n_tested or n_selected):
        forest = partial(plots.forest, table, rows, cut=cut)
        images["forest"] = _image(forest, (_FULL_WIDTH, 0.8 + 0.21 * rows))
    if n_tested:
        images["manhattan"] = _image(partial(plots.manhattan, table, cut=cut), (_FULL_WIDTH, 3))
        images["volcano"] = _image(partial(plots.volcano, table, cut=cut), _HALF)
        images["qq"] = _image(partial(plots.qq, table), _HALF)
    return images


def _held_out(model: LassoModel, response: str) -> str:
    if isinstance(model.response, CensoredTime):
        return _image(partial(plots.survival_curves, model, response=response), _HALF)
    return _image(partial(plots.held_out, model), _HALF)


def draw_signals(
    model: SignalModel,
    response: str,
    signals: pd.DataFrame,
    most: int = 6,
    size: tuple[float, float] = _THIRD,
) -> list[str]:
    """An image of each signal whose best member's values the model keeps."""
    best = signals.drop_duplicates("signal")
    names = labels(best, best["feature"])[: min(model.fit.curves["leaders"].shape[1], most)]
    return [
        _image(partial(draw_member, model, number, name, response), size)
        for number, name in enumerate(names, 1)
    ]


def draw_glance(
    response: str, signals: pd.DataFrame, model: LassoModel, signal_model: SignalModel | None
) -> list[tuple[str, str]]:
    """The titles and images of one response among many."""
    first = draw_signals(signal_model, response, signals, 1, _HALF) if signal_model else []
    titled = [("The first signal", image) for image in first]
    return [*titled, ("The Lasso, on held-out samples", _held_out(model, response))]


def _image(draw: Callable[..., object], size: tuple[float, float]) -> str:
    # As an image rather than inline markup, an SVG can run nothing and be saved on its own.
    svg = io.BytesIO()
    token = viewer_has_fonts.set(True)
    try:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure = Figure(size, layout="constrained")
            draw(ax=figure.subplots())
            # `savefig` would draw everything twice, the first time only to lay it out.
            figure.set_dpi(160)
            FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None})
    finally:
        viewer_has_fonts.reset(token)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
