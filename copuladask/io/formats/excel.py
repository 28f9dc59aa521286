"""Workbooks, whose cells go the same way as those of a text file."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain
from types import ModuleType
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree

from copuladask.errors import InputValueError
from copuladask.io.formats.text.dialects import find_dialect
from copuladask.io.formats.text.grid import Grid
from copuladask.io.formats.text.header import take_head
from copuladask.io.formats.text.lines import JOINT
from copuladask.io.names import listed, matches, shown, text_index
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source, import_extra
from copuladask.messages import counted, size_text, warn

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

# A sheet is loaded whole, with 32 bytes for each cell between its corners, even an empty one.
LARGEST_WORKBOOK = 2_000_000_000
_MOST_CELLS = 100_000_000
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(?!#N/A)([^<]+)')
_DAMAGE = zipfile.BadZipFile, zlib.error, ElementTree.ParseError

# A row or column with at most so many cells, after at least so many empty ones, is no part of a
# table. Anything nearer or fuller is read, and refused as in a text file if it doesn't fit.
_FEW_CELLS = 2
_WIDE_GAP = 20
# The opening tag of a cell that has content, in the XML of a sheet.
_CELL_TAG = rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)'
_CELLS_AT_ONCE_BYTES = 8_000_000


@dataclass
class _Worksheet:
    """One sheet of a workbook. `failures` are the place and the text of each failed formula."""

    name: str
    rows: list[list[object]] = field(default_factory=list)
    first_line: int = 1
    outlying_cells: list[str] = field(default_factory=list)
    failures: list[tuple[bytes, bytes]] = field(default_factory=list)


def read(source: Source, request: Request) -> Sheet:
    calamine = import_extra("python_calamine", "excel", source)
    try:
        with source.open() as file:
            _check_size(source, file)
            page, others = _chosen_worksheet(source, file, calamine)
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise InputValueError(
            f"{source} can't be read as a workbook ({error}): it is cut short, damaged or locked "
            "by a password. Save it again."
        ) from error
    _warn_of_lost_cells(source, page)
    rows = enumerate(page.rows, page.first_line)
    records = ((number, JOINT.join(map(_as_text, row))) for number, row in rows)
    head = take_head(records)
    dialect = find_dialect(head, source)
    grid = Grid(source, dialect, request, ".")
    sheet = grid.read(chain(head, records), lambda line: line / (page.first_line + len(page.rows)))
    dialect.finish(sheet, True)
    if source.sheet is not None:
        sheet.notes.append(f"Read the sheet {shown(page.name)} of {source}, as asked.")
    elif others:
        remedy = "" if request.as_phenotypes else " `sheet` would choose another."
        sheet.notes.append(
            f"Read the largest sheet of {source}, {shown(page.name)}, and not {listed(others)}."
            + remedy
        )
    return sheet


def _check_size(source: Source, file: IO[bytes]) -> None:
    size = source.size()
    if file.read(2) == b"PK":
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
    file.seek(0)
    if size > LARGEST_WORKBOOK:
        raise InputValueError(
            f"{source} unpacks to {size_text(size)}, and the limit for a workbook is "
            f"{size_text(LARGEST_WORKBOOK)}. Save the sheet as CSV."
        )


def _chosen_worksheet(
    source: Source, file: IO[bytes], calamine: ModuleType
) -> tuple[_Worksheet, list[str]]:
    """Load the sheet that was asked for or else the largest; also name the other filled ones."""
    book = calamine.CalamineWorkbook.from_filelike(file)
    pages = [_Worksheet(name) for name in _candidates(source, book, calamine)]
    if (mended := _without_outlying_cells(source, file, pages)) is not None:
        book = calamine.CalamineWorkbook.from_filelike(mended)
    for page in pages:
        if (cells := book.get_sheet_by_name(page.name, load_merged_cells=False)).start is not None:
            trimmed = trim_rows(cells.to_python(), cells.start)
            page.rows, page.first_line = trimmed.content, cells.start[0] + 1
            page.outlying_cells += trimmed.outlying_cells
    if not (filled := [page for page in pages if page.rows]):
        empty = "sheets are" if source.sheet is None else f"sheet {shown(pages[0].name)} is"
        raise InputValueError(f"{source} holds no table: its {empty} empty.")
    largest = max(filled, key=lambda page: sum(map(len, page.rows)))
    return largest, [page.name for page in filled if page is not largest]


def _candidates(source: Source, book: CalamineWorkbook, calamine: ModuleType) -> list[str]:
    pages = [page for page in book.sheets_metadata if page.typ == calamine.SheetTypeEnum.WorkSheet]
    if source.sheet is None:
        return [page.name for page in pages if page.visible == calamine.SheetVisibleEnum.Visible]
    names = text_index(page.name for page in pages)
    # A space at the end of a sheet's name doesn't show on its tab.
    found = matches(source.sheet, names if source.sheet in names else names.str.strip())
    if len(found) != 1:
        raise InputValueError(
            f"There is no sheet {shown(source.sheet)} in {source}. Choose among "
            f"{listed(names, 20)} with `sheet`."
        )
    return [names[found[0]]]


def _without_outlying_cells(
    source: Source, file: IO[bytes], pages: list[_Worksheet]
) -> IO[bytes] | None:
    """Look through the XML of an .xlsx file's sheets; return a trimmed copy if one is needed."""
    file.seek(0)
    if file.read(2) != b"PK":
        return None
    with zipfile.ZipFile(file) as archive:
        members, mended = _members_by_sheet(archive), {}
        for page in (page for page in pages if page.name in members):
            trimmed = trim_xml(archive.read(members[page.name]))
            if trimmed.height * trimmed.width > _MOST_CELLS:
                raise InputValueError(
                    f"The cells of sheet {shown(page.name)} in {source} are spread over "
                    f"{trimmed.height:,} rows and {trimmed.width:,} columns. Delete those that "
                    "are far from the table, or choose another with `sheet`."
                )
            # The library gives a failed formula as an empty cell.
            if b' t="e"' in trimmed.content:
                page.failures = _ERROR_CELL.findall(trimmed.content)
            if trimmed.outlying_cells:
                page.outlying_cells = trimmed.outlying_cells
                mended[members[page.name]] = trimmed.content
        if not mended:
            return None
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
            for name in archive.namelist():
                target.writestr(name, mended.get(name) or archive.read(name))
    copy.seek(0)
    return copy


def _members_by_sheet(archive: zipfile.ZipFile) -> dict[str, str]:
    parts, present = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"), set(archive.namelist())
    if not present.issuperset(parts):
        return {}
    book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", ""))[1:] for link in links}
    return {
        page.get("name", ""): targets[link]
        for page in book.iterfind(".//{*}sheet")
        for key, link in page.items()
        if key.endswith("}id") and targets.get(link) in present
    }


def _warn_of_lost_cells(source: Source, page: _Worksheet) -> None:
    if page.failures:
        place, error = (part.decode(errors="replace") for part in page.failures[0])
        warn(
            f"{source} has {counted(len(page.failures), 'failed formula')}, such as "
            f"{shown(error)} in cell {place}. Any in the table are read as missing values."
        )
    if page.outlying_cells:
        warn(
            f"Passed over {counted(len(page.outlying_cells), 'cell')} far from the table in sheet "
            f"{shown(page.name)} of {source}: {listed(page.outlying_cells)}."
        )


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # A workbook stores the id 1005 as 1005.0.
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell).replace(JOINT, "")


@dataclass
class Trimmed[Content]:
    """A sheet less its outlying cells, which are named as in A1, and the size of the rest."""

    content: Content
    outlying_cells: list[str]
    height: int
    width: int


def trim_xml(xml: bytes) -> Trimmed[bytes]:
    """Remove outlying cells from an .xlsx sheet, before calamine fills the space up to them."""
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


def trim_rows(cells: list[list[object]], corner: tuple[int, int]) -> Trimmed[list[list[object]]]:
    """Remove outlying cells from a loaded sheet. `corner` is its first cell's place, from 0."""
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
    """The table's last row or column, from the number of cells in each that has any.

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
