"""Telling genotypes from other features, and numbering their chromosomes."""

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, take_columns
from copuladask.errors import InputValueError
from copuladask.io.names import are_among
from copuladask.io.places import chromosome_keys

# A few stretches of columns are read, since a stored chunk is read whole.
_STRETCHES, _WIDTH, _VALUES = 4, 64, 2**19


def some_values(source: RawTable, features: np.ndarray) -> np.ndarray:
    """Return the distinct values of a few of the features."""
    width = min(_WIDTH, len(features), max(_VALUES // max(source.shape[0], 1), 2))
    starts = np.linspace(0, len(features) - width, _STRETCHES).astype(int)
    places = np.unique(starts[:, None] + np.arange(width))
    values = pd.unique(take_columns(current_runner(), source, features[places]).ravel())
    return values[~np.isnan(values)]


def ploidy(source: RawTable, features: np.ndarray) -> int:
    """Return 1 if some of the features' values are all 0 or 1, 2 if also 2, and otherwise 0."""
    values = some_values(source, features)
    return int(values.max(initial=0)) if np.isin(values, (0, 1, 2)).all() else 0


def chromosome_numbers(names: object, features: pd.Index | None, p: int) -> np.ndarray | None:
    """Number the features' chromosomes; None if most have none. Those with none share a number."""
    if (
        isinstance(names, pd.Series)
        and features is not None
        and are_among(features, names.index).any()
    ):
        names = names[~names.index.duplicated()].reindex(features)
    if (given := np.asarray(names, object)).shape != (p,):
        raise InputValueError(
            f"chromosomes must have one name for each of X's {p:,} features, got shape "
            f"{given.shape}."
        )
    numbers = pd.factorize(chromosome_keys(pd.Series(given)))[0]
    return numbers if 2 * (numbers >= 0).sum() > p else None
