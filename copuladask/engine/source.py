"""The input as the engine sees it: two-dimensional arrays side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np

from copuladask.engine import stored_input
from copuladask.engine.runner import Runner
from copuladask.kernels.checksum import chunk_sum
from copuladask.stats.ranks import exceeds_float64


@dataclass
class Source:
    """Samples in rows. A part is a NumPy array, a SciPy CSC matrix or a Dask array.

    `names` are the features' labels, if any. `categories` gives, by position, the declared order
    of each ordered categorical column, whose values here are its codes.
    """

    parts: list[Any]
    names: Any = None
    categories: dict[int, list[Any]] | None = None

    def __post_init__(self) -> None:
        self.parts = [
            stored_input.with_checked_reads(part) if dask.is_dask_collection(part) else part
            for part in self.parts
        ]

    @property
    def shape(self) -> tuple[int, int]:
        return self.parts[0].shape[0], sum(part.shape[1] for part in self.parts)

    @property
    def is_lazy(self) -> bool:
        return any(map(dask.is_dask_collection, self.parts))

    def placed_parts(self) -> Iterator[tuple[int, Any]]:
        """Yield each part with the position of its first column."""
        start = 0
        for part in self.parts:
            yield start, part
            start += part.shape[1]


def dense(chunk: Any) -> np.ndarray:
    """Give a chunk as a NumPy array, with NaN for what a mask hides."""
    if hasattr(chunk, "toarray"):
        return chunk.toarray()
    if isinstance(chunk, np.ma.MaskedArray):
        exact = np.longdouble if exceeds_float64(chunk.data) else np.float64
        return np.ma.filled(chunk.astype(exact), np.nan)
    return np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)


def chunks_of(array: Any) -> Iterator[tuple[slice, slice, Any]]:
    """Yield the rows, the columns and the delayed value of each non-empty chunk of a Dask array."""
    row_edges, column_edges = (np.cumsum([0, *sizes]).tolist() for sizes in array.chunks)
    for (i, j), chunk in np.ndenumerate(array.to_delayed()):
        rows, columns = slice(*row_edges[i : i + 2]), slice(*column_edges[j : j + 2])
        if rows.stop > rows.start and columns.stop > columns.start:
            yield rows, columns, chunk


def require_readable(runner: Runner, source: Source) -> None:
    """Check, before any work, that the workers see the Zarr stores behind the input."""
    for part in filter(dask.is_dask_collection, source.parts):
        for _, _, array in stored_input.zarr_inputs(part):
            if hasattr(array.store, "root"):
                runner.require_visible(Path(array.store.root), stored_input.REMEDY)


def fingerprint(runner: Runner, source: Source) -> str:
    """Digest the shape and every value, whatever the chunking."""
    require_readable(runner, source)
    sums = []
    for start, part in source.placed_parts():
        if dask.is_dask_collection(part):
            tasks = [
                dask.delayed(_digest)(chunk, rows.start, start + columns.start)
                for rows, columns, chunk in chunks_of(part)
            ]
            sums += runner.compute(tasks, "Fingerprinting")
        else:
            sums.append(_digest(part, 0, start))
    return f"{source.shape[0]}x{source.shape[1]}-{sum(sums) % 2**64:016x}"


def _digest(chunk: Any, first_row: int, first_column: int) -> int:
    total = 0
    step = max(2**20 // chunk.shape[0], 1)
    for start in range(0, chunk.shape[1], step):
        values = dense(chunk[:, start : start + step])
        # Adding zero makes −0.0 and 0.0 one value; NaN has many bit patterns too.
        floats = np.add(values, 0.0, dtype=np.float64, order="C", casting="unsafe")
        floats[np.isnan(floats)] = np.nan
        bits = floats.view(np.uint64)
        if exceeds_float64(values):
            # What the cast dropped counts too.
            with np.errstate(invalid="ignore"):
                exact = values.astype(np.longdouble)
                bits = bits + np.nan_to_num((exact - floats).astype(float)).view(np.uint64)
        with np.errstate(over="ignore"):
            total += int(chunk_sum(np.ascontiguousarray(bits), first_row, first_column + start))
    return total


def take_columns(runner: Runner, source: Source, positions: np.ndarray) -> np.ndarray:
    """Read a few columns as an (n, len(positions)) float64 array."""
    out = np.empty((source.shape[0], len(positions)))
    places, tasks = [], []
    for start, part in source.placed_parts():
        lazy = dask.is_dask_collection(part)
        pieces = chunks_of(part) if lazy else [(slice(None), slice(0, part.shape[1]), part)]
        for rows, columns, chunk in pieces:
            inside = positions - start - columns.start
            at = np.flatnonzero((inside >= 0) & (inside < columns.stop - columns.start))
            if len(at) and lazy:
                places.append((rows, at))
                tasks.append(dask.delayed(_take)(chunk, inside[at]))
            elif len(at):
                out[:, at] = _take(chunk, inside[at])
    if tasks:
        for place, values in zip(places, runner.compute(tasks, "Reading columns"), strict=True):
            out[place] = values
    return out


def _take(chunk: Any, columns: np.ndarray) -> np.ndarray:
    return dense(chunk[:, columns])
