"""ROC and calibration curves of held-out predictions."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from copuladask.methods.survival import kaplan_meier
from copuladask.plots.drawing import BLUE, GREY, INK, RED, prepare

_LOOKS = {
    "lasso": ("Lasso", BLUE),
    "signals": ("Signal model", RED),
    "covariates": ("Covariates alone", GREY),
}
# A point of a calibration curve stands for about this many samples, or more.
_BIN, _MOST_BINS = 20, 10
_CURVE_POINTS = np.linspace(0, 1, 201)


def draw_roc(
    cases: np.ndarray, predicted: Mapping[str, np.ndarray], cells: np.ndarray, ax: Axes
) -> None:
    """Draw each model's ROC curve: the mean of those of the `cells`, as its AUC is."""
    prepare(ax, "False positive rate", "True positive rate")
    parts = [rows for at in np.unique(cells) if np.ptp(1 * cases[rows := cells == at])]
    pairs = [cases[rows].sum() * (~cases[rows]).sum() for rows in parts]
    ax.plot([0, 1], [0, 1], "--", color=INK, lw=0.8)
    for model, values in predicted.items() if parts else ():
        rates = np.average([_roc(cases[rows], values[rows]) for rows in parts], 0, pairs)
        label, colour = _LOOKS[model]
        ax.plot([0, *_CURVE_POINTS], [0, *rates], color=colour, label=label)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    if parts:
        ax.legend(loc="lower right", frameon=False)


def _roc(cases: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the true positive rate at each of `_CURVE_POINTS`. Ties make a sloping line."""
    levels = np.unique(-values, return_inverse=True)[1]
    false, true = (
        np.append(0, np.bincount(levels, side).cumsum()) / side.sum() for side in (~cases, cases)
    )
    return np.interp(_CURVE_POINTS, false, true)


def draw_calibration(
    observed: np.ndarray, predicted: Mapping[str, np.ndarray], is_binary: bool, ax: Axes
) -> None:
    """Draw what was observed against what was predicted, in bins of equal size."""
    labels = ("Predicted probability", "Observed share") if is_binary else ("Predicted", "Observed")
    prepare(ax, *labels)
    ends = [0.0, 1.0] if is_binary else []
    for model, values in predicted.items():
        # The Lasso predicts medians.
        middle = np.mean if is_binary or model == "signals" else np.median
        count = int(np.clip(len(values) // _BIN, 3, _MOST_BINS))
        cuts = np.unique(np.quantile(values, np.arange(1, count) / count))
        bins = np.searchsorted(cuts, values)
        x, y = ([middle(each[bins == at]) for at in np.unique(bins)] for each in (values, observed))
        label, colour = _LOOKS[model]
        ax.plot(x, y, "o-", color=colour, label=label, ms=4, lw=1)
        ends += [*x, *y]
    ax.plot(*[[min(ends), max(ends)]] * 2, "--", color=INK, lw=0.8)
    ax.legend(loc="upper left", frameon=False)


def draw_risk_groups(times: np.ndarray, events: np.ndarray, risk: np.ndarray, ax: Axes) -> None:
    """Draw the Kaplan–Meier curve of each third of the samples, by their risk."""
    prepare(ax, "Time", "Free of the event")
    thirds = np.searchsorted(np.quantile(risk, [1 / 3, 2 / 3]), risk)
    looks = ("Lowest risk", BLUE), ("Middle", GREY), ("Highest risk", RED)
    for at in np.unique(thirds):
        (label, colour), rows = looks[at], thirds == at
        steps, surviving = kaplan_meier(times[rows], events[rows])
        x, y = [min(times.min(), 0), *steps, times[rows].max()], [1, *surviving]
        ax.step(x, [*y, y[-1]], where="post", color=colour, label=label)
    ax.set_ylim(0, 1.02)
    ax.legend(loc="lower left", frameon=False)
