"""Turning each kind of X into a `RawTable`, without computing a lazy one."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from copuladask.checks import brief
from copuladask.engine.on_demand import dask
from copuladask.engine.raw import RawTable, dense
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.table import Table
from copuladask.ranks.ranks import exceeds_float64

# Small stored chunks are read several at a time, to keep the graph small.
_CHUNK_BYTES = "32MiB"


def as_raw_table(data: object, name: str = "X", column: bool = False) -> RawTable:
    """Check a table's kind, type and shape. With `column`, a vector counts as one column."""
    if isinstance(data, RawTable):
        return data
    data = with_labels(data)
    if isinstance(data, pd.Series) and column:
        data = data.to_frame()
    if isinstance(data, Table):
        source = RawTable([data.values], data.features)
    elif isinstance(data, pd.DataFrame):
        source = _from_frame(data, name)
    else:
        source = RawTable([_as_array(data, name, column)])
    for count, unit in zip(source.shape, ("sample", "feature"), strict=True):
        if not count:
            raise InputValueError(
                f"{name} is empty: 0 {unit}(s) (shape={source.shape}) while a minimum of 1 is "
                "required."
            )
    return source


def with_labels(data: object) -> object:
    """Return an Arrow or Polars table as a DataFrame; as an array it would lose its names."""
    return data.to_pandas() if hasattr(data, "to_pandas") and hasattr(data, "columns") else data


def sample_labels(data: object) -> pd.Index | None:
    if isinstance(data, Table):
        return data.samples
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


def _is_instance(value: object, module: str, kind: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind))


def _as_array(data: Any, name: str, column: bool) -> Any:
    if data is None or isinstance(data, str | dict) or hasattr(data, "__fspath__"):
        raise InputTypeError(
            f"{name} must be an array or a table, got {brief(data)}. Open a file with read_table."
        )
    if _is_instance(data, "anndata", "AnnData"):
        raise InputTypeError(
            f"{name} must be an array or a table, got AnnData. Pass its .X or .to_df()."
        )
    if _is_instance(data, "xarray", "DataArray"):
        data = data.data
    if _is_instance(data, "zarr", "Array"):
        import dask.array as da

        chunks = da.core.normalize_chunks(
            "auto", data.shape, _CHUNK_BYTES, data.dtype, previous_chunks=data.chunks
        )
        data = da.from_zarr(data, chunks=chunks if data.size else None)
    if dask.is_dask_collection(data):
        if not hasattr(data, "chunks") or np.isnan(data.shape).any():
            raise InputTypeError(
                f"{name} must be a Dask array of known shape. Call .compute_chunk_sizes() on an "
                "array, or .to_dask_array(lengths=True) on a Dask DataFrame."
            )
    elif not sparse.issparse(data):
        data = _from_rows(data, name) if isinstance(data, list | tuple) else dense(data)
        if data.dtype == object:
            data = _from_objects(data, name)
    if data.ndim == 1 and column:
        data = data.reshape(-1, 1)
    if data.ndim != 2:
        raise InputValueError(
            f"{name} must have two dimensions, samples by features, got shape {data.shape}. "
            f"Reshape your data: one feature is {name}.reshape(-1, 1)."
        )
    require_numeric(data.dtype, name)
    return sparse.csc_matrix(data) if sparse.issparse(data) else data


def require_numeric(dtype: np.dtype, name: str) -> None:
    if dtype.kind == "c":
        raise InputValueError(
            f"Complex data not supported: {name} must be real, since it is ranked."
        )
    if dtype.kind not in "biuf":
        raise InputValueError(f"{name} must hold numbers, got values of type {dtype}.")


def _from_rows(rows: Sequence[object], name: str) -> np.ndarray:
    try:
        values = np.asarray(rows)
    except ValueError:
        raise InputValueError(f"{name} must have rows of one length, got {brief(rows)}.") from None
    # NumPy rounds large integers that stand beside floats.
    rounded = values.dtype.kind == "f" and (np.abs(values) >= 2.0**53).any()
    return np.array(rows, object) if rounded else values


def _from_objects(values: np.ndarray, name: str) -> np.ndarray:
    for value in values.flat:
        if isinstance(value, str | bytes):
            raise InputValueError(f"{name} must hold numbers, got the text {brief(value)}.")
    values = np.where(pd.isna(values), np.nan, values)
    try:
        floats = values.astype(np.float64)
    except TypeError as error:
        raise InputTypeError(f"{name} must hold numbers: {error}") from error
    large = np.abs(floats) >= 2**53
    if not large.any():
        return floats
    wide = values.astype(np.longdouble)
    for value, held in zip(values[large], wide[large], strict=True):
        if isinstance(value, int | np.integer) and int(held) != int(value):
            raise InputValueError(
                f"{name} has the integer {value}, which is too long to rank exactly."
            )
    return wide


def column_values(column: pd.Series, name: str) -> np.ndarray:
    """Return a column as numbers in the same order, with NaN for missing values."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if not dtype.ordered:
            raise InputValueError(
                f"{name} is categorical with no order. Declare one with .cat.as_ordered(), "
                "or make indicators with pandas.get_dummies."
            )
        return np.where(column.cat.codes < 0, np.nan, column.cat.codes)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return column.to_numpy()
    if dtype.kind in "mMc":
        raise InputValueError(f"{name} must hold real numbers, got values of type {dtype}.")
    if dtype.kind in "biuf":
        floats = column.to_numpy(np.float64, na_value=np.nan)
        if dtype.kind in "bf" or not (np.abs(floats) >= 2**53).any():
            return floats
    try:
        return _from_objects(column.to_numpy(object), name)
    except ValueError as error:
        raise InputValueError(f"{error} Drop it, or make it an ordered categorical.") from None


def _is_sparse_around_zero(dtype: object) -> bool:
    return (
        isinstance(dtype, pd.SparseDtype)
        and dtype.kind in "biuf"
        and dtype.fill_value is not pd.NA
        and dtype.fill_value == 0
    )


def _from_frame(frame: pd.DataFrame, name: str) -> RawTable:
    dtypes = frame.dtypes.to_list()
    if len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype) and dtypes[0].kind in "biuf":
        return RawTable([frame.to_numpy()], frame.columns)
    if len(set(dtypes)) == 1 and _is_sparse_around_zero(dtypes[0]):
        return RawTable([sparse.csc_matrix(frame.sparse.to_coo())], frame.columns)
    columns = [
        column_values(column, f"The column {label!r} of {name}") for label, column in frame.items()
    ]
    wide = any(map(exceeds_float64, columns))
    if wide and np.finfo(np.longdouble).nmant < 63:
        raise InputValueError(
            f"{name} mixes integers beyond 2⁵³ with other types, which this platform can't hold "
            "exactly. Replace those columns by their ranks."
        )
    values = np.array(columns, np.longdouble if wide else np.float64).reshape(frame.shape[::-1])
    categories = {
        position: list(map(str, dtype.categories))
        for position, dtype in enumerate(dtypes)
        if isinstance(dtype, pd.CategoricalDtype)
    }
    return RawTable([values.T], frame.columns, categories)
