"""The tables of many responses in one Parquet file, a row group each, written one at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from copuladask.store.atomic import replacing


class Stacked:
    def __init__(self, sink: BinaryIO, stack: ExitStack) -> None:
        self._sink, self._stack, self.count = sink, stack, 0

    def add(self, rows: pa.Table) -> None:
        """Add a `row_group` that has the same columns as any before it."""
        if not self.count:
            text = [field.name for field in rows.schema if field.type == pa.string()]
            writer = pq.ParquetWriter(
                self._sink, rows.schema, compression="zstd", use_dictionary=text
            )
            self._writer = self._stack.enter_context(writer)
        self._writer.write_table(rows, row_group_size=len(rows))
        self.count += 1


def row_group(response: str, table: pd.DataFrame) -> pa.Table:
    """Convert a response's table, which is indexed by feature."""
    frame = table.reset_index()
    frame.insert(0, "response", response)
    # A column with no value would have no type of its own.
    numbers = {"f": pa.float64(), "i": pa.int64()}
    kinds = {k: numbers.get(v.kind, pa.string()) for k, v in frame.dtypes.items()}
    arrays = [pa.array(frame[name], from_pandas=True).cast(kind) for name, kind in kinds.items()]
    return pa.table(arrays, names=list(kinds))


@contextmanager
def stacking(sink: Path | BinaryIO) -> Iterator[Stacked]:
    """Write to a buffer, or to a path whose earlier file stays until the block has ended."""
    with ExitStack() as stack:
        if isinstance(sink, Path):
            sink = stack.enter_context(stack.enter_context(replacing(sink)).open("wb"))
        yield Stacked(sink, stack)


def columns_of(parquet: bytes) -> list[str]:
    """The names of a Parquet file's columns, without reading those."""
    return pq.read_schema(pa.BufferReader(parquet)).names


class StackedReader:
    """Reads single tables. The file's footer, which grows with their number, is parsed once."""

    def __init__(self, source: Path | bytes) -> None:
        self._source, self._footer = source, None

    def read(self, number: int) -> pd.DataFrame:
        """The table of one row group, indexed by feature."""
        source = self._source
        with source.open("rb") if isinstance(source, Path) else pa.BufferReader(source) as file:
            parquet = pq.ParquetFile(file, metadata=self._footer)
            self._footer, rows = parquet.metadata, parquet.read_row_group(number)
        return rows.drop_columns("response").to_pandas().set_index("feature")
