"""Parsing the records of a text file or a workbook into a sheet, in one pass."""

import json
import sys
import zipfile
import zlib
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from copuladask.errors import InputValueError
from copuladask.io.cells import FILLED, ROUNDED, NumberStyle, smallest_dtype
from copuladask.io.formats.text.dialect import Dialect
from copuladask.io.formats.text.header import is_blank, is_comment, is_directive
from copuladask.io.formats.text.lines import JOINT, Record
from copuladask.io.formats.text.spool import Spool
from copuladask.io.layout.exports import recognise
from copuladask.io.layout.id_columns import naming_columns, written_positions
from copuladask.io.lazy import Matrix, as_slice
from copuladask.io.names import folded, header_kind, listed, matches, shown, text_index
from copuladask.io.sheet import Request, Sheet, TextCells
from copuladask.io.source import Source
from copuladask.messages import counted, warn
from copuladask.store.atomic import replacing

# A batch is many times its size while it is parsed, and must stay within a few hundred MB.
BATCH_BYTES = 8_000_000
BATCH_CELLS = 2_000_000
# Each word is kept for the error that names it. This many means that the file is no numeric table.
MOST_WORDS = 5_000_000
# The first batch also pays for the header, so the second shows the pace.
PREVIEW_BATCHES = 2


@dataclass
class Columns:
    """What to do with a table's columns.

    `parsed` are read as numbers and `kept` as written. Those of them that are `naming` may name
    the rows, and a row is kept as written too if one of them has one of `kept_rows`.
    """

    parsed: np.ndarray
    kept: list[int]
    naming: list[int]
    kept_rows: Container[str]

    def digest(self) -> int:
        return zlib.crc32(self.parsed.tobytes() + repr(self.kept).encode())


@dataclass
class Batch:
    """All that a batch holds besides its numbers. Positions count from the batch's start."""

    row_traits: np.ndarray
    column_traits: np.ndarray
    word_positions: np.ndarray
    words: list[str]
    written_columns: list[list[str]]
    written_rows: list[tuple[int, list[str]]]
    dtype: str
    is_rounded: bool
    style: dict
    plan: int

    def save(self, folder: Path, index: int) -> None:
        """Write the summary, which marks the batch's other files as whole."""
        arrays = {key: part for key, part in vars(self).items() if isinstance(part, np.ndarray)}
        rest = json.dumps({key: part for key, part in vars(self).items() if key not in arrays})
        arrays["rest"] = np.frombuffer(rest.encode(), np.uint8)
        with replacing(folder / f"{index}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, folder: Path, index: int, shape: tuple[int, int], plan: int) -> Batch | None:
        """Load a batch that an earlier run parsed by the same plan; None unless it is whole."""
        try:
            with (folder / f"{index}.npz").open("rb") as file, np.load(file) as saved:
                arrays = dict(saved)
            batch = cls(**json.loads(arrays.pop("rest").tobytes()), **arrays)
            sizes = {"values": np.dtype(batch.dtype).itemsize}
            sizes |= {"remainder": 2} if batch.is_rounded else {}
            is_whole = all(
                (folder / f"{index}.{name}").stat().st_size == shape[0] * shape[1] * itemsize
                for name, itemsize in sizes.items()
            )
        except OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile:
            return None
        is_same = (len(batch.row_traits), batch.plan) == (shape[0], plan)
        return batch if is_whole and is_same else None


def parse_batch(
    records: list[str], columns: Columns, style: NumberStyle
) -> tuple[Batch, np.ndarray, np.ndarray | None]:
    """Parse records to a summary, the numbers, and the rounding errors of large integers.

    The cells are parsed as one long array, so a wide table costs no more than a tall one.
    """
    shape = n_rows, width = len(records), len(columns.parsed)
    cells = pc.split_pattern(pa.array(records, pa.large_string()), JOINT).flatten()

    def written(positions: np.ndarray) -> list[str]:
        return pc.utf8_trim_whitespace(cells.take(positions)).to_pylist()

    values, traits = np.zeros(shape), np.zeros(shape, np.uint8)
    is_word, remainder = np.zeros(shape, bool), None
    # Parsed apart, columns of names leave the quick way open to the rest.
    is_naming = np.isin(np.arange(width), columns.naming)
    for group in (columns.parsed & ~is_naming, columns.parsed & is_naming):
        if not group.any():
            continue
        was_grouped = style.grouped
        numbers = style.parse(cells.filter(pa.array(np.tile(group, n_rows))))
        if style.grouped != was_grouped and is_word.any():
            # Those columns have shown how to read cells that were taken for words.
            return parse_batch(records, columns, style)
        part = slice(None), as_slice(np.flatnonzero(group))
        values[part] = numbers.values.reshape(n_rows, -1)
        is_word[part] = numbers.is_word.reshape(n_rows, -1)
        traits[part] = numbers.traits().reshape(n_rows, -1)
        if numbers.remainder is not None:
            remainder = np.zeros(shape, np.int16) if remainder is None else remainder
            remainder[part] = numbers.remainder.reshape(n_rows, -1)

    column_traits = np.bitwise_or.reduce(traits, axis=0)
    dtype = smallest_dtype(np.bitwise_or.reduce(column_traits))
    word_positions = np.flatnonzero(is_word)
    kept = [written(np.arange(column, len(cells), width)) for column in columns.kept]
    labels = [kept[columns.kept.index(at)] for at in columns.naming if columns.kept_rows]
    asked = {row for part in labels for row, x in enumerate(part) if folded(x) in columns.kept_rows}
    kept_rows = [(row, written(np.arange(row * width, (row + 1) * width))) for row in sorted(asked)]
    batch = Batch(
        np.bitwise_or.reduce(traits, axis=1),
        column_traits,
        word_positions,
        [word[:61] for word in written(word_positions)],
        kept,
        kept_rows,
        dtype.str,
        remainder is not None,
        asdict(style),
        columns.digest(),
    )
    return batch, values.astype(dtype, copy=False), remainder


class Grid:
    """Gathers parsed batches."""

    def __init__(self, source: Source, dialect: Dialect, request: Request, mark: str) -> None:
        self.source, self.dialect, self.request = source, dialect, request
        self.names = text_index(dialect.header.names)
        header = dialect.header
        self.found = None if dialect.side else recognise(header.names, header.is_commented)
        self.is_long = bool(self.found and self.found.export.features)
        self.columns = self._plan_columns()
        self.style = NumberStyle(likely_mark=mark, missing=list(source.missing))
        self.spool = Spool(len(self.names), request)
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
        written = written_positions(names, request, header.is_commented)
        kept = {*naming, *self.dialect.kept, *written}
        # Phenotypes that prove to be in rows are read a second time.
        kept_rows = () if request.as_phenotypes else request.keep
        return Columns(parsed, sorted(kept), sorted(naming), kept_rows)

    def read(self, records: Iterator[Record], share: Callable[[int], float]) -> Sheet:
        """Parse the records below the header. `share` tells how far into the file a line lies."""
        done = 1.0
        for batch in batches(self._rows(records), itemgetter(1), max(len(self.names), 16)):
            lines, rows = [number for number, _ in batch], [row for _, row in batch]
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
            if is_remark or ("#" in record and is_directive(record)):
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
            yield number, self.dialect.recoded(number, record)

    def _ragged(self, number: int, count: int, is_last: bool) -> InputValueError:
        if count > len(self.names):
            cause = "A cell may hold the separator without quotes, as a decimal comma does."
        elif is_last:
            cause = "It is the last line: the file is cut short, or ends in a remark."
        else:
            cause = "Give every row a cell for each column, and start remarks with #."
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


def batches[Item](
    items: Iterable[Item], text_of: Callable[[Item], str], width: int
) -> Iterator[list[Item]]:
    """Group lines of `width` cells into batches of at most `BATCH_BYTES` and `BATCH_CELLS`."""
    batch, size = [], 0
    for item in items:
        batch.append(item)
        size += len(text_of(item))
        if size >= BATCH_BYTES or len(batch) * width >= BATCH_CELLS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
