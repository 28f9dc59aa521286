"""Reading new samples once, and applying the model of each response to them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from copuladask.checks import brief
from copuladask.errors import InputError, InputTypeError, InputValueError
from copuladask.io import load_features
from copuladask.io.names import listed
from copuladask.io.reading import open_layout
from copuladask.messages import collecting, counted, hushed, note, said_of, tell_again, warn
from copuladask.model.collection import Shelved
from copuladask.pipeline.inputs import Reading
from copuladask.study import covariates
from copuladask.study.counts import TOTAL, shares, totals_of


class Models:
    """One estimator, or those of one kind for many responses, which are loaded one at a time."""

    def __init__(self, fitted: Any, kind: str) -> None:
        self._fitted, self._kind, self.are_many = fitted, kind, isinstance(fitted, Shelved)
        if not self.are_many and not hasattr(fitted, "_state"):
            raise InputTypeError(
                f"fitted must be a path or a fitted estimator, got {brief(fitted)}."
            )
        self.first = next((model for _, model in self), None)
        if kind == "signals" and not hasattr(self.first, "signals_"):
            raise InputValueError(
                "`model='signals'` needs a run with signals, and this one has only the Lasso. It "
                "was made with `signals=False`, or by an earlier release."
            )

    def __iter__(self) -> Iterator[tuple[str, Any]]:
        if not self.are_many:
            yield "", self._fitted
            return
        for name in self._fitted.responses:
            if (model := self._fitted.model(name, self._kind)) is not None:
                yield name, model


class NewSamples:
    """What some models need of a table. They were fitted to one table, if they are many."""

    def __init__(self, reading: Reading, models: Models) -> None:
        state = models.first._state  # type: ignore[union-attr]
        source = reading.source.in_layer(reading.layer, state.layer)
        self._table: Any
        if state.names is None:
            self._table = open_layout(source, reading.samples, reading.id_column).table()
            self.ids, self.n_needed = self._table.samples, len(state.fit.selected)
            notes = (
                *self._table.notes,
                "The model has no names, so features are matched by position.",
            )
        else:
            features, others = _needs(models)
            is_counted = state.also_totalled is not None
            self._table, notes = load_features(
                source,
                names=features,
                annotations=[name for name in others if not (is_counted and name == TOTAL)],
                phenotypes=reading.phenotypes,
                samples=reading.samples,
                id_column=reading.id_column,
                total=(TOTAL, state.totalled, totals_of) if is_counted else None,
            )
            self.ids, self.n_needed = self._table.index, len(features) + len(others)
            if is_counted:
                self._divide(features)
        for line in notes:
            note(line)

    def _divide(self, features: list[str]) -> None:
        counts, totals = self._table[features], self._table[TOTAL].to_numpy()
        if len(empty := self.ids[totals == 0]):
            warn(f"These samples have no counts, and get a guess: {listed(empty)}.")
        divided = pd.DataFrame(shares(counts.to_numpy(float), totals), self.ids, features)
        self._table = pd.concat([divided, self._table.drop(columns=features)], axis="columns")

    def given_to(self, model: Any) -> Any:
        """Give a table of at least what one model needs, and say what it lacks."""
        state, frame, coding = model._state, self._table, model._state.coding or {}
        if state.names is None:
            return frame
        selected = state.names[state.fit.selected]
        needed, built = list(map(str, selected)), covariates.column_names(coding)
        encoded = pd.DataFrame(covariates.encode(frame, coding), frame.index, built)
        whole = pd.concat([frame.drop(columns=list(coding)), encoded], axis=1)
        values = whole[needed]
        absent = values.isna().to_numpy()
        if not needed:
            warn("The model selected no feature, so every sample gets the same prediction.")
        elif len(blank := frame.index[absent.all(axis=1)]):
            names = listed(blank)
            warn(f"These samples have none of the model's features, and get a guess: {names}.")
        if absent.any():
            is_dense = hasattr(model, "signals_")
            how = "taken as typical" if is_dense else "filled in from the other features"
            note(f"{counted(int(absent.sum()), 'missing value')} {how}.")
        return whole if coding else values.set_axis(selected, axis="columns")


def _needs(models: Models) -> tuple[list[str], list[str]]:
    """Give the numeric features that any model uses, then the covariates and ordered categories."""
    features: dict[str, None] = {}
    others: dict[str, None] = {}
    for _, model in models:
        state, coding = model._state, model._state.coding or {}
        built, selected = covariates.column_names(coding), state.names[state.fit.selected].tolist()
        features |= dict.fromkeys(name for name in map(str, selected) if name not in built)
        others |= dict.fromkeys([*coding, *(str(state.names[at]) for at in state.categories)])
    return [name for name in features if name not in others], list(others)


def predictions(models: Models, new: NewSamples, level: float) -> pd.DataFrame:
    if not models.are_many:
        return _predict(models.first, new, level)
    tables, said, errors = {}, dict[str, list[str]](), []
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


def _predict(model: Any, new: NewSamples, level: float) -> pd.DataFrame:
    # For the signal model the index is a pass over every feature, so all columns share one.
    index = model._index(new.given_to(model))
    low, high = model._interval_at(index, level).T
    columns = {"prediction": model._point_at(index), "interval_low": low, "interval_high": high}
    if hasattr(model, "classes_"):
        columns["probability"] = model._state.link.probability(index)
        note(f"The probability is that of {listed(model.classes_[1:].tolist())}.")
    if times := model._state.times:
        columns["risk"] = times.risk(index)
        if late := int(np.isnan(columns["prediction"]).sum()):
            note(
                f"For {counted(late, 'sample')} the median time is past the end of the training "
                "curve, and is left empty. Their risk still orders them."
            )
    return pd.DataFrame(columns, new.ids.rename("sample"))
