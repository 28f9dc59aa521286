"""Workbooks, whose cells go the same way as those of a text file."""

import datetime
import re
import zipfile
from itertools import chain
from typing import IO, Any

from copuladask.errors import InputValueError
from copuladask.messages import counted, size_text, warn
from copuladask.readers.names import listed, shown
from copuladask.readers.sheet import Request, Sheet
from copuladask.readers.source import Source, import_extra
from copuladask.readers.text.dialects import find_dialect
from copuladask.readers.text.grid import Grid
from copuladask.readers.text.header import take_head
from copuladask.readers.text.lines import JOINT

# A sheet is loaded whole.
LARGEST_WORKBOOK = 2_000_000_000
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(?!#N/A)([^<]+)')


def read(source: Source, request: Request) -> Sheet:
    calamine = import_extra("python_calamine", "excel", source)
    try:
        with source.open() as file:
            _check_size(source, file)
            _warn_of_errors(source, file)
            book = calamine.CalamineWorkbook.from_filelike(file)
        pages = [book.get_sheet_by_name(name) for name in _visible(book, calamine)]
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputValueError(
            f"{source} can't be read as a workbook ({error}): it is cut short, damaged or locked "
            "by a password. Save it again."
        ) from error
    page = max(pages, key=lambda page: page.height * page.width, default=None)
    if page is None or page.start is None:
        raise InputValueError(f"{source} holds no table: its sheets are empty.")
    rows = page.to_python(skip_empty_area=False)
    records = ((number, JOINT.join(map(_as_text, row))) for number, row in enumerate(rows, 1))
    head = take_head(records)
    dialect = find_dialect(head, source)
    grid = Grid(source, dialect, request, ".")
    sheet = grid.read(chain(head, records), lambda line: line / len(rows))
    dialect.finish(sheet, True)
    if others := [other.name for other in pages if other is not page and other.start]:
        sheet.notes.append(
            f"Read the largest sheet of {source}, {shown(page.name)}, and not {listed(others)}."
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


def _warn_of_errors(source: Source, file: IO[bytes]) -> None:
    """Find the failed formulas, which the library gives as empty cells."""
    if file.read(2) == b"PK":
        with zipfile.ZipFile(file) as archive:
            pages = (archive.read(n) for n in archive.namelist() if n.startswith("xl/worksheets/s"))
            found = [
                cell for page in pages if b' t="e"' in page for cell in _ERROR_CELL.findall(page)
            ]
        if found:
            place, error = (part.decode(errors="replace") for part in found[0])
            warn(
                f"{source} has {counted(len(found), 'failed formula')}, such as {shown(error)} in "
                f"cell {place}. Any in the table are read as missing values."
            )
    file.seek(0)


def _visible(book: Any, calamine: Any) -> list[str]:
    kind = calamine.SheetTypeEnum.WorkSheet, calamine.SheetVisibleEnum.Visible
    return [page.name for page in book.sheets_metadata if (page.typ, page.visible) == kind]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        # A workbook stores the id 1005 as 1005.0.
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell).replace(JOINT, "")
