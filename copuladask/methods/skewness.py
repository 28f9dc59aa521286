"""A skewness correction of score tests, for a rare feature against a rare outcome.

Three cases among five carriers, with one case in twenty, is z = 5.6 but happens once in a thousand
times. A sum with skewness γ is treated as the Poisson count that has that skewness, for which
(1 + γz)·log(1 + γz) − γz over γ² takes the place of z²/2.
"""

import numpy as np

from copuladask.ranks.ranks import Ranks, unit_scores

# That of two classes with 28% in the smaller. Even at 15% the normal tail gave few false sets.
_LEAST_SKEWNESS = 1.0


def response_skewness(response: np.ndarray) -> float:
    """Compute the skewness of a response's unit scores over √n, or 0 if it is negligible."""
    skewness = float(np.mean(response**3))
    return skewness / np.sqrt(len(response)) if abs(skewness) >= _LEAST_SKEWNESS else 0.0


def skews(scores: np.ndarray, response_skew: float) -> np.ndarray:
    """Compute the null skewness of each feature's score statistic."""
    if not response_skew:
        return np.zeros(len(scores))
    return response_skew * np.einsum("ij,ij,ij->i", scores, scores, scores) / scores.shape[1]


def skews_of(ranks: Ranks, response_skew: float) -> np.ndarray:
    """Compute `skews` from ranks, which are scored only if the response is skewed."""
    out = np.zeros(len(ranks))
    for at in ranks.chunks() if response_skew else ():
        out[at] = skews(unit_scores(ranks[at]), response_skew)
    return out


def skew_corrected(
    score: np.ndarray, information: np.ndarray | float, skew: np.ndarray
) -> np.ndarray:
    """Shrink score statistics of variance `information` to normal ones of the same tail area.

    Examples
    --------
    >>> skew_corrected(np.array([5.6, -1.0]), 1.0, np.array([1.9, 1.9])).round(1).tolist()
    [3.2, -1.0]
    """
    if not skew.any():
        return score
    x = np.maximum(skew * score / np.sqrt(information), 1e-5)
    return score * np.sqrt(2 * ((1 + x) * np.log1p(x) - x)) / x
