"""Kendall's tau for columns of a few levels, such as genotypes: O(n/512) a pair of levels.

Plane l of a column has a bit for each row whose code is at least l, so plane 0 marks the observed
rows. One AND and popcount gives S[l, m], the rows with a ≥ l and b ≥ m, and everything else
follows from that cumulative contingency table. Planes lie in panels of 32 columns, as sign bits do.
"""

import numpy as np

from copuladask.kernels.compile import kernel
from copuladask.kernels.lanes import (
    PANEL,
    WIDTH,
    aligned_zeros,
    load,
    popcount,
    spread,
    store,
    zeros,
)

# The cost grows with the square of the levels, so beyond a few the other kernels win.
MAX_LEVELS = 8
_SIDE = MAX_LEVELS + 1
# The tables of 4 × 32 pairs of columns are held together, as (l, m, 4, 32).
_CELL = 4 * PANEL


def counts(a: np.ndarray, b: np.ndarray, missing: bool) -> np.ndarray:
    """Count concordant minus discordant pairs of rows.

    Parameters
    ----------
    a, b : ndarray of shape (ka, n) and (kb, n)
        Rank codes below MAX_LEVELS, −1 for missing.
    missing : bool
        Whether any code is missing.

    Returns
    -------
    ndarray of int64, shape (1, ka, kb), or (4, ka, kb) if `missing`
        The count; then the rows that both columns have, and the pairs of those rows that are
        untied in `a` and in `b`.
    """
    side_a = _planes(a)
    side_b = side_a if b is a else _planes(b)
    shape = (4 if missing else 1, len(a) + -len(a) % 4, len(b) + -len(b) % PANEL)
    out = aligned_zeros(shape, np.int64)
    _count(*side_a, *side_b, _tables(), out)
    return out[:, : len(a), : len(b)]


def row_scores(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return out[j, t] = Σ_k weights[j, k] · Σ_s sgn(a[j,t] − a[j,s]) · sgn(b[k,t] − b[k,s])."""
    out = np.zeros(a.shape)
    cells_a, cells_b = ((a + 1) * _SIDE).astype(np.uint8), (b + 1).astype(np.uint8)
    sides = _planes(a), _planes(b)
    _weigh(
        *sides[0],
        *sides[1],
        cells_a,
        cells_b,
        np.require(weights, float, ["C", "W"]),
        _tables(),
        out,
    )
    return out


def _tables() -> np.ndarray:
    return aligned_zeros((_SIDE, _SIDE, 4, PANEL), np.int64)


def _planes(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return bits of shape (panel, level, word, 32), and their counts of shape (level, column)."""
    count, n = codes.shape
    levels, padded = max(int(codes.max()) + 1, 1), count + -count % PANEL
    packed = np.zeros((levels, padded, 8 * -(-n // 64)), np.uint8)
    for level in range(levels):
        packed[level, :count, : -(-n // 8)] = np.packbits(codes >= level, axis=1)
    words = packed.view(np.uint64)
    planes = aligned_zeros((padded // PANEL, levels, words.shape[2], PANEL), np.int64)
    planes[:] = (
        words.view(np.int64).reshape(levels, -1, PANEL, words.shape[2]).transpose(1, 0, 3, 2)
    )
    return planes, np.bitwise_count(words).sum(axis=2, dtype=np.int64)


@kernel
def _tabulate(
    a: np.ndarray,
    sizes_a: np.ndarray,
    b: np.ndarray,
    sizes_b: np.ndarray,
    row: int,
    panel: int,
    missing: bool,
    tables: np.ndarray,
) -> None:
    """Fill S for four columns of `a` from `row`, against one panel of `b`."""
    levels_a, levels_b, words = a.shape[1], b.shape[1], a.shape[2]
    for level_a in range(levels_a):
        at_a = (row // PANEL * levels_a + level_a) * words * PANEL + row % PANEL
        for level_b in range(levels_b):
            for lane in range(0, PANEL, WIDTH):
                at_b = (panel * levels_b + level_b) * words * PANEL + lane
                c0 = c1 = c2 = c3 = zeros(WIDTH)
                # With no value missing, the table's margins are the planes' own counts.
                if level_a == 0 and not missing:
                    at = level_b * sizes_b.shape[1] + panel * PANEL + lane
                    c0 = c1 = c2 = c3 = load(sizes_b, at, WIDTH)
                elif level_b == 0 and not missing:
                    at = level_a * sizes_a.shape[1] + row
                    c0, c1 = spread(sizes_a, at, WIDTH), spread(sizes_a, at + 1, WIDTH)
                    c2, c3 = spread(sizes_a, at + 2, WIDTH), spread(sizes_a, at + 3, WIDTH)
                else:
                    for word in range(words):
                        i, bits = at_a + word * PANEL, load(b, at_b + word * PANEL, WIDTH)
                        c0 = c0 + popcount(bits & spread(a, i, WIDTH))
                        c1 = c1 + popcount(bits & spread(a, i + 1, WIDTH))
                        c2 = c2 + popcount(bits & spread(a, i + 2, WIDTH))
                        c3 = c3 + popcount(bits & spread(a, i + 3, WIDTH))
                at = (level_a * _SIDE + level_b) * _CELL + lane
                store(tables, at, c0)
                store(tables, at + PANEL, c1)
                store(tables, at + 2 * PANEL, c2)
                store(tables, at + 3 * PANEL, c3)


@kernel
def _count(
    a: np.ndarray,
    sizes_a: np.ndarray,
    b: np.ndarray,
    sizes_b: np.ndarray,
    tables: np.ndarray,
    out: np.ndarray,
) -> None:
    """Count concordant less discordant pairs of rows from each contingency table."""
    down, right, layer = _SIDE * _CELL, _CELL, out.shape[1] * out.shape[2]
    missing = len(out) > 1
    for panel in range(len(b)):
        for row in range(0, out.shape[1], 4):
            _tabulate(a, sizes_a, b, sizes_b, row, panel, missing, tables)
            for first in range(0, _CELL, 8):
                score = untied_a = untied_b = zeros(8)
                for level_a in range(a.shape[1] - 1):
                    higher = load(tables, first + (level_a + 1) * down, 8)
                    untied_a = untied_a + higher * (
                        load(tables, first + level_a * down, 8) - higher
                    )
                    for level_b in range(b.shape[1]):
                        at = first + level_a * down + level_b * right
                        below, beyond = (
                            load(tables, at + down, 8),
                            load(tables, at + down + right, 8),
                        )
                        cell = load(tables, at, 8) - load(tables, at + right, 8) - below + beyond
                        score = score + cell * (beyond + below - higher)
                to = (row + first // PANEL) * out.shape[2] + panel * PANEL + first % PANEL
                store(out, to, score)
                if missing:
                    for level_b in range(b.shape[1] - 1):
                        at = first + level_b * right
                        higher = load(tables, at + right, 8)
                        untied_b = untied_b + higher * (load(tables, at, 8) - higher)
                    store(out, to + layer, load(tables, first, 8))
                    store(out, to + 2 * layer, untied_a)
                    store(out, to + 3 * layer, untied_b)


@kernel
def _weigh(
    a: np.ndarray,
    sizes_a: np.ndarray,
    b: np.ndarray,
    sizes_b: np.ndarray,
    cells_a: np.ndarray,
    cells_b: np.ndarray,
    weights: np.ndarray,
    tables: np.ndarray,
    out: np.ndarray,
) -> None:
    """A row's score depends only on its cell, so each pair needs one small table of values."""
    values = np.zeros(_SIDE * _SIDE)
    for row in range(0, len(out), 4):
        for panel in range(len(b)):
            _tabulate(a, sizes_a, b, sizes_b, row, panel, np.bool_(True), tables)
            for j in range(row, min(row + 4, len(out))):
                for k in range(panel * PANEL, min((panel + 1) * PANEL, len(cells_b))):
                    s = tables[:, :, j - row, k % PANEL]
                    for x in range(a.shape[1]):
                        for y in range(b.shape[1]):
                            # sgn(x − x′) = 1 − [x′ ≥ x] − [x′ ≥ x + 1], and likewise for y.
                            both = s[x, y] + s[x + 1, y] + s[x, y + 1] + s[x + 1, y + 1]
                            either = s[x, 0] + s[x + 1, 0] + s[0, y] + s[0, y + 1]
                            score = s[0, 0] - either + both
                            values[(x + 1) * _SIDE + y + 1] = weights[j, k] * score
                    for t in range(out.shape[1]):
                        out[j, t] += values[cells_a[j, t] + cells_b[k, t]]
