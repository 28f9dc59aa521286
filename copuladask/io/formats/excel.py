"""Workbooks, whose cells go the same way as those of a text file."""

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, Any
from xml.etree import ElementTree

from copuladask.errors import InputValueError
from copuladask.io.far_cells import trim_rows, trim_xml
from copuladask.io.names import listed, matches, shown, text_index
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source, import_extra
from copuladask.io.text.dialects import find_dialect
from copuladask.io.text.grid import Grid
from copuladask.io.text.header import take_head
from copuladask.io.text.lines import JOINT
from copuladask.messages import counted, size_text, warn

# A sheet is loaded whole, with 32 bytes for each cell between its corners, even an empty one.
LARGEST_WORKBOOK = 2_000_000_000
_MOST_CELLS = 100_000_000
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(?!#N/A)([^<]+)')
_DAMAGE = zipfile.BadZipFile, zlib.error, ElementTree.ParseError


@dataclass
class _Page:
    """One sheet of a workbook. `failures` are the place and the text of each failed formula."""

    name: str
    rows: list[list[Any]] = field(default_factory=list)
    first_line: int = 1
    far_cells: list[str] = field(default_factory=list)
    failures: list[tuple[bytes, bytes]] = field(default_factory=list)

    def size(self) -> int:
        return sum(map(len, self.rows))


def read(source: Source, request: Request) -> Sheet:
    calamine = import_extra("python_calamine", "excel", source)
    try:
        with source.open() as file:
            _check_size(source, file)
            page, others = _chosen_page(source, file, calamine)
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


def _chosen_page(source: Source, file: IO[bytes], calamine: Any) -> tuple[_Page, list[str]]:
    """Give the sheet that was asked for or else the largest, and the others that have cells."""
    book = calamine.CalamineWorkbook.from_filelike(file)
    pages = [_Page(name) for name in _candidates(source, book, calamine)]
    if (mended := _without_far_cells(source, file, pages)) is not None:
        book = calamine.CalamineWorkbook.from_filelike(mended)
    for page in pages:
        if (cells := book.get_sheet_by_name(page.name)).start is not None:
            trimmed = trim_rows(cells.to_python(), cells.start)
            page.rows, page.first_line = trimmed.content, cells.start[0] + 1
            page.far_cells += trimmed.far_cells
    if not (filled := [page for page in pages if page.rows]):
        empty = "sheets are" if source.sheet is None else f"sheet {shown(pages[0].name)} is"
        raise InputValueError(f"{source} holds no table: its {empty} empty.")
    largest = max(filled, key=_Page.size)
    return largest, [page.name for page in filled if page is not largest]


def _candidates(source: Source, book: Any, calamine: Any) -> list[str]:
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


def _without_far_cells(source: Source, file: IO[bytes], pages: list[_Page]) -> IO[bytes] | None:
    """Look through the XML of an .xlsx file's sheets; give a mended copy if one is needed."""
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
            if trimmed.far_cells:
                page.far_cells, mended[members[page.name]] = trimmed.far_cells, trimmed.content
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


def _warn_of_lost_cells(source: Source, page: _Page) -> None:
    if page.failures:
        place, error = (part.decode(errors="replace") for part in page.failures[0])
        warn(
            f"{source} has {counted(len(page.failures), 'failed formula')}, such as "
            f"{shown(error)} in cell {place}. Any in the table are read as missing values."
        )
    if page.far_cells:
        warn(
            f"Passed over {counted(len(page.far_cells), 'cell')} far from the table in sheet "
            f"{shown(page.name)} of {source}: {listed(page.far_cells)}."
        )


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        # A workbook stores the id 1005 as 1005.0.
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell).replace(JOINT, "")
