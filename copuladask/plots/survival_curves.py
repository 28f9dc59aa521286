"""Kaplan–Meier curves of the samples, by their risk when held out."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copuladask.errors import InputTypeError
from copuladask.methods.survival import kaplan_meier
from copuladask.plots.drawing import BLUE, GREY, INK, RED, prepare

# Thirds of fewer samples than this give curves of a few steps.
_FEWEST_FOR_THIRDS = 90


def survival_curves(model: Any, ax: Axes | None = None, *, response: str = "Time") -> Axes:
    """Plot the share still free of the event, in groups by cross-validated risk.

    A sample's risk is from a model that was fitted without it. Ticks mark censored times.

    Parameters
    ----------
    model : CopulaLassoCV
        That of a `copuladask.fit` with an `event`.
    ax : matplotlib.axes.Axes, optional
    response : str
        The label of the time.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(80, 20)
    >>> table = pd.DataFrame(data.X).assign(days=data.y.argsort().argsort(), dead=[1, 1, 1, 0] * 20)
    >>> model = cd.fit(table, "days", event="dead", signals=False).model
    >>> ax = survival_curves(model, ax=Figure().subplots())
    """
    if not hasattr(model, "cv_events_"):
        raise InputTypeError(
            "model must be the Lasso of a censored time, as in fit(..., event=...).model; this "
            f"{type(model).__name__} is not."
        )
    ax = prepare(ax, response, "Share without the event")
    for title, colour, rows in _groups(model.cv_risk_ * model.coef_.any()):
        times, events = model.cv_observed_[rows], model.cv_events_[rows]
        steps, shares = kaplan_meier(times, events)
        x, y = np.r_[min(model.cv_observed_.min(), 0), steps, times.max()], np.r_[1, shares]
        title = f"{title}: {events.sum():,} events in {len(times):,}"
        ax.step(x, np.r_[y, y[-1]], where="post", color=colour, lw=1.6, label=title)
        ends = np.unique(times[~events])
        ticks = ends, y[np.searchsorted(steps, ends, "right")]
        ax.plot(*ticks, "|", color=colour, ms=5, mew=0.8, rasterized=len(ends) > 1000)
    ax.set_ylim(0, 1.03)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _groups(risk: np.ndarray) -> list[tuple[str, str, np.ndarray]]:
    kinds = [("Low risk", BLUE), ("Middle", GREY), ("High risk", RED)]
    kinds = kinds if len(risk) >= _FEWEST_FOR_THIRDS else kinds[::2]
    places = np.searchsorted(np.quantile(risk, np.arange(1, len(kinds)) / len(kinds)), risk)
    groups = [(*kind, places == at) for at, kind in enumerate(kinds) if (places == at).any()]
    return groups if len(groups) > 1 else [("All samples", INK, places >= 0)]
