"""A simulated regression of any size, with known coefficients."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from copuladask.checks import one_of
from copuladask.datasets.simulation import (
    MARGINS,
    MAX_CORRELATION,
    RESPONSES,
    Design,
    Simulation,
    equal_effects,
    paper_simulation,
)
from copuladask.errors import InputTypeError, InputValueError

if TYPE_CHECKING:
    import dask.array as da

    from copuladask.io.table import Table

Chunks = int | str | Sequence[int | str | Sequence[int] | None] | Mapping[int, int | str]

_DESIGNS = ("ar1", "paper", "block", "factor", "independent")
_DEFAULT_CORRELATION = {"ar1": 0.5, "block": 0.7}
# 64 MB of doubles, the most that a small worker reads at ease.
_CHUNK_VALUES = 8_000_000


@dataclass(frozen=True, eq=False, repr=False)
class CopulaRegression:
    """What `make_copula_regression` returns.

    Attributes
    ----------
    X : ndarray, Dask array or table of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    coef : ndarray of shape (n_features,)
        The true coefficients of `latent_y` on `latent_X`, which a fit to `X` and `y` estimates.
    latent_X : ndarray or Dask array of shape (n_samples, n_features)
    latent_y : ndarray of shape (n_samples,)
        The standard normal variables behind `X` and `y`. Each rises with its observed column.
    """

    X: np.ndarray | da.Array | Table
    y: np.ndarray
    coef: np.ndarray
    latent_X: np.ndarray | da.Array
    latent_y: np.ndarray

    def __repr__(self) -> str:
        return (
            f"CopulaRegression(n_samples={len(self.y)}, n_features={len(self.coef)}, "
            f"n_informative={np.count_nonzero(self.coef)})"
        )


def make_copula_regression(
    n_samples: int = 200,
    n_features: int | None = None,
    n_informative: int | None = None,
    *,
    design: str | ArrayLike = "ar1",
    correlation: float | None = None,
    r_squared: float | None = None,
    margins: str | None = None,
    response: str = "exp",
    missing: float = 0.0,
    random_state: int | np.random.Generator | None = 0,
    out: str | os.PathLike[str] | None = None,
    chunks: Chunks | None = None,
) -> CopulaRegression:
    """Simulate a sparse Gaussian copula regression, in memory or straight to Zarr.

    Parameters
    ----------
    n_samples : int, default 200
    n_features : int, optional
        By default 100, or the size of the matrix given as `design`.
    n_informative : int, optional
        How many coefficients are not zero: by default 5, or all of fewer features. They have
        one size, and random signs and places.
    design : str or array of shape (n_features, n_features), default "ar1"
        How the latent features are correlated: ``"ar1"``; ``"block"``, in tens; ``"factor"``,
        five factors with N(0, 0.4²) loadings and unit noise; ``"independent"``; a correlation
        matrix; or ``"paper"``, section 4.1 of Cai and Zhang, which draws the coefficients too
        and puts them first. Only the last two need a matrix of every pair in memory.
    correlation : float, optional
        Between neighbours for ``"ar1"`` (default 0.5), and within a ``"block"`` (default 0.7).
    r_squared : float, optional
        The share of the latent response's variance that the features explain (default 0.6).
        The paper's design sets its own.
    margins : str, optional
        How the features are observed: ``"skewed"`` (log-normal); ``"normal"``; ``"paper"``;
        ``"genotype"`` (0, 1 or 2, at minor allele frequencies of 0.1 to 0.5);
        ``"zero-inflated"`` (70% zeros); ``"counts"`` (Poisson, mean 3); or ``"mixed"``
        (skewed, genotype, zero-inflated, counts and binary in turn). The default is
        ``"paper"`` for the paper's design and ``"skewed"`` for the others.
    response : {"exp", "uniform", "normal", "binary", "count"}, default "exp"
        How the response is observed. The first two are the paper's settings 1 and 2.
    missing : float, default 0.0
        The chance that a value of `X` is NaN.
    random_state : int, numpy.random.Generator or None, default 0
        One seed gives the same latent data whatever `margins`, `response` and `missing` are,
        but for the signs that the paper's margins flip.
    out : path, optional
        Write a Zarr table there, a chunk at a time, with columns ``x1``, ``x2``, … and ``y``.
        `X` is then that table without ``y``, and `latent_X` is lazy.
    chunks : optional
        As for a Dask array; with `out` the default is about 64 MB of whole rows. Without `out`,
        it makes `X` and `latent_X` lazy. Neither `chunks` nor `out` changes any value.

    Returns
    -------
    CopulaRegression
        With attributes `X`, `y`, `coef`, `latent_X` and `latent_y`.

    Examples
    --------
    >>> data = make_copula_regression(150, 50, 10, design="paper")
    >>> data.X.shape, np.flatnonzero(data.coef).tolist()
    ((150, 50), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9])
    """
    features = _design(design, n_samples, n_features, correlation, _seed(random_state))
    n_samples, n_features = features.n_samples, features.n_features
    if n_informative is None:
        n_informative = min(5, n_features)
    check_count("n_informative", n_informative, 0, n_features)
    if margins is None:
        margins = "paper" if features.kind == "paper" else "skewed"
    one_of("margins", margins, MARGINS)
    one_of("response", response, tuple(RESPONSES))
    _check_number("missing", missing, 0, 1)

    if features.kind != "paper":
        r_squared = 0.6 if r_squared is None else r_squared
        _check_number("r_squared", r_squared, 0, 1)
        simulation = equal_effects(features, n_informative, r_squared)
    elif r_squared is None:
        simulation = paper_simulation(features, n_informative)
    else:
        raise InputValueError(
            f"r_squared must be None for the paper's design, which sets its own; got {r_squared}."
        )
    simulation = replace(simulation, margins=margins, missing=missing)

    rows, columns = slice(0, n_samples), slice(0, n_features)
    X: np.ndarray | da.Array | Table
    if out is None and chunks is None:
        X, latent_X = (_block(simulation, rows, columns, latent) for latent in (False, True))
    else:
        latent_X = _lazy(simulation, chunks, latent=True)
        X = _lazy(simulation, chunks) if out is None else _write(simulation, chunks, response, out)
    latent_y = simulation.latent_response(rows)
    y = RESPONSES[response](latent_y)
    return CopulaRegression(X, y, simulation.coef(), latent_X, latent_y)


def _block(
    simulation: Simulation, rows: slice, columns: slice, latent: bool, response: str = ""
) -> np.ndarray:
    """Draw a block of a table whose column after the last feature is the response."""
    block = np.empty((rows.stop - rows.start, columns.stop - columns.start))
    n_features = simulation.design.n_features
    simulation.fill(block, rows, slice(columns.start, min(columns.stop, n_features)), latent=latent)
    if columns.stop > n_features:
        block[:, -1] = RESPONSES[response](simulation.latent_response(rows))
    return block


def _chunk(simulation: Simulation, latent: bool, response: str, block_info: dict) -> np.ndarray:
    rows, columns = (slice(*span) for span in block_info[None]["array-location"])
    return _block(simulation, rows, columns, latent, response)


def _lazy(
    simulation: Simulation, chunks: Chunks | None, *, latent: bool = False, response: str = ""
) -> da.Array:
    import dask.array as da

    design = simulation.design
    if chunks is None:
        height = design.tile_shape[0]
        chunks = (height * max(1, _CHUNK_VALUES // (height * design.n_features)), -1)
    try:
        heights, widths = da.core.normalize_chunks(
            chunks, (design.n_samples, design.n_features), dtype=float
        )
    except (TypeError, ValueError) as error:
        raise InputValueError(
            f"chunks must be a Dask chunking of a table, such as (100, -1); got {chunks!r}."
        ) from error
    if response:
        fits = len(widths) == 1 or widths[-1] < widths[0]
        widths = (*widths[:-1], widths[-1] + 1) if fits else (*widths, 1)
    draw = partial(_chunk, simulation, latent, response)
    return da.map_blocks(draw, chunks=(heights, widths), meta=np.empty((0, 0)), token="simulate")


def _write(
    simulation: Simulation, chunks: Chunks | None, response: str, out: str | os.PathLike[str]
) -> Table:
    import pandas as pd

    from copuladask.io import read_table, write_table

    design = simulation.design
    samples = pd.Index([f"s{row + 1}" for row in range(design.n_samples)])
    features = pd.Index([*(f"x{column + 1}" for column in range(design.n_features)), "y"])
    write_table(out, _lazy(simulation, chunks, response=response), samples, features)
    del features  # A million names are read back next.
    table = read_table(out)
    return replace(table, values=table.values[:, :-1], features=table.features[:-1])


def _design(
    design: str | ArrayLike,
    n_samples: int,
    n_features: int | None,
    correlation: float | None,
    seed: int,
) -> Design:
    if isinstance(design, str):
        one_of("design", design, _DESIGNS)
        kind, root = design, None
    else:
        kind, root = "matrix", _matrix_root(design)
    if n_features is None:
        n_features = 100 if root is None else len(root)
    check_count("n_samples", n_samples, 1)
    check_count("n_features", n_features, 1)
    if root is not None and len(root) != n_features:
        raise InputValueError(
            f"n_features must be {len(root)}, the size of the matrix given as design; "
            f"got {n_features}. Leave it out."
        )
    if correlation is None:
        correlation = _DEFAULT_CORRELATION.get(kind, 0.0)
    elif kind in _DEFAULT_CORRELATION:
        limit = MAX_CORRELATION
        _check_number("correlation", correlation, -limit if kind == "ar1" else 0, limit)
    else:
        raise InputValueError(
            f"correlation must be None unless design is 'ar1' or 'block'; got {correlation!r}."
        )
    return Design(int(n_samples), int(n_features), seed, kind, float(correlation), root)


def _matrix_root(design: str | ArrayLike) -> np.ndarray:
    matrix = np.asarray(design)
    requirement = f"design must be one of {', '.join(map(repr, _DESIGNS))} or a correlation matrix"
    if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or not 0 < len(matrix) == len(matrix.T):
        raise InputValueError(f"{requirement}; got {matrix.dtype} values of shape {matrix.shape}.")
    if not (np.allclose(matrix, matrix.T, atol=1e-6) and np.allclose(np.diag(matrix), 1)):
        raise InputValueError(
            f"{requirement}; this one is not symmetric with ones on its diagonal."
        )
    values, vectors = np.linalg.eigh(matrix.astype(float))
    if not values[0] > -1e-6 * values[-1]:
        raise InputValueError(
            f"{requirement}; this one has an eigenvalue of {values[0]:.3g}. "
            "Shrink it towards the identity."
        )
    # The symmetric root is unique, so it doesn't hang on the signs that LAPACK gives vectors.
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _seed(random_state: int | np.random.Generator | None) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    check_count("random_state", random_state, 0)
    return int(random_state)


def check_count(name: str, value: object, low: int, high: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be an integer; got {value!r}.")
    _check_number(name, value, low, high)


def _check_number(name: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    if not low <= float(value) <= high:
        bounds = f"at least {low}" if high == np.inf else f"between {low} and {high}"
        raise InputValueError(f"{name} must be {bounds}; got {value}.")
