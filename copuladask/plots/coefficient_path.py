"""The Lasso's coefficients along its path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    lettering,
    prepare,
    say,
)
from copuladask.plots.of_model import PENALTY, check_model, mark_penalty

_PATH_COLOURS = (BLUE, RED, "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#6a3d9a", INK)
# More lines than this merge into a grey band, and only swell the file.
_MAX_PATHS = 300


def coefficient_path(model: Any, ax: Axes | None = None) -> Axes:
    """Plot the coefficients against the penalty, naming the largest of the chosen model.

    Of more than 300 features on the path, the 300 largest are drawn.

    Parameters
    ----------
    model : CopulaLassoCV
        Fitted.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> model = cd.CopulaLassoCV().fit(data.X, data.y)
    >>> ax = coefficient_path(model, ax=Figure().subplots())
    """
    check_model(model)
    ax = prepare(ax, PENALTY, "Lasso coefficient")
    features, values = np.asarray(model._path_features, int), np.asarray(model._path_values)
    if not len(features):
        return say(ax, "No feature entered the model")
    chosen = np.abs(model.coef_[features])
    order = np.lexsort((-np.abs(values).max(axis=1), -chosen))[:_MAX_PATHS]
    named = order[: min(len(_PATH_COLOURS), np.count_nonzero(chosen))]
    lines = [
        ax.plot(model.alphas_, values[row], color=colour, lw=1.6, zorder=3)[0]
        for row, colour in zip(named, _PATH_COLOURS, strict=False)
    ]
    for row in order[len(named) :]:
        ax.plot(model.alphas_, values[row], color=GREY, lw=0.7, alpha=0.7)
    if lines:
        names = getattr(model, "feature_names_in_", range(model.n_features_in_))
        labels, font = lettering([names[feature] for feature in features[named]], width=20)
        # A legend drops labels that start with an underscore, so they are filled in afterwards.
        beside: dict[str, Any] = {
            "loc": "center left",
            "bbox_to_anchor": (1, 0.5),
            "handlelength": 1,
        }
        legend = ax.legend(lines, ["x"] * len(lines), frameon=False, fontsize="small", **beside)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **font)
    ax.axhline(0, color=INK, lw=0.6)
    mark_penalty(ax, model)
    return ax
