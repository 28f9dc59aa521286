"""Plots of a fitted model and of its coefficient table.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from copuladask.plots.coefficients import forest, manhattan, qq, volcano
from copuladask.plots.models import (
    best_member,
    coefficient_path,
    cv_curve,
    held_out,
    survival_curves,
)

__all__ = [
    "best_member",
    "coefficient_path",
    "cv_curve",
    "forest",
    "held_out",
    "manhattan",
    "qq",
    "survival_curves",
    "volcano",
]
