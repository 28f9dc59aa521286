"""NumPy's `.npy` files."""

import numpy as np

from copuladask.errors import InputValueError
from copuladask.io.lazy import BlockReader, read_rectangle, row_major_blocks, value_dtype
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source


class NpyReader(BlockReader):
    """Reads the matrix in the order of its bytes, which in Fortran order is its transpose."""

    def __init__(self, source: Source) -> None:
        with source.open() as file:
            try:
                is_first = np.lib.format.read_magic(file) == (1, 0)
                formats = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
                shape, self.is_fortran, self.stored = formats[0 if is_first else 1](file)
            except ValueError as error:
                raise InputValueError(
                    f"{source} is cut short or damaged. Save it again."
                ) from error
            self.source, self.offset = source, file.tell()
        if len(shape) != 2:
            raise InputValueError(f"{source} must hold a 2-dimensional array, got shape {shape}.")
        self.dtype = value_dtype(self.stored, str(source))
        self.shape = (shape[1], shape[0]) if self.is_fortran else (shape[0], shape[1])
        if source.size() < self.offset + shape[0] * shape[1] * self.stored.itemsize:
            raise InputValueError(
                f"{source} is cut short of its shape {shape}. Copy or save it again."
            )

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with self.source.open() as file:
            return read_rectangle(file, self.offset, self.shape[1], self.stored, rows, columns)


def read(source: Source, request: Request) -> Sheet:
    reader = NpyReader(source)
    # Over a network, each of a block's many short runs would be a request.
    blocks = row_major_blocks(reader.shape, reader.dtype.itemsize, can_stride=source.is_local)
    values = reader.to_dask(blocks)
    return matrix_sheet(source, values.T if reader.is_fortran else values)
