"""The options of `fit`, `cis` and `predict`, checked before any file is read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from math import isfinite
from numbers import Integral, Real
from typing import Any, Self, cast

from copuladask.checks import (
    ADJUSTMENTS,
    as_names,
    brief,
    is_pattern,
    l1_share,
    one_of,
    share,
    split_region,
    whole,
)
from copuladask.errors import InputTypeError, InputValueError
from copuladask.measures import AUTO, NORMAL_SCORES, Name, as_name
from copuladask.store.run_info import Settings
from copuladask.study.inputs import Reading


def _option[T](check: Callable[[str, object], T], always: bool = True) -> T:
    """Declare an option by the function of its name and value that checks and converts it.

    One that is not `always` recorded is left out when it is off, so older runs keep their settings.
    """
    return field(metadata={"check": check, "always": always})


def _responses(name: str, given: object) -> str | list[str]:
    if isinstance(given, str | Integral):
        return str(given)
    names: list[object] = [None]
    if (
        isinstance(given, Iterable)
        and not isinstance(given, Mapping)
        and not hasattr(given, "iloc")
    ):
        names = list(given)
    # Numbers in an array are far likelier to be a response's values than some columns' names.
    kinds = str if hasattr(given, "dtype") and not hasattr(given, "is_unique") else object
    if not all(isinstance(each, str | Integral) and isinstance(each, kinds) for each in names):
        raise InputTypeError(
            f"{name} must be a name, a pattern or a list of them, got {type(given).__name__}. "
            "Give its values in the data or in `phenotypes`."
        )
    if not names:
        raise InputValueError(f"{name} must name at least one variable, got an empty list.")
    return as_names(names)


def _events(name: str, given: object) -> list[str]:
    names = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, str | Integral) for each in names):
        raise InputTypeError(
            f"{name} must be a name, or one for each response, got {type(given).__name__}. Give "
            "its values in the data or in `phenotypes`."
        )
    return list(map(str, names))


def _where(name: str, given: object) -> dict[str, list[str]]:
    if not isinstance(given, Mapping | None):
        raise InputTypeError(
            f"{name} must be a dict from a name to a value or a list of values, got {brief(given)}."
        )
    chosen = {}
    for variable, values in (given or {}).items():
        is_listing = isinstance(values, Iterable) and not isinstance(values, str)
        texts = list(map(str, values if is_listing else [values]))
        chosen[str(variable)] = sorted(texts) if isinstance(values, set | frozenset) else texts
        if not texts:
            raise InputValueError(f"{name} must give {str(variable)!r} at least one value.")
    return chosen


def _names(name: str, given: object) -> list[str]:
    return as_names(given, name)


def _label(name: str, given: object) -> str | None:
    return None if given is None else str(given)


def _variable(name: str, given: object) -> str | None:
    if not isinstance(given, str | Integral | None):
        raise InputTypeError(
            f"{name} must be the name of one variable, got {type(given).__name__}. Give its "
            "values in the data or in `phenotypes`."
        )
    return _label(name, given)


def _switch(name: str, given: object) -> bool:
    if given not in (True, False):
        raise InputTypeError(f"{name} must be True or False, got {brief(given)}.")
    return bool(given)


def _share_or_off(name: str, given: object) -> float | None:
    return None if given is None or (isinstance(given, Real) and not given) else share(name, given)


def _l1_or_off(name: str, given: object) -> float | None:
    return None if (ratio := l1_share(name, given)) == 1 else ratio


def _validation(name: str, given: object) -> str:
    if isinstance(given, bool) or not isinstance(given, str | Integral):
        raise InputTypeError(
            f'{name} must be "auto", "nested", "none" or a variable\'s name, got {brief(given)}.'
        )
    return str(given)


def _regions(name: str, given: object) -> list[str]:
    parts = map(split_region, as_names(given, name))
    return [chromosome + f":{start}-{end}" * (end is not None) for chromosome, start, end in parts]


def _order(name: str, given: object) -> list[str]:
    if not isinstance(given, Iterable | None) or isinstance(given, set | frozenset | Mapping):
        raise InputTypeError(f"{name} must be a list of values, got {brief(given)}.")
    if given is None:
        return []
    values = [str(each).strip() for each in (given.split(",") if isinstance(given, str) else given)]
    if len(values) < 2 or len({*map(str.casefold, values)} - {""}) < len(values):
        raise InputValueError(f"{name} must list two or more different values, got {brief(given)}.")
    return values


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """A new option is a line here, and a keyword of `api.fit.fit`."""

    reading: Reading
    measure: Name
    response: str | list[str] = _option(_responses)
    infer: str = _option(partial(one_of, options=("all", "selected", "none")))
    rule: str = _option(partial(one_of, options=("min", "1se")))
    seed: int = _option(partial(whole, least=0))
    folds: int = _option(partial(whole, least=2))
    level: float = _option(share)
    adjust: str = _option(partial(one_of, options=tuple(ADJUSTMENTS)))
    event: list[str] = _option(_events, always=False)
    where: dict[str, list[str]] = _option(_where, always=False)
    reference: str | None = _option(_label, always=False)
    per_total: bool = _option(_switch, always=False)
    min_varying: float | None = _option(_share_or_off, always=False)
    signals: bool = _option(_switch, always=False)
    signal_level: float = _option(share)
    covariates: list[str] = _option(_names)
    categorical: list[str] = _option(_names)
    group: str | None = _option(_variable, always=False)
    batch: str | None = _option(_variable, always=False)
    background: str = _option(partial(one_of, options=("auto", "whole", "none")))
    validate: str = _option(_validation)
    l1_ratio: float | None = _option(_l1_or_off, always=False)
    joint: bool = _option(_switch, always=False)
    order: list[str] = _option(_order, always=False)
    region: list[str] = _option(_regions, always=False)
    curves: bool = _option(_switch, always=False)
    # A run that release 0.1 or 0.2 began goes on as that release would; see `compat`.
    is_older_run: bool = False

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Check the arguments of `fit`, by name."""
        inputs = [each.name for each in fields(Reading) if not each.kw_only]
        reading = Reading(**{name: arguments[name] for name in inputs})
        measure = as_name(arguments["correlation"], arguments["ties"])
        checks = {each.name: each.metadata["check"] for each in fields(cls) if each.metadata}
        checked = {name: check(name, arguments[name]) for name, check in checks.items()}
        checked["covariates"] = as_names([*checked["covariates"], *checked["categorical"]])
        if reading.kinship is not None and checked["background"] == "auto":
            checked["background"] = "whole"
        return cls(reading=reading, measure=measure, **checked)

    def __post_init__(self) -> None:
        if self.event and self.measure not in (AUTO, NORMAL_SCORES):
            raise InputValueError(
                "A censored time has no rank, so `event` works with normal scores alone. Leave out "
                "`correlation` and `ties`."
            )
        if self.group is not None and self.measure not in (AUTO, NORMAL_SCORES):
            raise InputValueError(
                "`group` takes each group's level out of the normal scores, which can't be done "
                "with ranks alone. Leave out `correlation` and `ties`."
            )
        if self.batch is not None and self.measure.ties == "latent":
            raise InputValueError(
                "The latent form of Kendall's tau needs one set of levels for each column, and "
                "with `batch` every batch has its own. Leave out `ties`."
            )
        if self.reading.kinship is not None and self.background == "none":
            raise InputValueError(
                "`kinship` is a background, and `background='none'` asks for none."
            )
        if self.event and self.reference is not None:
            raise InputValueError("`reference` is for two classes, and `event` for a time.")
        if self.event and self.order:
            raise InputValueError("`order` is for a response in words, and `event` for a time.")
        if self.event and self.joint:
            raise InputValueError(
                "`joint` can't be used with `event`: censoring shrinks each time's scores by "
                "another factor, so one penalty would not treat them alike. Leave out `joint`."
            )

    @property
    def cohort(self) -> str | None:
        """The variable whose values validation leaves out in turn."""
        return None if self.validate in ("auto", "nested", "none") else self.validate

    @property
    def labels(self) -> dict[str, str]:
        """The names of the group and the batch, where they are given."""
        named = {"group": self.group, "batch": self.batch}
        return {role: name for role, name in named.items() if name is not None}

    @property
    def needs_whole_table(self) -> bool:
        """Whether one task will need every block of ranks."""
        return self.infer != "none" or self.reading.gene_sets is not None

    @property
    def may_be_many(self) -> bool:
        """A pattern stands for many responses, unless the table has that very name."""
        return isinstance(self.response, list) or is_pattern(self.response)

    def settings(self) -> Settings:
        """What a second run must repeat. Paths are not among it, since files may move."""
        settings = {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.metadata and (each.metadata["always"] or getattr(self, each.name))
        }
        if not self.signals:
            del settings["signal_level"]
        settings |= {**self.measure._asdict(), **self.reading.source.settings()}
        given = "kinship", "gene_sets"
        settings |= {name: True for name in given if getattr(self.reading, name) is not None}
        settings |= {"categorical": sorted(self.categorical), "drop": sorted(self.reading.drop)}
        return cast(Settings, settings)


def _window(name: str, given: object) -> int:
    # 1e6 is how people write a megabase.
    return whole(name, int(given) if isinstance(given, float) and given % 1 == 0 else given, 0)


def _frequency(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) <= 0.5:
        raise InputValueError(f"{name} must be from 0 to 0.5, such as 0.05, got {brief(given)}.")
    return float(given)


@dataclass(frozen=True, kw_only=True)
class CisOptions:
    """The options of `cis`. In `reading`, the data are genotypes and the phenotypes genes."""

    reading: Reading
    window: int = _option(_window)
    min_frequency: float = _option(_frequency)
    group: str | None = _option(_variable)
    categorical: list[str] = _option(_names)
    region: list[str] = _option(_regions)
    signals: bool = _option(_switch)
    signal_level: float = _option(share)
    seed: int = _option(partial(whole, least=0))

    @classmethod
    def of(cls, reading: Reading, arguments: Mapping[str, object]) -> Self:
        checks = {each.name: each.metadata["check"] for each in fields(cls) if each.metadata}
        return cls(reading=reading, **{k: check(k, arguments[k]) for k, check in checks.items()})

    def __post_init__(self) -> None:
        if (self.group is not None or self.categorical) and self.reading.covariates is None:
            name = "categorical" if self.group is None else "group"
            raise InputValueError(
                f"`{name}` names a variable of `covariates`. Give that table too."
            )

    def settings(self) -> dict[str, object]:
        """What a second run must repeat."""
        settings = {each.name: getattr(self, each.name) for each in fields(self) if each.metadata}
        settings |= {"kinship": self.reading.kinship is not None, "drop": sorted(self.reading.drop)}
        return settings | self.reading.source.settings()


def _time(name: str, given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not isfinite(given):
        raise InputValueError(f"{name} must be one time, as a finite number, got {brief(given)}.")
    return float(given)


@dataclass(frozen=True, kw_only=True)
class PredictOptions:
    """What `predict` is asked for, beyond the reading of its input."""

    level: float = _option(share)
    batch: str | None = _option(_variable)
    new_batch: bool = _option(_switch)
    at: float | None = _option(_time)
    response: list[str] = _option(_events)
    event: list[str] = _option(_events)

    @classmethod
    def of(cls, arguments: Mapping[str, object]) -> Self:
        return cls(**{f.name: f.metadata["check"](f.name, arguments[f.name]) for f in fields(cls)})

    def __post_init__(self) -> None:
        if self.new_batch and self.batch is not None:
            raise InputValueError(
                "`new_batch` ranks all the samples together, and `batch` within each of its "
                "values. Give one."
            )
        count = len(self.event) if any(map(is_pattern, self.response)) else len(self.response)
        if self.event and len(self.event) not in {count, min(count, 1)}:
            raise InputValueError(
                "`event` goes with `response`, to score predicted times. Give one for all "
                "responses, or one for each."
            )
