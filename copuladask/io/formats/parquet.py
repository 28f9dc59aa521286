"""Parquet: one file, or a folder of parts with the same columns."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from copuladask.errors import InputValueError
from copuladask.io.formats.text.grid import warn_of_rounding
from copuladask.io.layout.id_columns import written_positions
from copuladask.io.lazy import BLOCK_BYTES, BlockReader, Matrix, select, value_dtype
from copuladask.io.names import text_index
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source


@contextmanager
def _opened(part: Source) -> Iterator[pq.ParquetFile]:
    with part.open() as file:
        try:
            yield pq.ParquetFile(file)
        except (pa.ArrowException, OSError) as error:
            reason = " ".join(str(error).split())
            raise InputValueError(
                f"{part} is cut short or damaged ({reason}). Copy it again."
            ) from error


class Parts:
    """The row groups of some files, as one table. Fields are known by their positions."""

    def __init__(self, files: list[Source]) -> None:
        self.files = files
        self.groups: list[tuple[int, int]] = []
        self.starts = [0]

    def read(self, fields: np.ndarray, rows: slice) -> pa.Table:
        first = int(np.searchsorted(self.starts, rows.start, "right")) - 1
        groups, pieces = self.groups[first : int(np.searchsorted(self.starts, rows.stop))], []
        for index in dict.fromkeys(file for file, _ in groups):
            with _opened(self.files[index]) as file:
                known = file.schema_arrow.names
                names = [known[field] for field in fields]
                wanted = [group for other, group in groups if other == index]
                pieces.append(file.read_row_groups(wanted, names, use_threads=False).select(names))
        return pa.concat_tables(pieces).slice(
            rows.start - self.starts[first], rows.stop - rows.start
        )


class ParquetReader(BlockReader):
    def __init__(self, parts: Parts, fields: np.ndarray, dtype: np.dtype) -> None:
        self.parts, self.fields, self.dtype = parts, fields.astype(np.int32), dtype
        self.shape = parts.starts[-1], len(fields)

    def blocks(self) -> tuple[tuple[int, ...], int]:
        """Join row groups up to a block's size, and cut the columns to fit."""
        most = BLOCK_BYTES // self.dtype.itemsize
        heights = [0]
        for height in np.diff(self.parts.starts).tolist():
            if heights[-1] and heights[-1] + height > most // min(self.shape[1], 64):
                heights.append(0)
            heights[-1] += height
        return tuple(heights), max(1, most // max(heights))

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        table = self.parts.read(self.fields[columns], rows)
        block = np.empty((table.num_rows, table.num_columns), self.dtype, order="F")
        for position, column in enumerate(table.columns):
            if pa.types.is_dictionary(column.type):
                # Row groups may number the levels differently, so the whole column decides.
                whole = self.parts.read(self.fields[columns][[position]], slice(0, self.shape[0]))
                codes = whole.column(0).to_pandas().cat.codes.to_numpy()[rows]
                block[:, position] = np.where(codes < 0, np.nan, codes)
            else:
                kind = pa.from_numpy_dtype(self.dtype)
                block[:, position] = column.cast(kind, safe=False).to_numpy()
        return block


class _Extractor:
    """Extracts chosen columns in the one type that holds them all."""

    def __init__(self, source: Source, parts: Parts, schema: pa.Schema, order: np.ndarray) -> None:
        self.source, self.parts, self.schema, self.order = source, parts, schema, order
        self.types = schema.types

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> Matrix:
        fields = self.order[columns]
        dtypes = {kind: np.dtype(_dtype(kind)) for kind in {self.types[field] for field in fields}}
        dtype = np.result_type(*dtypes.values())
        whole = [field for field in fields if dtypes[self.types[field]].kind != "f"]
        has_missing, large = self._inspect_integers(whole)
        if has_missing:
            dtype = np.result_type(dtype, np.float32)
        if large and dtype.kind == "f":
            warn_of_rounding(self.source, large)
        reader = ParquetReader(self.parts, fields, dtype)
        return select(reader.to_dask(reader.blocks()), rows)

    def _inspect_integers(self, fields: list[int]) -> tuple[bool, list[str]]:
        """Whether whole-number fields have nulls, and which pass 2**53."""
        has_missing, large, known = False, {}, self.schema.names
        names = {known[field] for field in fields}
        for part in self.parts.files if names else ():
            with _opened(part) as file:
                leaves = [i for i, leaf in enumerate(file.schema) if leaf.path in names]
                for index in range(file.num_row_groups):
                    group = file.metadata.row_group(index)
                    for chunk in map(group.column, leaves if group.num_rows else ()):
                        nulls, ends = _statistics(file, index, chunk)
                        has_missing |= nulls > 0
                        if any(isinstance(end, int) and abs(end) > 2**53 for end in ends):
                            large[chunk.path_in_schema] = True
        return has_missing, list(large)


def _statistics(
    file: pq.ParquetFile, group: int, chunk: pq.ColumnChunkMetaData
) -> tuple[int, tuple[object, object]]:
    facts = chunk.statistics
    if facts is not None and facts.has_null_count:
        return facts.null_count, (facts.min, facts.max)
    column = file.read_row_group(group, [chunk.path_in_schema]).column(0)
    values = column.drop_null().to_pylist()
    return column.null_count, (min(values, default=0), max(values, default=0))


def _dtype(kind: pa.DataType) -> np.dtype | None:
    """The NumPy type for a field's values, or None if they are not numbers."""
    if pa.types.is_dictionary(kind):
        return np.dtype(np.float32) if kind.ordered else None
    if pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return np.dtype(np.float64)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return value_dtype(kind.to_pandas_dtype(), "A column")
    return None


def read(source: Source, request: Request) -> Sheet:
    parts, schema = _read_metadata(source)
    names, types = schema.names, schema.types
    if len(set(names)) < len(names):
        raise InputValueError(
            f"{source} repeats a column's name, so its columns can't be told apart."
        )
    stored = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    index = [names.index(name) for name in stored if name in names]
    # pandas stores the row names last.
    order = np.array([*index, *np.delete(np.arange(len(names)), index)], int)
    headers = [re.sub(r"^__(index_level_\d+|null_dask_index)__$", "", names[i]) for i in order]
    is_text = {kind: _dtype(kind) is None for kind in set(types)}
    texts, cells = [is_text[types[field]] for field in order], []
    if ids := _range_of_ids(stored, parts.starts[-1]):
        headers, order, texts = [ids[0], *headers], np.append(-1, order), [True, *texts]
        cells.append(ids[1])
    kept = written_positions(headers, request)
    if len(fields := order[kept][len(cells) :]):
        written = parts.read(fields, slice(0, parts.starts[-1])).columns
        cells += [["" if x is None else str(x) for x in part.to_pylist()] for part in written]
    return Sheet(
        source,
        parts.starts[-1],
        text_index(headers),
        _Extractor(source, parts, schema, order),
        dict(zip(kept, cells, strict=True)),
        text_columns={position for position, is_words in enumerate(texts) if is_words},
        ids=0 if index or ids else None,
    )


def _range_of_ids(index: list[object], n_rows: int) -> tuple[str, list[str]] | None:
    """The name and the values of evenly spaced ids, which pandas keeps only in the metadata."""
    if len(index) != 1 or not isinstance(about := index[0], dict):
        return None
    ids = range(about["start"], about["stop"], about["step"])
    if len(ids) != n_rows or (about["name"] is None and ids == range(n_rows)):
        return None
    return str(about["name"] or ""), list(map(str, ids))


def _read_metadata(source: Source) -> tuple[Parts, pa.Schema]:
    files = [source]
    if not source.is_file():
        system, path = source.locate()
        names = [name.rpartition("/")[2] for name in system.ls(path, detail=False)]
        # part.10 follows part.9.
        names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
        files = [source / name for name in names if re.fullmatch(r"[^._].*\.parquet", name)]
    parts, schema = Parts(files), None
    for index, part in enumerate(files):
        with _opened(part) as file:
            schema = file.schema_arrow if schema is None else schema
            if not file.schema_arrow.equals(schema):
                raise InputValueError(f"{part} must have the columns and types of {files[0]}.")
            for group in range(file.num_row_groups):
                if height := file.metadata.row_group(group).num_rows:
                    parts.groups.append((index, group))
                    parts.starts.append(parts.starts[-1] + height)
    if not parts.groups:
        raise InputValueError(f"{source} holds no table: it has no rows.")
    return parts, schema
