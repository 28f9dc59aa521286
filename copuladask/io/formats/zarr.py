"""Zarr stores of formats 2 and 3: our tables, bare arrays, xarray's groups and AnnData."""

import base64
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import MISSING
from copuladask.io.formats import anndata
from copuladask.io.formats.zarr_store import open_node, require_possible, warn_of_absent_chunks
from copuladask.io.lazy import REWRITE, BlockReader, Matrix, block_shape, decoding, value_dtype
from copuladask.io.names import listed, sample_axis, shown, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source
from copuladask.messages import size_text, warn
from copuladask.store import table_store as layout
from copuladask.store.output import RECORD_NAME, require_version

_REPAIR = "Run the same `convert` again to complete it."
# Decoding takes a few copies of a chunk, which at this size fill a worker of 1 GB.
_LARGE_CHUNK_BYTES = 256_000_000


class ZarrReader(BlockReader):
    def __init__(
        self, source: Source, member: str, array: zarr.Array, is_ours: bool = False
    ) -> None:
        if array.ndim != 2:
            raise InputValueError(
                f"{source} must hold a 2-dimensional array, got shape {array.shape}."
            )
        require_possible(source, array)
        self.source, self.member, self.is_ours = source, member, is_ours
        self.shape, self.dtype = array.shape, value_dtype(array.dtype, str(source))
        self.stored_chunks = array.chunks
        # xarray and netCDF mark missing values with a number, and may pack the others.
        self.missing = _missing_marks(source, array)
        self.scale = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        if self.missing or self.scale != (1, 0):
            self.dtype = np.result_type(self.dtype, np.float32 if self.scale == (1, 0) else float)
        if not is_ours:
            warn_of_absent_chunks(source, array)

    def lazy(self) -> Matrix:
        size = (
            math.prod(map(min, self.stored_chunks, self.shape, strict=False)) * self.dtype.itemsize
        )
        if size > _LARGE_CHUNK_BYTES:
            warn(
                f"{self.source} has chunks of {size_text(size)}, and a worker must hold several "
                "times that to read one. Write it with chunks of 16 to 64 MB."
            )
        return self.to_dask(block_shape(self.shape, self.dtype.itemsize, self.stored_chunks))

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        array = open_node(self.source, self.member, self.is_ours)
        with decoding(self.source, _REPAIR if self.is_ours else REWRITE):
            block = array[rows, columns]
        if self.missing:
            block = np.where(np.isin(block, self.missing), np.nan, block)
        return block if self.scale == (1, 0) else block * float(self.scale[0]) + self.scale[1]


def _missing_marks(source: Source, array: zarr.Array) -> list[float]:
    """The numbers that stand for a missing value, as the array would hold them."""
    marks = []
    for key in ("_FillValue", "missing_value"):
        written = array.attrs.get(key)
        for mark in written if isinstance(written, list) else [written]:
            try:
                marks.append(_as_number(mark) if isinstance(mark, str) else mark)
            except ValueError, KeyError:
                raise InputValueError(
                    f"{source} marks missing values with the {key} {shown(mark)}, which is no "
                    "number. Correct or remove that attribute."
                ) from None
    if "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.fill_value is not None:
        marks.append(array.fill_value.item())
    marks = [mark for mark in marks if isinstance(mark, int | float) and mark == mark]
    # An attribute is a double, and a mark such as 1e20 is another number in float32.
    with np.errstate(over="ignore"):
        return [array.dtype.type(mark) for mark in marks] if array.dtype.kind == "f" else marks


def _as_number(text: str) -> float:
    """Read a number as written, or as xarray keeps a float in Zarr 3: its bytes in base64."""
    try:
        return float("nan" if text in MISSING else text)
    except ValueError:
        packed = base64.b64decode(text, validate=True)
        return float(np.frombuffer(packed, {4: "<f4", 8: "<f8"}[len(packed)])[0])


def read(source: Source, request: Request) -> Sheet:
    _check_record(source)
    if source.is_local and (Path(source.address).parent / RECORD_NAME).is_file():
        parent = Source.of(Path(source.address).parent)
        if Path(source.address).name in (layout.VALUES, "matrix"):
            raise InputValueError(
                f"{source} is one part of an output of copuladask. Name {parent}."
            )
    node = open_node(source)
    if isinstance(node, zarr.Array):
        return matrix_sheet(source, ZarrReader(source, "", node).lazy())
    about = node.attrs.get(layout.ATTRIBUTE)
    if isinstance(about, dict) and about.get("format") == layout.FORMAT:
        return _read_ours(source, about)
    with decoding(source):
        if "obs" in node and "var" in node:
            return anndata.read_group(source, node)
        return _read_labelled(source, node)


def _check_record(source: Source) -> None:
    """Refuse an output of ours that is not a finished table."""
    if not (source / RECORD_NAME).is_file():
        return
    try:
        with (source / RECORD_NAME).open() as file:
            record = json.load(file)
        kind, version, finished = record["format"], record["version"], record["finished"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputValueError(
            f"The record of {source} is damaged. Remove it and convert again."
        ) from error
    if kind == "matrix":
        raise InputValueError(
            f"{source} is a correlation matrix, not a table of samples by features. "
            "Open it with xarray.open_zarr, or name the data that it was made from."
        )
    if kind != layout.FORMAT:
        raise InputValueError(
            f"{source} holds the results of a {kind}, not a table. Name the data."
        )
    require_version(str(source), version, layout.VERSION)
    if not finished:
        raise InputValueError(f"{source} is an unfinished table. {_REPAIR}")
    _check_files(source)


def _check_files(source: Source) -> None:
    if damaged := layout.damaged_files(*source.locate()):
        raise InputValueError(
            f"{source} is damaged: absent or cut short are {listed(damaged)}. {_REPAIR}"
        )


def _read_ours(source: Source, about: dict) -> Sheet:
    require_version(str(source), about.get("version"), layout.VERSION)
    # Copying a folder's visible files loses the record, and not the table.
    if not (source / RECORD_NAME).is_file():
        _check_files(source)
    group = open_node(source, is_ours=True)
    values = ZarrReader(source, layout.VALUES, group[layout.VALUES], is_ours=True).lazy()
    try:
        samples = _names(group["sample"]) if about["has_ids"] else None
        features, annotations = _names(group["feature"]), layout.read_annotations(group)
        feature_annotations = extract_annotations(layout.read_annotations(group, 1))
    except (ValueError, RuntimeError) as error:
        raise InputValueError(f"{source} has damaged names ({error}). {_REPAIR}") from error
    sheet = matrix_sheet(source, values, samples, features, "converted table", annotations)
    sheet.feature_annotations = feature_annotations
    sheet.minus_nine_is_missing = about.get(layout.MINUS_NINE, False)
    sheet.is_genotypes = about.get(layout.GENOTYPES, False)
    return sheet


def _read_labelled(source: Source, group: zarr.Group) -> Sheet:
    """Read a group's one matrix, with the coordinates that xarray stores beside it."""
    arrays = dict(group.arrays())
    matrices = sorted(name for name, array in arrays.items() if array.ndim == 2)
    if len(matrices) != 1:
        raise InputValueError(
            f"{source} must hold one 2-dimensional array, and holds {listed(matrices) or 'none'}. "
            f"Name the array itself, as in {source / (matrices[0] if matrices else 'NAME')}."
        )
    array = arrays[matrices[0]]
    values = ZarrReader(source, matrices[0], array).lazy()
    axes = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = [axis or "" for axis in axes or ("", "")]
    names = [
        _names(arrays[axis]) if axis in arrays and arrays[axis].shape == (size,) else None
        for axis, size in zip(axes, values.shape, strict=True)
    ]
    for axis in filter(arrays.__contains__, axes):
        warn_of_absent_chunks(source, arrays[axis], may_be_blank=True)
    if (side := sample_axis(axes)) == 1:
        values, names = values.T, names[::-1]
    return matrix_sheet(
        source, values, names[0], names[1], None if side is None else "labelled Zarr"
    )


def _names(array: zarr.Array) -> pd.Index:
    names = array[:].tolist()
    return text_index(map(bytes.decode, names) if names and isinstance(names[0], bytes) else names)
