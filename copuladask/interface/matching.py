"""Finding a fitted model's features in new data, by name where both have names."""

from typing import Any

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.runner import local_runner
from copuladask.engine.source import require_readable, take_columns
from copuladask.interface.checks import brief, listed, nearest
from copuladask.interface.inputs import as_source
from copuladask.readers.table import Table


def require_width(found: int, expected: int, owner: str) -> None:
    if found != expected:
        raise ValueError(
            f"X has {found} features, but {owner} is expecting {expected} features as input."
        )


def selected_values(
    X: Any,
    names: pd.Index | None,
    n_features: int,
    selected: np.ndarray,
    categories: dict[int, list[str]],
    owner: str,
) -> np.ndarray:
    """Read the selected features of X as an (n, len(selected)) array, and nothing else of it."""
    theirs = X.features if isinstance(X, Table) else getattr(X, "columns", None)
    positions = selected
    if names is not None and isinstance(theirs, pd.Index) and not names.equals(theirs):
        positions = _by_name(names[selected], theirs, names)
    elif isinstance(X, pd.DataFrame):
        require_width(X.shape[1], n_features, owner)
    else:
        require_width(as_source(X).shape[1], n_features, owner)
    if isinstance(X, pd.DataFrame):
        if not len(selected):
            return np.empty((len(X), 0))
        X = X.iloc[:, positions].copy()
        for place, feature in enumerate(selected.tolist()):
            if feature in categories:
                X.isetitem(place, _codes(X.iloc[:, place], categories[feature]))
            elif isinstance(X.dtypes.iloc[place], pd.CategoricalDtype):
                X.isetitem(place, X.iloc[:, place].astype(object))
        positions = np.arange(len(selected))
    source = as_source(X)
    runner = current_runner() if source.is_lazy else local_runner()
    require_readable(runner, source)
    return take_columns(runner, source, positions)


def _by_name(wanted: pd.Index, theirs: pd.Index, names: pd.Index) -> np.ndarray:
    absent = wanted[~wanted.isin(theirs)].to_list()
    if absent:
        raise ValueError(
            f"X lacks features that the model selected: {listed(absent)}."
            f"{nearest(absent[0], theirs)}"
        )
    for labels in (theirs, names):
        repeated = wanted[wanted.isin(labels[labels.duplicated()])].to_list()
        if repeated:
            raise ValueError(f"Features can't be matched by name: {listed(repeated)} repeats.")
    first = np.flatnonzero(~theirs.duplicated())
    return first[theirs[first].get_indexer(wanted)]


def _codes(column: pd.Series, categories: list[str]) -> np.ndarray:
    present = column.notna().to_numpy()
    codes = pd.Index(categories).get_indexer(column.astype(object).map(str))
    unknown = column[present & (codes < 0)].unique().tolist()
    if unknown:
        raise ValueError(
            f"The column {column.name!r} has categories that the model has not seen: "
            f"{listed(unknown)}."
        )
    return np.where(present, codes, np.nan)


def requested_positions(
    features: Any, names: pd.Index | None, n_features: int, selected: np.ndarray
) -> np.ndarray:
    """Give the positions that `features` asks for: all, "selected", names, positions or a mask."""
    if features is None:
        return np.arange(n_features)
    if isinstance(features, str) and features == "selected":
        return selected
    items = (
        list(features) if np.iterable(features) and not isinstance(features, str) else [features]
    )
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise ValueError(
                f"A mask of features must have {n_features} entries, got {len(items)}."
            )
        return np.flatnonzero(items)
    if all(isinstance(item, int | np.integer) for item in items):
        outside = [int(item) for item in items if not -n_features <= item < n_features]
        if outside:
            raise ValueError(
                f"features must be positions below {n_features:,}, got {listed(outside)}."
            )
        return np.array(items, np.int64) % n_features
    if names is None:
        raise ValueError(
            f'features must be positions or "selected", as X has no names; got {brief(features)}.'
        )
    wanted = pd.Index(items)
    unknown = wanted[~wanted.isin(names)].to_list()
    if unknown:
        raise ValueError(
            f"features has unknown names: {listed(unknown)}.{nearest(unknown[0], names)}"
        )
    return _by_name(wanted, names, names)
