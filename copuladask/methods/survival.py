"""Right-censored times: Kaplan–Meier margin, normal scores, predicted times and the C-index."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

# The spreads tried, on a scale where the time has 1. A held-out index can do worse than none.
_SPREADS = np.geomspace(0.05, 1.5, 100)
# With less of the index's square than this apart from the features, its coefficient is just noise.
_OWN_SHARE = 0.2


def kaplan_meier(times: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the Kaplan–Meier curve: the distinct event times, and survival after each.

    A time censored at that of an event was still at risk.

    Examples
    --------
    >>> kaplan_meier(np.array([1, 2, 2, 5]), np.array([True, False, True, False]))
    (array([1, 2]), array([0.75, 0.5 ]))
    """
    steps, counts = np.unique(times[events], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), steps)
    return steps, np.cumprod(1 - counts / at_risk)


@dataclass
class Censored:
    """Times, and whether each is that of an event and not only the end of follow-up.

    With `batch_rows`, each batch has its own curve.
    """

    times: np.ndarray
    events: np.ndarray
    batch_rows: list[np.ndarray] = field(default_factory=list)

    def by_batch(self) -> list[Censored]:
        return [Censored(self.times[rows], self.events[rows]) for rows in self.batch_rows]

    @cached_property
    def margin(self) -> tuple[np.ndarray, np.ndarray]:
        """The times of events, and where each one's step of the curve ends on the normal scale."""
        steps, surviving = kaplan_meier(self.times, self.events)
        return steps, -ndtri(surviving)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's interval on the normal scale: its step, or all above it if censored."""
        if self.batch_rows:
            low, high = np.empty((2, len(self.times)))
            for rows, batch in zip(self.batch_rows, self.by_batch(), strict=True):
                low[rows], high[rows] = batch.bounds
            return low, high
        steps, cuts = self.margin
        edges = np.concatenate([[-np.inf], cuts])
        passed = np.searchsorted(steps, self.times, "right")
        return edges[passed - self.events], np.where(self.events, edges[passed], np.inf)

    @cached_property
    def scores(self) -> np.ndarray:
        """The mean of a standard normal within each row's bounds."""
        low, high = self.bounds
        density = np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)
        return density / np.sqrt(2 * np.pi) / (ndtr(-low) - ndtr(-high))

    @property
    def scale(self) -> float:
        """The scores' standard deviation, by which censoring shrinks their coefficients."""
        return float(self.scores.std())


@dataclass
class TimeLink:
    """From an index, fitted to standardised scores, to times. It stands in for a `Link`."""

    steps: np.ndarray
    cuts: np.ndarray
    constants: np.ndarray  # the scale, the spread about the index, and the last time followed

    @classmethod
    def of(cls, response: Censored, held_out_index: np.ndarray) -> TimeLink:
        """Estimate the residual standard deviation by interval-censored maximum likelihood."""
        low, high = (side - held_out_index / response.scale for side in response.bounds)
        # A difference of two probabilities keeps its digits in the lower tail.
        low, high = np.where(low > 0, [-high, -low], [low, high])
        likelihoods = []
        for spread in _SPREADS:
            upper, lower = log_ndtr(high / spread), log_ndtr(low / spread)
            likelihoods.append((upper + np.log(-np.expm1(lower - upper))).sum())
        spread = _SPREADS[np.argmax(likelihoods)]
        return cls(*response.margin, np.array([response.scale, spread, response.times.max()]))

    def for_batch(self, batch: Censored) -> TimeLink:
        """Return the same link, to the times of one batch's curve."""
        (steps, cuts), constants = batch.margin, np.append(self.constants[:2], batch.times.max())
        return replace(self, steps=steps, cuts=cuts, constants=constants)

    @property
    def scale(self) -> float:
        return float(self.constants[0])

    def risk(self, index: np.ndarray) -> np.ndarray:
        """Return the risk score: how much earlier than typical, in normal standard deviations."""
        return 0 - index[:, 0] / self.scale

    def point(self, index: np.ndarray) -> np.ndarray:
        """Return the median time, or NaN where the curve doesn't fall that far."""
        return self._times(-self.risk(index))

    def interval(self, index: np.ndarray, level: float) -> np.ndarray:
        """Predict intervals; past the curve's end, low is the last time followed, high is NaN."""
        scale, spread, last = self.constants
        half = ndtri(0.5 + level / 2) * np.sqrt(spread**2 + index[:, 1] / scale**2)
        low, high = (self._times(side * half - self.risk(index)) for side in (-1, 1))
        return np.column_stack([np.where(np.isnan(low), last, low), high])

    def survival(self, index: np.ndarray, time: float) -> np.ndarray:
        """Return the chance of no event by a time; NaN if that is past the last time followed."""
        scale, spread, last = self.constants
        cut = np.append(-np.inf, self.cuts)[np.searchsorted(self.steps, time, "right")]
        chance = ndtr(-(self.risk(index) + cut) / np.sqrt(spread**2 + index[:, 1] / scale**2))
        return chance if time <= last else np.full(len(index), np.nan)

    def highest_level(self) -> float:
        return 1.0

    def _times(self, scores: np.ndarray) -> np.ndarray:
        return np.append(self.steps, np.nan)[np.searchsorted(self.cuts, scores)]


def linearised(response: np.ndarray, features: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """Remove from standardised scores their quadratic term in the index `beta @ features`.

    Censoring flattens the scores where times are long. Normal features can't tell, but a skewed
    one, such as a rare mutation, has most of its weight at one end and would get that end's slope.
    """
    index = beta @ features
    bend = index**2 - np.mean(index**2)
    alone = bend - np.linalg.lstsq(features.T, bend, rcond=1e-8)[0] @ features
    # The square of one indicator, or of no feature, has nothing of its own.
    if alone @ alone <= _OWN_SHARE * (bend @ bend):
        return response
    return response - (alone @ response) / (alone @ alone) * bend


def concordance(times: np.ndarray, events: np.ndarray, risk: np.ndarray) -> float:
    """Compute Harrell's C-index: the share of comparable pairs that `risk` orders rightly.

    Examples
    --------
    >>> concordance(np.arange(3), np.array([True, True, False]), np.array([2, 0, 1])) * 3
    2.0
    """
    right, known = concordant_pairs(times, events, risk, np.zeros(len(risk), int))
    return float(right.sum() / known.sum()) if known.any() else np.nan


def concordant_pairs(
    times: np.ndarray, events: np.ndarray, risk: np.ndarray, strata: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Count, for each sample, its pairs that `risk` orders rightly, and all that are comparable.

    Pairs lie within `strata`, which are numbers from 0. One with equal risks counts as a half.
    """
    _, by_time = np.unique(times, return_inverse=True)
    order, ranks, n = 2 * by_time + ~events, np.unique(risk, return_inverse=True)[1], len(risk)
    (right, known), bits = np.zeros((2, n)), int(order.max()).bit_length()
    # Each pair is met once, at the highest bit in which its two places in the order differ.
    for bit in range(bits):
        base, is_later = (((strata << bits) + order) >> bit + 1) * n, (order >> bit) % 2 == 1
        is_first = events & ~is_later
        for own, others in ((is_first, is_later), (is_later, is_first)):
            ordered, at = np.sort((base + ranks)[others]), (base + ranks)[own]
            start, below, through, stop = map(
                ordered.searchsorted, (base[own], at, at + 1, base[own] + n)
            )
            lower = (below + through) / 2 - start
            right[own] += lower if own is is_first else stop - start - lower
            known[own] += stop - start
    return right, known


def censoring_tests(response: Censored, columns: np.ndarray) -> np.ndarray:
    """Return the log-rank z of each of some (columns, rows) scores, with censoring as the event."""
    # Events come first among equal times, so they were not at risk of being censored then.
    _, by_time = np.unique(response.times, return_inverse=True)
    place = 2 * by_time + ~response.events
    order = np.argsort(place)
    values, place, censored = columns[:, order], place[order], ~response.events[order]
    first = np.searchsorted(place, place[censored])
    at_risk, tied = len(place) - first, np.bincount(place)[place[censored]]
    mean, square = (
        np.cumsum(power[:, ::-1], axis=1)[:, ::-1][:, first] / at_risk
        for power in (values, values**2)
    )
    variance = (square - mean**2) @ ((at_risk - tied) / np.maximum(at_risk - 1, 1))
    return (values[:, censored] - mean).sum(axis=1) / np.sqrt(np.maximum(variance, 1e-9))
