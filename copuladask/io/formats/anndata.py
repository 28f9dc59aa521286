"""AnnData's `X`, dense or sparse, in an `.h5ad` file or a Zarr store."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations, headers_for
from copuladask.io.cells import is_value
from copuladask.io.lazy import BlockReader, block_shape, decoding, row_major_blocks, value_dtype
from copuladask.io.names import header_kind, heads_features, listed, shown, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source, import_extra, reporting_damage
from copuladask.store.lock import NO_LOCKS

if TYPE_CHECKING:
    import h5py
    import zarr
    from scipy.sparse import csr_array

    type Group = h5py.Group | zarr.Group

# What converters call the index that they have turned into a column.
_INDEX_HEADERS = ("_index", "index", "Unnamed: 0", "rownames", "row.names")


def choose_layer(source: Source, available: list[str]) -> tuple[str, list[str]]:
    """Choose the matrix to read: "X", "raw" or a layer's name. Also return notes on that."""
    asked = source.layer or source.usual_layer
    layer, others = asked or "X", [name for name in available if name != "X"]
    if layer not in available:
        remedy = f"Choose among {listed(available, 10)} with `layer`." if available else ""
        lacking = "matrix X" if layer == "X" else f"layer {shown(layer)}"
        raise InputValueError(f"There is no {lacking} in {source}. {remedy}".strip())
    if not asked and others:
        return layer, [f"The values are those of X. `layer` would choose {listed(others)}."]
    return layer, [f"The values are those of {shown(layer)}."] * bool(asked)


@contextmanager
def opened(source: Source, is_hdf5: bool) -> Iterator[Group]:
    """Open by path, since a handle can't travel to a worker."""
    if not is_hdf5:
        from copuladask.io.formats.zarr_store import open_node

        yield open_node(source)
        return
    h5py, path = import_extra("h5py", "anndata", source), source.require_local("An .h5ad file")
    # HDF5 has no one error for a damaged object.
    with reporting_damage(source, KeyError, RuntimeError, remedy="Copy it again."):
        try:
            file = h5py.File(path, "r")
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            # Not at first: HDF5 refuses this for a file that the caller has open with a lock.
            file = h5py.File(path, "r", locking=False)
        with file:
            yield file


class XReader(BlockReader):
    def __init__(self, source: Source, root: Group, member: str, is_hdf5: bool) -> None:
        self.source, self.member, self.is_hdf5, matrix = source, member, is_hdf5, root[member]
        attributes = matrix.attrs
        layout = attributes.get("encoding-type", attributes.get("h5sparse_format", ""))
        self.layout = (layout.decode() if isinstance(layout, bytes) else layout)[:3]
        if self.layout in ("csr", "csc"):
            shape = attributes.get("shape", attributes.get("h5sparse_shape"))
            self.shape, stored = (int(shape[0]), int(shape[1])), matrix["data"].dtype
        else:
            self.layout, self.shape, stored = "dense", matrix.shape, matrix.dtype
        self.dtype = value_dtype(stored, f"{member} in {source}")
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
        with decoding(self.source), opened(self.source, self.is_hdf5) as root:
            matrix = root[self.member]
            if self.layout == "dense":
                return matrix[rows, columns]
            if self.layout == "csr":
                return self._read_sparse(matrix, rows, self.shape[1])[:, columns].toarray()
            return self._read_sparse(matrix, columns, self.shape[0])[:, rows].toarray().T

    def _read_sparse(self, matrix: Group, span: slice, width: int) -> csr_array:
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
            raise InputValueError(
                f"{self.member} in {self.source} is damaged ({error})."
            ) from error
        return part


def read(source: Source, request: Request, by_index: bool = False) -> Sheet:
    with opened(source, is_hdf5=True) as file:
        if "obs" not in file or "var" not in file:
            raise InputValueError(
                f"{source} is an HDF5 file, but neither AnnData nor 10x's matrix. Load it with "
                "the tool that wrote it, and save it as .h5ad."
            )
        return read_group(source, file, is_hdf5=True, by_index=by_index)


def read_group(source: Source, root: Group, is_hdf5: bool = False, by_index: bool = False) -> Sheet:
    """With `by_index`, the names are those of the index even if it only numbers them."""
    anndata = import_extra("anndata", "anndata", source)
    places = {"X": "X", "raw": "raw.X" if "raw.X" in root else "raw/X"}
    members = {name: member for name, member in places.items() if member in root}
    members |= {name: f"layers/{name}" for name in root.get("layers", ())}
    layer, notes = choose_layer(source, list(members))
    is_raw = members[layer] == places["raw"]
    frames = "obs", "raw/var" if is_raw else "var"
    if not is_hdf5:
        from copuladask.io.formats.zarr_store import warn_of_absent_chunks

        warn_of_absent_chunks(source, root[members[layer]])
        for frame in frames:
            warn_of_absent_chunks(source, root[frame], may_be_blank=True)
    with warnings.catch_warnings():
        # They concern how the file was written, which its reader can't change.
        warnings.simplefilter("ignore")
        if is_hdf5 and hasattr(root["obs"], "dtype"):
            observations, variables = _read_old_frames(anndata, root, is_raw)
        else:
            observations, variables = (anndata.io.read_elem(root[key]) for key in frames)
    reader = XReader(source, root, members[layer], is_hdf5)
    if reader.shape != (len(observations), len(variables)) or not math.prod(reader.shape):
        raise InputValueError(
            f"{layer} in {source} has shape {reader.shape}, for {len(observations)} observations "
            f"and {len(variables)} variables. It must have at least one of each, and match them."
        )
    if by_index:
        names = text_index(observations.index), text_index(variables.index)
    else:
        names = names_of(observations, "samples", notes), names_of(variables, "features", notes)
    sheet = matrix_sheet(source, reader.to_dask(reader.blocks), *names, "AnnData", observations)
    sheet.notes, sheet.feature_annotations = notes, extract_annotations(variables)
    sheet.index_names = text_index(variables.index)
    return sheet


def _read_old_frames(anndata: ModuleType, root: Group, is_raw: bool) -> tuple[pd.DataFrame, ...]:
    """Read the layout that keeps the names of categories apart from their codes."""
    import h5py

    # AnnData can't be told to open a file without a lock, so it gets a copy of just these parts.
    categories = [f"uns/{name}" for name in root.get("uns", ()) if name.endswith("_categories")]
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as copy:
        for name in ("obs", *categories):
            root.copy(name, copy, name)
        root.copy("raw.var" if is_raw else "var", copy, "var")
    data = anndata.read_h5ad(buffer)
    return data.obs, data.var


def names_of(frame: pd.DataFrame, role: str, notes: list[str]) -> pd.Index:
    """Name the "samples" of `obs` or the "features" of `var`, and note a column that is used.

    Examples
    --------
    >>> list(names_of(pd.DataFrame({"_index": ["TP53", "MYC"]}), "features", []))
    ['TP53', 'MYC']
    """
    index = text_index(frame.index)
    if not all(map(str.isdecimal, index)):
        return index
    headers = [header for header in _INDEX_HEADERS if header in frame.columns]
    # Other numbers may be true names, as Entrez ids are, and so may samples' numbers from 1.
    starts = (0, 1) if role == "features" else (0,)
    if any(index.equals(text_index(range(start, start + len(index)))) for start in starts):
        headers += [header for header in frame.columns if _heads(str(header), role)]
    columns = {header: frame[header] for header in headers if _holds_names(frame[header])}
    unique = [header for header, column in columns.items() if column.is_unique]
    # A repeated id is an error, and the few symbols that repeat are kept apart.
    nearly = [header for header, column in columns.items() if 2 * column.nunique() > len(column)]
    if not (usable := unique if role == "samples" else nearly):
        return index
    notes.append(
        f"The index only numbers the {role}, so their names are from column {shown(usable[0])}."
    )
    return text_index(columns[usable[0]])


def _heads(header: str, role: str) -> bool:
    if role == "samples":
        return header_kind(header) == "sample" or header.casefold() in ("id", "name")
    return heads_features(header) or "symbol" in headers_for([header]) or header.casefold() == "id"


def _holds_names(column: pd.Series) -> bool:
    if column.ndim != 1 or column.isna().any():
        return False
    is_text = all(isinstance(cell, str) and cell for cell in column)
    return is_text and not all(map(is_value, column))
