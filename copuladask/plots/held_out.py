"""Held-out predictions against the response."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copuladask.plots.drawing import (
    BLUE,
    INK,
    RED,
    class_names,
    draw_points,
    lettering,
    log_axis,
    prepare,
    say,
)
from copuladask.plots.of_model import check_model
from copuladask.plots.survival_curves import survival_curves


def held_out(model: Any, ax: Axes | None = None) -> Axes:
    """Plot each sample's cross-validated prediction against its observed response.

    A binary response shows the predicted probability within each class. A positive response
    with a long upper tail gets logarithmic axes. A censored time gets `survival_curves`.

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
    >>> ax = held_out(model, ax=Figure().subplots())
    """
    check_model(model)
    if hasattr(model, "cv_events_"):
        return survival_curves(model, ax)
    ax = prepare(ax, "Observed", "Predicted when held out")
    pairs = np.array([model.cv_observed_, model.cv_predicted_], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    observed, predicted = pairs
    if not pairs.size:
        return say(ax, "No sample was held out")
    if hasattr(model, "classes_"):
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(observed))
        for value, colour in enumerate((BLUE, RED)):
            rows = observed == value
            if rows.any():
                draw_points(ax, value + jitter[rows], predicted[rows], colour, 18)
                ax.hlines(np.median(predicted[rows]), value - 0.3, value + 0.3, color=INK)
        labels, font = lettering(class_names(model), width=20)
        ax.set_xticks([0, 1], labels, **font)
        ax.set_ylabel(f"Held-out probability of {labels[1]}", **font)
        ax.set(xlim=(-0.6, 1.6), ylim=(-0.03, 1.03))
        return ax
    low, middle, high = pairs.min(), np.median(observed), pairs.max()
    if low > 0 and high > 10 * low and high - middle > 5 * (middle - low):
        log_axis(ax, "x")
        log_axis(ax, "y")
    draw_points(ax, observed, predicted, BLUE, 18)
    ax.plot([low, high], [low, high], "--", color=INK, lw=0.8)
    return ax
