"""Where the table lies in a text: the formats that put lines of their own above the header.

A format that differs only in its columns is a row of `exports.EXPORTS`.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import is_value, typed_frame
from copuladask.io.formats.text.adat import Adat, is_adat
from copuladask.io.formats.text.calls import Cross, HapMap, is_cross, is_hapmap
from copuladask.io.formats.text.dialect import Dialect
from copuladask.io.formats.text.header import Header, cells_of, find_header, is_blank, is_comment
from copuladask.io.formats.text.lines import JOINT, Record
from copuladask.io.names import folded, header_kind, key_of, listed, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source
from copuladask.messages import counted, warn

_GCT_VERSIONS = ("#1.2", "#1.3")
# A line of a GEO file in more parts than this is a table that has lost its opening line.
_MOST_PARTS = 100_000

_INSDC = ("not applicable", "missing", "not collected", "not provided", "restricted access")
# By a file's ending, what PLINK 2 calls its columns.
_STEMS = {"eigenvec": "PC", "q?cov(ar)?": "COVAR", "phe(no?)?": "PHENO"}


class Gct(Dialect):
    def __init__(self, head: list[Record], source: Source) -> None:
        sizes = " ".join(cells_of(head[1][1])).split() if len(head) > 2 else []
        if len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
            raise InputValueError(
                f"{source} starts as a GCT file, so its second line must give the numbers of rows "
                "and columns, and a header must follow."
            )
        self.n_rows, self.n_columns, n_descriptions, n_annotations = [*map(int, sizes), 1, 0][:4]
        names, rows = cells_of(head[2][1]), head[3 : 3 + n_annotations]
        self.annotations = {cells[0]: cells for cells in (cells_of(row) for _, row in rows)}
        widths = {len(cells) for cells in self.annotations.values()}
        if len(rows) < n_annotations or widths - {len(names)} or n_descriptions >= len(names):
            raise InputValueError(f"{source} lacks annotations that its second line declares.")
        header = Header(names, head[2 + n_annotations][0])
        super().__init__(
            header, ("columns", "GCT"), 0, 1 + n_descriptions, list(range(1 + n_descriptions))
        )

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        others = {sheet.columns[i]: sheet.written_columns[i] for i in range(1, self.reserved)}
        if others:
            sheet.notes.append(
                f"Left out the columns that describe features: {listed(list(others))}."
            )
        sheet.feature_annotations = extract_annotations(others)
        if sheet.feature_annotations is None and self.reserved == 2:
            # The one description is a symbol in GTEx's files, and a sentence in some others.
            cells = sheet.written_columns[1]
            if 2 * sum(" " in cell for cell in cells) < len(cells):
                sheet.feature_annotations = extract_annotations({"symbol": cells})
        sheet.annotations = typed_frame(self.annotations, len(sheet.columns), self.reserved)
        n_columns = len(sheet.columns) - 1 - len(sheet.ignored)
        for declared, found, noun in (
            (self.n_rows, sheet.n_rows, "row"),
            (self.n_columns, n_columns, "sample"),
        ):
            counts = f"{sheet.source} declares {declared} {noun}s and has {found}"
            if found < declared and noun == "row" and not ends_in_newline:
                raise InputValueError(f"{counts}, the last unfinished: it is cut short.")
            if found != declared and sheet.share == 1:
                warn(f"{counts}. That is expected only if it was filtered after it was written.")


class Geo(Dialect):
    def __init__(self, head: list[Record], source: Source) -> None:
        marks = [i for i, (_, row) in enumerate(head) if row.startswith("!series_matrix_table_b")]
        if not marks or marks[0] + 1 == len(head):
            raise InputValueError(
                f"{source} is a GEO series matrix that is cut short before its table."
            )
        line, record = head[marks[0] + 1]
        super().__init__(Header(cells_of(record), line), ("columns", "GEO series matrix"), 0, 1)
        self.sample_lines = [
            cells_of(row) for _, row in head[: marks[0]] if row.startswith("!Sample_")
        ]
        self.has_ended = False
        if any(self.is_end(row) for _, row in head[marks[0] + 1 : marks[0] + 3]):
            raise InputValueError(
                f"{source} describes {counted(len(self.header.names) - 1, 'sample')} but has no "
                "table of values. GEO keeps sequencing data in the series' supplementary files: "
                "give one of those as the data, and this file as `phenotypes`."
            )

    def is_end(self, record: str) -> bool:
        self.has_ended = record.startswith("!series_matrix_table_end")
        return self.has_ended

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        if not self.has_ended and sheet.share == 1:
            raise InputValueError(
                f"{sheet.source} is cut short: it lacks the line !series_matrix_table_end. "
                "Download it again."
            )
        sheet.annotations = geo_annotations(self.sample_lines, len(sheet.columns))


def geo_annotations(sample_lines: list[list[str]], width: int) -> pd.DataFrame:
    """Make a column of each `key: value` characteristic, and of each other line on samples."""
    columns: dict[str, list[str]] = {}
    for cells in sample_lines:
        line = cells[0].removeprefix("!Sample_")
        for position, cell in enumerate(cells[1:width], 1):
            key, colon, value = cell.partition(":")
            if not (colon and line.startswith("characteristics")):
                key, value = line, cell
            elif line.endswith("ch2"):
                key = f"{key} (ch2)"
            if value := value.strip():
                column = columns.setdefault(key.strip(), [""] * width)
                column[position] = f"{column[position]}; {value}" if column[position] else value
    return typed_frame(columns, width, 1)


def geo_phenotypes(head: list[Record], source: Source) -> Sheet:
    """Read only the sample annotations of a series matrix, which may have no table."""
    sample_lines = [cells_of(row) for _, row in head if row.startswith("!Sample_")]
    annotations = geo_annotations(sample_lines, max(map(len, sample_lines), default=1)).iloc[1:]
    if "geo_accession" not in annotations:
        raise InputValueError(f"{source} is a GEO series matrix that names no samples.")
    samples, nothing = text_index(annotations["geo_accession"]), np.empty((len(annotations), 0))
    return matrix_sheet(source, nothing, samples, None, "GEO series matrix", annotations)


def geo_lines(lines: Iterator[Record]) -> Iterator[Record]:
    """Rejoin the lines above the table, whose fields hold any line end that a submitter pasted."""
    start, parts = 0, list[str]()
    for number, line in lines:
        if re.match(r'"?!(Series|Sample|series)_', line):
            if parts:
                yield start, " ".join(parts)
            start, parts = number, []
        if line.strip():
            parts.append(line)
        if line.lstrip('"').startswith("!series_matrix_table_begin") or len(parts) > _MOST_PARTS:
            break
    if parts:
        yield start, " ".join(parts)
    yield from lines


def is_geo(head: list[Record]) -> bool:
    return any(re.match(r'"?!(Series_|series_matrix_table_begin)', row) for _, row in head[:5])


class Oxford(Dialect):
    """The .sample file of BGEN and SNPTEST, whose second line has each column's type."""

    def __init__(self, head: list[Record], source: Source) -> None:
        names, types = (cells_of(record) for _, record in head[:2])
        labels = [at for at, kind in enumerate(types) if kind.upper() == "D"]
        has_two = len(names) > 1 and key_of(names[1]) == "id2"
        header = Header(names, head[1][0], labels=labels)
        super().__init__(header, ("rows", "Oxford"), 0, 0, [0, *[1] * has_two])

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        sheet.minus_nine_is_missing = True
        # PLINK writes the family first, and other tools the sample.
        if len(set(ids := sheet.written_columns[self.kept[-1]])) == len(ids):
            sheet.ids = self.kept[-1]
        sheet.ignored += [at for at in self.kept if at != sheet.ids]


def _is_oxford(head: list[Record]) -> bool:
    if len(head) < 3 or not re.match(r"(?i)0(\0 *[0DCPB] *)*\0*$", head[1][1].strip()):
        return False
    names, has_types = list(map(key_of, cells_of(head[0][1], 3))), head[1][1].strip("0\0 ")
    is_usual = names[:2] == ["id1", "id2"] or names[:2] == ["id", "missing"]
    return is_usual or bool(has_types and header_kind(names[0]))


class Qiime(Dialect):
    """QIIME 2's metadata, if its #q2:missing line gives some columns the INSDC's words."""

    def __init__(self, head: list[Record], source: Source) -> None:
        super().__init__(find_header(head, source))
        schemes = next(cells_of(row) for _, row in head if _is_missing_line(row))
        self.coded = [at for at, name in enumerate(schemes) if name.lower() == "insdc:missing"]

    def recoded(self, number: int, record: str) -> str:
        cells = enumerate(record.split(JOINT))
        return JOINT.join("" if at in self.coded and folded(x) in _INSDC else x for at, x in cells)


def _is_missing_line(record: str) -> bool:
    return record[:11].lower() == "#q2:missing"


# How each is known by its first records, which are not blank, and what reads it.
DIALECTS: tuple[tuple[Callable[[list[Record]], bool], Callable[..., Dialect]], ...] = (
    (lambda head: head[0][1].strip('\0\t ,;"') in _GCT_VERSIONS, Gct),
    (is_geo, Geo),
    (is_adat, Adat),
    (is_hapmap, HapMap),
    (is_cross, Cross),
    (_is_oxford, Oxford),
    (lambda head: any(_is_missing_line(record) for _, record in head), Qiime),
)


def find_dialect(head: list[Record], source: Source, request: Request | None = None) -> Dialect:
    """Recognise a format by its first records."""
    head = [(number, record) for number, record in head if not is_blank(record)]
    for is_in, dialect in DIALECTS if head else ():
        if is_in(head):
            return dialect(head, source)
    header = plink_header(head, source, request) if request else None
    return Dialect(header or find_header(head, source))


def plink_header(head: list[Record], source: Source, request: Request) -> Header | None:
    """The header for PLINK's or GCTA's headerless table (FID, IID, values); None for others."""
    ending = re.sub(r"(\.(txt|tsv|gz|bz2|xz))+$", "", source.address.lower()).rpartition(".")[2]
    stem = next((stem for pattern, stem in _STEMS.items() if re.fullmatch(pattern, ending)), None)
    if not head or not (stem or request.as_phenotypes):
        return None
    rows = [cells_of(record) for _, record in head[:50] if not is_comment(record)]
    if len(rows) < 2 or len(rows[0]) < 3 or len(rows[0]) != len(rows[1]):
        return None
    comments = [cells_of(record.lstrip("#\0 ")) for _, record in head if is_comment(record)]
    asked = {*request.keep.names, *request.skip, *filter(None, [request.id_column])}
    written = set(map(folded, [*rows[0], *(row[0] for row in rows)]))
    if (
        any(header_kind(cell) for cells in (rows[0], *comments) for cell in cells[:2])
        # Numbers name the columns of any other table that has no header.
        or any(name.isdecimal() or name in written for name in asked)
        or not _are_samples(rows, is_likely=stem is not None)
    ):
        return None
    names = [f"{stem or 'PHENO'}{number}" for number in range(1, len(rows[0]) - 1)]
    note = f"{source} has no header, so it is read as PLINK does: FID, IID, {listed(names, 3)}."
    return Header(["FID", "IID", *names], head[0][0] - 1, notes=[note])


def _are_samples(rows: list[list[str]], is_likely: bool) -> bool:
    """Whether the first row is like the others, and the second column holds ids."""
    columns = list(zip(*(row for row in rows if len(row) == len(rows[0])), strict=True))
    families, ids, *variables = columns
    if not all(is_value(first) or first in rest for first, *rest in variables):
        return False
    if any(is_value(cell) and not cell.isdecimal() for cell in ids):
        return False
    is_distinct = len(set(ids)) == len(ids)
    return is_likely or is_distinct or len(set(families)) < len(families)
