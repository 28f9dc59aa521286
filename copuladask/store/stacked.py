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

    def add(self, response: str, table: pd.DataFrame) -> None:
        """Add a table that is indexed by feature, with the same columns as any before it."""
        frame = table.reset_index()
        frame.insert(0, "response", response)
        # A column with no value would have no type of its own.
        numbers = {"f": pa.float64(), "i": pa.int64()}
        kinds = {k: numbers.get(v.kind, pa.string()) for k, v in frame.dtypes.items()}
        arrays = [
            pa.array(frame[name], from_pandas=True).cast(kind) for name, kind in kinds.items()
        ]
        rows = pa.table(arrays, names=list(kinds))
        if not self.count:
            text = [name for name, kind in kinds.items() if kind == pa.string()]
            writer = pq.ParquetWriter(
                self._sink, rows.schema, compression="zstd", use_dictionary=text
            )
            self._writer = self._stack.enter_context(writer)
        self._writer.write_table(rows, row_group_size=len(rows))
        self.count += 1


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


def read_stacked(source: Path | bytes, number: int) -> pd.DataFrame:
    """The table of one row group, indexed by feature."""
    with source.open("rb") if isinstance(source, Path) else pa.BufferReader(source) as file:
        rows = pq.ParquetFile(file).read_row_group(number)
    return rows.drop_columns("response").to_pandas().set_index("feature")
