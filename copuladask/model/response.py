"""The kinds of response. Each has its link from the linear index, its accuracy and its wording."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copuladask.checks import listed
from copuladask.errors import InputValueError
from copuladask.messages import counted, note
from copuladask.methods import accuracy
from copuladask.methods.accuracy import Score, Strata
from copuladask.methods.prediction import Link
from copuladask.methods.survival import TimeLink, concordance

# What each measure of accuracy is called. Of those that a response has, the first is its main one.
MEASURES = {
    "concordance": "concordance",
    "auc": "AUC",
    "r2": "R²",
    "spearman": "rank correlation",
    "accuracy": "share right",
    "log_loss": "log loss",
}


class HeldOut(NamedTuple):
    """A response and its held-out predictions: values, probabilities, or risks beside `events`.

    Samples of different folds are ordered by their `linear` index, where it is known.
    Predictions also hold their fold's intercept, which is low where high samples were held out.
    """

    observed: np.ndarray
    predicted: np.ndarray
    events: np.ndarray | None = None
    linear: np.ndarray | None = None

    @property
    def order(self) -> np.ndarray:
        return self.predicted if self.linear is None else self.linear

    def take(self, rows: np.ndarray) -> HeldOut:
        events, order = (None if each is None else each[rows] for each in self[2:])
        return HeldOut(self.observed[rows], self.predicted[rows], events, order)


def linked[T](
    links: Sequence[T], index: np.ndarray, apply: Callable[[T, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Apply the pooled link, which is the first; or if others follow, each sample's batch's."""
    if len(links) == 1:
        return apply(links[0], index)
    batches = index[:, -1].astype(int)
    parts = [apply(links[at + 1], index[batches == at]) for at in np.unique(batches)]
    return np.concatenate(parts)[np.argsort(np.argsort(batches, kind="stable"))]


@dataclass(frozen=True, eq=False)
class ResponseKind[AnyLink: Link | TimeLink](ABC):
    """How a linear index, whose columns are a mean and a variance, becomes a prediction.

    With `batch_links`, its last column is the place of a sample's own, or −1 for the pooled `link`.
    """

    link: AnyLink
    labels: np.ndarray | None = None  # if the values that were fitted are codes of these
    batch_links: Sequence[AnyLink] = ()

    def linked(
        self, index: np.ndarray, apply: Callable[[AnyLink, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Apply to each sample's index the link of its batch."""
        return linked([self.link, *self.batch_links], index, apply)

    def values(self, index: np.ndarray) -> np.ndarray:
        """Return the predictions as numbers, which may be the codes of `labels`."""
        return self.linked(index, lambda link, part: link.point(part))

    def scored(self, index: np.ndarray) -> np.ndarray:
        """Return the predictions by which accuracy is judged, as in `HeldOut`."""
        return self.values(index)

    def survival(self, index: np.ndarray, time: float) -> np.ndarray:
        raise InputValueError("`at` is for a model of a censored time, fitted with `event`.")

    @property
    def scale(self) -> float:
        """What the fit's coefficients are divided by, to be those of the response."""
        return 1.0

    @property
    def classes(self) -> np.ndarray | None:
        return None

    def point(self, index: np.ndarray) -> np.ndarray:
        return self._labelled(self.values(index))

    def interval(self, index: np.ndarray, level: float) -> np.ndarray:
        reach = self.linked(index, lambda link, part: np.full(len(part), link.highest_level()))
        if level > (highest := reach.min(initial=1)):
            note(
                f"The range of the training response holds only about {100 * highest:.4g}% of new "
                f"values, not the {100 * level:g}% asked for, and past it intervals are unsure. "
                "Lower the level, or fit to more samples.",
                important=True,
            )
        return self._labelled(self.linked(index, lambda link, part: link.interval(part, level)))

    def columns(self, index: np.ndarray, level: float) -> dict[str, np.ndarray]:
        """Return the columns of a table of predictions, with notes on how to read them."""
        low, high = self.interval(index, level).T
        return {"prediction": self.point(index), "interval_low": low, "interval_high": high}

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        if self.labels is None or isinstance(self.link, TimeLink):
            return values
        seen = self.link.response.values
        return self.labels[values.clip(seen[0], seen[-1]).round().astype(int)]

    @abstractmethod
    def curve(self, effects: np.ndarray) -> np.ndarray:
        """Return the median response, or the second class's probability, at some effects."""

    @abstractmethod
    def accuracy(self, held_out: HeldOut) -> dict[str, float]:
        """Return the scores of held-out predictions; none if they are constant."""

    @abstractmethod
    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        """Return the measures that are published with intervals, the main one first."""

    @abstractmethod
    def direction(self) -> str:
        """Return what a positive coefficient goes with, as a template of `name` and `second`."""


class Continuous(ResponseKind[Link]):
    """A number, or an ordered category."""

    def curve(self, effects: np.ndarray) -> np.ndarray:
        return self.link.response.from_normal(effects, False)

    def accuracy(self, held_out: HeldOut) -> dict[str, float]:
        if (pairs := _varying_pairs(held_out)) is None:
            return {}
        observed, predicted = pairs
        return {
            "r2": _r2(observed, predicted),
            "spearman": float(np.corrcoef(_mid_ranks(observed), _mid_ranks(predicted))[0, 1]),
            # Quarters keep the differences of huge values finite.
            "error": 4 * float(np.median(np.abs(observed / 4 - predicted / 4))),
            "baseline": 4 * float(np.median(np.abs(observed / 4 - np.median(observed / 4)))),
        }

    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        return {
            "r2": accuracy.r2(held_out.observed, held_out.predicted, strata),
            "spearman": accuracy.spearman(held_out.observed, held_out.order, strata),
        }

    def direction(self) -> str:
        return "higher {name}"


class Binary(ResponseKind[Link]):
    """Two classes, with a probit link to the probability of the second."""

    @property
    def classes(self) -> np.ndarray:
        return self._labelled(self.link.response.values)

    def columns(self, index: np.ndarray, level: float) -> dict[str, np.ndarray]:
        note(f"The probability is that of {listed(self.classes[1:].tolist())}.")
        return super().columns(index, level) | {"probability": self.probability(index)}

    def probability(self, index: np.ndarray) -> np.ndarray:
        return self.linked(index, Link.probability)

    def curve(self, effects: np.ndarray) -> np.ndarray:
        return self.link.probability(np.column_stack([effects, 0 * effects]))

    def accuracy(self, held_out: HeldOut) -> dict[str, float]:
        if (pairs := _varying_pairs(held_out)) is None:
            return {}
        cases, ranks = pairs[0] == 1, _mid_ranks(pairs[1])
        auc = (ranks[cases].mean() - (cases.sum() + 1) / 2) / (~cases).sum()
        return {"r2": _r2(*pairs), "auc": float(auc)}

    def scored(self, index: np.ndarray) -> np.ndarray:
        return self.probability(index)

    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        return {"auc": accuracy.auc(held_out.observed == 1, held_out.order, strata)}

    def direction(self) -> str:
        return "{name} = {second}"


class CensoredTime(ResponseKind[TimeLink]):
    """A time to an event, which follow-up may end before."""

    @property
    def scale(self) -> float:
        return self.link.scale

    def columns(self, index: np.ndarray, level: float) -> dict[str, np.ndarray]:
        columns = super().columns(index, level) | {"risk": self.link.risk(index)}
        if late := int(np.isnan(columns["prediction"]).sum()):
            note(
                f"For {counted(late, 'sample')} the median time is past the end of the training "
                "curve, and is left empty. Their risk still orders them, and `at` gives the chance "
                "of no event by a time."
            )
        return columns

    def curve(self, effects: np.ndarray) -> np.ndarray:
        return self.link.point(self.scale * effects[:, None])

    def accuracy(self, held_out: HeldOut) -> dict[str, float]:
        times, risk, events = held_out[:3]
        assert events is not None
        index = concordance(times, events, risk) if np.ptp(risk) else np.nan
        return {} if np.isnan(index) else {"concordance": index}

    def scored(self, index: np.ndarray) -> np.ndarray:
        return self.link.risk(index)

    def scores(self, held_out: HeldOut, strata: Strata) -> dict[str, Score]:
        times, risk, events = held_out[:3]
        assert events is not None
        return {"concordance": accuracy.concordance(times, events, risk, strata)}

    def survival(self, index: np.ndarray, time: float) -> np.ndarray:
        chance = self.linked(index, lambda link, part: link.survival(part, time))
        if np.isnan(chance).all():
            last = self.linked(index, lambda link, part: np.full(len(part), link.constants[2]))
            raise InputValueError(
                f"`at` must be within the follow-up of the training samples, which ends at "
                f"{last.max():g}, got {time:g}. It is in the units of the response."
            )
        if late := int(np.isnan(chance).sum()):
            note(
                f"For {counted(late, 'sample')}, the batch's follow-up ended before {time:g}, so "
                "the survival is left empty.",
                important=True,
            )
        return chance

    def direction(self) -> str:
        return "longer {name}"


AnyKind = ResponseKind[Link | TimeLink]


def kind_of(links: Sequence[Link], labels: np.ndarray | None, times: Sequence[TimeLink]) -> AnyKind:
    """Return the kind of response of a fit, which has `times` if it was censored.

    Each list has the pooled link, then those of any batches.
    """
    if times:
        return CensoredTime(times[0], None, times[1:])
    return (Binary if len(links[0].probit) else Continuous)(links[0], labels, links[1:])


def within_batches(kind: AnyKind, held_out: HeldOut, batches: np.ndarray) -> dict[str, float]:
    """Average each batch's accuracy by its size, so that telling batches apart earns nothing."""
    each = [
        (kind.accuracy(held_out.take(batches == at)), size)
        for at, size in enumerate(np.bincount(batches))
    ]
    if not (scored := [(scores, size) for scores, size in each if scores]):
        return {}
    sizes = [size for _, size in scored]
    return {
        name: float(np.average([scores[name] for scores, _ in scored], weights=sizes))
        for name in scored[0][0]
    }


def headline(scores: dict[str, float]) -> tuple[str, float]:
    """Return the name and the value of the one score that suits the kind of response.

    Examples
    --------
    >>> headline({"r2": 0.5, "auc": 0.875})
    ('AUC', 0.875)
    """
    return next((name, scores[key]) for key, name in MEASURES.items() if key in scores)


def _varying_pairs(held_out: HeldOut) -> np.ndarray | None:
    """Return the finite pairs as two rows, or None if either is constant."""
    pairs = np.array(held_out[:2], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    return pairs if all(len(np.unique(side)) > 1 for side in pairs) else None


def _r2(observed: np.ndarray, predicted: np.ndarray) -> float:
    # Dividing first keeps the squares of huge values finite.
    scale = np.abs(observed).max()
    return float(
        1 - np.mean((observed / scale - predicted / scale) ** 2) / np.var(observed / scale)
    )


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    """Rank from 1, with ties at their mean. SciPy's `stats` takes a second to import."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2
