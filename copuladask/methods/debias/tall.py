"""Short stand-ins for a tall table's scores, in the search for de-biasing directions.

A direction depends on the scores only through their p × p correlation matrix. The rows of its
Cholesky factor have the same correlations, in p numbers each.
"""

from itertools import combinations_with_replacement

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable, columns_of
from copuladask.engine.runner import one_blas_thread
from copuladask.engine.workspace import gather_once
from copuladask.methods.debias import nodewise

# With fewer rows a feature than this, little is saved. Past the second, the matrix is too large.
_ROWS_A_FEATURE, _MOST_FEATURES = 4, 4096
# Values that are cast to floats at a time.
_CAST = 2**22
# It gives duplicates a pivot, and is far below the rounding of whole scores.
_RIDGE = 1e-8


def short_scores(table: RankedTable) -> np.ndarray | None:
    """Return (p, p) whole scores that correlate as the table's do; None unless that saves time."""
    n, p = table.n_rows, int(table.edges[-1])
    if not (nodewise.is_costly(n, p) and p <= min(n / _ROWS_A_FEATURE, _MOST_FEATURES)):
        return None
    runner = table.runner
    # A task holds the scores of two parts, and for a while two copies of one's codes.
    width = int(np.clip(runner.task_memory / (12 * n), 1, -(-p // min(runner.threads, 4))))
    parts = [slice(start, min(start + width, p)) for start in range(0, p, width)]
    pairs = list(combinations_with_replacement(parts, 2))
    tasks = [(table.handles, table.edges, *pair) for pair in pairs]
    products = np.empty((p, p))
    tiles = gather_once(runner, _products, tasks, "Correlating features", [table.key, width])
    for (a, b), tile in zip(pairs, tiles, strict=True):
        products[a, b], products[b, a] = tile, tile.T
    lengths = np.sqrt(products.diagonal()).clip(1)
    products /= np.outer(lengths, lengths)
    products[np.diag_indices(p)] += _RIDGE
    with one_blas_thread():
        return nodewise.quantised(np.linalg.cholesky(products))


def _products(handles: list[RankBlock], edges: np.ndarray, a: slice, b: slice) -> np.ndarray:
    """Multiply two parts' whole scores. Every sum is exact, however the table is cut."""

    def scores(part: slice) -> np.ndarray:
        return nodewise.whole_scores(columns_of(handles, edges, np.arange(part.start, part.stop)))

    left = scores(a)
    right = left if a == b else scores(b)
    total, step = np.zeros((len(left), len(right)), np.float32), max(_CAST // len(left), 1)
    for start in range(0, left.shape[1], step):
        piece = left[:, start : start + step].astype(np.float32)
        total += piece @ (piece if a == b else right[:, start : start + step].astype(np.float32)).T
    return total
