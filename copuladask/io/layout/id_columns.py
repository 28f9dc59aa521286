"""Which column names the rows, and which only number them."""

import re
from collections.abc import Collection, Sequence

from copuladask.errors import InputValueError
from copuladask.io.cells import MISSING, is_value
from copuladask.io.layout.exports import recognise
from copuladask.io.names import (
    are_whole_numbers,
    could_be_row_numbers,
    describes_features,
    folded,
    header_kind,
    heads_features,
    key_of,
    leading_counters,
    matches,
    shown,
    suggestion,
)
from copuladask.io.sheet import Request, Sheet

# Names stand near an edge, so the middle of a wide table is not searched.
_EDGE = 100
# In a table of phenotypes, any of so many first columns may hold the ids.
_FIRST_PHENOTYPES = 8
# So few dropped columns may describe the samples, and one may be a donor's id. More are features.
_FEW_DROPPED = 10


def naming_columns(headers: Sequence[str]) -> list[int]:
    """The columns that, by their place or header, may name or describe the rows."""
    count = len(headers)
    edges = {*range(min(_EDGE, count)), *range(max(count - _EDGE, 0), count)}
    headed = [at for at in edges if header_kind(headers[at]) or describes_features(headers[at])]
    return sorted({*range(min(leading_counters(headers) + 1, count)), *headed})


def written_positions(
    headers: Sequence[str], request: Request, is_commented: bool = False
) -> list[int]:
    """The columns that a reader must keep as text."""
    if request.all_written:
        return list(range(len(headers)))
    keep, found = request.keep.and_also(request.id_column), recognise(headers, is_commented)
    kept = {*naming_columns(headers), *(found.written if found else ())}
    if keep:
        kept.update(at for at, name in enumerate(headers) if folded(name) in keep)
    if 0 < len(request.skip) <= _FEW_DROPPED:
        kept.update(at for at, name in enumerate(headers) if name in request.skip)
    if request.as_phenotypes:
        kept.update(at for at, name in enumerate(headers) if header_kind(name))
        kept.update(range(min(_FIRST_PHENOTYPES, len(headers))))
    return sorted(kept)


def row_numbers(sheet: Sheet, wanted: Collection[str] = ()) -> list[int]:
    """The first columns that may be the row numbers that R or pandas wrote."""
    found, asked = [], set(map(folded, wanted))
    for at in range(0 if sheet.is_matrix else leading_counters(sheet.columns)):
        header, cells = sheet.columns[at], sheet.written_columns[at]
        is_numbers = are_whole_numbers if header_kind(header) else could_be_row_numbers
        if folded(header or f"column {at + 1}") in asked or not is_numbers(cells):
            break
        found.append(at)
    return found


def holds_text(sheet: Sheet, column: int) -> bool:
    # One word among numbers is a slip to report, not a reason to take them all for ids.
    cells = [cell for cell in sheet.written_columns[column][:10_000] if cell not in MISSING]
    words = sum(not is_value(cell) or bool(re.fullmatch(r"0\d+", cell)) for cell in cells)
    return column in sheet.text_columns or (words > 0 and words >= len(cells) / 2)


def find_label_column(
    sheet: Sheet, id_column: str | None, wanted: Sequence[str], dropped: Sequence[str] = ()
) -> int | None:
    """Find the column that can name the rows, whether or not its names repeat."""
    if id_column is not None:
        found = matches(id_column, sheet.columns)
        if len(found) == 1 and found[0] in sheet.written_columns:
            return int(found[0])
        others = [] if sheet.annotations is None else list(sheet.annotations.columns)
        if id_column not in others:
            count = len(found) if len(found) > 1 else "none"
            raise InputValueError(
                f"`id_column` must name one column of ids, and {sheet.source} has {count} "
                f"called {shown(id_column)}."
                + ("" if len(found) else suggestion(id_column, sheet.columns, others))
            )
    if sheet.is_matrix or sheet.side is not None:
        return sheet.ids
    header, cells = sheet.columns[0], sheet.written_columns[0]
    is_free = 0 not in sheet.ignored and not (header and folded(header) in map(folded, wanted))
    can_name = sheet.ids == 0 or (is_free and (header_kind(header) or holds_text(sheet, 0)))
    numbers = row_numbers(sheet, wanted)
    if can_name and not numbers:
        is_sure = sheet.ids == 0 or (header_kind(header) and header not in dropped)
        if is_sure or len(set(cells)) == len(cells):
            return 0
    later = _later_names(sheet, len(numbers), set(map(folded, [*wanted, *dropped])))
    return later if later is not None else 0 if can_name else None


def _later_names(sheet: Sheet, n_numbers: int, passed: set[str]) -> int | None:
    """Find names behind row numbers or variables: the column whose header says so most plainly."""
    # Large numbers are likely ids themselves, and give way only to a plain header.
    is_open = not n_numbers or could_be_row_numbers(sheet.written_columns[0])
    ranks = {}
    for at in naming_columns(sheet.columns):
        header, cells = sheet.columns[at], sheet.written_columns[at]
        if at < max(n_numbers, 1) or at in sheet.ignored or folded(header) in passed:
            continue
        is_text, is_next, kind = holds_text(sheet, at), at == n_numbers, header_kind(header)
        are_ids = len(set(cells)) == len(cells) and (is_text or are_whole_numbers(cells))
        if are_ids and (kind == "sample" or key_of(header) == "id"):
            ranks[at] = 0 if kind == "sample" else 1
        elif heads_features(header) and (is_text or (is_next and are_ids and kind)):
            ranks[at] = 1 if is_next else 3
        elif are_ids and is_open and (kind == "either" or (is_next and is_text)):
            ranks[at] = 2
    return min(ranks, key=ranks.__getitem__, default=None)
