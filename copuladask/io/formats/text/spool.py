"""Parsed numbers, held in memory while they are few and on disk beyond that."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from copuladask.errors import InputValueError
from copuladask.io.lazy import (
    BlockReader,
    Matrix,
    as_slice,
    read_rectangle,
    row_major_blocks,
    select,
)
from copuladask.io.sheet import Request
from copuladask.store.atomic import write_bytes
from copuladask.store.scratch import SETTING, Scratch, require_room

# Joining the batches doubles this, which any laptop still holds.
MEMORY_BYTES = 200_000_000


class Spool:
    """Batches of rows, each in its own smallest type.

    If the request has a `cache` folder, every batch goes there; otherwise they move to scratch
    space when they outgrow `MEMORY_BYTES`.
    """

    def __init__(self, width: int, request: Request) -> None:
        self.width, self.folder, self._on_disk = width, request.cache, request.on_disk
        self.scratch: Scratch | None = None
        self.starts = [0]
        self.dtypes: list[str] = []
        self.rounded: set[int] = set()
        self._held: dict[str, np.ndarray] = {}
        self._itemsize = 1

    def add(self, values: np.ndarray, remainder: np.ndarray | None, share: float) -> None:
        """Append a batch, which ends `share` of the way through the file."""
        index = len(self.dtypes)
        self._held[f"{index}.values"] = values
        if remainder is not None:
            self._held[f"{index}.remainder"] = remainder
        self.count(len(values), values.dtype.str, remainder is not None)
        size = self.starts[-1] * self.width * self._itemsize
        if self.folder is None and (size > MEMORY_BYTES or self._on_disk):
            self.scratch = Scratch(size / share, "the parsed table")
            self.folder = self.scratch.path
        elif self.folder is not None and index == 0:
            # The store that is made from the batches needs up to as much again.
            remedy = "Free some, or write the store to another disk."
            require_room(self.folder, 2 * size / share, "the conversion", remedy)
        while self.folder is not None and self._held:
            name, block = self._held.popitem()
            write_bytes(self.folder / name, np.ascontiguousarray(block).data)

    def count(self, n_rows: int, dtype: str, is_rounded: bool) -> None:
        """Append a batch whose files are in the folder already."""
        if is_rounded:
            self.rounded.add(len(self.dtypes))
        self.starts.append(self.starts[-1] + n_rows)
        self.dtypes.append(dtype)
        self._itemsize = max(self._itemsize, np.dtype(dtype).itemsize)

    def extract(self, rows: np.ndarray, columns: np.ndarray, dtype: np.dtype) -> Matrix:
        """The cells at ascending positions, as `dtype`."""
        if self.folder is not None:
            reader = SpoolReader(self, dtype)
            blocks = row_major_blocks(reader.shape, dtype.itemsize)
            return select(reader.to_dask(blocks), rows, columns)
        result = np.empty((len(rows), len(columns)), dtype)
        bounds, across = np.searchsorted(rows, self.starts), as_slice(columns)
        for index, start in enumerate(self.starts[:-1]):
            part = result[bounds[index] : bounds[index + 1]]
            down = as_slice(rows[bounds[index] : bounds[index + 1]] - start)
            part[:] = self._held[f"{index}.values"][:, across][down]
            if index in self.rounded and dtype == np.int64:
                part += self._held[f"{index}.remainder"][:, across][down]
        return result


class SpoolReader(BlockReader):
    """Reads a spool's files. In the process that parsed them, it keeps them from removal."""

    def __init__(self, spool: Spool, dtype: np.dtype) -> None:
        self.shape, self.dtype = (spool.starts[-1], spool.width), dtype
        self.folder, self.scratch = str(spool.folder), spool.scratch
        self.starts, self.dtypes, self.rounded = spool.starts, spool.dtypes, spool.rounded

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "scratch": None}

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        result = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        first = int(np.searchsorted(self.starts, rows.start, "right")) - 1
        for index in range(first, int(np.searchsorted(self.starts, rows.stop))):
            start = self.starts[index]
            low, high = max(start, rows.start), min(self.starts[index + 1], rows.stop)
            part = result[low - rows.start : high - rows.start]
            within = slice(low - start, high - start)
            # Cells that don't fit the type lie in rows or columns that are dropped next.
            with np.errstate(invalid="ignore", over="ignore"):
                part[:] = self._read(f"{index}.values", self.dtypes[index], within, columns)
            if index in self.rounded and self.dtype == np.int64:
                part += self._read(f"{index}.remainder", np.int16, within, columns)
        return result

    def _read(self, name: str, dtype: DTypeLike, rows: slice, columns: slice) -> np.ndarray:
        try:
            with Path(self.folder, name).open("rb") as file:
                return read_rectangle(file, 0, self.shape[1], dtype, rows, columns)
        except FileNotFoundError as error:
            raise InputValueError(
                f"The parsed table in {self.folder} is gone, or a worker can't see it. Run "
                f"`convert` first, or point {SETTING} at a shared disk."
            ) from error
