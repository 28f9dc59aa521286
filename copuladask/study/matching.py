"""Finding a fitted model's features in new data, by name where both have names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copuladask.checks import brief, listed, nearest
from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, require_readable, take_columns
from copuladask.engine.runner import Runner, local_runner
from copuladask.errors import InputValueError
from copuladask.io.names import are_among, respelled, without_version
from copuladask.io.table import Table
from copuladask.study.tables import as_raw_table, with_labels


def require_width(found: int, expected: int, owner: str) -> None:
    if found != expected:
        raise InputValueError(
            f"X has {found} features, but {owner} is expecting {expected} features as input."
        )


@dataclass
class Located:
    """Where a model's features are in new data."""

    runner: Runner
    source: RawTable
    positions: np.ndarray
    batches: np.ndarray | None = None  # as in `Samples`
    rows: np.ndarray | None = None  # as in `Samples`

    def on_rows(self, rows: np.ndarray) -> Located:
        source = RawTable([part[rows] for part in self.source.parts])
        return Located(self.runner, source, self.positions)

    def values(self) -> np.ndarray:
        return take_columns(self.runner, self.source, self.positions)

    def in_memory(self) -> Located:
        return Located(local_runner(), RawTable([self.values()]), np.arange(len(self.positions)))


def locate(
    X: Any,
    names: pd.Index | None,
    n_features: int,
    selected: np.ndarray,
    categories: dict[int, list[str]],
    owner: str,
) -> Located:
    """Find the selected features in X, with categories coded as they were in the fit."""
    X = with_labels(X)
    theirs = (
        as_raw_table(X).names if isinstance(X, Table | RawTable) else getattr(X, "columns", None)
    )
    positions = selected
    if names is not None and isinstance(theirs, pd.Index) and not same_names(names, theirs):
        positions = _by_name(names[selected], theirs, names)
    else:
        X = X if isinstance(X, pd.DataFrame) else as_raw_table(X)
        require_width(X.shape[1], n_features, owner)
    declared = {at: categories[j] for at, j in enumerate(selected.tolist()) if j in categories}
    if isinstance(X, pd.DataFrame):
        if not len(selected):
            return Located(local_runner(), RawTable([np.empty((len(X), 0))]), selected)
        X = X.iloc[:, positions].copy()
        for place, dtype in enumerate(X.dtypes):
            if place in declared:
                X.isetitem(place, _category_codes(X.iloc[:, place], declared.pop(place)))
            elif isinstance(dtype, pd.CategoricalDtype):
                X.isetitem(place, X.iloc[:, place].astype(object))
        positions = np.arange(len(selected))
    source = as_raw_table(X)
    runner = current_runner() if source.is_lazy else local_runner()
    require_readable(runner, source)
    if declared:
        places, positions = list(declared), positions.copy()
        codes = take_columns(runner, source, positions[places])
        for column, place in zip(codes.T, places, strict=True):
            name = None if names is None else names[selected[place]]
            column[:] = _category_codes(pd.Series(column, name=name), declared[place])
        positions[places] = source.shape[1] + np.arange(len(places))
        source = RawTable([*source.parts, codes])
    return Located(runner, source, positions)


def as_text(labels: pd.Index) -> pd.Index:
    """Names are compared as text, which is how files and saved models keep them."""
    if labels.inferred_type == "string":
        return labels
    return pd.Index([str(label) for label in labels], dtype=object)


def same_names(ours: pd.Index, theirs: pd.Index) -> bool:
    return ours.equals(theirs) or as_text(ours).equals(as_text(theirs))


def _by_name(wanted: pd.Index, theirs: pd.Index, names: pd.Index) -> np.ndarray:
    wanted, theirs, names = map(as_text, (wanted, theirs, names))
    if not are_among(wanted, theirs).all():
        theirs = respelled(theirs, wanted, without_version)
    absent = wanted[~are_among(wanted, theirs)].to_list()
    if absent:
        raise InputValueError(
            f"X lacks features that the model selected: {listed(absent)}."
            f"{nearest(absent[0], theirs)}"
        )
    for labels in (theirs, names):
        repeated = wanted[wanted.isin(labels[labels.duplicated()])].to_list()
        if repeated:
            raise InputValueError(f"Features can't be matched by name: {listed(repeated)} repeats.")
    first = np.flatnonzero(~theirs.duplicated())
    return first[theirs[first].get_indexer(wanted)]


def _category_codes(column: pd.Series, categories: list[str]) -> np.ndarray:
    return codes_among(column, categories, f"The column {column.name!r}")


def codes_among(column: pd.Series, categories: Sequence[object], name: str) -> np.ndarray:
    """Return each value's place among the categories of a fit, and NaN where it is missing."""
    # A missing value turns a column's 1 or True into 1.0, so numbers match by value too.
    places = {_number(category): place for place, category in enumerate(categories)}
    places |= {str(category): place for place, category in enumerate(categories)}
    at, distinct = pd.factorize(column.astype(object))
    codes = [places.get(str(value), places.get(_number(value))) for value in distinct]
    unknown = [value for value, code in zip(distinct, codes, strict=True) if code is None]
    if unknown:
        raise InputValueError(
            f"{name} has values that the model has not seen: {listed(unknown)}. "
            f"It knows {listed(categories)}."
        )
    return np.array([*codes, np.nan], float)[at]


def _number(value: object) -> float | str:
    text = str(value)
    try:
        return float({"False": "0", "True": "1"}.get(text, text))
    except ValueError:
        return text


def in_order_of(names: pd.Index | None, values: object, name: str) -> object:
    """Line up a Series that is labelled by feature; anything else goes by position."""
    if names is None or not isinstance(values, pd.Series):
        return values
    labels = values.index
    numbered = labels.equals(pd.RangeIndex(len(labels))) and not names.isin(labels).all()
    if numbered or same_names(names, labels):
        return values
    absent = names[~are_among(as_text(names), as_text(labels))].to_list()
    if absent:
        raise InputValueError(f"{name} is matched to X by its labels, and lacks {listed(absent)}.")
    return values.iloc[_by_name(names, labels, names)]


def requested_positions(
    features: object, names: pd.Index | None, n_features: int, selected: np.ndarray
) -> np.ndarray:
    """Return the positions of `features`: all, "selected", names, positions or a mask."""
    if features is None:
        return np.arange(n_features)
    if isinstance(features, str) and features == "selected":
        return selected
    return positions_of(features, names, n_features, "features")


def positions_of(
    features: object, names: pd.Index | None, n_features: int, argument: str
) -> np.ndarray:
    """Return the positions of some names, positions or a mask."""
    also = ' or "selected"' * (argument == "features")
    if isinstance(features, pd.Series) and features.dtype.kind == "b":
        features = in_order_of(names, features, "A mask of features")
    items: list[Any] = (
        list(features) if np.iterable(features) and not isinstance(features, str) else [features]
    )
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise InputValueError(
                f"A mask of features must have {n_features} entries, got {len(items)}."
            )
        return np.flatnonzero(items)
    whole = all(isinstance(item, int | np.integer) for item in items)
    # Integers that are among the names, such as gene ids, are names.
    if whole and not (
        items and names is not None and _has_integer_names(names) and names.isin(items).any()
    ):
        outside = [int(item) for item in items if not -n_features <= item < n_features]
        if outside:
            raise InputValueError(
                f"{argument} must be positions below {n_features:,}, got {listed(outside)}."
            )
        return np.array(items, np.int64) % n_features
    if names is None:
        raise InputValueError(
            f"{argument} must be positions{also}, as X has no names; got {brief(features)}."
        )
    wanted = pd.Index(items)
    unknown = wanted[~are_among(as_text(wanted), as_text(names))].to_list()
    if unknown:
        hint = nearest(unknown[0], names) or ' Give names, "selected", or None for all.' * bool(
            also
        )
        raise InputValueError(f"{argument} has unknown names: {listed(unknown)}.{hint}")
    return _by_name(wanted, names, names)


def _has_integer_names(names: pd.Index) -> bool:
    return names.inferred_type == "integer" and not names.equals(pd.RangeIndex(len(names)))
