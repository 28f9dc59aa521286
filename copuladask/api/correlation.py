"""Matrices of Kendall's tau, and of the latent correlation Σ̂."""

import os
from typing import Any

import pandas as pd

from copuladask.checks import one_of
from copuladask.errors import InputValueError
from copuladask.measures import Name, as_name
from copuladask.measures.base import Pairwise
from copuladask.measures.kendall.tau import Tau
from copuladask.methods import matrices
from copuladask.study.response import require_same_order
from copuladask.study.tables import as_raw_table


def kendall_tau(
    X: object,
    Y: object = None,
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
    return _matrix(X, Y, Tau(one_of("variant", variant, ("b", "a"))), out, overwrite)


def latent_correlation(
    X: object,
    Y: object = None,
    *,
    correlation: str = "kendall",
    ties: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Any:
    """Estimate the correlations of the normal variables behind the columns.

    The result is made entry by entry. Only that of normal scores, with no value missing, is sure
    to be positive semidefinite.

    Parameters
    ----------
    X, Y, out, overwrite
        As for `kendall_tau`.
    correlation : {"kendall", "normal-scores", "spearman", "auto"}
        "normal-scores" correlates Φ⁻¹(mid-rank / (n + 1)), and suits genotypes and counts.
        "spearman" gives 2 sin(πρ/6). "auto" chooses as a fit does, for which it ranks even lazy
        input at once.
    ties : {"tau-b", "latent"}, optional
        The form of Kendall's tau. "tau-b", the default, gives sin(π/2 · τ_b), which is biased
        where ties are heavy. "latent" takes each column for a step function of a normal variable.
        They agree where there are no ties.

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
    return _matrix(X, Y, as_name(correlation, ties), out, overwrite)


def _matrix(
    X: object,
    Y: object,
    asked: Name | Pairwise,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
) -> Any:
    x, y = as_raw_table(X), None if Y is None else as_raw_table(Y, "Y", column=True)
    n = x.shape[0]
    if y is not None and y.shape[0] != n:
        raise InputValueError(
            f"Y must have one row for each of X's {n:,} rows, got {y.shape[0]:,}."
        )
    require_same_order(X, Y, "Y")
    if n < 2:
        raise InputValueError(f"X must have at least 2 rows to be ranked, got {n}.")
    resumed = None if overwrite else out
    measure = (
        matrices.measure_for(asked, x, y, resumed=resumed) if isinstance(asked, Name) else asked
    )
    if out is not None:
        return matrices.to_store(x, y, measure, out, overwrite)
    if x.is_lazy or (y is not None and y.is_lazy):
        return matrices.lazy(x, y, measure)
    values = matrices.in_memory(x, y, measure)
    rows, columns = x.names, (y or x).names
    if rows is None and columns is None:
        return values
    return pd.DataFrame(values, index=rows, columns=columns, copy=False)
