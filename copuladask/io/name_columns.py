"""The names of an AnnData's rows or columns, where its index only numbers them."""

import pandas as pd

from copuladask.io.described import headers_for
from copuladask.io.names import header_kind, heads_features, shown, text_index
from copuladask.io.numbers import is_value

# What converters call the index that they have turned into a column.
_INDEX_HEADERS = ("_index", "index", "Unnamed: 0", "rownames", "row.names")


def names_of(frame: pd.DataFrame, role: str, notes: list[str]) -> pd.Index:
    """Name the "samples" of `obs` or the "features" of `var`, and note a column that is used.

    Examples
    --------
    >>> list(names_of(pd.DataFrame({"_index": ["TP53", "MYC"]}), "features", []))
    ['TP53', 'MYC']
    """
    index = text_index(frame.index)
    if not all(map(str.isdecimal, index)):
        return index
    headers = [header for header in _INDEX_HEADERS if header in frame.columns]
    # Other numbers may be true names, as Entrez ids are, and so may samples' numbers from 1.
    starts = (0, 1) if role == "features" else (0,)
    if any(index.equals(text_index(range(start, start + len(index)))) for start in starts):
        headers += [header for header in frame.columns if _heads(str(header), role)]
    columns = {header: frame[header] for header in headers if _holds_names(frame[header])}
    unique = [header for header, column in columns.items() if column.is_unique]
    # A repeated id is an error, and the few symbols that repeat are kept apart.
    nearly = [header for header, column in columns.items() if 2 * column.nunique() > len(column)]
    if not (usable := unique if role == "samples" else nearly):
        return index
    notes.append(
        f"The index only numbers the {role}, so their names are from column {shown(usable[0])}."
    )
    return text_index(columns[usable[0]])


def _heads(header: str, role: str) -> bool:
    if role == "samples":
        return header_kind(header) == "sample" or header.casefold() in ("id", "name")
    return heads_features(header) or "symbol" in headers_for([header]) or header.casefold() == "id"


def _holds_names(column: pd.Series) -> bool:
    if column.ndim != 1 or column.isna().any():
        return False
    is_text = all(isinstance(cell, str) and cell for cell in column)
    return is_text and not all(map(is_value, column))
