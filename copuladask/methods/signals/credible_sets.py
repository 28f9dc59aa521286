"""Credible sets: the fewest features that hold most of an effect's probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from copuladask.methods.signals.effects import prior_variances

# The least correlation between two members of a set, unless another is asked for.
PURITY = 0.5
# Probabilities this close, in ratio, differ by rounding alone: their features are duplicates.
_TIED = 1e-6
# The correlations of a large set are taken in bands, and most sets fail on the first.
_BAND = 64


class SingleEffect(Protocol):
    prior: float
    evidence: float
    probability: np.ndarray
    mean: np.ndarray


@dataclass
class Sets:
    """A row for each member of a set, by the set's evidence and then the member's probability."""

    signal: np.ndarray
    feature: np.ndarray
    probability: np.ndarray
    estimate: np.ndarray
    purity: np.ndarray
    log10_bayes_factor: np.ndarray


def credible_sets(
    effects: Sequence[SingleEffect],
    features: np.ndarray,
    positions: np.ndarray,
    level: float,
    purity: float,
) -> tuple[Sets, list[int]]:
    """Find each credible set whose members all correlate by `purity` or more, and its effect."""
    rows, seen, owners = [], set(), []
    for number, effect in sorted(enumerate(effects), key=lambda pair: -pair[1].evidence):
        members = _members(effect.probability, positions, level)
        if not len(members) or frozenset(members) in seen:
            continue
        if (least := _least_correlation(features[members], purity)) >= purity:
            seen.add(frozenset(members))
            owners.append(number)
            shared = least, effect.evidence / np.log(10)
            rows += [
                (len(seen), positions[j], effect.probability[j], effect.mean[j], *shared)
                for j in members
            ]
    signal, feature, *numbers = np.array(rows).reshape(-1, 6).T
    return Sets(signal.astype(np.int64), feature.astype(np.int64), *numbers), owners


def _members(probability: np.ndarray, positions: np.ndarray, level: float) -> np.ndarray:
    order = np.argsort(-probability)
    falling = probability[order]
    if (last := np.searchsorted(np.cumsum(falling), level)) == len(order):
        return order[:0]
    groups = np.cumsum(np.append(0, falling[1:] < (1 - _TIED) * falling[:-1]))
    return order[np.lexsort((positions[order], groups))][groups <= groups[last]]


def _least_correlation(features: np.ndarray, enough: float) -> float:
    """Compute purity, the least absolute correlation; stop once it is below `enough`."""
    unit, least = features / np.linalg.norm(features, axis=1, keepdims=True), 1.0
    for start in range(0, len(unit) if len(unit) > 1 else 0, _BAND):
        if (least := min(least, np.abs(unit[start : start + _BAND] @ unit.T).min())) < enough:
            break
    return float(least)


def detectable_share(
    information: float, unexplained: float, n: int, candidates: int, level: float
) -> float:
    """Return the share of variance that a typical feature must explain to be found 4 times in 5.

    A set needs a Bayes factor of level/(1 − level) times the number of candidates. `information`
    is a feature's with no effect, and grows as the effect takes its part of `unexplained`.
    """
    growth = 1 + prior_variances(n) * information
    needed = 2 * np.log(candidates * level / (1 - level)) + np.log(growth)
    z = np.sqrt(max((needed * growth / (growth - 1)).min(), 0)) + ndtri(0.8)
    odds = z**2 / (information * unexplained)
    return float(unexplained * odds / (1 + odds))
