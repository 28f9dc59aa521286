"""Reading a kinship matrix with its ids."""

import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.reading import open_layout
from copuladask.io.source import Source, TableLike


def read_kinship(given: TableLike) -> pd.DataFrame:
    """Return a square matrix with the same ids, in the same order, on both sides."""
    source = Source.of_data(given)
    matrix = open_layout(source, "rows", None).table().to_pandas()
    if len(matrix) != matrix.shape[1] or not matrix.index.isin(matrix.columns).all():
        raise InputValueError(
            f"`kinship` must be square, with the samples' ids in its header and its first column, "
            f"and {source} has {len(matrix):,} rows and {matrix.shape[1]:,} columns."
        )
    return matrix[matrix.index]
