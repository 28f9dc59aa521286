"""Codes for a missing value, such as -999: reading them as missing."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from copuladask.io.cells import typed
from copuladask.io.lazy import Matrix
from copuladask.io.names import folded, listed
from copuladask.io.sheet import Sheet


def numbers_among(codes: Sequence[str]) -> list[float]:
    return pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().tolist()


def masked(values: Matrix, codes: Sequence[float]) -> Matrix:
    """Replace some numbers with NaN, lazily if the values are lazy."""
    if not codes:
        return values
    values = values.astype(np.result_type(values.dtype, np.float32))
    return np.where(
        np.isin(values, np.array(codes, values.dtype)), values.dtype.type("nan"), values
    )


def mask_numbers(sheet: Sheet, codes: Sequence[float]) -> None:
    sheet.extract = partial(_extract_masked, sheet.extract, codes)


def _extract_masked(
    extract: Callable[..., Matrix], codes: Sequence[float], rows: np.ndarray, columns: np.ndarray
) -> Matrix:
    return masked(extract(rows, columns), codes)


def without_codes(column: pd.Series, codes: Sequence[str]) -> pd.Series:
    """Replace codes with NaN. Text of which only numbers are left becomes numbers.

    Examples
    --------
    >>> without_codes(pd.Series(["1.5", "nd", "-9.0"]), ["ND", "-9"]).tolist()
    [1.5, nan, nan]
    """
    if not codes:
        return column
    is_code = pd.to_numeric(column.astype(object), errors="coerce").isin(numbers_among(codes))
    is_code |= column.astype(str).map(folded, na_action="ignore").isin(list(map(folded, codes)))
    if not is_code.any():
        return column
    column = column.mask(is_code)
    if column.dtype == "category":
        return column.cat.remove_unused_categories()
    if pd.api.types.is_numeric_dtype(column):
        return column
    cells = column.astype(object).fillna("").map(str).tolist()
    return pd.Series(typed(cells), column.index, name=column.name)


def apply_codes(sheet: Sheet) -> Sheet:
    """Read the source's codes as missing. A parser of text has done so for those that are words."""
    if not (codes := sheet.source.missing):
        return sheet
    # A format of genotypes has its own mark, and a code such as 0 is meant for the phenotypes.
    if not sheet.is_genotypes:
        mask_numbers(sheet, numbers_among(codes))
        sheet.notes.append(f"Every {listed(codes, 10)} in {sheet.source} is read as missing.")
    if sheet.annotations is not None and len(sheet.annotations.columns):
        sheet.annotations = sheet.annotations.apply(without_codes, codes=codes)
    return sheet
