"""Choosing a measure from the table alone, before any fit, so that the choice can't bias a test."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from copuladask.measures import AUTO, NORMAL_SCORES, TAU_B, Name, measure_named
from copuladask.measures.base import Measure
from copuladask.messages import counted
from copuladask.ranks import ties
from copuladask.ranks.ranks import Ranks

# Kendall's tau stays until more than this share of the features is heavily tied.
# See docs/appendix/studies.md.
TIED_FEATURES = 0.08
_ASKED = "it was asked for"
NO_COPULA = (
    "the features do not vary together in the way that Kendall's tau assumes (a Gaussian copula), "
    "as is usual with many samples or a mixture of groups"
)


@dataclass(frozen=True)
class Choice:
    """A measure, and the clause that completes "It is used because"."""

    name: Name
    reason: str

    @property
    def is_departure(self) -> bool:
        """Whether the table overruled the paper's method."""
        return self.name != TAU_B and self.reason != _ASKED

    @property
    def measure(self) -> Measure:
        return measure_named(self.name)

    def __str__(self) -> str:
        return f"{self.measure.title}, because {self.reason}"


def choose(
    asked: Name,
    features: np.ndarray,
    response: Ranks | None = None,
    covariates: np.ndarray | None = None,
    fits_copula: Callable[[], bool] = lambda: True,
) -> Choice:
    """Return the measure asked for, or for `AUTO` one that suits the table.

    `features` and `covariates` are `Ranks.summary`, which tells of ties. `fits_copula` is called
    only if the ties allow Kendall's tau. A response whose scores are `given` is censored, and only
    normal scores can use those, or allow for groups.

    Examples
    --------
    >>> from copuladask.ranks.ranks import rank_columns
    >>> genotypes = rank_columns(np.random.default_rng(0).integers(3, size=(50, 20)))
    >>> print(choose(AUTO, genotypes.summary))
    normal scores, because 20 of 20 features are heavily tied
    """
    if asked == AUTO and response is not None and response.given:
        return Choice(NORMAL_SCORES, "the response is censored")
    if asked == AUTO and response and response.design and response.design.groups is not None:
        return Choice(NORMAL_SCORES, "the samples come in groups")
    if asked != AUTO:
        return Choice(asked, _ASKED)
    tied = int(ties.heavy(features).sum())
    share = (
        f"{tied:,} of {counted(len(features), 'feature')} {'is' if tied == 1 else 'are'} "
        "heavily tied"
    )
    reasons = [share] if tied > TIED_FEATURES * len(features) else []
    if response is not None and ties.heavy(response.summary).any():
        reasons.append(f"the response {_ties_of(response.summary, 'has two values')}")
    if covariates is not None and ties.heavy(covariates).any():
        reasons.append(f"a covariate {_ties_of(covariates, 'is an indicator')}")
    if reasons:
        return Choice(NORMAL_SCORES, " and ".join(reasons))
    if not fits_copula():
        return Choice(NORMAL_SCORES, NO_COPULA)
    return Choice(TAU_B, f"only {share}" if tied else "no column is heavily tied")


def _ties_of(summary: np.ndarray, if_binary: str) -> str:
    return if_binary if (summary[:, 0] == 2).any() else "is heavily tied"
