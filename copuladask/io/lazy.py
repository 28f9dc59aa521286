"""Reading blocks on demand: Dask arrays whose tasks carry paths, and selections from them."""

import lzma
import math
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from copuladask.errors import InputError, InputValueError
from copuladask.io.source import Source

if TYPE_CHECKING:
    import dask.array as da

type Matrix = np.ndarray | da.Array

# Large enough to hide Dask's cost for a task, and small enough for the least worker.
BLOCK_BYTES = 32_000_000
# Beyond this many rows, a block of whole columns of a row-major file needs too many small reads.
_MOST_STRIDED_ROWS = 4096
REWRITE = "Copy or write it again."
# Each codec has its own way to fail. gzip's and bz2's include an OSError with no number.
_DAMAGE = ValueError, RuntimeError, EOFError, OSError, zlib.error, lzma.LZMAError


@contextmanager
def decoding(source: Source, remedy: str = REWRITE) -> Iterator[None]:
    """Report a chunk that can't be decoded as bad input."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, InputError) or getattr(error, "errno", None) is not None:
            raise
        raise InputValueError(f"{source} has a damaged chunk ({error}). {remedy}") from error


class BlockReader:
    """Reads any rectangle of a matrix on disk. It holds only an address, so it pickles small."""

    ndim = 2
    shape: tuple[int, int]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Read a rectangle. Both slices have a start and a stop, and neither is empty."""
        raise NotImplementedError

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        # Dask folds later slices into this call, so steps and single positions arrive too.
        pairs = zip((*index, slice(None), slice(None)), self.shape, strict=False)
        wanted = [range(size)[part] for part, size in pairs]
        spans = [range(part, part + 1) if isinstance(part, int) else part for part in wanted]
        if all(spans):
            bounds = [slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans]
            block = self.read(*bounds)[:: spans[0].step, :: spans[1].step]
        else:
            block = np.empty([len(span) for span in spans])
        picks = tuple(0 if isinstance(part, int) else slice(None) for part in wanted)
        return block.astype(self.dtype, copy=False)[picks]

    def to_dask(self, chunks: tuple[int | tuple[int, ...], int]) -> da.Array:
        import dask.array as da

        meta = np.empty((0, 0), self.dtype)
        name = f"read-table-{uuid.uuid4().hex}"
        return da.from_array(self, chunks, name=name, fancy=False, asarray=False, meta=meta)


def value_dtype(stored: DTypeLike, where: str) -> np.dtype:
    """The dtype in which stored numbers are returned. A non-numeric one is an error."""
    dtype = np.dtype(stored)
    if dtype.kind not in "biuf":
        raise InputValueError(f"{where} must hold real numbers, and holds values of type {dtype}.")
    if dtype.kind == "b":
        return np.dtype(np.int8)
    return np.dtype(np.float32) if dtype == np.float16 else dtype.newbyteorder("=")


def block_shape(
    shape: tuple[int, ...], itemsize: int, stored: tuple[int, ...] = (1, 1)
) -> tuple[int, int]:
    """Join stored chunks into blocks of at most `BLOCK_BYTES`, down the columns first.

    Examples
    --------
    >>> block_shape((500, 1_000_000), 8), block_shape((500, 1_000_000), 8, (1, 1_000_000))
    ((500, 8000), (4, 1000000))
    """
    block = [max(1, min(pair)) for pair in zip(stored, shape, strict=True)]
    for axis in (0, 1):
        most = max(1, BLOCK_BYTES // (block[0] * block[1] * itemsize))
        count = max(1, math.ceil(shape[axis] / block[axis]))
        even = math.ceil(count / math.ceil(count / most))
        block[axis] = max(1, min(shape[axis], block[axis] * even))
    return block[0], block[1]


def row_major_blocks(
    shape: tuple[int, ...], itemsize: int, can_stride: bool = True
) -> tuple[int, int]:
    """Choose blocks for a file that is stored row by row: whole columns where that is cheap."""
    if can_stride and shape[0] <= _MOST_STRIDED_ROWS:
        return block_shape(shape, itemsize)
    return block_shape(shape[::-1], itemsize)[::-1]


def read_rectangle(
    file: IO[bytes], offset: int, width: int, dtype: DTypeLike, rows: slice, columns: slice
) -> np.ndarray:
    """Read from a row-major matrix. A memory map would count against a worker's limit."""
    block = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype)
    runs = block.reshape(1, -1) if block.shape[1] == width else block
    for row, run in enumerate(runs, rows.start):
        file.seek(offset + (row * width + columns.start) * block.itemsize)
        if file.readinto(run.view(np.uint8)) != run.nbytes:  # type: ignore[attr-defined]
            raise InputValueError(
                "A file of the table was cut short after it was opened. Run this again."
            )
    return block


def as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Ascending positions as a slice if they are contiguous, since a slice copies nothing."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def select(
    values: Matrix, rows: np.ndarray | None = None, columns: np.ndarray | None = None
) -> Matrix:
    """Select the rows and columns at distinct positions of a NumPy or Dask array."""
    for axis, positions in ((1, columns), (0, rows)):
        if positions is None or np.array_equal(positions, np.arange(values.shape[axis])):
            continue
        if isinstance(values, np.ndarray):
            values = values.take(positions, axis)
        elif len(positions) == 0:
            values = values[:, :0] if axis else values[:0]
        else:
            order = np.argsort(positions)
            values = _keep(values, positions[order], axis)
            if (np.diff(order) < 0).any():
                values = _permute(values, np.argsort(order), axis)
    return values


def _keep(values: da.Array, positions: np.ndarray, axis: int) -> da.Array:
    """Mask each block, and leave out the blocks that keep nothing."""
    mask = np.zeros(values.shape[axis], bool)
    mask[positions] = True
    parts = np.split(mask, np.cumsum(values.chunks[axis])[:-1])
    kept = {i: (np.packbits(part), int(part.sum())) for i, part in enumerate(parts) if part.any()}
    return _apply(_compress, values, axis, kept)


def _permute(values: da.Array, order: np.ndarray, axis: int) -> da.Array:
    across = max(1, BLOCK_BYTES // (len(order) * values.dtype.itemsize))
    chunks = {axis: -1, 1 - axis: min(across, values.chunksize[1 - axis])}
    whole = values.rechunk(chunks, method="tasks")
    return _apply(np.take, whole, axis, {0: (order.astype(np.int32), len(order))})


def _apply(
    function: Callable[..., np.ndarray],
    values: da.Array,
    axis: int,
    plan: dict[int, tuple[np.ndarray, int]],
) -> da.Array:
    """Call `function(block, argument, axis)`; `plan` has an argument and a length by block."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"select-{uuid.uuid4().hex}"
    layer: dict[tuple[str | int, ...], object] = {}
    for new, (old, (argument, _)) in enumerate(plan.items()):
        # The argument has a key of its own, so that the graph holds it once.
        layer[f"positions-{name}", new] = argument
        for other in range(values.numblocks[1 - axis]):
            source, target = ((other, old), (other, new)) if axis else ((old, other), (new, other))
            task = (function, (values.name, *source), (f"positions-{name}", new), axis)
            layer[(name, *target)] = task
    chunks = list(values.chunks)
    chunks[axis] = tuple(length for _, length in plan.values())
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[values])
    return da.Array(graph, name, tuple(chunks), meta=np.empty((0, 0), values.dtype))


def _compress(block: np.ndarray, packed: np.ndarray, axis: int) -> np.ndarray:
    mask = np.unpackbits(packed, count=block.shape[axis]).view(bool)
    return block if mask.all() else block.compress(mask, axis)
