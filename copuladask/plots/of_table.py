"""What the plots of a table of coefficients share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from copuladask.errors import InputTypeError, InputValueError
from copuladask.plots.drawing import (
    BLUE,
    GREY,
    RED,
    draw_points,
    label_points,
    say,
)

COEFFICIENT = "Coefficient (latent standard deviations)"
EVIDENCE = "−log₁₀ p"
# More names than this cover each other.
_LABELLED_POINTS = 8


def evidence_of(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the places of the tested features, and −log₁₀ of their p-values."""
    requirement = "table must be the DataFrame that model.infer(X, y) returns"
    if not isinstance(table, pd.DataFrame):
        raise InputTypeError(f"{requirement}; got a {type(table).__name__}.")
    needed = ("lasso", "estimate", "ci_low", "ci_high", "p_value", "p_adjusted")
    if absent := [column for column in needed if column not in table]:
        raise InputValueError(f"{requirement}; this one lacks the columns {', '.join(absent)}.")
    p_values = table["p_value"].to_numpy(float)
    places = np.flatnonzero(np.isfinite(p_values) & np.isfinite(table["estimate"].to_numpy(float)))
    return places, -np.log10(p_values[places].clip(np.finfo(float).smallest_subnormal))


def short_labels(rows: pd.DataFrame) -> list[Any]:
    """Name some rows by their symbols, where there is no room for ids beside those."""
    names = rows.index.to_series()
    return list(rows["symbol"].astype(object).fillna(names) if "symbol" in rows else names)


def draw_evidence(
    ax: Axes,
    table: Any,
    places: np.ndarray,
    x: np.ndarray,
    evidence: np.ndarray,
    cut: float,
    least_top: float = 1,
) -> Axes:
    if not len(places):
        return say(ax, "No feature has a p-value")
    found = table["p_adjusted"].to_numpy(float)[places] < cut
    rising = table["estimate"].to_numpy(float)[places] > 0
    groups = (~found, GREY, 9), (found & rising, RED, 24), (found & ~rising, BLUE, 24)
    for rows, colour, size in groups:
        draw_points(ax, x[rows], evidence[rows], colour, size)
    ax.set_ylim(0, 1.12 * max(evidence.max(), least_top))
    best = np.argsort(-evidence, kind="stable")[:_LABELLED_POINTS]
    label_points(ax, x[best], evidence[best], short_labels(table.iloc[places[best]]))
    return ax
