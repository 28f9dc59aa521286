"""The errors for text in cells that must be numbers."""

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import is_value
from copuladask.io.names import header_kind, listed, shown
from copuladask.io.sheet import Sheet
from copuladask.messages import counted

# The message must stay a line that can be read, and pasted.
_MOST_NAMED = 8


def text_error(
    sheet: Sheet, found: np.ndarray, rows: pd.Series, columns: pd.Series, can_drop: bool
) -> InputValueError:
    """Name the columns or rows that are text, or else the first stray word.

    `found` are positions among the sheet's words. `rows` and `columns` give the names, by
    position, of those in use; `rows` is empty where they are samples, which are never text.
    """
    words = sheet.text_cells
    n_rows = len(rows) or sheet.n_rows
    declared = [column for column in columns.index if column in sheet.text_columns]
    names, within = _mostly_text(words.columns[found], n_rows, columns, declared)
    if len(rows):
        row_names, in_rows = _mostly_text(words.rows[found], len(columns), rows, [])
        if row_names and (not names or len(row_names) < len(names)):
            names, within = row_names, in_rows
    if not names:
        return stray_error(sheet, found, can_drop)
    example = ""
    if len(cells := found[within]):
        word = str(words.text[int(cells[0])])
        if is_value(word):
            return stray_error(sheet, cells, can_drop)
        example = f" ({shown(word)} on {sheet.place(words.rows[cells[0]])})"
    remedy = _dropping(names, can_be_ids=not len(rows)) if can_drop else "Recode it as numbers."
    return InputValueError(
        f"Features must be numbers, and {sheet.source} has text in "
        f"{listed(names, _MOST_NAMED)}{example}. {remedy}"
    )


def _mostly_text(
    owners: np.ndarray, length: int, names: pd.Series, declared: list[int]
) -> tuple[list[str], np.ndarray]:
    """Name the rows or columns in which most cells are words, and mark their words."""
    positions, counts = np.unique(owners, return_counts=True)
    whole = np.union1d(positions[counts > length / 2], declared).astype(int)
    return names.loc[whole].tolist(), np.isin(owners, whole)


def _dropping(names: list[str], can_be_ids: bool) -> str:
    argument = f"`drop={names[:_MOST_NAMED]!r}`" + " and so on" * (len(names) > _MOST_NAMED)
    remedy = f"Leave {'it' if len(names) == 1 else 'them'} out with {argument}"
    if can_be_ids and (ids := [name for name in names if header_kind(name)]):
        return f"{remedy}, or name the sample ids with `id_column={ids[0]!r}`."
    return f"{remedy}."


def stray_remedy(word: str) -> str:
    # A value that was too low to detect is not missing at random.
    return (
        f"Correct it, or if it means that nothing was measured, give `missing_values={word!r}`. "
        "For a value too low to detect, write <LOD, which ranks lowest."
    )


def stray_error(sheet: Sheet, found: np.ndarray, can_drop: bool) -> InputValueError:
    """The error that names the line and column of the first non-numeric cell of `found`."""
    words, first = sheet.text_cells, int(found[0])
    word, column = str(words.text[first]), int(words.columns[first])
    remedy = stray_remedy(word) + " `drop` leaves out a whole row or column." * can_drop
    if is_value(word):
        remedy = (
            "Its mark could be a decimal mark or a thousands separator: save all numbers with "
            "one decimal mark and no separators."
        )
    others = ""
    if len(found) > 1:
        verb = "is" if len(found) == 2 else "are"
        others = f", nor {verb} {counted(len(found) - 1, 'other cell')}"
    return InputValueError(
        f"{sheet.source}, {sheet.place(words.rows[first])}, column {column + 1} "
        f"({shown(sheet.columns[column])}): {shown(word)} is not a number{others}. {remedy}"
    )
