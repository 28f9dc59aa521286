"""Finding the separator and the header among a file's first lines."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from copuladask.errors import InputValueError
from copuladask.io.cells import MISSING, is_value
from copuladask.io.formats.text.lines import JOINT, OpenQuoteError, Record, split_records
from copuladask.io.names import header_kind, listed
from copuladask.io.source import Source
from copuladask.messages import counted, warn

_SEPARATORS = "\t;,| "
_BLANK = re.compile(r"[\s\0]*(```\w*)?\x1a?")
_QIIME_HEADER = re.compile("#((Sample|OTU) ?ID *| ?(Pathway|Gene Family)[^\0]*)\0")
# What stands above the header is held in memory. A GEO file has about a hundred long lines.
_MOST_PREAMBLE_LINES = 100_000
_MOST_PREAMBLE_BYTES = 256_000_000
# Telling words from numbers looks no further along a line than this.
_JUDGED_CELLS = 300


@dataclass
class Header:
    """The names of the columns. Rows start after `line`, and `indent` empty cells in.

    `is_commented` says that its line starts with a #, and `labels` are the columns that the file
    declares to be categories.
    """

    names: list[str]
    line: int
    indent: int = 0
    notes: list[str] = field(default_factory=list)
    is_commented: bool = False
    labels: list[int] = field(default_factory=list)


def is_blank(record: str) -> bool:
    return bool(_BLANK.fullmatch(record))


def is_comment(record: str) -> bool:
    return record.startswith(("#", "!")) and not record.startswith("#N/A")


def declares_types(record: str) -> bool:
    """Whether a record is QIIME 2's line of types, which is as wide as the table."""
    return record.lstrip(JOINT + " ")[:9].lower() == "#q2:types"


def is_directive(record: str) -> bool:
    """Whether a record below the header is QIIME 2's or MetaPhlAn 2's, and no row."""
    return bool(re.match(r"(?i)[\0 ]*#(q2:|SampleID *\0)", record))


def cells_of(record: str, most: int | None = None) -> list[str]:
    return [cell.strip() for cell in record.split(JOINT, most or -1)[:most]]


def take_head(lines: Iterator[Record]) -> list[Record]:
    """Take the comments at the top, and enough further lines to show the table's form."""
    head: list[Record] = []
    count = size = total = 0
    is_adat = False
    for number, line in lines:
        head.append((number, line))
        total += len(line)
        # SomaScan's aptamers are described in long lines that start with empty cells.
        is_adat = is_adat or line.lstrip('"').upper().startswith(("^HEADER", "^TABLE_BEGIN"))
        if not is_blank(line) and not is_comment(line) and not (is_adat and line[0] in "^\t\0,;"):
            count, size = count + 1, size + len(line)
        if count >= 200 or (count >= 6 and size > 1_000_000):
            break
        if len(head) > _MOST_PREAMBLE_LINES or total > _MOST_PREAMBLE_BYTES:
            break
    return head


def find_separator(head: list[Record], source: Source) -> str:
    """Choose the separator that splits the most lines into the same number of cells."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0][1])):
        return declared[1]
    lines = [(number, line) for number, line in head if not is_comment(line) and line.strip()]

    def agreement(separator: str) -> int:
        widths = []
        with suppress(OpenQuoteError):
            for _, record in split_records(iter(lines), separator, source):
                widths.append(record.count(JOINT) + 1)
        width = _usual(widths)
        # A line one cell short may be R's header.
        short = width > 2 and width - 1 in widths[: widths.index(width)]
        return widths.count(width) + short if width > 1 else 0

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    if scores["\t"] > len(lines) / 2:
        # Blanks also split a table of tabs, but lose its empty cells.
        scores[" "] = 0
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _usual(widths: list[int]) -> int:
    """The most common width; of equally common ones, that of the later lines."""
    return Counter(reversed(widths)).most_common(1)[0][0] if widths else 0


def find_header(head: list[Record], source: Source) -> Header:
    """Find the header below any title, and say what was passed over."""
    filled = [(number, record) for number, record in head if not is_blank(record)]
    rows = [(number, record) for number, record in filled if not is_comment(record)]
    if not rows:
        raise InputValueError(f"{source} holds no table: it is empty, or has only comments.")
    margin = _indent([record for _, record in rows[len(rows) // 2 :]])
    start = _first_table_row([record.removeprefix(JOINT * margin) for _, record in rows])
    line, record = rows[start]
    below = [record for _, record in rows[start + 1 :]]
    above = [pair for pair in filled if pair[0] < line]
    indent = _indent([record, *below])
    names, notes = cells_of(record), []
    is_data = _has_no_names(names[indent:], [row[indent:] for row in below[:20]])
    # QIIME's header may have remarks below it.
    last = next(
        (pair for pair in above if _QIIME_HEADER.match(pair[1])), above[-1] if above else None
    )
    comment = _commented_header(last[1], names, is_data) if last else []
    if last and comment:
        line, names, below = last[0], comment, [record, *below]
    elif is_data and not header_kind(names[indent]) and start and _sizes(rows[start - 1][1])[1] > 1:
        # Names that don't fit the rows of numbers below them are a fault, not a title.
        raise InputValueError(
            f"Line {line} of {source} has {counted(len(names), 'cell')} of numbers, and the header "
            f"above it has {_sizes(rows[start - 1][1])[1]} names. A cell may hold the separator "
            "without quotes, as a decimal comma does."
        )
    elif is_data:
        if not _are_labels(names[indent:]):
            line, names = line - 1, [""] * indent + list(map(str, range(len(names) - indent)))
            notes.append(f"{source} has no header, so its columns are named 0, 1, and so on.")
        elif header_kind(names[indent]) is None and names[:2] not in (["0", "1"], ["1", "2"]):
            warn(
                f"Line {line} of {source} is taken for the header, though it holds numbers "
                f"({listed(names, 3)}). If it is a row of data, add a header above it."
            )
    if _is_short(names, below):
        names.insert(indent, "")
    if titles := [pair for pair in above if not is_comment(pair[1])]:
        notes.append(f"Passed over {counted(len(titles), 'line')} above the table in {source}.")
    types = next((cells_of(row) for _, row in filled if declares_types(row)), [])
    labels = [
        at for at, cell in enumerate(types[indent : len(names)]) if cell.lower() == "categorical"
    ]
    return Header(names[indent:], line, indent, notes, bool(comment), labels)


def _indent(rows: list[str]) -> int:
    """Count the empty columns at the left."""
    return min(len(row) - len(row.lstrip(JOINT)) for row in rows)


def _first_table_row(rows: list[str]) -> int:
    """The position of the first row that is not a title."""
    sizes = [_sizes(row) for row in rows]
    width, usual = (_usual(list(part)) for part in zip(*sizes, strict=True))
    # Where most cells of most rows are empty, a header needs only to be fuller than they are.
    enough = min(width / 2, usual / 2 + 1)
    start = next((i for i, (_, count) in enumerate(sizes) if count > enough), 0)
    cells = [list(filter(None, cells_of(row, _JUDGED_CELLS))) for row in rows[: start + 21]]
    has_values = [any(map(is_value, row)) for row in cells]
    # A title can be about as wide as a narrow table; then a better header follows it.
    for later in range(start + 1, len(cells) - 1):
        span, is_names = sizes[later][0], len(set(cells[later])) == len(cells[later])
        is_better = is_names and abs(span - width) < abs(sizes[start][0] - width)
        if is_better and not has_values[later] and has_values[later + 1]:
            start = later
        elif span == width and has_values[later]:
            break
    return start


def _sizes(row: str) -> tuple[int, int]:
    """Count a row's cells up to the last filled one, and its filled cells.

    An empty first cell counts as filled, since a header may have one above the row names.
    """
    row = row.rstrip(JOINT + " ")
    span = row.count(JOINT) + 1
    return span, span - (row.split(JOINT)[1:].count("") if JOINT * 2 in row else 0)


def _has_no_names(cells: list[str], below: list[str]) -> bool:
    """Whether a row has numbers wherever the rows below it do."""
    rows = [cells_of(row, _JUDGED_CELLS) for row in below]
    over_numbers = [
        cell
        for cell, *column in zip(cells, *rows, strict=False)
        if all(map(is_value, column)) and not MISSING.issuperset(column)
    ]
    return any(over_numbers) and all(map(is_value, over_numbers))


def _commented_header(record: str, first_row: list[str], is_data: bool) -> list[str]:
    """The names in a comment that is the header, as in `#FID` or `#OTU ID`."""
    names = cells_of(record.lstrip("# " + JOINT)) if record.startswith("#") else []
    while names and not names[-1]:
        names.pop()
    fits = 0 < len(names) <= len(first_row) and all(names) and not any(first_row[len(names) :])
    is_qiime = _QIIME_HEADER.match(record) and not header_kind(first_row[0])
    # One stray word must not turn the first row into the header.
    some = first_row[1:_JUDGED_CELLS]
    is_fractions = 2 * sum("." in cell and is_value(cell) for cell in some) > len(some)
    is_data |= len(names) == len(first_row) and is_fractions
    return names if fits and (is_data or is_qiime or names[0] in ("FID", "IID")) else []


def _are_labels(cells: list[str]) -> bool:
    """Whether numbers look like names: distinct whole numbers, or a rising scale."""
    if header_kind(cells[0]):
        return True
    numbers = [cell for cell in cells if cell and is_value(cell)]
    if all(map(str.isdecimal, numbers)):
        return len(set(numbers)) == len(numbers)
    try:
        return len(numbers) > 8 and all(a < b for a, b in pairwise(map(float, numbers)))
    except ValueError:
        return False


def _is_short(names: list[str], below: list[str]) -> bool:
    """Whether the header has no cell above the row names, as R writes it."""
    longer = [row for row in below if row.count(JOINT) == len(names)]
    named = _sizes(JOINT.join(names))[0]
    return len(longer) > len(below) / 2 and any(_sizes(row)[0] > named for row in longer)
