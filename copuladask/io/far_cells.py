"""Cells that lie far from a workbook's table, and would make its sheet vast."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

# A row or column with at most so many cells, after at least so many empty ones, is no part of a
# table. Anything nearer or fuller is read, and refused as in a text file if it doesn't fit.
_FEW_CELLS = 2
_WIDE_GAP = 20
# The opening tag of a cell that has content, in the XML of a sheet.
_CELL_TAG = rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)'
_CELLS_AT_ONCE_BYTES = 8_000_000


@dataclass
class Trimmed:
    """A sheet less its far cells, which are named as in A1, and the size of what is left."""

    content: Any
    far_cells: list[str]
    height: int
    width: int


def trim_xml(xml: bytes) -> Trimmed:
    """Take the far cells out of an .xlsx sheet, before a library fills the space up to them."""
    by_letters, by_digits, start = Counter[bytes](), Counter[bytes](), 0
    while start < len(xml):
        stop = xml.find(b"row>", start + _CELLS_AT_ONCE_BYTES) + 1 or len(xml)
        cells = re.compile(_CELL_TAG).findall(xml, start, stop)
        by_letters.update([cell[0] for cell in cells])
        by_digits.update([cell[1] for cell in cells])
        start = stop
    rows = {int(digits): count for digits, count in by_digits.items()}
    columns = {_column_number(letters): count for letters, count in by_letters.items()}
    bottom, right, far = _table_end(rows), _table_end(columns), []

    def keep_if_near(cell: re.Match[bytes]) -> bytes:
        if int(cell[2]) <= bottom and _column_number(cell[1]) <= right:
            return cell[0]
        far.append((cell[1] + cell[2]).decode())
        return b""

    if rows and (bottom, right) != (max(rows), max(columns)):
        xml = re.sub(_CELL_TAG + rb".*?</(?:\w+:)?c>", keep_if_near, xml, flags=re.DOTALL)
    return Trimmed(xml, far, bottom - min(rows, default=1) + 1, right - min(columns, default=1) + 1)


def trim_rows(cells: list[list[Any]], corner: tuple[int, int]) -> Trimmed:
    """Do the same for a sheet that is loaded. `corner` is its first cell's place, from 0."""
    rows = {at: count for at, row in enumerate(cells) if (count := len(row) - row.count(""))}
    across = zip(*(cells[at] for at in rows), strict=True)
    columns = {at: n for at, column in enumerate(across) if (n := len(column) - column.count(""))}
    height, width = _table_end(rows) + 1, _table_end(columns) + 1
    far = [
        f"{_column_letters(corner[1] + column + 1)}{corner[0] + row + 1}"
        for row in rows
        for column in range(width if row < height else 0, len(cells[row]))
        if cells[row][column] != ""
    ]
    return Trimmed([row[:width] for row in cells[:height]], far, height, width)


def _table_end(counts: Mapping[int, int]) -> int:
    """Give the table's last row or column, from the number of cells in each that has any.

    Examples
    --------
    >>> _table_end({1: 9, 2: 9, 4: 1, 900: 1}), _table_end({1: 9, 2: 9, 900: 9})
    (4, 900)
    """
    few = min(_FEW_CELLS, max(counts.values(), default=0) / 2)
    end = max((at for at, count in counts.items() if count > few), default=0)
    for at in sorted(counts):
        if end < at <= end + _WIDE_GAP:
            end = at
    return end


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _column_letters(number: int) -> str:
    before, last = divmod(number - 1, 26)
    return (_column_letters(before) if before else "") + chr(ord("A") + last)
