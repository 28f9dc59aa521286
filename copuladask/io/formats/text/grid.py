"""Parsing the records of a text file or a workbook into a sheet, in one pass."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from copuladask.errors import InputValueError
from copuladask.io.cells import FILLED, ROUNDED, NumberStyle, smallest_dtype
from copuladask.io.formats.text.batch import Batch, Columns, parse_batch
from copuladask.io.formats.text.dialects import Dialect
from copuladask.io.formats.text.header import declares_types, is_blank, is_comment
from copuladask.io.formats.text.lines import JOINT, Record
from copuladask.io.formats.text.spool import Spool
from copuladask.io.layout.exports import recognise
from copuladask.io.layout.id_columns import naming_columns, written_positions
from copuladask.io.lazy import Matrix
from copuladask.io.names import folded, header_kind, listed, matches, shown, text_index
from copuladask.io.sheet import Request, Sheet, TextCells
from copuladask.io.source import Source
from copuladask.messages import counted, warn

# A batch is many times its size while it is parsed, and must stay within a few hundred MB.
BATCH_BYTES = 8_000_000
BATCH_CELLS = 2_000_000
# Each word is kept for the error that names it. This many means that the file is no numeric table.
MOST_WORDS = 5_000_000
# The first batch also pays for the header, so the second shows the pace.
PREVIEW_BATCHES = 2


class Grid:
    """Gathers parsed batches."""

    def __init__(self, source: Source, dialect: Dialect, request: Request, mark: str) -> None:
        self.source, self.dialect, self.request = source, dialect, request
        self.names = text_index(dialect.header.names)
        header = dialect.header
        self.found = None if dialect.side else recognise(header.names, header.is_commented)
        self.is_long = bool(self.found and self.found.export.features)
        self.columns = self._plan_columns()
        self.style = NumberStyle(likely_mark=mark)
        self.spool = Spool(len(self.names), request.cache)
        self.column_traits = np.zeros(len(self.names), np.uint8)
        self.written_columns: dict[int, list[str]] = {column: [] for column in self.columns.kept}
        self.written_rows: dict[int, list[str]] = {}
        self.row_traits: list[np.ndarray] = []
        self.lines: list[np.ndarray] = []
        self.word_positions: list[np.ndarray] = []
        self.words: list[pa.Array] = []
        self.n_words = self.n_comments = 0
        self.ends_in_gap = False

    def _plan_columns(self) -> Columns:
        request, header, names = self.request, self.dialect.header, self.dialect.header.names
        parsed = np.arange(len(names)) >= self.dialect.reserved
        naming = {*naming_columns(names)}
        if self.found:
            parsed[list(self.found.keys)] = False
            naming.add(self.found.ids)
        if request.id_column is not None and len(found := matches(request.id_column, self.names)):
            naming.add(int(found[0]))
            parsed[found[0]] = False
        elif header_kind(names[0]):
            parsed[0] &= folded(names[0]) in request.keep.names
        # A long table's one column of values holds every variable.
        if request.skip or (request.as_phenotypes and not self.is_long):
            for position, name in enumerate(names):
                if name in request.skip or request.as_phenotypes:
                    parsed[position] &= folded(name) in request.keep
        kept = {
            *naming,
            *self.dialect.kept,
            *written_positions(names, request, header.is_commented),
        }
        # Phenotypes that prove to be in rows are read a second time.
        kept_rows = () if request.as_phenotypes else request.keep
        return Columns(parsed, sorted(kept), sorted(naming), kept_rows)

    def read(self, records: Iterator[Record], share: Callable[[int], float]) -> Sheet:
        """Parse the records below the header. `share` tells how far into the file a line lies."""
        done = 1.0
        for lines, rows in _batches(self._rows(records), len(self.names)):
            if self.request.preview and not self.is_long and len(self.lines) == PREVIEW_BATCHES:
                line, count = int(self.lines[-1][-1]), self.spool.starts[-1]
                done = count / (count + line / share(line) - line)
                break
            self._add(self._parse(rows, share(lines[-1])), lines)
            if self.request.progress:
                self.request.progress(share(lines[-1]))
        if not self.lines:
            raise InputValueError(
                f"{self.source} has a header ({listed(self.names, 3)}) and no rows."
            )
        # Arrow would hold on to its working memory through the steps that follow.
        pa.default_memory_pool().release_unused()
        return self._sheet(done)

    def _rows(self, records: Iterator[Record]) -> Iterator[Record]:
        """Yield the rows of data, each with exactly the header's number of cells."""
        header, width = self.dialect.header, len(self.names)
        named = max((i + 1 for i, name in enumerate(header.names) if name), default=width)
        margin = JOINT * header.indent
        for number, record in records:
            if number <= header.line or is_blank(record):
                continue
            if self.dialect.is_end(record):
                # Reading on to the end is what checks a compressed file's checksum.
                for _ in records:
                    pass
                return
            count = record.count(JOINT) + 1 - header.indent
            is_remark = is_comment(record) and (
                count != width or is_blank(record.partition(JOINT)[2])
            )
            if is_remark or ("#" in record and declares_types(record)):
                self.n_comments += 1
                continue
            if not record.startswith(margin):
                raise InputValueError(
                    f"Line {number} of {self.source} has a cell left of the table."
                )
            record = record[header.indent :]
            if named <= count < width:
                record += JOINT * (width - count)
            elif count != width:
                record, *extra = record.rsplit(JOINT, max(0, count - width))
                if count < width or not is_blank("".join(extra)):
                    raise self._ragged(number, count, all(is_blank(row) for _, row in records))
            self.ends_in_gap = named == width and record.endswith(JOINT)
            yield number, record

    def _ragged(self, number: int, count: int, is_last: bool) -> InputValueError:
        if count > len(self.names):
            cause = "A cell may hold the separator without quotes, as a decimal comma does."
        elif is_last:
            cause = "It is the last line: the file is cut short, or ends in a remark."
        else:
            cause = "Write NA for each missing value, and start remarks with #."
        return InputValueError(
            f"Line {number} of {self.source} has {counted(count, 'cell')}, and the table has "
            f"{counted(len(self.names), 'column')}. {cause}"
        )

    def _parse(self, rows: list[str], share: float) -> Batch:
        cache, index = self.request.cache, len(self.lines)
        shape = len(rows), len(self.names)
        if cache and (saved := Batch.load(cache, index, shape, self.columns.digest())):
            self.style = NumberStyle(**saved.style)
            self.spool.count(len(rows), saved.dtype, saved.is_rounded)
            return saved
        batch, values, remainder = parse_batch(rows, self.columns, self.style)
        self.spool.add(values, remainder, share)
        if cache:
            batch.save(cache, index)
        return batch

    def _add(self, batch: Batch, lines: list[int]) -> None:
        start, width = self.spool.starts[-2], len(self.names)
        self.lines.append(np.array(lines))
        self.row_traits.append(batch.row_traits)
        self.column_traits |= batch.column_traits
        for column, cells in zip(self.columns.kept, batch.written_columns, strict=True):
            # A long table repeats each name thousands of times.
            self.written_columns[column] += map(sys.intern, cells) if self.is_long else cells
        self.written_rows |= {start + row: cells for row, cells in batch.written_rows}
        self.word_positions.append(batch.word_positions + start * width)
        self.words.append(pa.array(batch.words, pa.string()))
        columns = batch.word_positions % width
        columns = columns[~np.isin(columns, self.columns.naming)]
        self.n_words += len(columns)
        if self.n_words > MOST_WORDS:
            names = self.names[np.unique(columns)]
            raise InputValueError(
                f"{self.source} has more than {MOST_WORDS:,} cells of text, such as "
                f"{shown(batch.words[-1])}, in {listed(names)}. "
                "Features must be numbers: recode these columns, or leave them out with `drop`."
            )

    def _sheet(self, share: float) -> Sheet:
        dialect, lines = self.dialect, np.concatenate(self.lines)
        rows, columns = np.divmod(np.concatenate(self.word_positions), len(self.names))
        is_empty = self.columns.parsed & (self.column_traits & FILLED == 0)
        unnamed = np.flatnonzero(is_empty & (self.names == "")).tolist()
        sheet = Sheet(
            self.source,
            len(lines),
            self.names,
            _Extractor(self),
            self.written_columns,
            self.written_rows,
            TextCells(rows, columns, pa.chunked_array(self.words)),
            text_columns=set(dialect.header.labels),
            lines=lines,
            side=dialect.side,
            ids=dialect.ids,
            ignored=[i for i in chain(range(dialect.reserved), unnamed) if i != dialect.ids],
            is_commented=dialect.header.is_commented,
            notes=list(dialect.header.notes),
            share=share,
        )
        if self.style.mark == ",":
            sheet.notes.append(f"Numbers in {self.source} are read with decimal commas.")
        if self.style.is_doubtful:
            warn(
                f"Numbers such as 1.234 in {self.source} are read as fractions. If their points "
                "separate thousands, save the file without those."
            )
        if self.style.grouped:
            sheet.notes.append(f"Numbers in {self.source} are read with thousands separators.")
        if self.n_comments:
            remarks = counted(self.n_comments, "comment line")
            sheet.notes.append(f"Passed over {remarks} among the rows of {self.source}.")
        return sheet


class _Extractor:
    """Extracts numbers in the smallest type that holds the chosen cells."""

    def __init__(self, grid: Grid) -> None:
        self.source, self.names, self.spool = grid.source, grid.names, grid.spool
        self.row_traits, self.column_traits = np.concatenate(grid.row_traits), grid.column_traits

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> Matrix:
        traits = np.bitwise_or.reduce(self.row_traits[rows])
        traits &= np.bitwise_or.reduce(self.column_traits[columns])
        dtype = smallest_dtype(traits)
        if traits & ROUNDED and dtype != np.int64:
            names = self.names[columns[self.column_traits[columns] & ROUNDED > 0]]
            warn_of_rounding(self.source, names)
        return self.spool.extract(rows, columns, dtype)


def warn_of_rounding(source: Source, names: Sequence[str] | pd.Index) -> None:
    warn(
        f"Whole numbers beyond 2**53 in {listed(names)} of {source} are rounded, which can make "
        "ties, since the table also has fractions or missing values. Subtract a constant from them."
    )


def _batches(rows: Iterator[Record], width: int) -> Iterator[tuple[list[int], list[str]]]:
    lines: list[int] = []
    records: list[str] = []
    size = 0
    for number, record in rows:
        lines.append(number)
        records.append(record)
        size += len(record)
        if size >= BATCH_BYTES or len(records) * max(width, 16) >= BATCH_CELLS:
            yield lines, records
            lines, records, size = [], [], 0
    if records:
        yield lines, records
