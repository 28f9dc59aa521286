"""`Table`: samples by features, as every format is read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.lazy import Matrix, select
from copuladask.io.names import listed, shown, suggestion
from copuladask.messages import counted

# Names, positions, a slice or a mask.
Selection = str | int | np.integer | slice | Iterable[str] | Iterable[int] | np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Samples in rows and numeric features in columns, with their names.

    ``table[name]`` gives a feature or an annotation as a Series, and ``table[names]`` a table.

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
    feature_annotations : pandas.DataFrame
        Whichever of `symbol`, `chromosome` and `position` the file has, indexed by `features`.
        For genotypes also `effect_allele`, whose copies the values count, and `other_allele`.

    Examples
    --------
    >>> table = Table(np.array([[1, 2], [3, 4]]), pd.Index(["s1", "s2"]), pd.Index(["y", "g"]))
    >>> table["y"].tolist()
    [1, 3]
    >>> table.drop("y")
    <Table of 2 samples x 1 feature ('g'), int64, in memory>
    """

    values: Matrix
    samples: pd.Index
    features: pd.Index
    annotations: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    feature_annotations: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Whether a reader of genotypes gave it. Older pickles lack this, and find the class's default.
    _is_genotypes: bool = field(default=False, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.features)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        values = np.asarray(self.values, dtype=dtype)
        return values.copy() if copy else values

    def __len__(self) -> int:
        return len(self.samples)

    def __contains__(self, name: object) -> bool:
        return name in self.features or name in self.annotations.columns

    def __repr__(self) -> str:
        place = "in memory" if isinstance(self.values, np.ndarray) else "lazy"
        return (
            f"<Table of {counted(len(self), 'sample')} x {counted(self.shape[1], 'feature')} "
            f"({listed(self.features, 3)}), {self.values.dtype}, {place}>"
        )

    @overload
    def __getitem__(self, key: str) -> pd.Series: ...

    @overload
    def __getitem__(self, key: list[str] | pd.Index) -> Table: ...

    def __getitem__(self, key: str | list[str] | pd.Index) -> pd.Series | Table:
        if isinstance(key, list | pd.Index):
            return self.take(key)
        if not isinstance(key, str):
            raise InputTypeError(
                f"A table is indexed by a name or a list of names, got {type(key).__name__}. "
                "Use take(features, rows=...) for positions."
            )
        if key in self.features:
            column = np.asarray(self.take(key).values)[:, 0]
            return pd.Series(widened(column), index=self.samples, name=key)
        if key in self.annotations.columns:
            return self.annotations[key]
        hint = suggestion(key, self.features, map(str, self.annotations.columns))
        raise KeyError(f"The table has no feature or annotation {shown(key)}.{hint}")

    def take(self, features: Selection | None = None, *, rows: Selection | None = None) -> Table:
        """Select some features and samples, in the order asked. Nothing is computed.

        Parameters
        ----------
        features, rows : names, positions, a slice or a mask, optional
            What to keep; by default, all.
        """
        columns = _positions(features, self.features, "features")
        kept = _positions(rows, self.samples, "rows")
        annotations = self.annotations
        if kept is not None and len(annotations) == len(self):
            annotations = annotations.iloc[kept]
        feature_annotations = self.feature_annotations
        if columns is not None and len(feature_annotations) == len(self.features):
            feature_annotations = feature_annotations.iloc[columns]
        return replace(
            self,
            values=select(self.values, kept, columns),
            samples=self.samples if kept is None else self.samples[kept],
            features=self.features if columns is None else self.features[columns],
            annotations=annotations,
            feature_annotations=feature_annotations,
        )

    def drop(self, features: Selection | None) -> Table:
        """Leave out some features, chosen as in `take`. Nothing is computed."""
        keep = np.ones(len(self.features), bool)
        keep[_positions([] if features is None else features, self.features, "features")] = False
        return self.take(keep)

    def to_pandas(self) -> pd.DataFrame:
        """Load all the values into a DataFrame, which must fit in memory."""
        return pd.DataFrame(np.asarray(self.values), index=self.samples, columns=self.features)


def widened(column: np.ndarray) -> np.ndarray:
    """A column in 64 bits, so that arithmetic on it doesn't overflow."""
    if column.itemsize >= 8:
        return column
    return column.astype(np.float64 if column.dtype.kind == "f" else np.int64)


def _positions(wanted: Selection | None, names: pd.Index, argument: str) -> np.ndarray | None:
    if wanted is None:
        return None
    if isinstance(wanted, slice):
        return np.arange(len(names))[wanted]
    keys = pd.Index([wanted] if np.isscalar(wanted) else wanted)
    if pd.api.types.is_bool_dtype(keys):
        if len(keys) != len(names):
            raise InputValueError(
                f"A mask of {argument} needs {len(names)} values, got {len(keys)}."
            )
        return np.flatnonzero(keys)
    if pd.api.types.is_integer_dtype(keys):
        positions = keys.to_numpy(np.int64)
        outside = positions[(positions >= len(names)) | (positions < -len(names))]
        if len(outside):
            raise InputValueError(
                f"{argument} must be positions below {len(names)}, got {outside[0]}."
            )
        positions = positions % max(1, len(names))
    else:
        positions = names.get_indexer(keys)
        unknown = keys[positions < 0]
        if len(unknown):
            hint = suggestion(str(unknown[0]), names)
            raise InputValueError(
                f"{argument} has names not in the table: {listed(unknown)}.{hint}"
            )
    repeated = pd.Index(positions).duplicated()
    if repeated.any():
        raise InputValueError(
            f"{argument} must have no repeats, and repeats {listed(keys[repeated])}."
        )
    return positions
