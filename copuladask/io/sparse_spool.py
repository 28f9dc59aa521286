"""The entries of a sparse matrix, kept on disk so that any rows of it can be read."""

from bisect import bisect_left
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.errors import InputValueError
from copuladask.io.lazy import BlockReader, row_major_blocks
from copuladask.io.text import spool
from copuladask.store.atomic import write_bytes
from copuladask.store.scratch import SETTING, Scratch, require_room

_ENTRY = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])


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

    def __getstate__(self) -> dict[str, Any]:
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

    def values(self) -> Any:
        """Give a NumPy array if it is as small as a text table's would be, and else a lazy one."""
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
