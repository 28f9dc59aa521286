"""A curve's shape, in a word."""

import numpy as np

from copuladask.methods.curves.fit import Curve

STRAIGHT = "straight"
# A curve turns if it goes back by this share of its range.
_TURNS = 0.25


def shape_of(curve: Curve) -> str:
    """Name a curve whose points are evenly spaced in rank.

    Examples
    --------
    >>> x = np.linspace(-2, 2, 41)
    >>> [shape_of(Curve(x, y, y, y)) for y in (x**2, -(x**2), np.exp(x), -np.exp(-x))]
    ['U-shaped', 'peaked', 'steepening', 'flattening']
    """
    y = (curve.curve - curve.curve.min()) / (np.ptp(curve.curve) or 1)
    rises, falls = (np.max(each - np.minimum.accumulate(each)) > _TURNS for each in (y, -y))
    if rises and falls:
        is_u, is_peak = min(y[0], y[-1]) > _TURNS, max(y[0], y[-1]) < 1 - _TURNS
        return "wavy" if is_u == is_peak else "U-shaped" if is_u else "peaked"
    first_half = abs(y[(len(y) - 1) // 2] - y[0])
    return "steepening" if first_half < 0.4 else "flattening" if first_half > 0.6 else "S-shaped"


def dominance_of(curve: Curve, alleles: tuple[str, str]) -> str:
    """Name a genotype's curve for its minor allele. `alleles` are the counted one and the other.

    Examples
    --------
    >>> y = np.array([0.0, 0.05, 1.0])
    >>> [dominance_of(Curve(np.arange(3), y, y, y, mean), ("G", "A")) for mean in (0.6, 1.4)]
    ['recessive (G)', 'dominant (A)']
    """
    is_minor_counted = curve.mean <= 1
    none, one, two = np.interp([0, 1, 2], curve.value, curve.curve)[
        :: 1 if is_minor_counted else -1
    ]
    share = (one - none) / ((two - none) or 1e-12)
    if not -_TURNS <= share <= 1 + _TURNS:
        return "overdominant" if one > max(none, two) else "underdominant"
    word = "recessive" if share < 0.5 else "dominant"
    return (
        f"{'partly ' * bool(_TURNS < share < 1 - _TURNS)}{word} ({alleles[not is_minor_counted]})"
    )
