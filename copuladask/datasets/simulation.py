"""Simulated designs whose values depend on a seed and a position alone.

A table is cut into small fixed tiles, each with its own random stream, so any block can be
drawn without the rest and comes out the same however the table is divided.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri, pdtr

from copuladask.errors import InputValueError

# These define the designs, and a change would alter every seeded table.
BLOCK_SIZE = 10
N_FACTORS = 5
LOADING_SD = 0.4
ZERO_SHARE = 0.7
POISSON_MEAN = 3.0
# A multiple of BLOCK_SIZE, and longer than an AR(1) at MAX_CORRELATION remembers.
TILE_WIDTH = 4000
TILE_VALUES = 32_000
MAX_CORRELATION = 0.99

_NOISE, _SHARED, _LOADINGS, _ERRORS, _FREQUENCIES, _MISSING, _MODEL = range(7)
_POISSON_CUTS = ndtri(pdtr(np.arange(20), POISSON_MEAN))
_MIXED = ("skewed", "genotype", "zero-inflated", "counts", "binary")
# The paper's X11..X30 are -exp(x), except X21.
_PAPER_DECREASING = np.r_[10:20, 21:30]

RESPONSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exp": np.exp,
    "uniform": ndtr,
    "normal": np.copy,
    "binary": lambda latent: (latent > 0).astype(float),
    "count": lambda latent: np.searchsorted(_POISSON_CUTS, latent).astype(float),
}
MARGINS = ("skewed", "normal", "paper", "genotype", "zero-inflated", "counts", "mixed")


def _stream(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def _overlaps(span: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each tile that meets `span`, and the overlap within the tile and within the span."""
    for tile in range(span.start // size, -(-span.stop // size)):
        start, stop = max(span.start, tile * size), min(span.stop, (tile + 1) * size)
        in_tile = slice(start - tile * size, stop - tile * size)
        yield tile, in_tile, slice(start - span.start, stop - span.start)


@dataclass(frozen=True, eq=False)
class Design:
    """Correlated standard normal features.

    `kind` is "independent", "ar1", "block", "factor", or "matrix", for which `root` is a
    square root of the correlation matrix.
    """

    n_samples: int
    n_features: int
    seed: int
    kind: str
    correlation: float = 0.0
    root: np.ndarray | None = None

    @property
    def tile_shape(self) -> tuple[int, int]:
        width = self.n_features if self.root is not None else min(self.n_features, TILE_WIDTH)
        return min(self.n_samples, max(8, TILE_VALUES // width)), width

    def tile(self, down: int, across: int) -> np.ndarray:
        """Draw one whole tile, which may overhang the table's edge."""
        height, width = self.tile_shape
        if self.kind == "ar1":
            return self._autoregressive_tile(down, across)
        noise = _stream(self.seed, _NOISE, down, across).standard_normal((height, width))
        if self.root is not None:
            return noise @ self.root.T
        if self.kind == "block":
            blocks = np.arange(width) // BLOCK_SIZE
            shared = _stream(self.seed, _SHARED, down, across).normal(size=(height, blocks[-1] + 1))
            rho = self.correlation
            return np.sqrt(1 - rho) * noise + np.sqrt(rho) * shared[:, blocks]
        if self.kind == "factor":
            factors = _stream(self.seed, _SHARED, down).standard_normal((height, N_FACTORS))
            loadings, uniqueness = self._loadings(across)
            return factors @ loadings.T + noise * uniqueness
        return noise

    def _autoregressive_tile(self, down: int, across: int) -> np.ndarray:
        height, width = self.tile_shape
        rho = self.correlation
        scale = np.sqrt(1 - rho**2)
        # Innovations are drawn last column first. The left neighbour's first few draws then
        # give the state that it ends in, to rounding error, without drawing all of it.
        memory = int(np.log(np.finfo(float).eps) / np.log(max(abs(rho), 0.01))) + 1
        earlier = _stream(self.seed, _NOISE, down, across).standard_normal((memory, height))
        state = scale * rho ** np.arange(memory) @ earlier
        noise = _stream(self.seed, _NOISE, down, across + 1).standard_normal((width, height))
        return lfilter([scale], [1, -rho], noise[::-1].T, zi=rho * state[:, None])[0]

    def _loadings(self, across: int) -> tuple[np.ndarray, np.ndarray]:
        """A tile's loadings and noise deviations, scaled to unit total variance."""
        shape = self.tile_shape[1], N_FACTORS
        loadings = _stream(self.seed, _LOADINGS, across).normal(0, LOADING_SD, shape)
        scale = 1 / np.sqrt(1 + (loadings**2).sum(axis=1))
        return loadings * scale[:, None], scale

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        """The true correlation matrix of a few columns."""
        if self.root is not None:
            return self.root[columns] @ self.root[columns].T
        if self.kind == "ar1":
            return self.correlation ** np.abs(columns[:, None] - columns)
        if self.kind == "factor":
            places = [divmod(int(column), self.tile_shape[1]) for column in columns]
            loadings = np.array([self._loadings(across)[0][at] for across, at in places])
            matrix = loadings @ loadings.T
        else:
            blocks = columns // BLOCK_SIZE
            matrix = self.correlation * (blocks[:, None] == blocks).astype(float)
        np.fill_diagonal(matrix, 1)
        return matrix


@dataclass(frozen=True, eq=False)
class Simulation:
    """A design, a response that is linear in its columns `support`, and what is seen of both."""

    design: Design
    support: np.ndarray
    weights: np.ndarray
    noise_sd: float
    margins: str = "normal"
    missing: float = 0.0

    def signs(self, columns: np.ndarray) -> np.ndarray:
        """Signs: -1 for the columns whose transformation is decreasing, and 1 for the others."""
        decreasing = _PAPER_DECREASING if self.margins == "paper" else []
        return np.where(np.isin(columns, decreasing), -1.0, 1.0)

    def coef(self) -> np.ndarray:
        coef = np.zeros(self.design.n_features)
        coef[self.support] = self.weights * self.signs(self.support)
        return coef

    def latent_response(self, rows: slice) -> np.ndarray:
        height, width = self.design.tile_shape
        tiles, places = np.divmod(self.support, width)
        result = np.empty(rows.stop - rows.start)
        for down, in_tile, in_result in _overlaps(rows, height):
            values = _stream(self.design.seed, _ERRORS, down).normal(0, self.noise_sd, height)
            for across in np.unique(tiles):
                here = tiles == across
                values += self.design.tile(down, across)[:, places[here]] @ self.weights[here]
            result[in_result] = values[in_tile]
        return result

    def fill(self, out: np.ndarray, rows: slice, columns: slice, *, latent: bool) -> None:
        """Write a block of the observed features, or of the latent ones, into `out`."""
        height, width = self.design.tile_shape
        for across, tile_columns, out_columns in _overlaps(columns, width):
            signs = self.signs(np.arange(across * width, (across + 1) * width))
            for down, tile_rows, out_rows in _overlaps(rows, height):
                tile = self.design.tile(down, across)
                tile = tile * signs if latent else self._observe(tile, down, across)
                out[out_rows, out_columns] = tile[tile_rows, tile_columns]

    def _observe(self, tile: np.ndarray, down: int, across: int) -> np.ndarray:
        if self.margins == "mixed":
            for first, kind in enumerate(_MIXED):
                part = tile[:, first :: len(_MIXED)]
                # On strided values, NumPy 2.0's exp rounds by where they lie in memory.
                part[:] = self._transform(part.copy(), kind, across)
        else:
            tile = self._transform(tile, self.margins, across)
        if self.missing:
            draws = _stream(self.design.seed, _MISSING, down, across).random(tile.shape)
            tile[draws < self.missing] = np.nan
        return tile

    def _transform(self, latent: np.ndarray, kind: str, across: int) -> np.ndarray:
        if kind == "skewed":
            return np.exp(latent)
        if kind == "genotype":
            stream = _stream(self.design.seed, _FREQUENCIES, across)
            minor = stream.uniform(0.1, 0.5, latent.shape[1])
            one_copy, two_copies = ndtri((1 - minor) ** 2), ndtri(1 - minor**2)
            return (latent > one_copy).astype(float) + (latent > two_copies)
        if kind == "zero-inflated":
            return np.where(latent > ndtri(ZERO_SHARE), np.exp(latent), 0.0)
        if kind in ("counts", "binary"):
            return RESPONSES[kind.removesuffix("s")](latent)
        if kind == "paper" and across == 0:
            bounded = ndtr(latent[:, 20:21])
            latent[:, :10] = 2 * latent[:, :10] ** 5 + 1
            latent[:, 10:30] = -np.exp(latent[:, 10:30])
            latent[:, 20:21] = bounded
        return latent


def equal_effects(design: Design, n_informative: int, r_squared: float) -> Simulation:
    """Plant coefficients of one size, with random signs and places, that explain `r_squared`."""
    if n_informative == 0 or r_squared == 0:
        return Simulation(design, np.empty(0, int), np.empty(0), 1.0)
    stream = _stream(design.seed, _MODEL)
    support = np.sort(stream.choice(design.n_features, n_informative, replace=False))
    signs = stream.choice([-1.0, 1.0], n_informative)
    variance = signs @ design.correlations(support) @ signs
    if variance < 1e-8:
        raise InputValueError(
            "design must let the informative features vary together, but their effects cancel. "
            "Pass a matrix of full rank, or another random_state."
        )
    weights = signs * np.sqrt(r_squared / variance)
    return Simulation(design, support, weights, np.sqrt(1 - r_squared))


def paper_simulation(design: Design, n_informative: int) -> Simulation:
    """Draw the model of Cai and Zhang's section 4.1, whose first variable is the response."""
    size = design.n_features + 1
    mixing = _stream(design.seed, _MODEL).standard_normal((size, size))
    first, rest = mixing[:, 0], mixing[:, n_informative + 1 :]
    rest -= np.outer(first, first @ rest / (first @ first))
    precision = mixing.T @ mixing + np.eye(size)
    covariance = np.linalg.inv(precision)
    deviations = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance[1:, 1:]) / deviations[1:, None]
    # The first row of the precision of Σ holds the regression of the response on the rest.
    row = precision[0] * deviations * deviations[0]
    weights = -row[1 : n_informative + 1] / row[0]
    design = replace(design, kind="matrix", root=root)
    return Simulation(design, np.arange(n_informative), weights, row[0] ** -0.5)
