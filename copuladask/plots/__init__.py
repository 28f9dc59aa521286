"""Plots of a fitted model and of its coefficient table.

Each function draws on `ax`, or on a new pyplot figure, and returns the Axes.
"""

from copuladask.plots.best_member import best_member
from copuladask.plots.coefficient_path import coefficient_path
from copuladask.plots.cv_curve import cv_curve
from copuladask.plots.forest import forest
from copuladask.plots.held_out import held_out
from copuladask.plots.manhattan import manhattan
from copuladask.plots.qq import qq
from copuladask.plots.survival_curves import survival_curves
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
