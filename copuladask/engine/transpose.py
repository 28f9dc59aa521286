"""Turning chunks of rows into blocks of columns through scratch files.

An in-memory rechunk holds the whole table at once. Here each chunk is written transposed to a
file of its own, so that a block of columns is one contiguous read from each file that it crosses.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from copuladask.engine.on_demand import dask
from copuladask.engine.raw import Matrix, chunks_of, dense
from copuladask.engine.runner import Runner
from copuladask.store.atomic import replacing
from copuladask.store.scratch import Scratch


@dataclass
class Stripes:
    """The files of a transposed array, and the columns of it to read."""

    folder: Path
    dtype: np.dtype
    row_edges: np.ndarray
    column_edges: np.ndarray
    span: slice

    def within(self, span: slice) -> Stripes:
        first = np.searchsorted(self.column_edges, span.start, "right") - 1
        last = np.searchsorted(self.column_edges, span.stop, "left")
        return replace(self, column_edges=self.column_edges[first : last + 1], span=span)

    def read(self) -> np.ndarray:
        out = np.empty((self.span.stop - self.span.start, self.row_edges[-1]), self.dtype)
        for left, right in zip(self.column_edges, self.column_edges[1:], strict=False):
            start, stop = max(left, self.span.start), min(right, self.span.stop)
            for top, bottom in zip(self.row_edges, self.row_edges[1:], strict=False):
                height = bottom - top
                values = np.fromfile(
                    self.folder / f"{top}-{left}",
                    self.dtype,
                    count=(stop - start) * height,
                    offset=(start - left) * height * self.dtype.itemsize,
                )
                columns = slice(start - self.span.start, stop - self.span.start)
                out[columns, top:bottom] = values.reshape(stop - start, height)
        return out.T


@contextmanager
def through_disk(runner: Runner, array: Matrix, remedy: str) -> Iterator[Stripes]:
    """Write a Dask array to scratch, which lasts as long as the block."""
    from dask.array.utils import meta_from_array

    masked = isinstance(meta_from_array(array), np.ma.MaskedArray)
    dtype = np.dtype(float) if masked else array.dtype
    scratch = Scratch(array.size * dtype.itemsize, "transposing the input")
    try:
        runner.require_visible(scratch.path, remedy)
        tasks = [
            dask.delayed(_write)(chunk, scratch.path / f"{rows.start}-{columns.start}", dtype)
            for rows, columns, chunk in chunks_of(array)
        ]
        runner.compute(tasks, "Transposing")
        edges = (np.unique(np.cumsum([0, *sizes])) for sizes in array.chunks)
        yield Stripes(scratch.path, dtype, next(edges), next(edges), slice(0, array.shape[1]))
    finally:
        scratch.close()


def _write(chunk: Matrix, path: Path, dtype: np.dtype) -> None:
    if hasattr(chunk, "tocsc"):
        chunk = chunk.tocsc()
    step = max(2**17 // chunk.shape[0], 16)
    with replacing(path) as temporary, temporary.open("wb") as file:
        for start in range(0, chunk.shape[1], step):
            columns = dense(chunk[:, start : start + step]).T
            file.write(np.ascontiguousarray(columns.astype(dtype, casting="safe", copy=False)).data)
