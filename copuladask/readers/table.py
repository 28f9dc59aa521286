"""The table that every reader gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Samples in rows and numeric features in columns, with their names.

    Attributes
    ----------
    values : numpy.ndarray or dask.array.Array of shape (n_samples, n_features)
        NaN marks a missing value. A Dask array's tasks carry paths, not data.
    samples, features : pandas.Index
        Names, as text, with no repeats.
    annotations : pandas.DataFrame
        What the file says of each sample besides its features, indexed by `samples`.
    notes : tuple of str
        The choices made in reading, and what was left out.
    """

    values: Any
    samples: pd.Index
    features: pd.Index
    annotations: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.features)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype=dtype)
