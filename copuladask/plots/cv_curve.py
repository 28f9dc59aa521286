"""The curve of cross-validation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copuladask.plots.drawing import (
    BLUE,
    prepare,
)
from copuladask.plots.of_model import PENALTY, check_model, mark_penalty


def cv_curve(model: Any, ax: Axes | None = None) -> Axes:
    """Plot the held-out loss, ± one standard error, against the penalty.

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
    >>> ax = cv_curve(model, ax=Figure().subplots())
    """
    check_model(model)
    ax = prepare(ax, PENALTY, "Held-out squared error")
    loss, error = np.asarray(model.cv_loss_), np.asarray(model.cv_loss_se_)
    ax.fill_between(model.alphas_, loss - error, loss + error, color=BLUE, alpha=0.15, lw=0)
    ax.plot(model.alphas_, loss, "o-", color=BLUE, markersize=3, lw=1.2)
    mark_penalty(ax, model)
    return ax
