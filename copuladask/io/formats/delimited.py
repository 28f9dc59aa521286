"""CSV, TSV and the formats built on them, plain or compressed."""

from itertools import chain

from copuladask.io.formats.text import calls, dialects
from copuladask.io.formats.text.grid import Grid
from copuladask.io.formats.text.header import find_separator, take_head
from copuladask.io.formats.text.lines import open_lines, split_records
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source
from copuladask.messages import warn


def read(source: Source, request: Request) -> Sheet:
    with open_lines(source) as lines:
        rest = iter(lines)
        start = take_head(rest)
        if dialects.is_geo(start):
            separator, whole = "\t", dialects.geo_lines(chain(start, rest))
        else:
            separator, whole = find_separator(start, source), chain(start, rest)
        records = split_records(whole, separator, source)
        head = take_head(records)
        if calls.is_rotated_cross(head):
            records = calls.rotated(chain(head, records))
            head = take_head(records)
        if request.as_phenotypes and dialects.is_geo(head):
            return dialects.geo_phenotypes(head, source)
        dialect = dialects.find_dialect(head, source, request)
        # Semicolons separate cells where the comma is the decimal mark.
        grid = Grid(source, dialect, request, "," if separator == ";" else ".")
        sheet = grid.read(chain(head, records), lines.share)
        is_whole = lines.ends_in_newline or sheet.share < 1
    dialect.finish(sheet, is_whole)
    if not is_whole:
        # Some programs end every file so; an empty last cell makes a cut likelier.
        (warn if grid.ends_in_gap else sheet.notes.append)(
            f"The last line of {source} has no line end. If the file was cut short, so may be its "
            "last value."
        )
    return sheet
