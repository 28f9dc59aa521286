"""Parsing a batch of records, and remembering the result for a run that resumes."""

import json
import zipfile
import zlib
from collections.abc import Container
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copuladask.io.cells import NumberStyle, smallest_dtype
from copuladask.io.formats.text.lines import JOINT
from copuladask.io.lazy import as_slice
from copuladask.io.names import folded
from copuladask.store.atomic import replacing


@dataclass
class Columns:
    """What to do with a table's columns.

    `parsed` are read as numbers and `kept` as written. Those of them that are `naming` may name
    the rows, and a row is kept as written too if one of them has one of `kept_rows`.
    """

    parsed: np.ndarray
    kept: list[int]
    naming: list[int]
    kept_rows: Container[str]

    def digest(self) -> int:
        return zlib.crc32(self.parsed.tobytes() + repr(self.kept).encode())


@dataclass
class Batch:
    """All that a batch holds besides its numbers. Positions count from the batch's start."""

    row_traits: np.ndarray
    column_traits: np.ndarray
    word_positions: np.ndarray
    words: list[str]
    written_columns: list[list[str]]
    written_rows: list[tuple[int, list[str]]]
    dtype: str
    is_rounded: bool
    style: dict
    plan: int

    def save(self, folder: Path, index: int) -> None:
        """Write the summary, which marks the batch's other files as whole."""
        arrays = {key: part for key, part in vars(self).items() if isinstance(part, np.ndarray)}
        rest = json.dumps({key: part for key, part in vars(self).items() if key not in arrays})
        arrays["rest"] = np.frombuffer(rest.encode(), np.uint8)
        with replacing(folder / f"{index}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, folder: Path, index: int, shape: tuple[int, int], plan: int) -> "Batch | None":
        """Load a batch that an earlier run parsed by the same plan; None unless it is whole."""
        try:
            with (folder / f"{index}.npz").open("rb") as file, np.load(file) as saved:
                arrays = dict(saved)
            batch = cls(**json.loads(arrays.pop("rest").tobytes()), **arrays)
            sizes = {"values": np.dtype(batch.dtype).itemsize}
            sizes |= {"remainder": 2} if batch.is_rounded else {}
            is_whole = all(
                (folder / f"{index}.{name}").stat().st_size == shape[0] * shape[1] * itemsize
                for name, itemsize in sizes.items()
            )
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return None
        return (
            batch if is_whole and (len(batch.row_traits), batch.plan) == (shape[0], plan) else None
        )


def parse_batch(
    records: list[str], columns: Columns, style: NumberStyle
) -> tuple[Batch, np.ndarray, np.ndarray | None]:
    """Parse records to a summary, the numbers, and the rounding errors of large integers.

    The cells are parsed as one long array, so a wide table costs no more than a tall one.
    """
    shape = n_rows, width = len(records), len(columns.parsed)
    cells = pc.split_pattern(pa.array(records, pa.large_string()), JOINT).flatten()

    def written(positions: np.ndarray) -> list[str]:
        return pc.utf8_trim_whitespace(cells.take(positions)).to_pylist()

    values, traits = np.zeros(shape), np.zeros(shape, np.uint8)
    is_word, remainder = np.zeros(shape, bool), None
    # Parsed apart, columns of names leave the quick way open to the rest.
    is_naming = np.isin(np.arange(width), columns.naming)
    for group in (columns.parsed & ~is_naming, columns.parsed & is_naming):
        if not group.any():
            continue
        was_grouped = style.grouped
        numbers = style.parse(cells.filter(pa.array(np.tile(group, n_rows))))
        if style.grouped != was_grouped and is_word.any():
            # Those columns have shown how to read cells that were taken for words.
            return parse_batch(records, columns, style)
        part = slice(None), as_slice(np.flatnonzero(group))
        values[part] = numbers.values.reshape(n_rows, -1)
        is_word[part] = numbers.is_word.reshape(n_rows, -1)
        traits[part] = numbers.traits().reshape(n_rows, -1)
        if numbers.remainder is not None:
            remainder = np.zeros(shape, np.int16) if remainder is None else remainder
            remainder[part] = numbers.remainder.reshape(n_rows, -1)

    column_traits = np.bitwise_or.reduce(traits, axis=0)
    dtype = smallest_dtype(np.bitwise_or.reduce(column_traits))
    word_positions = np.flatnonzero(is_word)
    kept = [written(np.arange(column, len(cells), width)) for column in columns.kept]
    labels = [kept[columns.kept.index(at)] for at in columns.naming if columns.kept_rows]
    asked = {row for part in labels for row, x in enumerate(part) if folded(x) in columns.kept_rows}
    kept_rows = [(row, written(np.arange(row * width, (row + 1) * width))) for row in sorted(asked)]
    batch = Batch(
        np.bitwise_or.reduce(traits, axis=1),
        column_traits,
        word_positions,
        [word[:61] for word in written(word_positions)],
        kept,
        kept_rows,
        dtype.str,
        remainder is not None,
        asdict(style),
        columns.digest(),
    )
    return batch, values.astype(dtype, copy=False), remainder
