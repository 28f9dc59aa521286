"""Applying the model of each response to new samples, and scoring it against their responses."""

import numpy as np
import pandas as pd

from copuladask.errors import InputError, InputValueError
from copuladask.io.names import listed, shown
from copuladask.messages import Note, collecting, counted, hushed, note, said_of, tell_again, warn
from copuladask.methods.accuracy import Strata
from copuladask.model.fitted import FittedModel, SignalModel
from copuladask.model.new_samples import Models, NewSamples
from copuladask.model.response import CensoredTime, HeldOut
from copuladask.model.validation import accuracy_table, as_records
from copuladask.study.events import event_names, pairing, read_events
from copuladask.study.matching import Located
from copuladask.study.options import PredictOptions
from copuladask.study.response import FEWEST_ROWS


def predictions(models: Models, new: NewSamples, asked: PredictOptions) -> pd.DataFrame:
    """Return the table of `copuladask.predict`."""
    if not models.are_many:
        if len(asked.response) > 1:
            raise InputValueError(f"The model has one `response`, got {listed(asked.response)}.")
        return _predict(models.first, models.kind, new, asked, next(iter(asked.response), None))
    tables, said, errors, scores = {}, dict[Note, list[str]](), [], []
    for name, model in models:
        with hushed(), collecting() as notes:
            try:
                scored = name if name in asked.response else None
                tables[name] = _predict(model, models.kind, new, asked, scored)
                scores += [
                    {"response": name, **row} for row in tables[name].attrs.pop("accuracy", ())
                ]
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
    table = pd.concat(tables, names=["response"])
    table.attrs |= {"accuracy": scores} if asked.response else {}
    return table


def _predict(
    model: FittedModel, kind: str, new: NewSamples, asked: PredictOptions, response: str | None
) -> pd.DataFrame:
    new.check_absent(model)
    model = model if new.batch is None else model.in_batches(new.batch)
    found = model.locate(new.table, new.totals)
    if model.names is not None:
        _tell_of_missing(model, found, new)
    index = model.index(found)
    chance = {} if asked.at is None else {"survival": model.response.survival(index, asked.at)}
    table = pd.DataFrame(model.columns(index, asked.level) | chance, new.ids.rename("sample"))
    if response is not None:
        held_out = HeldOut(model.coded(new.table[response]), model.scored(index))
        held_out = held_out._replace(events=_events(model, new, asked, response))
        table.attrs["accuracy"] = as_records(_accuracy(model, kind, held_out, found, response))
    return table


def _events(
    model: FittedModel, new: NewSamples, asked: PredictOptions, response: str
) -> np.ndarray | None:
    """Return 1 for an event, 0 for a censored time and NaN if unknown; None for other responses."""
    if isinstance(model.response, CensoredTime) != bool(asked.event):
        raise InputValueError(
            "`event` is for a model of a censored time."
            if asked.event
            else "The model is of a censored time, so `response` needs its `event` too."
        )
    if not asked.event:
        return None
    event = asked.event[0]
    if len(asked.event) not in (1, len(asked.response)):
        raise InputValueError("Give one `event` for all responses, or one for each.")
    if len(asked.event) > 1:
        statuses = [event_names(each)[-1] for each in asked.event]
        event = asked.event[pairing(asked.response, statuses)[asked.response.index(response)]]
    if (name := next((name for name in event_names(event) if name in new.table), None)) is None:
        raise InputValueError(f"The event {shown(event)} is in neither the data nor `phenotypes`.")
    return read_events(event, name, new.table[name]).to_numpy()


def _accuracy(
    model: FittedModel, kind: str, held_out: HeldOut, found: Located, response: str
) -> pd.DataFrame:
    observed, predicted, events = held_out[:3]
    known = ~np.isnan(observed if events is None else observed + events)
    batches = (
        found.batches if found.batches is None or found.rows is None else found.batches[found.rows]
    )
    if known.sum() < FEWEST_ROWS:
        raise InputValueError(
            f"To be scored, at least {FEWEST_ROWS} samples need the response {shown(response)}, "
            f"and {known.sum()} have it."
        )
    if not known.all():
        note(
            f"Scored the {known.sum():,} of {counted(len(known), 'sample')} with a response.", True
        )
    if model.has_groups:
        note("The intervals of the scores take the samples for independent, even a donor's.", True)
    if found.rows is not None:
        # After pseudobulk a group counts once, as in the fit.
        known[known] = ~pd.DataFrame({0: found.rows, 1: observed})[known].duplicated().to_numpy()
    held_out = HeldOut(observed, predicted, None if events is None else events == 1).take(known)
    strata = Strata.of(len(known), batches, found.rows).take(known)
    parts = batches[known] if batches is not None and strata.batches.any() else None
    # A new batch of a model that has batches is predicted in other units than its own.
    has_units = not model.batch_labels or (
        batches is not None and {*batches} <= {*model.batch_labels}
    )
    table = accuracy_table(
        model, {kind: held_out}, strata, parts, share_training=False, has_units=bool(has_units)
    )
    if table.empty:
        warn(f"There is no score, since {shown(response)} does not vary among these samples.")
    return table


def _tell_of_missing(model: FittedModel, found: Located, new: NewSamples) -> None:
    if not len(found.positions):
        warn("The model selected no feature, so every sample gets the same prediction.")
        return
    absent = np.isnan(found.values())
    absent = absent if found.rows is None else absent[found.rows]
    if len(blank := new.ids[absent.all(axis=1)]):
        warn(f"These samples have none of the model's features, and get a guess: {listed(blank)}.")
    if absent.any():
        is_dense = isinstance(model, SignalModel)
        how = "taken as typical" if is_dense else "filled in from the other features"
        note(f"{counted(int(absent.sum()), 'missing value')} {how}.")
