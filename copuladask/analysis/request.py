"""What was asked of `fit`, checked before any file is read."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from copuladask.analysis.guards import Reading
from copuladask.checks import as_names, brief, one_of, share, whole
from copuladask.errors import InputTypeError
from copuladask.stats.measures import Name


@dataclass
class FitRequest:
    reading: Reading
    response: str
    covariates: Any
    categorical: Any
    measure: Name
    infer: str
    rule: str
    adjust: str
    level: float
    folds: int
    seed: int
    signals: bool
    signal_level: float

    def __post_init__(self) -> None:
        if not isinstance(self.response, str | Integral):
            raise InputTypeError(
                f"response must be the name of one variable, got {type(self.response).__name__}. "
                "Give its values in the data or in `phenotypes`, and fit one response at a time."
            )
        self.response = str(self.response)
        self.categorical = as_names(self.categorical, "categorical")
        self.covariates = as_names([*as_names(self.covariates, "covariates"), *self.categorical])
        one_of("infer", self.infer, ("all", "selected", "none"))
        one_of("rule", self.rule, ("min", "1se"))
        one_of("adjust", self.adjust, ("holm", "bh", "by"))
        self.level = share("level", self.level)
        self.signal_level = share("signal_level", self.signal_level)
        if self.signals not in (True, False):
            raise InputTypeError(f"signals must be True or False, got {brief(self.signals)}.")
        self.signals = bool(self.signals)
        self.folds, self.seed = whole("folds", self.folds, 2), whole("seed", self.seed, 0)

    def settings(self, version: int) -> dict[str, Any]:
        """Give what a second run must repeat. Paths are not among it: files may move."""
        plain = ("response", "infer", "rule", "seed", "folds", "level", "adjust")
        return {
            **{name: getattr(self, name) for name in plain},
            **(self.measure.settings() if version == 1 else self.measure._asdict()),
            **({"signals": True, "signal_level": self.signal_level} if self.signals else {}),
            "covariates": self.covariates,
            "categorical": sorted(self.categorical),
            "drop": sorted(self.reading.drop),
            **self.reading.source.settings(),
        }
