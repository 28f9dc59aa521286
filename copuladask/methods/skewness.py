"""Scores of a rare feature against a rare outcome, whose tail is far longer than the normal one.

Three cases among five carriers, with one case in twenty, is z = 5.6 but happens once in a thousand
times. A sum with skewness γ is treated as the Poisson count that has that skewness, for which
(1 + γz)·log(1 + γz) − γz over γ² takes the place of z²/2.
"""

import numpy as np

# That of two classes with 28% in the smaller. Even at 15% the normal tail gave few false sets.
_LOPSIDED = 1.0


def lopsidedness(response: np.ndarray) -> float:
    """Give the skewness of a response's unit scores over √n, or 0 if it is of no account."""
    skewness = float(np.mean(response**3))
    return skewness / np.sqrt(len(response)) if abs(skewness) >= _LOPSIDED else 0.0


def skews(scores: np.ndarray, lopsided: float) -> np.ndarray:
    """Give the skewness of each feature's product with the response, under independence."""
    if not lopsided:
        return np.zeros(len(scores))
    return lopsided * np.einsum("ij,ij,ij->i", scores, scores, scores) / scores.shape[1]


def tempered(score: np.ndarray, information: np.ndarray | float, skew: np.ndarray) -> np.ndarray:
    """Shrink scores of variance `information` to normal ones that are as rare.

    Examples
    --------
    >>> tempered(np.array([5.6, -1.0]), 1.0, np.array([1.9, 1.9])).round(1).tolist()
    [3.2, -1.0]
    """
    if not skew.any():
        return score
    x = np.maximum(skew * score / np.sqrt(information), 1e-5)
    return score * np.sqrt(2 * ((1 + x) * np.log1p(x) - x)) / x
