"""The measures of association that Σ̂ can come from, by the names that users give them.

A new measure is a module here, with a subclass of `Measure`, and a line in `_MEASURES`. This file
imports nothing heavy, since the command's --help lists the names.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from copuladask.checks import one_of
from copuladask.errors import InputValueError

if TYPE_CHECKING:
    from copuladask.measures.base import Measure


class Name(NamedTuple):
    """The `correlation` and `ties` arguments that ask for a measure."""

    correlation: str
    ties: str | None = None

    @property
    def key(self) -> str:
        """One word for the measure."""
        return self.ties or self.correlation

    def settings(self) -> dict[str, str]:
        """Return the one argument that is enough, as stored outputs record it."""
        return {"ties": self.ties} if self.ties else {"correlation": self.correlation}


AUTO, TAU_B, NORMAL_SCORES = Name("auto"), Name("kendall", "tau-b"), Name("normal-scores")

# A correlation that is named without ties means its first line.
_MEASURES = {
    TAU_B: "kendall.tau.TauB",
    Name("kendall", "latent"): "kendall.latent.measure.Latent",
    NORMAL_SCORES: "normal_scores.NormalScores",
    Name("spearman"): "spearman.Spearman",
}
NAMES = tuple(_MEASURES)
CORRELATIONS = tuple(dict.fromkeys(name.correlation for name in (AUTO, *NAMES)))
TIES = tuple(name.ties for name in NAMES if name.ties)


def as_name(correlation: object = AUTO.correlation, ties: object = None) -> Name:
    """Check the two arguments, and give `AUTO` or the full name of a measure.

    Examples
    --------
    >>> as_name("kendall"), as_name(ties="latent")
    (Name(correlation='kendall', ties='tau-b'), Name(correlation='kendall', ties='latent'))
    """
    one_of("correlation", correlation, CORRELATIONS)
    if ties is None:
        return next(name for name in (AUTO, *NAMES) if name.correlation == correlation)
    one_of("ties", ties, TIES)
    name = next(name for name in NAMES if name.ties == ties)
    if correlation not in (AUTO.correlation, name.correlation):
        raise InputValueError(
            f'ties="{ties}" goes with correlation="{name.correlation}", and not with '
            f'correlation="{correlation}". Leave one of them out.'
        )
    return name


def measure_named(name: Name) -> Measure:
    module, kind = _MEASURES[name].rsplit(".", 1)
    return getattr(import_module(f"{__name__}.{module}"), kind)(name)
