"""The arguments that set the Lasso's penalty."""

from numbers import Integral

import numpy as np
import pandas as pd

from copuladask.checks import brief
from copuladask.errors import InputValueError
from copuladask.study.matching import in_order_of


def non_negative(name: str, value: object, wanted: str) -> np.ndarray:
    """Return finite numbers of at least 0 as an array; `wanted` says what else they must be."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(value, object)
    if array.dtype.kind not in "iufb" or not (np.isfinite(array) & (array >= 0)).all():
        raise InputValueError(
            f"{name} must be {wanted}, finite and at least 0, got {brief(value)}."
        )
    return array.astype(float)


def as_alphas(alphas: object) -> int | np.ndarray:
    if isinstance(alphas, Integral) and int(alphas) >= 1:
        return int(alphas)
    wanted = "a count of at least 1, or a list of penalties"
    values = non_negative("alphas", alphas, wanted)
    if values.ndim != 1 or not len(values):
        raise InputValueError(f"alphas must be {wanted}, got {brief(alphas)}.")
    return values


def as_factors(penalty_factor: object, names: pd.Index | None, p: int) -> np.ndarray | None:
    if penalty_factor is None:
        return None
    penalty_factor = in_order_of(names, penalty_factor, "penalty_factor")
    factors = non_negative("penalty_factor", penalty_factor, "one number a feature")
    if factors.shape != (p,):
        raise InputValueError(
            f"penalty_factor must have one weight for each of X's {p:,} features, "
            f"got shape {factors.shape}."
        )
    return factors
