"""Repeating a trial over seeds, and summing it up with a Monte Carlo error."""

import logging
import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from distributed import Client
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from copuladask import DataWarning

# Lower seeds had a part in choosing the defaults. Move on if these ever do.
FIRST_SEED = 200_000
STREAM_LENGTH = 1000
_TASKS = 20


@dataclass
class Runs:
    """Repeats trials on a cluster or, without a client, in this process."""

    client: Client | None = None
    quick: bool = False

    def __call__(self, trial, stream, count, **settings):
        """Give a row for each `trial(seed, **settings)`. Each stream has seeds of its own."""
        if count > STREAM_LENGTH:
            raise ValueError(f"count must be at most {STREAM_LENGTH}, got {count}.")
        if self.quick:
            count = min(count, max(2, count // 50))
        seeds = FIRST_SEED + STREAM_LENGTH * stream + np.arange(count)
        task = partial(_run, trial, settings)
        if self.client is None:
            return pd.DataFrame(task(seeds))
        futures = self.client.map(task, np.array_split(seeds, min(count, _TASKS)), pure=False)
        return pd.DataFrame([row for rows in self.client.gather(futures) for row in rows])


def _run(trial, settings, seeds):
    # Advice about ties, and scikit-learn's at the far end of a path, would come on every run.
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn")
            # The studies that count these listen for them.
            warnings.filterwarnings("ignore", category=DataWarning)
            return [trial(seed, **settings) for seed in seeds.tolist()]
    finally:
        logging.disable(logging.NOTSET)


class Estimate(NamedTuple):
    value: float
    error: float

    def __format__(self, digits):
        return f"{self.value:{digits}} ± {self.error:{digits}}"

    @property
    def percent(self):
        return format(Estimate(100 * self.value, 100 * self.error), ".1f")


def mean(values):
    values = np.asarray(values, float)
    return Estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def ratio(numerators, denominators):
    """Give the ratio of two means over the same runs, with its error by the delta method."""
    numerators, denominators = np.asarray(numerators, float), np.asarray(denominators, float)
    value = numerators.mean() / denominators.mean()
    return Estimate(value, mean(numerators - value * denominators).error / denominators.mean())


def covers(low, high, truth):
    """Tell which intervals hold the truth. One that is missing does not."""
    return np.asarray((low <= truth) & (truth <= high))
