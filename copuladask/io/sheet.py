"""A parsed file before its orientation is known, and what its reader is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from copuladask.io.cells import limit_sides
from copuladask.io.lazy import Matrix, select
from copuladask.io.names import NameFilter, numbered, text_index
from copuladask.io.source import Source


@dataclass(frozen=True)
class Request:
    """What a reader needs to know before its one pass over a file.

    Attributes
    ----------
    keep : NameFilter
        The rows and columns to keep as written.
    skip : frozenset of str
        Names of the columns not to parse.
    id_column : str or None
        The column of row names, where the user has named it.
    as_phenotypes : bool
        Keep every column that may hold ids, and parse none that was not asked for.
    all_written : bool
        Keep every column as written.
    cache : Path or None
        A folder where parsed text outlasts the process, so that a second run skips it.
    on_disk : bool
        Keep parsed text on disk however small it is, since it is one file of many.
    preview : bool
        Parse only the start of a text file.
    progress : callable or None
        Called with the share of a text file that has been parsed.
    """

    keep: NameFilter = field(default_factory=NameFilter)
    skip: frozenset[str] = frozenset()
    id_column: str | None = None
    as_phenotypes: bool = False
    all_written: bool = False
    cache: Path | None = None
    on_disk: bool = False
    preview: bool = False
    progress: Callable[[float], None] | None = None


@dataclass
class TextCells:
    """The cells that hold neither a number nor a missing value, in the file's order."""

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    columns: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    text: pa.ChunkedArray | tuple[()] = ()

    @cached_property
    def sides(self) -> np.ndarray:
        """−1 or 1 for a cell that is beyond a limit of detection, and so has a value; else 0."""
        return limit_sides(self.text) if len(self.text) else np.empty(0, np.int8)


@dataclass
class Sheet:
    """Named columns of cells.

    Attributes
    ----------
    extract : callable
        Returns the numbers at ascending positions of rows and of columns, as a NumPy or Dask array.
    written_columns, written_rows : dict
        Cells as text, by position: the columns of `id_columns.written_positions`, and the rows that
        the request asked to keep.
    text_columns : set of int
        Columns that are text by their declared type.
    orders : dict
        The categories of each ordered column, by position. Its numbers are their codes.
    lines : ndarray or None
        The line of the file on which each row stands.
    side : (str, str) or None
        Where the format puts samples, "rows" or "columns", and the format's name.
    is_matrix : bool
        No column holds ids; `row_names` has them, if there are any.
    ids : int or None
        The column that names the rows, where the format has one.
    ignored : list of int
        Columns that the format uses for something other than values.
    ignored_rows : list of int
        Rows that the format marks as no measurements.
    is_commented : bool
        The header's line starts with a #, which its first name has lost.
    annotations : DataFrame or None
        One row for each row, or for each column if `side` puts samples there.
    feature_annotations : DataFrame or None
        The symbol, chromosome, position and alleles of each feature, where the file has any.
    is_genotypes : bool
        The format holds counts or dosages of alleles.
    index_names : Index or None
        The numbers in an AnnData's index, where a column names its features instead.
    share : float
        The part of the rows that was read, below 1 only for a preview.
    """

    source: Source
    n_rows: int
    columns: pd.Index
    extract: Callable[[np.ndarray, np.ndarray], Matrix]
    written_columns: dict[int, list[str]] = field(default_factory=dict)
    written_rows: dict[int, list[str]] = field(default_factory=dict)
    text_cells: TextCells = field(default_factory=TextCells)
    text_columns: set[int] = field(default_factory=set)
    orders: dict[int, pd.Index] = field(default_factory=dict)
    lines: np.ndarray | None = None
    side: tuple[str, str] | None = None
    is_matrix: bool = False
    row_names: pd.Index | None = None
    ids: int | None = None
    ignored: list[int] = field(default_factory=list)
    ignored_rows: list[int] = field(default_factory=list)
    is_commented: bool = False
    annotations: pd.DataFrame | None = None
    feature_annotations: pd.DataFrame | None = None
    is_genotypes: bool = False
    index_names: pd.Index | None = None
    minus_nine_is_missing: bool = False
    notes: list[str] = field(default_factory=list)
    share: float = 1.0

    def labels(self, column: int | None) -> pd.Index | None:
        """The rows' names: those in `column`, or without one, any that the format stores."""
        return self.row_names if column is None else text_index(self.written_columns[column])

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def matrix_sheet(
    source: Source,
    values: Matrix,
    samples: pd.Index | None = None,
    features: pd.Index | None = None,
    kind: str | None = None,
    annotations: pd.DataFrame | None = None,
) -> Sheet:
    """Wrap a numeric array. `kind` names a format that always has its samples in rows."""
    return Sheet(
        source,
        values.shape[0],
        numbered(values.shape[1]) if features is None else features,
        partial(select, values),
        side=("rows", kind) if kind else None,
        is_matrix=True,
        row_names=samples,
        annotations=annotations,
    )
