"""Plots of a fitted model and of its coefficient table.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from copuladask.plots.forest import forest
from copuladask.plots.manhattan import manhattan
from copuladask.plots.models import (
    best_member,
    coefficient_path,
    cv_curve,
    held_out,
    survival_curves,
)
from copuladask.plots.qq import qq
from copuladask.plots.volcano import volcano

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
