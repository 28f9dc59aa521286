"""Result tables as tab-separated UTF-8 that spreadsheets, pandas and R all read.

Text with a tab, a quote or a line break is quoted as in CSV. Text that a spreadsheet would run as
a formula gets an apostrophe in front. So does text that starts with one, which makes the escape
reversible: drop one leading apostrophe. A missing value is a bare ``NA``.
"""

import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow_compute
import pyarrow.csv as arrow_csv

from copuladask.errors import InputValueError
from copuladask.store.atomic import replacing

# pyarrow makes its compute functions at import, where a type checker can't see them.
pc: Any = arrow_compute

MISSING = "NA"
# About 10 MB of text, so that a million rows are never held as text.
_ROWS_AT_ONCE = 50_000
# Spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
_NEEDS_APOSTROPHE = r"^('|[\pZ\pC]*[-=+@－＝＋＠])"
# An import dialog may split at commas and semicolons too, and so start a cell mid-name.
_NEEDS_QUOTES = rf'[\t\r\n",;]|^({MISSING})?$'


def write_tsv(frame: pd.DataFrame, path: str | os.PathLike[str], separator: str = "\t") -> None:
    """Write a table, index first, so that the file is either whole or absent.

    Floats get the shortest digits that read back exactly.
    """
    header = _text_cells(pd.Series([frame.index.name or "", *frame.columns], dtype=object))
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(separator.join(header.to_pylist()).encode() + b"\n")
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            columns = [_cells(values) for values in (part.index, *(v for _, v in part.items()))]
            lines = pc.binary_join_element_wise(*columns, separator)
            file.write("\n".join(lines.to_pylist()).encode() + b"\n")


def read_tsv(path: str | os.PathLike[str], text: Sequence[str] = ()) -> pd.DataFrame:
    """Read what `write_tsv` wrote. Numerals become numbers, but in the index and in `text`."""
    with open(path, encoding="utf-8", newline="") as file:
        header = next(csv.reader(file, delimiter="\t"), None)
    if not header:
        raise InputValueError(f"{path} must start with a line of column names, but it is empty.")
    places = [str(place) for place in range(len(header))]
    with open(path, "rb") as stream:
        table = arrow_csv.read_csv(
            stream,
            arrow_csv.ReadOptions(column_names=places),
            arrow_csv.ParseOptions(delimiter="\t", newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(places, pa.string()),
                null_values=[MISSING],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        ).slice(1)
    index_name, *names = _unescape(pa.array(header)).to_pylist()
    index = pd.Index(_unescape(table.column(0)).to_pandas(), name=index_name or None)
    columns = {
        place: (_unescape if name in text else _values)(table.column(place)).to_pandas().array
        for place, name in zip(places[1:], names, strict=True)
    }
    return pd.DataFrame(columns, index=index).set_axis(names, axis="columns")


def _cells(values: pd.Series | pd.Index) -> pa.Array:
    kind = values.dtype.kind
    if kind == "O" and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer"):
        # Predictions of numbers and of classes share a column.
        is_number = pd.Series([isinstance(value, float) for value in values])
        numbers = _cells(pd.Series(list(values)).where(is_number).astype(float))
        return pc.if_else(pa.array(is_number), numbers, _text_cells(values))
    if kind not in "fiu":
        return _text_cells(values)
    numbers = pa.array(values, pa.float64() if kind == "f" else None, from_pandas=True)
    cells = numbers.cast(pa.string())
    if kind == "f":
        # A column of whole floats would otherwise read back as integers.
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-"))
        cells = pc.if_else(whole, pc.binary_join_element_wise(cells, ".0", ""), cells)
    return cells.fill_null(MISSING)


def _text_cells(values: pd.Series | pd.Index) -> pa.Array:
    cells = pa.array(values.astype("string"), from_pandas=True).cast(pa.string())
    marked = pc.binary_join_element_wise("'", cells, "")
    cells = pc.if_else(pc.match_substring_regex(cells, _NEEDS_APOSTROPHE), marked, cells)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    cells = pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), quoted, cells)
    return cells.fill_null(MISSING)


def _unescape(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    return pc.if_else(pc.starts_with(cells, "'"), pc.utf8_slice_codeunits(cells, 1), cells)


def _values(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    for number in (pa.int64(), pa.float64()):
        try:
            # Failing is slow on a long column, so try its head first.
            cells.slice(0, 100).cast(number)
            return cells.cast(number)
        except pa.ArrowInvalid:
            continue
    return _unescape(cells)
