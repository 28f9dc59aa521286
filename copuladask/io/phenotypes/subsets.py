"""The levels of a variable, and the subset of samples that have some of them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.names import folded, shown, suggestion

_TRUTHS = {"true": 1.0, "false": 0.0}


def label_of(value: object) -> str:
    """A level as a user would write it."""
    # A column of whole numbers is read as floats once one of them is missing.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def tally(column: pd.Series, most: int = 12) -> str:
    """List a variable's values with their counts, the commonest first.

    Examples
    --------
    >>> tally(pd.Series(["B", "T", "T", None]))
    "'T' (2), 'B' (1)"
    """
    counts = column.astype(object).value_counts()
    cells = [f"{shown(label_of(value))} ({count:,})" for value, count in counts.iloc[:most].items()]
    return ", ".join(cells) + (f" and {len(counts) - most:,} more" if len(counts) > most else "")


def levels_named[Level](value: str, levels: Sequence[Level]) -> list[Level]:
    """The level that is written as `value`, or else those equal to it in any case or as numbers."""
    exact = [level for level in levels if label_of(level) == value]
    return exact or [level for level in levels if _meaning(label_of(level)) == _meaning(value)]


def _meaning(text: str) -> str | float:
    with suppress(ValueError):
        return float(text)
    return _TRUTHS.get(folded(text), folded(text))


def having(column: pd.Series, values: Sequence[str], argument: str) -> np.ndarray:
    """Mark the samples with one of some values. A value that no sample has is an error."""
    levels, found, start = column.dropna().unique().tolist(), list[object](), 0
    while start < len(values):
        # The command cuts its list at commas, which a value may hold.
        for stop in range(start + 1, len(values) + 1):
            if named := levels_named(",".join(values[start:stop]), levels):
                break
        else:
            hint = suggestion(values[start], map(label_of, levels))
            raise InputValueError(
                f"`{argument}` names {shown(values[start])}, and no sample has that "
                f"{shown(column.name)}. The values are {tally(column) or 'all missing'}.{hint}"
            )
        found, start = [*found, *named], stop
    return column.isin(found).to_numpy()
