"""Kendall's tau as a matrix product over bits: O(n²/512) a pair of columns, best at small n.

A column's comparisons between rows are packed into bits. Two untied columns disagree on
popcount(a XOR b) pairs of rows. With ties or missing values a second plane marks the pairs that
are comparable. The planes grow as n², so they are packed a strip at a time and never kept.

Columns lie side by side in panels of 32, so that a vector holds one word of many columns and no
count needs a horizontal sum. A *run* is 16 comparisons, of one row with 16 neighbouring rows;
four runs make a word.
"""

from functools import lru_cache

import numpy as np

from copuladask.kernels.compile import inlined, kernel
from copuladask.kernels.lanes import (
    PANEL,
    WIDTH,
    aligned_zeros,
    load,
    popcount,
    prefetch,
    push_quarter,
    push_sign,
    spread,
    store,
    zeros,
)

# Codes are compared as int16, with room for the padding.
MAX_ROWS = 2**15 - 32
_RUN = 16
# A panel's strip from each side stays in the second-level cache.
_STRIP_WORDS = 512
_STRETCH_WORDS = 64


def scores(a: np.ndarray, b: np.ndarray, tied: bool) -> np.ndarray:
    """Count concordant minus discordant pairs of rows.

    Parameters
    ----------
    a, b : ndarray of shape (ka, n) and (kb, n)
        Rank codes, −1 for missing, with n ≤ MAX_ROWS. If `b is a`, half the work is saved.
    tied : bool
        Whether any column has a tie or a missing value.

    Returns
    -------
    ndarray of int64, shape (ka, kb)
    """
    n, same = a.shape[1], b is a
    runs = _triangle_runs(n)
    side_a = _side(a, tied, min(_STRIP_WORDS, len(runs) // 4))
    side_b = side_a if same else _side(b, tied, min(_STRIP_WORDS, len(runs) // 4))
    totals = _totals(len(a), len(b))
    if not tied:
        totals.fill(n * (n - 1) // 2)
    for start in range(0, len(runs), 4 * _STRIP_WORDS):
        strip = runs[start : start + 4 * _STRIP_WORDS]
        _pack(*side_a, strip)
        if not same:
            _pack(*side_b, strip)
        _multiply(side_a[1], side_b[1], len(strip) // 4, same, totals)
    if same:
        _mirror(totals)
    return totals[: len(a), : len(b)]


def row_scores(a: np.ndarray, b: np.ndarray, weights: np.ndarray, tied: bool) -> np.ndarray:
    """Return out[j, t] = Σ_k weights[j, k] · Σ_s sgn(a[j,t] − a[j,s]) · sgn(b[k,t] − b[k,s]).

    `a` is (ka, n), `b` is (kb, n) and should be the narrower, and `weights` is (ka, kb).
    """
    n = a.shape[1]
    runs = _square_runs(n)
    words = runs.shape[1] // 4
    side_b = _side(b, tied, words)
    out = np.empty((n, len(a)))
    # The running totals of 256 columns stay in the second-level cache.
    for start in range(0, len(a), 256):
        part = slice(start, start + 256)
        side_a = _side(a[part], tied, words)
        sums = np.zeros((n, len(a[part])))
        by_k = np.ascontiguousarray(weights[part].T)
        _weigh_rows(*side_b, *side_a, runs, _totals(*by_k.shape), by_k, sums)
        out[:, part] = sums
    return out.T


def _side(codes: np.ndarray, tied: bool, words: int) -> tuple[np.ndarray, np.ndarray]:
    """Return codes as (panel, row, 32) int16, and a buffer for (panel, plane, word, 32) bits."""
    count, n = codes.shape
    full, rest = divmod(count, PANEL)
    panels = aligned_zeros((full + bool(rest), n + _RUN, PANEL), np.int16)
    panels[:full, :n] = codes[: full * PANEL].reshape(full, PANEL, n).transpose(0, 2, 1)
    if rest:
        panels[full, :n, :rest] = codes[full * PANEL :].T
    return panels, aligned_zeros((len(panels), 1 + tied, words, PANEL), np.int64)


def _totals(rows: int, columns: int) -> np.ndarray:
    # An odd number of panels a row keeps the rows from falling on the same cache sets.
    return aligned_zeros((rows + -rows % 4, (-(-columns // PANEL) | 1) * PANEL), np.int64)


def _runs(rows: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return (row, first other row, mask of the comparisons that count) for each run."""
    masks = 0xFFFF0000 >> np.clip(lengths, 0, _RUN)
    return np.stack(np.broadcast_arrays(rows, starts, masks), axis=-1).astype(np.int16)


@lru_cache(maxsize=8)
def _triangle_runs(n: int) -> np.ndarray:
    """Compare each row with those before it; shape (runs, 3), padded to whole words."""
    counts = -(-np.arange(n) // _RUN)
    rows = np.repeat(np.arange(n), counts)
    starts = _RUN * (np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts))
    return np.pad(_runs(rows, starts, rows - starts), ((0, -len(rows) % 4), (0, 0)))


@lru_cache(maxsize=2)
def _square_runs(n: int) -> np.ndarray:
    """Compare each row with every row; shape (n, runs, 3)."""
    starts = np.arange(0, n + -n % 64, _RUN)
    return _runs(np.arange(n)[:, None], np.minimum(starts, n), n - starts)


@kernel
def _pack(panels: np.ndarray, planes: np.ndarray, runs: np.ndarray) -> None:
    """Fill plane 0 with "the other row is lower", and plane 1, if any, with "comparable"."""
    depth, room = planes.shape[1], planes.shape[2]
    for panel in range(len(panels)):
        base = panel * panels.shape[1] * PANEL
        for word in range(len(runs) // 4):
            lower_word = comparable_word = zeros(PANEL)
            for run in range(4 * word, 4 * word + 4):
                row = load(panels, base + runs[run, 0] * PANEL, PANEL)
                first = base + runs[run, 1] * PANEL
                mask = spread(runs, 3 * run + 2, PANEL)
                lower = comparable = row ^ row
                for step in range(_RUN):
                    lower = push_sign(lower, load(panels, first + step * PANEL, PANEL) - row)
                lower_word = push_quarter(lower_word, lower & mask)
                if depth == 2:
                    for step in range(_RUN):
                        other = load(panels, first + step * PANEL, PANEL)
                        differs = (other - row) | (row - other)
                        comparable = push_sign(comparable, differs & ~(row | other))
                    comparable_word = push_quarter(comparable_word, comparable & mask)
            at = (panel * depth * room + word) * PANEL
            store(planes, at, lower_word)
            if depth == 2:
                store(planes, at + room * PANEL, comparable_word)


@inlined
def _subtract_twice(totals: np.ndarray, at: int, base: np.ndarray, count: np.ndarray) -> None:
    store(totals, at, load(totals, at, WIDTH) + base - count - count)


@inlined
def _plain_rows(
    a: np.ndarray, at_a: int, b: np.ndarray, at_b: int, words: int, totals: np.ndarray, at: int
) -> None:
    """Multiply untied bits: each vector of `b` with four columns of `a`, while in a register."""
    c0 = c1 = c2 = c3 = nothing = zeros(WIDTH)
    # A panel's eight groups of columns each fetch an eighth of the next stretch of `b`.
    ahead = at_b + words * (PANEL + at_a % PANEL)
    for word in range(words):
        prefetch(b, ahead + 4 * word)
        i, bits = at_a + word * PANEL, load(b, at_b + word * PANEL, WIDTH)
        c0 = c0 + popcount(bits ^ spread(a, i, WIDTH))
        c1 = c1 + popcount(bits ^ spread(a, i + 1, WIDTH))
        c2 = c2 + popcount(bits ^ spread(a, i + 2, WIDTH))
        c3 = c3 + popcount(bits ^ spread(a, i + 3, WIDTH))
    stride = totals.shape[1]
    _subtract_twice(totals, at, nothing, c0)
    _subtract_twice(totals, at + stride, nothing, c1)
    _subtract_twice(totals, at + 2 * stride, nothing, c2)
    _subtract_twice(totals, at + 3 * stride, nothing, c3)


@inlined
def _tied_rows(
    a: np.ndarray, at_a: int, b: np.ndarray, at_b: int, words: int, totals: np.ndarray, at: int
) -> None:
    """Multiply tied bits, only two columns of `a` at a time, since each has two counts."""
    plane = a.shape[2] * PANEL
    c0 = c1 = c2 = c3 = zeros(WIDTH)
    for word in range(words):
        i, j = at_a + word * PANEL, at_b + word * PANEL
        bits, comparable = load(b, j, WIDTH), load(b, j + plane, WIDTH)
        both = comparable & spread(a, i + plane, WIDTH)
        c0 = c0 + popcount(both)
        c1 = c1 + popcount(both & (bits ^ spread(a, i, WIDTH)))
        both = comparable & spread(a, i + plane + 1, WIDTH)
        c2 = c2 + popcount(both)
        c3 = c3 + popcount(both & (bits ^ spread(a, i + 1, WIDTH)))
    _subtract_twice(totals, at, c0, c1)
    _subtract_twice(totals, at + totals.shape[1], c2, c3)


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, words: int, upper: bool, totals: np.ndarray) -> None:
    """Add a strip's comparable pairs (if tied) less twice its discordant pairs to `totals`.

    Two panels meet a stretch of words at a time, which stays in the first-level cache with their
    totals. `upper` skips the panels below the diagonal.
    """
    depth, size = a.shape[1], a.shape[1] * a.shape[2] * PANEL
    stretch = _STRETCH_WORDS // depth
    for panel_a in range(len(a)):
        rows = min(PANEL, len(totals) - panel_a * PANEL)
        for panel_b in range(panel_a if upper else 0, len(b)):
            for start in range(0, words, stretch):
                count = min(stretch, words - start)
                for lane in range(0, PANEL, WIDTH):
                    at_b = panel_b * size + start * PANEL + lane
                    for row in range(0, rows, 4 // depth):
                        at_a = panel_a * size + start * PANEL + row
                        at = (panel_a * PANEL + row) * totals.shape[1] + panel_b * PANEL + lane
                        if depth == 1:
                            _plain_rows(a, at_a, b, at_b, count, totals, at)
                        else:
                            _tied_rows(a, at_a, b, at_b, count, totals, at)


@kernel
def _mirror(totals: np.ndarray) -> None:
    """Copy the upper triangle to the lower, eight rows at a time to use whole cache lines."""
    for top in range(0, len(totals), 8):
        for j in range(top):
            for i in range(top, min(top + 8, len(totals))):
                totals[i, j] = totals[j, i]


@kernel
def _weigh_rows(
    panels_b: np.ndarray,
    planes_b: np.ndarray,
    panels_a: np.ndarray,
    planes_a: np.ndarray,
    runs: np.ndarray,
    totals: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Treat each row's comparisons as one strip; `weights` is (kb, ka) and `sums` is (n, ka)."""
    n, words = len(runs), runs.shape[1] // 4
    pairs = n - 1 if planes_a.shape[1] == 1 else 0
    for t in range(n):
        _pack(panels_a, planes_a, runs[t])
        _pack(panels_b, planes_b, runs[t])
        _multiply(planes_b, planes_a, words, np.bool_(False), totals)
        for k in range(len(weights)):
            for j in range(weights.shape[1]):
                sums[t, j] += weights[k, j] * (totals[k, j] + pairs)
                totals[k, j] = 0
