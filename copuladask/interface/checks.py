"""Checks of single arguments."""

import difflib
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np


def one_of(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}.")
    return value


def share(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, such as 0.95, got {value!r}.")
    return float(value)


def non_negative(name: str, value: Any, wanted: str) -> np.ndarray:
    """Give finite numbers of at least 0 as an array; `wanted` says what else they must be."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(value, object)
    if array.dtype.kind not in "iufb" or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be {wanted}, finite and at least 0, got {brief(value)}.")
    return array.astype(float)


def brief(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(names: Sequence[Any]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more


def nearest(name: Any, known: Sequence[Any]) -> str:
    close = difflib.get_close_matches(str(name), list(map(str, known[:100_000])), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
