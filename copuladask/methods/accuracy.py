"""Measures of how well held-out predictions do, each with a confidence interval.

A measure comes with each sample's influence on it. Summing those within groups gives its variance.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from copuladask.methods.survival import concordant_pairs

LEVEL = 0.95
# Folds share their training samples, so their scores vary together. For random responses on real
# tables that raised the variance by up to a quarter, and this leaves a margin.
_SHARED_TRAINING = 1.4
# A class that no training sample had has probability 0.
_LEAST_PROBABILITY = 1e-6


class Strata(NamedTuple):
    """Each sample's batch and group, numbered from 0. Only samples of one batch are compared."""

    batches: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(
        cls, n: int, batches: np.ndarray | None = None, groups: np.ndarray | None = None
    ) -> Strata:
        labels = (
            np.zeros(n) if batches is None else batches,
            np.arange(n) if groups is None else groups,
        )
        return cls(*(np.unique(each, return_inverse=True)[1] for each in labels))

    def take(self, rows: np.ndarray) -> Strata:
        return self.of(len(self.batches[rows]), self.batches[rows], self.groups[rows])


@dataclass(frozen=True)
class Score:
    """A measure's value, and each sample's influence on it.

    A share or a correlation is never surer than one from `most` independent trials, so that
    constant or perfect predictions don't get an interval of no width.
    """

    value: float
    influence: np.ndarray
    scale: Literal["share", "correlation", "explained", "positive", "difference"]
    most: float = np.inf

    def __sub__(self, other: Score) -> Score:
        return Score(self.value - other.value, self.influence - other.influence, "difference")

    def interval(self, strata: Strata, share_training: bool) -> tuple[float, float]:
        """Return the interval; wider if the models that predicted shared their training samples."""
        sums, value = np.bincount(strata.groups, self.influence), self.value
        if len(sums) < 2 or not np.isfinite(value):
            return np.nan, np.nan
        variance = float(sums @ sums) * len(sums) / (len(sums) - 1)
        z = stdtrit(len(sums) - 1, 0.5 + LEVEL / 2) * np.sqrt(_SHARED_TRAINING) ** share_training
        sides, error = np.array([-z, z]), np.sqrt(variance)
        if self.scale == "share":
            # Wilson's interval, with as many trials as would give this variance.
            spread = value * (1 - value)
            trials = min(spread / variance, self.most) if variance > 0 < spread else self.most
            half = np.sqrt(spread / trials + (z / trials / 2) ** 2)
            ends = ((value + z**2 / trials / 2 + sides * half) / (1 + z**2 / trials)).clip(0, 1)
        elif self.scale == "correlation":
            value = np.clip(value, -1 + 1e-12, 1 - 1e-12)
            error = max(error / (1 - value**2), self.most**-0.5)
            ends = np.tanh(np.arctanh(value) + sides * min(error, 10))
        elif self.scale == "explained":
            ends = 1 - (1 - value) * np.exp(-sides * error / max(1 - value, 1e-12))
        elif self.scale == "positive":
            ends = value * np.exp(sides * error / max(value, 1e-12))
        else:
            ends = value + sides * error
        return float(ends[0]), float(ends[1])


def concordance(times: np.ndarray, events: np.ndarray, risk: np.ndarray, strata: Strata) -> Score:
    """Score risks by Harrell's C-index."""
    right, known = concordant_pairs(times, events, risk, strata.batches)
    if not (total := known.sum()):
        return Score(np.nan, np.zeros(len(risk)), "share")
    value, seen = right.sum() / total, int(events.sum())
    # By chance alone, the variance is about that of a share among so many trials.
    return Score(value, 2 * (right - value * known) / total, "share", max(3 * seen, 1))


def auc(cases: np.ndarray, values: np.ndarray, strata: Strata) -> Score:
    """Score an order by the area under the ROC curve."""
    found = concordance(~cases, cases, values, strata)
    return Score(found.value, found.influence, "share", 3 * cases.sum() * (1 - cases.mean()))


def r2(observed: np.ndarray, predicted: np.ndarray, strata: Strata) -> Score:
    """Score by the share of variance explained: the batches' own, weighted by their sizes."""
    # Dividing first keeps the squares of huge values finite.
    scale, batches = np.abs(observed).max() or 1, strata.batches
    errors = (observed / scale - predicted / scale) ** 2
    spreads = _centred(observed / scale, batches) ** 2
    if not (varies := (total := _means(spreads, batches)) > 0).any():
        return Score(np.nan, np.zeros(len(errors)), "explained")
    total = np.where(varies, total, np.inf)
    left = _means(errors, batches) / total
    influence = (left * spreads - errors) / total / varies.sum()
    return Score(1 - left[varies].mean(), influence, "explained")


def spearman(observed: np.ndarray, predicted: np.ndarray, strata: Strata) -> Score:
    """Score by the correlation of ranks within batches."""
    batches, n = strata.batches, len(observed)
    u, v = (_centred(_shares_below(each, batches), batches) for each in (observed, predicted))
    most = max(n - batches.max() - 3, 1)
    if min(u.std(), v.std()) < 1e-9:
        return Score(0.0 if u.std() >= 1e-9 else np.nan, np.zeros(n), "correlation", most)
    u, v = u / u.std(), v / v.std()
    value = u @ v / n
    return Score(value, (u * v - value * (u**2 + v**2) / 2) / n, "correlation", most)


def share_right(classes: np.ndarray, probabilities: np.ndarray) -> Score:
    """Score by how often the likeliest class is the true one."""
    right = probabilities.argmax(axis=1) == classes
    return Score(right.mean(), (right - right.mean()) / len(right), "share", len(right))


def log_loss(classes: np.ndarray, probabilities: np.ndarray) -> Score:
    """Score by the mean of −log of the true class's probability; less is better."""
    losses = -np.log(probabilities[np.arange(len(classes)), classes].clip(_LEAST_PROBABILITY))
    return Score(losses.mean(), (losses - losses.mean()) / len(losses), "positive")


def _means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return (np.bincount(labels, values) / np.bincount(labels))[labels]


def _centred(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return values - _means(values, labels)


def _shares_below(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each value's mid-rank among those with its label, as a share of them."""
    keys = labels * len(values) + np.unique(values, return_inverse=True)[1]
    ordered, sizes = np.sort(keys), np.bincount(labels)
    middles = (ordered.searchsorted(keys, "left") + ordered.searchsorted(keys, "right")) / 2
    return (middles - (sizes.cumsum() - sizes)[labels]) / sizes[labels]
