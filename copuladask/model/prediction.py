"""Reading new samples once, and applying the model of each response to them."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd

from copuladask.checks import brief
from copuladask.errors import InputError, InputTypeError, InputValueError
from copuladask.io import load_features
from copuladask.io.names import listed
from copuladask.io.reading import open_layout
from copuladask.io.source import Source
from copuladask.io.table import Table
from copuladask.messages import Note, collecting, counted, hushed, note, said_of, tell_again, warn
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import FittedModel, SignalModel, model_of
from copuladask.study.counts import TOTAL, totals_of
from copuladask.study.matching import Located
from copuladask.study.transforms import Needs


class Models:
    """One model, or those of one kind for many responses, which are loaded one at a time."""

    def __init__(self, fitted: object, kind: str) -> None:
        source = fitted if isinstance(fitted, ModelCollection) else model_of(fitted)
        if source is None:
            raise InputTypeError(
                f"fitted must be a path or a fitted estimator, got {brief(fitted)}."
            )
        self._source, self._kind, self.are_many = source, kind, isinstance(source, ModelCollection)
        first = next((model for _, model in self), None)
        if first is None or (kind == "signals" and not isinstance(first, SignalModel)):
            raise InputValueError(
                "`model='signals'` needs a run with signals, and this one has only the Lasso. It "
                "was made with `signals=False`, or by an earlier release."
            )
        self.first = first

    def __iter__(self) -> Iterator[tuple[str, FittedModel]]:
        if isinstance(self._source, FittedModel):
            yield "", self._source
            return
        for name in self._source.responses:
            if (model := self._source.model(name, self._kind)) is not None:
                yield name, model

    def needs(self) -> Needs:
        """Return the columns that any of the models needs. They were fitted to one table."""
        features: dict[str, None] = {}
        variables: dict[str, None] = {}
        labels: dict[str, str] = {}
        for _, model in self:
            needs = model.needs()
            features |= dict.fromkeys(needs.features)
            variables |= dict.fromkeys(needs.variables)
            labels |= needs.labels
        others = [name for name in features if name not in variables]
        return Needs(others, list(variables), needs.totalled, labels)


class Reading(Protocol):
    """Where new samples are, and how their table is laid out."""

    @property
    def source(self) -> Source: ...

    phenotypes: Any
    samples: str
    id_column: str | None
    layer: str | None


class NewSamples:
    """The columns of a table that some models need."""

    def __init__(self, reading: Reading, models: Models) -> None:
        source = reading.source.in_layer(reading.layer, models.first.layer)
        self.table: Table | pd.DataFrame
        self.totals: np.ndarray | None = None
        if models.first.names is None:
            self.table = open_layout(source, reading.samples, reading.id_column).table()
            self.ids, self.n_needed = self.table.samples, len(models.first.fit.selected)
            notes = (
                *self.table.notes,
                "The model has no names, so features are matched by position.",
            )
        else:
            needs = models.needs()
            frame, notes = load_features(
                source,
                names=needs.features,
                annotations=needs.variables,
                phenotypes=reading.phenotypes,
                samples=reading.samples,
                id_column=reading.id_column,
                total=(TOTAL, needs.totalled, totals_of) if needs.totalled else None,
                labels=needs.labels,
            )
            self.table, self.ids, self.n_needed = frame, frame.index, frame.shape[1]
            if needs.totalled:
                self.totals = frame.pop(TOTAL).to_numpy()
                if len(empty := self.ids[self.totals == 0]):
                    warn(f"These samples have no counts, and get a guess: {listed(empty)}.")
        for line in notes:
            note(line)


def predictions(models: Models, new: NewSamples, level: float) -> pd.DataFrame:
    """Return the table of `copuladask.predict`."""
    if not models.are_many:
        return _predict(models.first, new, level)
    tables, said, errors = {}, dict[Note, list[str]](), []
    for name, model in models:
        with hushed(), collecting() as notes:
            try:
                tables[name] = _predict(model, new, level)
            except InputError as error:
                errors.append(error)
                warn(f"There are no predictions. {error}")
                tables[name] = pd.DataFrame(index=new.ids.rename("sample"))
        for line in notes:
            said.setdefault(line, []).append(name)
    if len(errors) == len(tables):
        raise errors[0]
    for line, names in said.items():
        tell_again(said_of(listed(names), line))
    return pd.concat(tables, names=["response"])


def _predict(model: FittedModel, new: NewSamples, level: float) -> pd.DataFrame:
    found = model.locate(new.table, new.totals)
    if model.names is not None:
        _tell_of_missing(model, found, new.ids)
    return pd.DataFrame(model.response.columns(model.index(found), level), new.ids.rename("sample"))


def _tell_of_missing(model: FittedModel, found: Located, ids: pd.Index) -> None:
    if not len(found.positions):
        warn("The model selected no feature, so every sample gets the same prediction.")
        return
    absent = np.isnan(found.values())
    absent = absent if found.rows is None else absent[found.rows]
    if len(blank := ids[absent.all(axis=1)]):
        warn(f"These samples have none of the model's features, and get a guess: {listed(blank)}.")
    if absent.any():
        is_dense = isinstance(model, SignalModel)
        how = "taken as typical" if is_dense else "filled in from the other features"
        note(f"{counted(int(absent.sum()), 'missing value')} {how}.")
