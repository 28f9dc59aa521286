"""Drawing a report's plots, as SVG images held in their own addresses."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from copuladask.plots.drawing import INK, viewer_has_fonts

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
# Matplotlib's settings are the process's. Threads that overlapped would restore each other's.
_SETTINGS_LOCK = threading.RLock()


@contextmanager
def report_style() -> Iterator[None]:
    """The report's style, in which a browser sets the text."""
    token = viewer_has_fonts.set(True)
    try:
        with (
            _SETTINGS_LOCK,
            matplotlib.style.context(["default", _STYLE]),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            yield
    finally:
        viewer_has_fonts.reset(token)


def as_image(draw: Callable[..., object], size: tuple[float, float]) -> str:
    # As an image rather than inline markup, an SVG can run nothing and be saved on its own.
    svg = io.BytesIO()
    with report_style():
        figure = Figure(size, layout="constrained")
        draw(ax=figure.subplots())
        # `savefig` would draw everything twice, the first time only to lay it out.
        figure.set_dpi(160)
        FigureCanvasSVG(figure).print_svg(svg, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
