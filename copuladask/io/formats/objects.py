"""Tables that the user holds already: a DataFrame, an AnnData, a DataArray or a `Table`."""

import sys
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from copuladask.engine.on_demand import dask
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.formats import anndata
from copuladask.io.formats.anndata import names_of
from copuladask.io.formats.text.grid import warn_of_rounding
from copuladask.io.layout.id_columns import written_positions
from copuladask.io.lazy import Matrix, block_shape, select, value_dtype
from copuladask.io.names import folded, header_kind, numbered, sample_axis, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source
from copuladask.io.table import Table

if TYPE_CHECKING:
    from anndata import AnnData, Raw
    from dask.array import Array
    from scipy.sparse import sparray
    from xarray import DataArray


def read(source: Source, request: Request) -> Sheet:
    data = source.held
    if isinstance(data, Table):
        ids = None if data.samples.equals(numbered(len(data))) else text_index(data.samples)
        annotations = data.annotations if len(data.annotations) == len(data) else None
        values, names = _numbers(data.values, source), text_index(data.features)
        sheet = matrix_sheet(source, values, ids, names, "Table", annotations)
        sheet.feature_annotations = extract_annotations(data.feature_annotations)
        sheet.is_genotypes = data._is_genotypes
        return sheet
    if _is_a(data, "anndata", "AnnData"):
        return _read_anndata(source, cast("AnnData", data))
    if _is_a(data, "xarray", "DataArray"):
        return _read_labelled(source, cast("DataArray", data), request)
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame | pd.Series):
        return _read_frame(source, pd.DataFrame(data), request)
    raise InputTypeError(
        "A table must be a path, a DataFrame, an AnnData, a DataArray or a Table, got "
        f"{type(data).__name__}. For arrays, which have no names, use CopulaLassoCV."
    )


def _is_a(value: object, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _numbers(values: Matrix | sparray, source: Source) -> Matrix:
    """Convert to a NumPy or Dask array. A sparse matrix is made dense a block at a time."""
    from scipy import sparse

    if values.ndim != 2 or 0 in values.shape:
        raise InputValueError(
            f"A table needs rows and columns, and {source} has shape {values.shape}."
        )
    dtype = value_dtype(values.dtype, f"The matrix of {source}")
    if sparse.issparse(values):
        import dask.array as da

        values, (n, p) = sparse.csc_array(values), values.shape
        width = block_shape((n, p), dtype.itemsize, (n, 1))[1]
        parts = [values[:, start : start + width] for start in range(0, p, width)]
        blocks = [da.from_delayed(dask.delayed(_dense)(a, dtype), a.shape, dtype) for a in parts]
        return da.concatenate(blocks, axis=1)
    if dask.is_dask_collection(values):
        return cast("Array", values).map_blocks(_dense, dtype, meta=np.empty((0, 0), dtype))
    return _dense(values, dtype)


def _dense(block: np.ndarray | sparray, kind: np.dtype) -> np.ndarray:
    if np.ma.is_masked(block):
        raise InputValueError("A table must mark missing values with NaN, and this one has a mask.")
    return np.asarray(block.toarray() if hasattr(block, "toarray") else block, kind)


def _read_anndata(source: Source, data: AnnData) -> Sheet:
    held: dict[str, AnnData | Raw] = {"X": data} if data.isbacked or data.X is not None else {}
    held |= {"raw": data.raw} if data.raw is not None else {}
    held |= {name: data for name in data.layers if name is not None}
    layer, notes = anndata.choose_layer(source, list(held))
    observations, variables = pd.DataFrame(data.obs), pd.DataFrame(held[layer].var)
    names = names_of(observations, "samples", notes), names_of(variables, "features", notes)
    if layer in data.layers:
        values = _numbers(data.layers[layer], source)
    elif data.isbacked:
        indexes = text_index(data.obs_names), text_index(held[layer].var_names)
        values = _backed_values(source, data, *indexes)
    else:
        values = _numbers(held[layer].X, source)
    sheet = matrix_sheet(source, values, *names, "AnnData", observations)
    sheet.notes, sheet.feature_annotations = notes, extract_annotations(variables)
    return sheet


def _backed_values(source: Source, data: AnnData, samples: pd.Index, features: pd.Index) -> Matrix:
    """Read X by its path, since an open file can't travel to a worker."""
    file = Source.of(data.filename).in_layer(source.layer, source.usual_layer)
    stored = anndata.read(file, Request(), by_index=True)
    values = stored.extract(np.arange(stored.n_rows), np.arange(len(stored.columns)))
    if not data.is_view:
        return values
    places = []
    for wanted, known in ((samples, stored.row_names), (features, stored.columns)):
        if known is None or not (known.is_unique and wanted.is_unique and wanted.isin(known).all()):
            raise InputValueError(
                f"The rows and columns of {source} can't be found in its file by name, since "
                "some names repeat or were changed. Load the view with .to_memory()."
            )
        places.append(known.get_indexer(wanted))
    return select(values, *places)


def _read_labelled(source: Source, array: DataArray, request: Request) -> Sheet:
    """Read a DataArray; its other coordinates along the samples are their annotations."""
    values = _numbers(array.data, source)
    names = [text_index(array.indexes[d]) if d in array.indexes else None for d in array.dims]
    coordinates = [
        {str(k): c.to_numpy() for k, c in array.coords.items() if c.dims == (dim,) and k != dim}
        for dim in array.dims
    ]
    asked = [axis for axis in (0, 1) if request.keep.names & set(map(folded, coordinates[axis]))]
    side = asked[0] if len(asked) == 1 else sample_axis(list(map(str, array.dims)))
    if side is None:
        return matrix_sheet(source, values, names[0], names[1])
    annotations = pd.DataFrame(coordinates[side], range(array.shape[side]))
    values = values.T if side else values
    return matrix_sheet(source, values, names[side], names[1 - side], "DataArray", annotations)


def _read_frame(source: Source, frame: pd.DataFrame, request: Request) -> Sheet:
    """Read a DataFrame as the file that it would be saved as: its index is the first column."""
    if frame.columns.nlevels > 1 or frame.index.nlevels > 1 or frame.empty:
        raise InputValueError(
            f"A table needs rows and columns with one level of names, and {source} has shape "
            f"{frame.shape} with {frame.index.nlevels} and {frame.columns.nlevels} levels."
        )
    frame = frame.infer_objects()
    headers, has_ids = list(map(str, frame.columns)), _index_holds_ids(frame)
    if has_ids:
        headers.insert(0, "" if frame.index.name is None else str(frame.index.name))
        frame = pd.concat([frame.index.to_series(), frame], axis=1, ignore_index=True)
    cells = {at: _cells(frame.iloc[:, at]) for at in written_positions(headers, request)}
    kinds = list(enumerate(frame.dtypes))
    orders = {at: kind.categories for at, kind in kinds if getattr(kind, "ordered", False)}
    return Sheet(
        source,
        len(frame),
        text_index(headers),
        partial(_frame_values, source, frame, headers),
        cells,
        text_columns={at for at, kind in kinds if kind.kind not in "biuf" and at not in orders},
        orders=orders,
        ids=0 if has_ids else None,
    )


def _index_holds_ids(frame: pd.DataFrame) -> bool:
    """Whether the index holds ids, and not pandas' row numbers, which may have gaps."""
    index, first = frame.index, frame.iloc[:, 0]
    if index.name is not None or index.dtype.kind not in "iu":
        return True
    first_has_ids = header_kind(str(first.name)) or (first.dtype.kind == "O" and first.is_unique)
    return not (first_has_ids or index.equals(pd.RangeIndex(len(index))))


def _cells(column: pd.Series) -> list[str]:
    # A column of whole numbers turns to floats once one of them is missing.
    whole = column.dtype.kind == "f" and (column.dropna() % 1 == 0).all()
    return ["" if pd.isna(x) else str(int(x) if whole else x) for x in column.tolist()]


def _frame_values(
    source: Source, frame: pd.DataFrame, headers: list[str], rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    part = frame.iloc[rows, columns]
    kinds = part.dtypes.to_list()
    for place, kind in enumerate(kinds):
        if isinstance(kind, pd.CategoricalDtype):
            part.isetitem(place, part.iloc[:, place].cat.codes.replace(-1, np.nan))
    plain = [k if isinstance(k, np.dtype) else np.dtype(float) for k in set(part.dtypes)]
    dtype = value_dtype(np.result_type(*plain), f"The matrix of {source}")
    if dtype.kind != "f":
        return part.to_numpy(dtype)
    values = part.to_numpy(dtype, na_value=np.nan)
    whole = np.flatnonzero([kind.kind in "iu" for kind in kinds])
    if len(large := whole[(np.abs(values[:, whole]) >= 2.0**53).any(axis=0)]):
        warn_of_rounding(source, [headers[at] for at in columns[large]])
    return values
