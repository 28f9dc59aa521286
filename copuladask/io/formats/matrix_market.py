"""Matrix Market files: parsing their entries in pieces, and keeping them on disk by row."""

import io
import re
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
import scipy.io

from copuladask.errors import InputValueError
from copuladask.io.formats.text import spool
from copuladask.io.lazy import BlockReader, Matrix, row_major_blocks
from copuladask.io.names import shown
from copuladask.io.source import Source
from copuladask.store.atomic import write_bytes
from copuladask.store.scratch import SETTING, Scratch, require_room

_BANNER = re.compile(
    r"%%MatrixMarket +matrix +coordinate +((?:unsigned-)?integer|real|double|pattern) +general",
    re.I,
)
_SIZES = re.compile(r"(\d+)\s+(\d+)\s+(\d+)")
_ENTRY_LINE = re.compile(
    r"(\d+)\s+(\d+)(\s+-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf))?", re.I | re.A
)
_OF_NUMBERS = b"0123456789 \t\n.-+eE"

_ENTRY = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])


class Entries:
    """Iterates over rows, columns (both from 0) and values. `pieces` are whole lines of text."""

    def __init__(self, source: Source, pieces: Iterator[str]) -> None:
        self.source, self.count, self.ends_in_newline = source, 0, True
        self._pieces, self._rest, self._line = pieces, io.StringIO(), 0
        banner = self._next_line()
        if not (kind := _BANNER.fullmatch(banner)):
            raise InputValueError(
                f"{source} must start as 10x's matrices do, with '%%MatrixMarket matrix coordinate "
                f"integer general' (or real), and has {shown(banner)}. Save it as a general "
                "sparse matrix."
            )
        while (line := self._next_line()).startswith("%"):
            pass
        if not (sizes := _SIZES.fullmatch(line)):
            raise InputValueError(
                f"{source} must give its numbers of rows, columns and entries after its comments, "
                f"and has {shown(line)}."
            )
        self.shape, self.declared = (int(sizes[1]), int(sizes[2])), int(sizes[3])
        self._width = 2 if kind[1].lower() == "pattern" else 3

    def _next_line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        while True:
            for line in self._rest:
                self._line += 1
                if line.strip():
                    return line.strip()
            if (piece := next(self._pieces, None)) is None:
                return ""
            self._rest = io.StringIO(piece)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        first, self._rest = self._rest.read(), io.StringIO()
        for piece in filter(None, chain([first], self._pieces)):
            self.ends_in_newline = piece.endswith("\n")
            if text := piece.rstrip(" \t\n\x1a"):
                entries = self._parse(text)
                self.count += len(entries[0])
                if self.count > self.declared:
                    break
                yield entries
            self._line += piece.count("\n")
        if self.count != self.declared:
            found = "more" if self.count > self.declared else f"{self.count:,}: it is cut short"
            raise InputValueError(
                f"{self.source} declares {self.declared:,} entries, and has {found}."
            )

    def _parse(self, text: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # SciPy ignores whatever follows a number, as in 1,5, so the text is checked first.
        body = text.encode()
        if body.translate(None, _OF_NUMBERS):
            self._check_each_line(text)
        filled = np.frombuffer(body, np.uint8) > ord(" ")
        n_cells = int(filled[0]) + np.count_nonzero(filled[1:] > filled[:-1])
        # Read as integers, a fraction in a file that declares integers would be cut off.
        head = (
            f"%%MatrixMarket matrix coordinate {'real' if self._width == 3 else 'pattern'} general"
            f"\n{self.shape[0]} {self.shape[1]} {n_cells // self._width}\n"
        )
        if n_cells % self._width == 0:
            with suppress(ValueError, OverflowError):
                part = scipy.io.mmread(
                    io.BytesIO(b"".join([head.encode(), body, b"\n"])), spmatrix=False
                )
                return part.row, part.col, part.data
        self._check_each_line(text)
        raise InputValueError(f"{self.source} can't be read beyond line {self._line}.")

    def _check_each_line(self, text: str) -> None:
        for number, line in enumerate(text.split("\n"), self._line + 1):
            if not line.strip():
                continue
            entry = _ENTRY_LINE.fullmatch(line.strip())
            if not entry or bool(entry[3]) != (self._width == 3):
                fault = "which is not a row, a column and a value"
            elif not all(0 < int(entry[axis + 1]) <= self.shape[axis] for axis in (0, 1)):
                fault = f"which is outside its {self.shape[0]:,} rows and {self.shape[1]:,} columns"
            else:
                continue
            raise InputValueError(f"Line {number} of {self.source} has {shown(line)}, {fault}.")


class SparseSpool(BlockReader):
    """Batches of entries in any order, each sorted by row in a file of its own.

    The files are in the `cache` folder, or else in scratch space, which lasts as long as this
    object does in the process that made it.
    """

    def __init__(self, shape: tuple[int, int], n_entries: int, cache: Path | None) -> None:
        self.shape, self.dtype = shape, np.dtype(np.int32)
        size, self.scratch = n_entries * _ENTRY.itemsize, None
        if cache is None:
            self.scratch = Scratch(size, "the parsed table")
            cache = self.scratch.path
        else:
            held = sum(file.stat().st_size for file in cache.glob("*.entries"))
            remedy = "Free some, or write the store to another disk."
            require_room(cache, size - held, "the conversion", remedy)
        self.folder = cache
        # The first and the last row of each batch.
        self.spans: list[tuple[int, int]] = []

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "scratch": None}

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        entries = np.empty(len(rows), _ENTRY)
        entries["row"], entries["column"], entries["value"] = rows, columns, values
        if (rows[1:] < rows[:-1]).any():
            entries = entries[np.argsort(rows, kind="stable")]
        with np.errstate(invalid="ignore"):
            if not np.array_equal(values.astype(np.int32), values):
                self.dtype = np.dtype(np.float64)
        write_bytes(self.folder / f"{len(self.spans)}.entries", entries.data)
        self.spans.append((int(entries["row"][0]), int(entries["row"][-1])))

    def values(self) -> Matrix:
        """The dense matrix: in NumPy if it is small, as a text table would be, and else lazy."""
        if self.shape[0] * self.shape[1] * self.dtype.itemsize <= spool.MEMORY_BYTES:
            return self[:, :]
        return self.to_dask(row_major_blocks(self.shape, self.dtype.itemsize, can_stride=False))

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        block = np.zeros((rows.stop - rows.start, self.shape[1]), self.dtype)
        for index, (first, last) in enumerate(self.spans):
            if first < rows.stop and last >= rows.start:
                entries = self._entries(index, rows)
                places = (entries["row"].astype(np.intp) - rows.start) * self.shape[1]
                places += entries["column"]
                # Entries at one place add up, as they do in SciPy and in R.
                np.add.at(block.reshape(-1), places, entries["value"].astype(self.dtype))
        return block[:, columns]

    def _entries(self, index: int, rows: slice) -> np.ndarray:
        try:
            entries = np.memmap(self.folder / f"{index}.entries", _ENTRY, "r")
        except FileNotFoundError as error:
            raise InputValueError(
                f"The parsed matrix in {self.folder} is gone, or a worker can't see it. Run "
                f"`convert` first, or point {SETTING} at a shared disk."
            ) from error
        start, stop = (bisect_left(entries["row"], row) for row in (rows.start, rows.stop))
        return np.array(entries[start:stop])
