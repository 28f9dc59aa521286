"""The largest products of whole numbers, against a full product and a sort."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from copuladask.kernels import whole_products
from copuladask.methods.debias.nodewise import lengths_of, whole_scores
from copuladask.ranks.ranks import rank_columns
from tests.kernels.support import FEW_LEVELS, MANY_LEVELS, columns


def hard_rows(n, repeats):
    """Give scores of every kind, with copies, opposites, and all their weight in a few rows."""
    X = columns(n, (FEW_LEVELS + MANY_LEVELS) * repeats)
    spikes = np.arange(n)[:, None] < [1, 2, 4]
    sorted_column = np.sort(X[:, 5:6], axis=0)
    return whole_scores(rank_columns(np.hstack([spikes, sorted_column, X, X[:, :9], -X[:, :9]])))


def assert_finds_the_largest(n, repeats, cuts=()):
    rows = hard_rows(n, repeats)
    probes, products = rows[:53], rows[:53].astype(int) @ rows.T.astype(int)
    assert_array_equal(lengths_of(probes), np.sqrt(products.diagonal()))
    scales = np.random.default_rng(0).choice([0, 0.5, 1, 1], len(rows)).astype(np.float32)
    floors = np.geomspace(1e5, 1.6e7, len(probes), dtype=np.float32)[::-1, None]
    sizes, found = np.repeat(floors, 12, axis=1), np.full((len(probes), 12), -1)
    laid_out = whole_products.Probes(probes)
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        parts = (array[start:stop] for array in (rows, scales, np.arange(len(rows))))
        laid_out.keep_largest(*parts, sizes, found)

    exact = np.abs(products) * scales
    best = np.argsort(-exact, axis=1, kind="stable")[:, :12]
    largest = np.take_along_axis(exact, best, axis=1)
    assert 0 < (largest > floors).mean() < 1
    assert_array_equal(found, np.where(largest > floors, best, -1))
    assert_array_equal(sizes, np.maximum(largest, floors))


@pytest.mark.parametrize("cuts", [(), (1, 50, 151)])
@pytest.mark.parametrize("n", [7, 59, 512, 513, 2050])
def test_the_largest_products_are_found_however_the_rows_are_cut(n, cuts):
    assert_finds_the_largest(n, 30, cuts)


def test_processors_without_the_instruction_find_the_same(monkeypatch):
    monkeypatch.setattr(whole_products, "_HAS_BYTES", False)
    assert_finds_the_largest(513, 30, [100])
