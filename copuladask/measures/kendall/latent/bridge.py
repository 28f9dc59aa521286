"""The bridge function from Kendall's tau-a to the latent correlation, for columns with ties.

Each column is taken as a step function of a normal variable, with cuts at Φ⁻¹ of its cumulative
frequencies. Then τ_a(ρ) = Σ ρ^(a+b) A_ab B_ab, where A and B each belong to one column.
"""

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from copuladask.kernels import hermite, inversion

# The kernel vectorises along a row of the tile, so a narrower tile is turned on its side.
_NARROW = 128
# With less `_information` in a pair, even a small ρ can lie within half a row of τ's end.
_SCANT = 16


class _Segments(NamedTuple):
    """What `hermite.find_segments` finds, and what follows from it."""

    starts: np.ndarray
    cumulative: np.ndarray
    upper: np.ndarray
    cuts: np.ndarray
    is_cell: np.ndarray
    squares: np.ndarray
    cubes: np.ndarray
    untied: np.ndarray
    gain: np.ndarray

    @property
    def outline(self) -> tuple[np.ndarray, ...]:
        return self.starts, self.cumulative, self.is_cell, self.squares, self.gain


class Shapes:
    """The marginal distributions of some columns, and their Hermite expansions.

    Everything is computed on first use and kept. Threads may share an instance.

    Parameters
    ----------
    counts, offsets : ndarray of int64
        `counts[offsets[j]:offsets[j + 1]]` are the numbers of observed rows at each level of
        column j, in increasing order of level.

    Examples
    --------
    An untied column, and a binary one with 2 ones in 100 rows:

    >>> Shapes(np.array([1, 1, 1, 98, 2]), np.array([0, 3, 5])).weights.round(2)
    array([1.  , 2.83])
    """

    def __init__(self, counts: np.ndarray, offsets: np.ndarray) -> None:
        self.counts = np.require(counts, np.int64, ["C", "W"])
        self.offsets = np.require(offsets, np.int64, ["C", "W"])
        self._tables: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, np.ndarray]]:
        return Shapes, (self.counts, self.offsets)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each column's null standard deviation of ρ̂, relative to that of an untied column."""
        segments = self._segments
        tied = segments.untied < 1
        weights = np.ones(len(self))
        if tied.any():
            entry = self._table(inversion.LOW_ORDER)[tied, 0] / (np.sqrt(2) * segments.gain[tied])
            weights[tied] = np.sqrt((1 - segments.cubes[tied]) / np.pi) / np.abs(entry)
        return weights

    @cached_property
    def _information(self) -> np.ndarray:
        """√n times each column's share of untied pairs; infinite for a constant column."""
        rows = np.diff(np.concatenate([[0], np.cumsum(self.counts)])[self.offsets])
        return np.where(np.diff(self.offsets) > 1, np.sqrt(rows) * self._segments.untied, np.inf)

    @cached_property
    def _segments(self) -> _Segments:
        self._check()
        starts = np.empty(len(self) + 1, np.int64)
        size = self.offsets[-1] - self.offsets[0]
        cumulative, upper, is_cell = np.empty(size, np.int64), np.empty(size), np.empty(size, bool)
        moments = np.empty((3, len(self)))
        hermite.find_segments(
            self.counts, self.offsets, starts, cumulative, upper, is_cell, moments
        )
        cumulative, upper, is_cell = (a[: starts[-1]].copy() for a in (cumulative, upper, is_cell))
        squares, cubes, untied = moments
        # The series draws rows with replacement, and the sample's τ does not. This factor gives
        # both the same share of ties, so that a column meets itself at exactly ρ = 1.
        gain = np.sqrt(untied / (1 - squares))
        return _Segments(
            starts, cumulative, upper, ndtri(upper), is_cell, squares, cubes, untied, gain
        )

    def _check(self) -> None:
        counts, offsets = self.counts, self.offsets
        if not len(offsets) or (np.diff(offsets, prepend=0, append=len(counts)) < 0).any():
            raise ValueError(
                f"offsets must rise within 0 to {len(counts)}, the length of counts, got "
                f"{offsets}. Give each column's start, and then the last column's end."
            )
        smallest = counts[offsets[0] : offsets[-1]].min(initial=1)
        if smallest < 1:
            raise ValueError(f"counts must be positive, got {smallest}. Leave out empty levels.")

    def _table(self, order: int, needed: np.ndarray | None = None) -> np.ndarray:
        """The expansions to `order`, with at least the rows `needed` filled (default all)."""
        segments = self._segments
        with self._lock:
            if order not in self._tables:
                table = np.empty((len(self), hermite.n_entries(order) + 1))
                self._tables[order] = table, np.zeros(len(self), bool)
            table, filled = self._tables[order]
            wanted = np.zeros(len(self), bool)
            wanted[slice(None) if needed is None else needed] = True
            which = np.flatnonzero(wanted & ~filled)
            margins = segments.starts, segments.upper, segments.cuts, segments.is_cell
            hermite.expand(which, *margins, segments.gain, segments.untied, order, table)
            filled[which] = True
        return table


def invert(tau_a: np.ndarray, rows: Shapes, columns: Shapes) -> np.ndarray:
    """Turn sample values of tau-a into latent correlations.

    Parameters
    ----------
    tau_a : ndarray of shape (len(rows), len(columns))
        Concordant minus discordant pairs, over n(n − 1)/2.
    rows, columns : Shapes
        The margins of the variables on each side.

    Returns
    -------
    ndarray of the same shape
        In [−1, 1], and ±1 for columns with the same or reversed ranks. NaN for a constant column
        or a NaN τ. Two untied columns give sin(π/2 · τ).

    Examples
    --------
    >>> coin = Shapes(np.array([500, 500]), np.array([0, 2]))
    >>> invert(np.array([[1 / 6]]), coin, coin).round(2)
    array([[0.5]])
    """
    return _invert(tau_a, rows, columns, with_slope=False)[0]


def invert_with_slope(
    tau_a: np.ndarray, rows: Shapes, columns: Shapes
) -> tuple[np.ndarray, np.ndarray]:
    """Return the ρ of `invert`, and dρ/dτ_a.

    The slope is positive and finite wherever ρ is a number. Where τ hardly depends on ρ any more,
    it is held at ten times its value at ρ = 0.

    Examples
    --------
    >>> coin = Shapes(np.array([500, 500]), np.array([0, 2]))
    >>> invert_with_slope(np.array([[0.0]]), coin, coin)[1].round(2)
    array([[3.14]])
    """
    return _invert(tau_a, rows, columns, with_slope=True)


def _invert(
    tau_a: np.ndarray, rows: Shapes, columns: Shapes, with_slope: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ρ and its slope; the latter is empty unless asked for."""
    tau = np.asarray(tau_a, np.float64)
    if tau.shape != (len(rows), len(columns)):
        raise ValueError(
            f"tau_a must have shape {(len(rows), len(columns))}, got {tau.shape}. "
            "Pass the Shapes of its rows first, and those of its columns second."
        )
    untied_rows, untied_columns = rows._segments.untied == 1, columns._segments.untied == 1
    if untied_rows.all() and untied_columns.all():
        return _sine(tau, with_slope)
    if len(columns) < min(len(rows), _NARROW):
        rho, slope = _invert(tau.T, columns, rows, with_slope)
        return np.ascontiguousarray(rho.T), np.ascontiguousarray(slope.T)

    tau = np.require(tau, requirements=["C", "W"])
    rho, pending = np.empty(tau.shape), np.empty(tau.shape, bool)
    rate = np.empty(tau.shape if with_slope else (0, 0))
    order = inversion.LOW_ORDER
    inversion.solve_low(tau, rows._table(order), columns._table(order), rho, rate, pending)
    if rows._information.min(initial=np.inf) * columns._information.min(initial=np.inf) < _SCANT:
        pending |= (np.outer(rows._information, columns._information) < _SCANT) & ~np.isnan(tau)
    untied = np.outer(untied_rows, untied_columns) if untied_rows.any() else None
    if untied is not None:
        pending &= ~untied
    _refine(tau, np.flatnonzero(pending), rows, columns, rho.reshape(-1), rate.reshape(-1))
    slope = np.reciprocal(rate, out=rate)
    if untied is not None:
        rho[untied], sine_slope = _sine(tau[untied], with_slope)
        if with_slope:
            slope[untied] = sine_slope
    return rho, slope


def _sine(tau: np.ndarray, with_slope: bool) -> tuple[np.ndarray, np.ndarray]:
    angle = np.pi / 2 * np.clip(tau, -1, 1)
    slope = np.pi / 2 * np.cos(angle) if with_slope else np.empty((0, 0))
    return np.sin(angle, out=angle), slope


def _refine(
    tau: np.ndarray,
    pairs: np.ndarray,
    rows: Shapes,
    columns: Shapes,
    rho: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Solve the `pairs` that need more terms. They index `rho` and `rate`, which are flat."""
    if not len(pairs):
        return
    tau, reach = tau.copy(), _reach(tau, pairs, rows, columns)
    tau.reshape(-1)[pairs] = _off_the_end(tau.take(pairs), reach, pairs, rows, columns)
    if not len(rate):
        # Two rare columns that never meet say nothing, and need no solving.
        silent = tau.take(pairs) == 0
        rho[pairs[silent]] = 0
        pairs, reach = pairs[~silent], reach[~silent]

    found, rates = np.empty((2, len(pairs)))
    tables = _tables(inversion.MIDDLE_ORDER, pairs, rows, columns)
    inversion.solve_middle(tau, pairs, *tables, found, rates)
    rho[pairs] = found
    if len(rate):
        rate[pairs] = rates
    pairs, reach = pairs[np.isnan(found)], reach[np.isnan(found)]

    found, rates = np.empty((2, len(pairs)))
    tables = _tables(inversion.HIGH_ORDER, pairs, rows, columns)
    inversion.solve_high(tau, pairs, *tables, reach, found, rates)
    rho[pairs] = found
    if len(rate):
        rate[pairs] = rates


def _off_the_end(
    tau: np.ndarray, reach: np.ndarray, pairs: np.ndarray, rows: Shapes, columns: Shapes
) -> np.ndarray:
    """Clip τ to half a row inside its range, unless the two columns have the same ranks.

    An empty cell of a contingency table would give ρ = ±1 however few rows were expected in it.
    Half a row there, the usual correction, moves tau-a by about 1/n.
    """
    i, j = np.divmod(pairs, len(columns))
    a, b = rows._segments, columns._segments
    n = np.minimum(a.cumulative[a.starts[i + 1] - 1], b.cumulative[b.starts[j + 1] - 1])
    duplicates = tau**2 >= a.untied[i] * b.untied[j] * (1 - 1e-6)
    inside = np.maximum(reach - 1 / n, 0)
    return np.where(duplicates, tau, np.clip(tau, -inside, inside))


def _tables(
    order: int, pairs: np.ndarray, rows: Shapes, columns: Shapes
) -> tuple[np.ndarray, np.ndarray]:
    i = pairs // len(columns)
    return rows._table(order, i), columns._table(order, pairs - i * len(columns))


def _reach(tau: np.ndarray, pairs: np.ndarray, rows: Shapes, columns: Shapes) -> np.ndarray:
    """Return each pair's |τ| at ρ = ±1."""
    reach = np.empty(len(pairs))
    inversion.find_reach(tau, pairs, rows._segments.outline, columns._segments.outline, reach)
    # A table at the very end of its range must clamp whichever way its τ was rounded, which may
    # have been to single precision.
    return reach * (1 - 2e-7) - np.minimum(1e-15, reach / 2)
