"""An HDF5 file: Cell Ranger's matrix, in its old or its new layout, or else AnnData."""

import re
from typing import TYPE_CHECKING

from copuladask.errors import InputValueError
from copuladask.io.formats import anndata
from copuladask.io.formats.tenx import cell_sheet
from copuladask.io.formats.unread import refuse_unread
from copuladask.io.lazy import row_major_blocks, value_dtype
from copuladask.io.names import listed
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source

if TYPE_CHECKING:
    import h5py

_MATRIX = ("barcodes", "data", "indices", "indptr", "shape")
# Each of our columns, as Cell Ranger has called it since its version 3 and before.
_FEATURES = {
    "id": ("features/id", "genes"),
    "symbol": ("features/name", "gene_names"),
    "feature_type": ("features/feature_type",),
    "interval": ("features/interval",),
}
_INTERVAL = re.compile(r"(.+):(\d+)-\d+")


class CellReader(anndata.XReader):
    """Cell Ranger compresses the columns of features by cells, which are the rows of our table."""

    def __init__(self, source: Source, matrix: h5py.Group) -> None:
        self.source, self.member, self.is_hdf5, self.layout = source, matrix.name, True, "csr"
        self.shape = int(matrix["shape"][1]), int(matrix["shape"][0])
        self.dtype = value_dtype(matrix["data"].dtype, str(source))
        self.blocks = row_major_blocks(self.shape, self.dtype.itemsize, can_stride=False)


def read(source: Source, request: Request) -> Sheet:
    with anndata.opened(source, is_hdf5=True) as file:
        # The old layout has a group for each genome, and the new has one called "matrix".
        groups = (group for group in file.values() if hasattr(group, "keys"))
        if matrices := [group for group in groups if all(name in group for name in _MATRIX)]:
            return _read_cells(source, matrices)
    refuse_unread(source)
    return anndata.read(source, request)


def _read_cells(source: Source, matrices: list[h5py.Group]) -> Sheet:
    import dask.array as da

    barcodes, parts = _text(matrices[0]["barcodes"]), []
    features: dict[str, list[str]] = {}
    for matrix in matrices:
        if matrix is not matrices[0] and _text(matrix["barcodes"]) != barcodes:
            raise InputValueError(
                f"The genomes of {source}, {listed([each.name[1:] for each in matrices])}, have "
                "different cells. Name the folder of one genome's matrix.mtx instead."
            )
        reader, columns = CellReader(source, matrix), _features(matrix)
        found = len(barcodes), len(columns.get("id", ()))
        is_whole = len(matrix["indptr"]) == found[0] + 1 and all(found)
        if reader.shape != found or not is_whole or matrix["indptr"][-1] != len(matrix["data"]):
            raise InputValueError(
                f"The matrix in {source} has shape {reader.shape}, for {found[0]} barcodes and "
                f"{found[1]} features. It must have at least one of each, and entries to match."
            )
        parts.append(reader.to_dask(reader.blocks))
        for name, cells in columns.items():
            features.setdefault(name, []).extend(cells)
    return cell_sheet(source, da.concatenate(parts, axis=1), barcodes, features)


def _features(matrix: h5py.Group) -> dict[str, list[str]]:
    columns = {
        ours: _text(matrix[name])
        for ours, names in _FEATURES.items()
        for name in names
        if name in matrix
    }
    if places := [_INTERVAL.fullmatch(cell) for cell in columns.pop("interval", ())]:
        columns["chromosome"] = [place[1] if place else "" for place in places]
        columns["chromStart"] = [place[2] if place else "" for place in places]
    return columns


def _text(array: h5py.Dataset) -> list[str]:
    cells = array[:].tolist()
    return [
        cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in cells
    ]
