"""What was asked of `fit`, checked before any file is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from copuladask.checks import as_names, brief, is_pattern, one_of, share, whole
from copuladask.errors import InputTypeError, InputValueError
from copuladask.measures import AUTO, NORMAL_SCORES, Name
from copuladask.pipeline.inputs import Reading


@dataclass(kw_only=True)
class FitRequest:
    reading: Reading
    response: Any
    covariates: Any
    categorical: Any
    event: Any
    where: Any
    reference: Any
    per_total: bool
    min_varying: Any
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
        self.response = _as_responses(self.response)
        self.categorical = as_names(self.categorical, "categorical")
        self.covariates = as_names([*as_names(self.covariates, "covariates"), *self.categorical])
        self.event, self.where = _as_events(self.event), _as_where(self.where)
        self.reference = None if self.reference is None else str(self.reference)
        one_of("infer", self.infer, ("all", "selected", "none"))
        one_of("rule", self.rule, ("min", "1se"))
        one_of("adjust", self.adjust, ("holm", "bh", "by"))
        self.level = share("level", self.level)
        self.signal_level = share("signal_level", self.signal_level)
        is_off = self.min_varying is None or (
            isinstance(self.min_varying, Real) and not self.min_varying
        )
        self.min_varying = None if is_off else share("min_varying", self.min_varying)
        for name in ("signals", "per_total"):
            if (value := getattr(self, name)) not in (True, False):
                raise InputTypeError(f"{name} must be True or False, got {brief(value)}.")
            setattr(self, name, bool(value))
        self.folds, self.seed = whole("folds", self.folds, 2), whole("seed", self.seed, 0)
        if self.event and self.measure not in (AUTO, NORMAL_SCORES):
            raise InputValueError(
                "A censored time has no rank, so `event` works with normal scores alone. Leave out "
                "`correlation` and `ties`."
            )
        if self.event and self.reference is not None:
            raise InputValueError("`reference` is for two classes, and `event` for a time.")

    @property
    def may_be_many(self) -> bool:
        """A pattern stands for many responses, unless the table has that very name."""
        return isinstance(self.response, list) or is_pattern(self.response)

    def settings(self, version: int | None = None) -> dict[str, Any]:
        """Give what a second run must repeat. Paths are not among it: files may move."""
        plain = ("response", "infer", "rule", "seed", "folds", "level", "adjust")
        # What is not used is not recorded, so the first release's runs keep their settings.
        optional = ("event", "where", "reference", "per_total", "min_varying")
        return {
            **{name: getattr(self, name) for name in plain},
            **{name: getattr(self, name) for name in optional if getattr(self, name)},
            **(self.measure.settings() if version == 1 else self.measure._asdict()),
            **({"signals": True, "signal_level": self.signal_level} if self.signals else {}),
            **self.reading.source.settings(),
            "covariates": self.covariates,
            "categorical": sorted(self.categorical),
            "drop": sorted(self.reading.drop),
            **self.reading.source.settings(),
        }


def _as_responses(response: Any) -> str | list[str]:
    if isinstance(response, str | Integral):
        return str(response)
    is_listing = isinstance(response, Iterable) and not isinstance(response, Mapping)
    names = list(response) if is_listing and not hasattr(response, "iloc") else [None]
    # Numbers in an array are far likelier to be a response's values than some columns' names.
    kinds = str if hasattr(response, "dtype") and not hasattr(response, "is_unique") else object
    if not all(isinstance(name, str | Integral) and isinstance(name, kinds) for name in names):
        raise InputTypeError(
            f"response must be a name, a pattern or a list of them, got {type(response).__name__}. "
            "Give its values in the data or in `phenotypes`."
        )
    if not names:
        raise InputValueError("response must name at least one variable, got an empty list.")
    return as_names(names)


def _as_events(event: Any) -> list[str]:
    names = [] if event is None else list(event) if isinstance(event, list | tuple) else [event]
    if not all(isinstance(name, str | Integral) for name in names):
        raise InputTypeError(
            f"event must be a name, or one for each response, got {type(event).__name__}. Give "
            "its values in the data or in `phenotypes`."
        )
    return list(map(str, names))


def _as_where(where: Any) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise InputTypeError(
            f"where must be a dict from a name to a value or a list of values, got {brief(where)}."
        )
    chosen = {}
    for name, values in (where or {}).items():
        is_listing = isinstance(values, Iterable) and not isinstance(values, str)
        texts = list(map(str, values if is_listing else [values]))
        chosen[str(name)] = sorted(texts) if isinstance(values, set | frozenset) else texts
        if not texts:
            raise InputValueError(f"where must give {str(name)!r} at least one value.")
    return chosen
