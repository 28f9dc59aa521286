"""The entries of a Matrix Market file, which SciPy parses a piece at a time."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
import scipy.io

from copuladask.errors import InputValueError
from copuladask.io.names import shown
from copuladask.io.source import Source

_BANNER = re.compile(r"%%MatrixMarket +matrix +coordinate +(integer|real|pattern) +general", re.I)
_SIZES = re.compile(r"(\d+)\s+(\d+)\s+(\d+)")
_ENTRY = re.compile(r"(\d+)\s+(\d+)(\s+-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf))?", re.I | re.A)
_OF_NUMBERS = b"0123456789 \t\n.-+eE"


class Entries:
    """Gives rows, columns and values, with places from 0. `pieces` are whole lines of text."""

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
        """Give the next line that is not blank, or nothing at the end."""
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
                part = scipy.io.mmread(io.BytesIO(b"".join([head.encode(), body, b"\n"])))
                return part.row, part.col, part.data
        self._check_each_line(text)
        raise InputValueError(f"{self.source} can't be read beyond line {self._line}.")

    def _check_each_line(self, text: str) -> None:
        for number, line in enumerate(text.split("\n"), self._line + 1):
            if not line.strip():
                continue
            entry = _ENTRY.fullmatch(line.strip())
            if not entry or bool(entry[3]) != (self._width == 3):
                fault = "which is not a row, a column and a value"
            elif not all(0 < int(entry[axis + 1]) <= self.shape[axis] for axis in (0, 1)):
                fault = f"which is outside its {self.shape[0]:,} rows and {self.shape[1]:,} columns"
            else:
                continue
            raise InputValueError(f"Line {number} of {self.source} has {shown(line)}, {fault}.")
