"""AnnData's `X`, dense or sparse, in an `.h5ad` file or a Zarr store."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.readers.lazy import BlockReader, block_shape, row_major_blocks, value_dtype
from copuladask.readers.names import text_index
from copuladask.readers.sheet import Request, Sheet, matrix_sheet
from copuladask.readers.source import Source, import_extra
from copuladask.store.lock import NO_LOCKS

ONLY_X = "The values are those of X, not of a layer or of raw."


@contextmanager
def _opened(source: Source, is_hdf5: bool) -> Iterator[Any]:
    """Open by path, since a handle can't travel to a worker."""
    if not is_hdf5:
        from copuladask.readers.zarr_nodes import open_node

        yield open_node(source)
        return
    h5py, path = import_extra("h5py", "anndata", source), source.require_local("An .h5ad file")
    try:
        try:
            file = h5py.File(path, "r")
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            # Not at first: HDF5 refuses this for a file that the caller has open with a lock.
            file = h5py.File(path, "r", locking=False)
        with file:
            yield file
    except OSError as error:
        if error.errno is not None:
            raise
        raise InputValueError(
            f"{source} is cut short or damaged ({error}). Copy it again."
        ) from error


class XReader(BlockReader):
    def __init__(self, source: Source, matrix: Any, is_hdf5: bool) -> None:
        self.source, self.is_hdf5, attributes = source, is_hdf5, matrix.attrs
        self.layout = attributes.get("encoding-type", attributes.get("h5sparse_format", ""))[:3]
        if self.layout in ("csr", "csc"):
            shape = attributes.get("shape", attributes.get("h5sparse_shape"))
            self.shape, stored = (int(shape[0]), int(shape[1])), matrix["data"].dtype
        else:
            self.layout, self.shape, stored = "dense", matrix.shape, matrix.dtype
        self.dtype = value_dtype(stored, f"X in {source}")
        size = self.dtype.itemsize
        if self.layout == "csc":
            self.blocks = block_shape(self.shape, size)
        elif self.layout == "csr":
            self.blocks = row_major_blocks(self.shape, size, can_stride=False)
        elif matrix.chunks:
            self.blocks = block_shape(self.shape, size, matrix.chunks)
        else:
            self.blocks = row_major_blocks(self.shape, size)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with _opened(self.source, self.is_hdf5) as root:
            if self.layout == "dense":
                return root["X"][rows, columns]
            if self.layout == "csr":
                return self._read_sparse(root["X"], rows, self.shape[1])[:, columns].toarray()
            return self._read_sparse(root["X"], columns, self.shape[0])[:, rows].toarray().T

    def _read_sparse(self, matrix: Any, span: slice, width: int) -> Any:
        """Read some of the compressed rows, which in CSC are the columns."""
        from scipy.sparse import csr_array

        starts = matrix["indptr"][span.start : span.stop + 1]
        entries = slice(int(starts[0]), int(starts[-1]))
        data = matrix["data"][entries].astype(self.dtype, copy=False)
        part = csr_array(
            (data, matrix["indices"][entries], starts - starts[0]), (len(starts) - 1, width)
        )
        # SciPy trusts the indices, and a damaged one would write outside the block.
        try:
            part.check_format()
        except ValueError as error:
            raise InputValueError(f"X in {self.source} is damaged ({error}).") from error
        return part


def read(source: Source, request: Request) -> Sheet:
    with _opened(source, is_hdf5=True) as file:
        if "obs" not in file or "var" not in file:
            raise InputValueError(
                f"{source} is an HDF5 file, but not AnnData. Load it with the tool that wrote it "
                "(such as scanpy.read_10x_h5), and save it as .h5ad."
            )
        return read_group(source, file, is_hdf5=True)


def read_group(source: Source, root: Any, is_hdf5: bool = False) -> Sheet:
    anndata = import_extra("anndata", "anndata", source)
    if "X" not in root:
        raise InputValueError(
            f"{source} has no matrix X. Copy the layer to use into X, and save it."
        )
    with warnings.catch_warnings():
        # They concern how the file was written, which its reader can't change.
        warnings.simplefilter("ignore")
        if is_hdf5 and hasattr(root["obs"], "dtype"):
            observations, variables = _read_old_frames(anndata, root)
        else:
            observations, variables = (anndata.io.read_elem(root[key]) for key in ("obs", "var"))
    reader = XReader(source, root["X"], is_hdf5)
    if reader.shape != (len(observations), len(variables)) or not math.prod(reader.shape):
        raise InputValueError(
            f"X in {source} has shape {reader.shape}, for {len(observations)} observations and "
            f"{len(variables)} variables. It must have at least one of each, and match them."
        )
    names = text_index(observations.index), text_index(variables.index)
    sheet = matrix_sheet(source, reader.to_dask(reader.blocks), *names, "AnnData", observations)
    if "raw" in root or "raw.X" in root or ("layers" in root and len(root["layers"])):
        sheet.notes.append(ONLY_X)
    return sheet


def _read_old_frames(anndata: Any, root: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the layout that keeps the names of categories apart from their codes."""
    import h5py

    # AnnData can't be told to open a file without a lock, so it gets a copy of just these parts.
    categories = [f"uns/{name}" for name in root.get("uns", ()) if name.endswith("_categories")]
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as copy:
        for name in ("obs", "var", *categories):
            root.copy(name, copy, name)
    data = anndata.read_h5ad(buffer)
    return data.obs, data.var
