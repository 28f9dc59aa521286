"""Kendall's tau, and the latent correlation Σ̂ that follows from it."""

import os
from typing import Any

import pandas as pd

from copuladask.engine import matrix
from copuladask.interface.checks import one_of
from copuladask.interface.inputs import as_source
from copuladask.interface.response import TIES, require_same_order


def kendall_tau(
    X: Any,
    Y: Any = None,
    *,
    variant: str = "b",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Any:
    """Compute Kendall's tau between columns, exactly.

    Each pair of columns uses the rows that both have. NaN is missing, ±inf are ordinary extreme
    values, and a constant column gives NaN.

    Parameters
    ----------
    X : table of shape (n_samples, p)
        A NumPy array, DataFrame, sparse matrix, Dask or Zarr array, or what `read_table` returns.
    Y : table of shape (n_samples, q), optional
        Columns to set against those of `X`, instead of `X` itself. A vector is one column.
    variant : {"b", "a"}
        Tau-b corrects for ties, as SciPy does. Tau-a divides by the number of pairs of rows.
    out : path, optional
        Write a Zarr group of float32 there. Calling again does only what is missing.
    overwrite : bool
        Start `out` afresh if it holds an earlier output of this package.

    Returns
    -------
    matrix of shape (p, p) or (p, q)
        An array for an array, a labelled DataFrame for a DataFrame or a table in memory, and a
        lazy Dask array for Dask or Zarr input. With `out`, a Dask array over the store.

    Examples
    --------
    >>> X = [[1, 1], [1, 2], [2, 2], [2, 3], [3, 3]]
    >>> kendall_tau(X)
    array([[1.  , 0.75],
           [0.75, 1.  ]])
    >>> float(kendall_tau(X, variant="a")[0, 1])
    0.6
    """
    return _matrix(X, Y, one_of("variant", variant, ("b", "a")), out, overwrite)


def latent_correlation(
    X: Any,
    Y: Any = None,
    *,
    ties: str = "tau-b",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Any:
    """Estimate the correlations of the normal variables behind the columns.

    The result is made entry by entry, and need not be positive semidefinite.

    Parameters
    ----------
    X, Y, out, overwrite
        As for `kendall_tau`.
    ties : {"tau-b", "latent"}
        "tau-b" gives sin(π/2 · τ_b), which is biased where ties are heavy. "latent" treats each
        column as a step function of a normal variable, and suits counts, genotypes and binary
        values. They agree where there are no ties.

    Returns
    -------
    matrix of shape (p, p) or (p, q)
        Of the same kind as `kendall_tau` gives.

    Examples
    --------
    >>> import numpy as np
    >>> Z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    >>> X = np.column_stack([np.exp(Z[:, 0]), Z[:, 1] > 1])
    >>> round(float(latent_correlation(X, ties="latent")[0, 1]), 1)
    0.6
    """
    return _matrix(X, Y, one_of("ties", ties, TIES), out, overwrite)


def _matrix(X: Any, Y: Any, measure: str, out: Any, overwrite: bool) -> Any:
    x, y = as_source(X), None if Y is None else as_source(Y, "Y", column=True)
    n = x.shape[0]
    if y is not None and y.shape[0] != n:
        raise ValueError(f"Y must have one row for each of X's {n:,} rows, got {y.shape[0]:,}.")
    require_same_order(X, Y, "Y")
    if n < 2:
        raise ValueError(f"X must have at least 2 rows to be ranked, got {n}.")
    if out is not None:
        return matrix.to_store(x, y, measure, out, overwrite)
    if x.is_lazy or (y is not None and y.is_lazy):
        return matrix.lazy(x, y, measure)
    values = matrix.in_memory(x, y, measure)
    rows, columns = x.names, (y or x).names
    if rows is None and columns is None:
        return values
    return pd.DataFrame(values, index=rows, columns=columns, copy=False)
