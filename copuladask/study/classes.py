"""A response of classes: which is the reference, and what to do about more than two."""

import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import is_value
from copuladask.io.names import listed, shown
from copuladask.io.phenotypes.subsets import label_of, levels_named, tally


def require_two_classes(response: pd.Series) -> None:
    if pd.api.types.is_numeric_dtype(response) or getattr(response.dtype, "ordered", False):
        return
    if len(counts := response.value_counts()) > 2:
        labels = list(map(label_of, counts.index))
        if 2 * len(words := [label for label in labels if not is_value(label)]) < len(labels) > 12:
            raise InputValueError(
                f"{shown(response.name)} is numbers but for {listed(words)}. Make those missing, "
                "or give them a number: any below the least will do for a value under a limit."
            )
        where = {str(response.name): list(map(label_of, counts.index[:2]))}
        raise InputValueError(
            f"A text response must have two values, and {shown(response.name)} has "
            f"{len(counts):,}: {tally(response, 30)}. Compare two of them with `where={where!r}`, "
            "or give ordered classes as numbers."
        )


def has_class(response: pd.Series, value: str) -> bool:
    levels = response.dropna().unique().tolist()
    return len(levels) == 2 and len(levels_named(value, levels)) == 1


def with_reference(response: pd.Series, value: str) -> pd.Series:
    """Order the two classes so that the one named comes first, and is coded 0."""
    if not has_class(response, value):
        raise InputValueError(
            f"`reference` must be one of a response's two classes, got {shown(value)}, and "
            f"{shown(response.name)} has {tally(response)}."
        )
    levels = response.dropna().unique().tolist()
    levels.sort(key=levels_named(value, levels).__contains__, reverse=True)
    return response.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))
