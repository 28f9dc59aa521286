"""The response against the best member of a signal."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from copuladask.errors import InputTypeError, InputValueError
from copuladask.plots.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    class_names,
    draw_points,
    lettering,
    prepare,
)

# A feature with no more values than this, such as a genotype, is drawn as groups.
_FEW_VALUES = 6


def best_member(
    model: Any, signal: int = 1, ax: Axes | None = None, *, response: str = "y"
) -> Axes:
    """Plot the training response against the likeliest member of one signal.

    The points are as measured. The dashed line is the effect in a sample that is otherwise typical,
    and may run against them where the member comes with other causes. Censored times are grey.

    Parameters
    ----------
    model : CopulaSuSiE
        Fitted.
    signal : int
        Its number in `signals_`. A model keeps the values of its first six.
    ax : matplotlib.axes.Axes, optional
    response : str
        The label of the response.

    Examples
    --------
    >>> import copuladask as cd
    >>> from matplotlib.figure import Figure
    >>> data = cd.datasets.make_copula_regression(200, 20, 2)
    >>> ax = best_member(cd.CopulaSuSiE().fit(data.X, data.y), ax=Figure().subplots())
    """
    if not hasattr(model, "signals_"):
        raise InputTypeError(f"model must be a fitted CopulaSuSiE; got a {type(model).__name__}.")
    curves = model._state.fit.curves
    if signal not in range(1, (kept := curves["leaders"].shape[1]) + 1):
        raise InputValueError(
            f"signal must be among the {kept} that can be plotted, got {signal!r}."
        )
    best = model.signals_[model.signals_["signal"] == signal].iloc[0]
    pairs = np.array([curves["leaders"][:, signal - 1], curves["observed"]], float)
    x, y = pairs[:, (is_known := np.isfinite(pairs).all(axis=0))]
    seen = curves.get("events", is_known)[is_known]
    ax, jitter = prepare(ax, best["feature"], response), np.random.default_rng(0).uniform
    levels, places = np.unique(x, return_inverse=True)
    if classes := class_names(model):
        labels, font = lettering(classes, width=20)
        ax.set_yticks([0, 1], labels, **font)
    shown = y + jitter(-0.12, 0.12, len(y)) if classes else y
    effect = _effect(model._state, best["estimate"], np.bincount(places))
    if len(levels) <= _FEW_VALUES:
        x = places + jitter(-0.25, 0.25, len(x))
        ax.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
        # The median of censored times would be too short.
        for at in range(len(levels) if seen.all() else 0):
            middle = (np.mean if classes else np.median)(y[places == at])
            ax.hlines(middle, at - 0.35, at + 0.35, color=INK, zorder=3)
        levels = np.arange(len(levels))
    ax.plot(levels, effect, "--", color=INK, linewidth=1.8, zorder=4)
    for rows, colour in ((~seen, GREY), (seen, RED if best["estimate"] > 0 else BLUE)):
        if rows.any():
            draw_points(ax, x[rows], shown[rows], colour, 12 if len(x) < 500 else 5)
    return ax


def _effect(state: Any, estimate: float, sizes: np.ndarray) -> np.ndarray:
    """Give the median response, or the upper class's chance, at levels of these sizes."""
    scores = ndtri((np.cumsum(sizes) - (sizes - 1) / 2) / (sizes.sum() + 1))
    scores -= np.average(scores, weights=sizes)
    index = estimate * scores / (np.sqrt(np.average(scores**2, weights=sizes)) or 1)
    if state.times:
        return state.times.point(state.scale * index[:, None])
    if len((predictor := state.fit.predictor).probit):
        return predictor.probability(np.column_stack([index, 0 * index]))
    return predictor.response.from_normal(index, False)
