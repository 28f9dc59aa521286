"""Covariates as columns of the model: numbers as they are, and labels as indicators."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.names import folded, listed, shown
from copuladask.io.phenotypes.subsets import label_of
from copuladask.messages import counted, note, warn
from copuladask.study.response import FEWEST_ROWS

# For each covariate, its levels with the reference first; None for a number.
Coding = dict[str, list[str] | None]
# Whole numbers with no more values than this may well be batches or sites.
_FEW_CODES = 20


def choose_coding(frame: pd.DataFrame, categorical: Sequence[str]) -> Coding:
    """Decide how each covariate enters the model, from the samples that have a response."""
    coding: Coding = {}
    for name, column in frame.items():
        values = column.dropna()
        distinct = values.drop_duplicates().sort_values().tolist()
        if len(distinct) == 1:
            warn(f"The covariate {shown(name)} is the same in every sample, and adjusts nothing.")
        if pd.api.types.is_numeric_dtype(column) and folded(name) not in map(folded, categorical):
            coding[name] = None
            if 2 < len(distinct) <= _FEW_CODES and all(value % 1 == 0 for value in distinct):
                note(
                    f"The covariate {shown(name)} is taken as a quantity. If its {len(distinct)} "
                    f"values are only labels, as of batches, give it with `categorical`."
                )
            continue
        coding[name] = levels = [label_of(value) for value in distinct]
        if len(levels) > max(len(values) // 3, 2):
            as_group = f" If they are donors with repeated samples, give `group={name!r}` instead."
            raise InputValueError(
                f"The covariate {shown(name)} has {len(levels):,} levels ({listed(levels, 3)}), "
                f"too many for {counted(len(values), 'sample')}. Merge some, or leave it out."
                + as_group
                * (FEWEST_ROWS <= len(levels) < len(values))
            )
        if len(levels) > 1:
            indicators = listed(column_names({name: levels}))
            note(f"The covariate {shown(name)} enters as {indicators}, against {shown(levels[0])}.")
    return coding


def column_names(coding: Coding) -> list[str]:
    """Name the model's columns.

    Examples
    --------
    >>> column_names({"age": None, "batch": ["A", "B", "C"]})
    ['age', 'batch[B]', 'batch[C]']
    """
    return [
        column
        for name, levels in coding.items()
        for column in ([name] if levels is None else [f"{name}[{level}]" for level in levels[1:]])
    ]


def encode(frame: pd.DataFrame, coding: Coding, takes_new_levels: bool = False) -> np.ndarray:
    """Return the columns of `column_names`. A missing label is missing in each indicator."""
    columns = []
    for name, levels in coding.items():
        if levels is None:
            numbers = pd.to_numeric(frame[name], errors="coerce")
            if len(words := frame[name][numbers.isna()].dropna()):
                raise InputValueError(
                    f"The covariate {shown(name)} must be numbers, as it was in the fit, got "
                    f"{listed(words.unique())}."
                )
            columns.append(numbers.to_numpy(float))
        else:
            codes = _codes(frame[name], levels, takes_new_levels)
            columns += [np.where(codes < 0, np.nan, codes == k) for k in range(1, len(levels))]
    return np.array(columns, float).reshape(len(columns), len(frame)).T


def require_independent(values: np.ndarray, names: Sequence[str]) -> None:
    """Name a covariate that the earlier ones determine, before the fit finds out the slow way."""
    varying = np.flatnonzero(pd.DataFrame(values).nunique() > 1)
    whole = pd.DataFrame(values[:, varying]).dropna().rank().to_numpy()
    if len(whole) <= len(varying) or len(whole) < len(values) / 2:
        return
    centred = whole - whole.mean(axis=0)
    own, total = np.abs(np.diag(np.linalg.qr(centred, "r"))), np.linalg.norm(centred, axis=0)
    if len(redundant := varying[own < 1e-9 * total]):
        at = np.searchsorted(varying, redundant[0])
        likeness = np.abs(centred[:, :at].T @ centred[:, at]) / total[:at] / total[at]
        if likeness.max() > 1 - 1e-12 and len(np.unique(whole[:, at])) > 2:
            raise InputValueError(
                f"The covariate {shown(names[redundant[0]])} ranks the samples as "
                f"{shown(names[varying[likeness.argmax()]])} does. Only ranks are used, so they "
                "are one covariate. Leave one out; for an effect that bends, give bands of it as "
                "labels."
            )
        raise InputValueError(
            f"The covariate {shown(names[redundant[0]])} follows from the covariates before it, so "
            "their effects can't be told apart. Leave one out."
        )


def require_response_left(values: np.ndarray, coding: Coding, response: np.ndarray) -> None:
    """Name a covariate that by itself determines the response, as a batch of only cases does."""
    start, y = 0, pd.Series(response).rank(method="dense")
    for name, levels in coding.items():
        width = len(column_names({name: levels}))
        own, start = values[:, start : start + width], start + width
        if not width or np.isnan(own).any():
            continue
        x = pd.Series(own @ np.arange(1, width + 1)).rank(method="dense")
        is_label = levels is not None and (y.groupby(x).nunique() == 1).all()
        if y.max() > 1 and (is_label or x.equals(y) or (x + y).nunique() == 1):
            as_group = f" If its values are donors, give `group={name!r}` instead."
            raise InputValueError(
                f"The covariate {shown(name)} is wholly confounded with the response: knowing it "
                "would determine the response, so nothing is left for a feature to explain. These "
                "samples can't tell its effect from the response's. Without it, any finding may "
                "be its effect." + as_group * (len(levels or ()) > _FEW_CODES // 2)
            )


def _codes(column: pd.Series, levels: list[str], takes_new_levels: bool) -> np.ndarray:
    known = {level: code for code, level in enumerate(levels)}
    if pd.api.types.is_numeric_dtype(column):
        # Of the labels 01, 02 and X, a file that has only the first two is read as numbers.
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce").dropna()
        known = {
            label_of(x): code for code, x in numbers.drop_duplicates(keep=False).items()
        } | known
    labels = column.astype(object).map(label_of, na_action="ignore")
    by_case = {folded(level): code for code, level in enumerate(levels)}
    if len(by_case) == len(levels):
        known |= {x: by_case[folded(x)] for x in labels.dropna().unique() if folded(x) in by_case}
    if unseen := [label for label in labels.dropna().unique() if label not in known]:
        said = (
            f"The covariate {shown(column.name)} has levels that the fit did not see: "
            f"{listed(unseen)}. It knows {listed(levels, 10)}."
        )
        if not takes_new_levels:
            raise InputValueError(
                f"{said} If they are new batches, add `batch={str(column.name)!r}`."
            )
        note(f"{said} They count as missing.", important=True)
    return np.array([known.get(label, -1) for label in labels])
