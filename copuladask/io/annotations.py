"""Columns that describe samples, which may be numbers or text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from copuladask.io.numbers import MISSING, NumberStyle, is_value

PEDIGREE = ("FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE")


def as_text(cells: Sequence[str]) -> np.ndarray:
    """Give cells as written, with NaN for the missing ones."""
    return np.array([np.nan if cell in MISSING else cell for cell in cells], dtype=object)


def typed(cells: Sequence[str]) -> np.ndarray:
    """Give cells as numbers if none is a word, and otherwise as text."""
    numbers = NumberStyle().parse(pa.array(cells, pa.large_string()))
    return as_text(cells) if numbers.is_word.any() else numbers.values


def typed_frame(columns: dict[str, list[str]], length: int, reserved: int) -> pd.DataFrame:
    """Type each column, leaving its first `reserved` cells, which are no sample's, missing."""
    blank = [""] * reserved
    data = {name: typed(blank + cells[reserved:]) for name, cells in columns.items()}
    return pd.DataFrame(data, index=range(length))


def stray_words(column: np.ndarray) -> np.ndarray:
    """Give the positions of the words in text that seems meant as numbers.

    Levels such as 1, 2, 3 and X are text: they have few numbers, and their words recur.
    """
    filled = np.flatnonzero(pd.notna(column))
    is_number = np.array([is_value(str(cell)) for cell in column[filled]], bool)
    words, numbers = filled[~is_number], column[filled[is_number]]
    is_stray = len(words) < len(numbers) and (len(words) <= 2 or len(set(numbers)) > 12)
    return words if is_stray else words[:0]


def pedigree(columns: Sequence[Sequence[str]], notes: list[str]) -> pd.DataFrame:
    """Give PLINK's six columns, with its codes for what is unknown as NaN."""
    frame = pd.DataFrame(dict(zip(PEDIGREE, map(list, columns), strict=True)))
    frame["SEX"] = typed(["" if cell in ("0", "-9") else cell for cell in columns[4]])
    phenotype = without_minus_nine(pd.Series(typed(columns[5]), name="PHENOTYPE"))
    return frame.assign(PHENOTYPE=without_zero_codes(phenotype, notes))


def without_minus_nine(column: pd.Series) -> pd.Series:
    return column.mask(column.isin([-9, "-9"]))


def without_zero_codes(phenotype: pd.Series, notes: list[str]) -> pd.Series:
    """Read 0 as missing beside PLINK's 1 for a control and 2 for a case.

    Only 0 and 1 are left as they are: that is the coding of PLINK's --1, and of other tools.
    """
    if set(phenotype.dropna()) != {0, 1, 2}:
        return phenotype
    line = f"{phenotype.name} is PLINK's case/control code, so its zeros are missing values."
    notes += [line] * (line not in notes)
    return phenotype.mask(phenotype == 0)
