"""Scores within some rows, and their products with vectors, against SciPy's ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from copuladask.ranks import products
from copuladask.ranks.ranks import rank_columns
from tests.kernels.support import columns, kinds_for

N = 203
ROWS = {
    "all": None,
    "a fold": np.random.default_rng(0).permutation(N)[:160],
    "drawn with repeats": np.random.default_rng(0).integers(N, size=N),
}
each_rows = pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)


def expected_scores(X, rows, normal):
    X = X if rows is None else X[rows]
    scores = stats.rankdata(X, axis=0) / (len(X) + 1)
    scores = special.ndtri(scores) if normal else scores
    varies = X.min(axis=0) < X.max(axis=0)
    scores = (scores - scores.mean(axis=0)) * varies
    return (scores / np.where(varies, np.linalg.norm(scores, axis=0), 1)).T


def genotypes(n):
    X = columns(n, ["binary", "genotype", "constant", "infinite genotype"] * 3)
    # Some folds have none of this column's carriers, and some only one of its levels.
    X[:, 0] = 0
    X[[1, 2], 0] = 1, 2
    return X


@each_rows
@pytest.mark.parametrize("normal", [True, False])
def test_scores_within_some_rows_equal_scoring_those_rows(rows, normal):
    X = columns(N, kinds_for("walk") * 2)
    found = rank_columns(X).scores(normal, rows=rows)
    assert_allclose(found, expected_scores(X, rows, normal), atol=1e-14)


@each_rows
@pytest.mark.parametrize("count", [0, 1, 7, 20])
@pytest.mark.parametrize("packed", [True, False])
def test_products_with_genotypes_equal_those_of_their_scores(rows, count, packed, monkeypatch):
    monkeypatch.setattr(products, "_WORTH_PACKING", 0 if packed else np.inf)
    X, generator = genotypes(N), np.random.default_rng(1)
    sizes = 10.0 ** generator.integers(-30, 30, (count, 1))
    vectors = sizes * generator.normal(1, size=(count, N if rows is None else len(rows)))
    (found,) = products.products_on_rows(rank_columns(X), [(vectors, rows)])
    expected = expected_scores(X, rows, True) @ vectors.T
    assert_allclose(found / sizes.T, expected / sizes.T, atol=1e-13)


@pytest.mark.parametrize("normal", [True, False])
def test_missing_genotypes_add_nothing_to_a_product(normal, monkeypatch):
    monkeypatch.setattr(products, "_WORTH_PACKING", 0)
    X, generator = genotypes(2000), np.random.default_rng(1)
    X[generator.random(X.shape) < 0.1] = np.nan
    vectors = generator.normal(size=(3, len(X))).astype(np.float32)
    found = products.products(rank_columns(X), vectors, normal)
    assert found.dtype == np.float32
    for product, column in zip(found[1:], X.T[1:], strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        expected = expected_scores(column[:, None], rows, normal)[0] @ vectors[:, rows].T
        # With holes a score is read from the nearest half rank among all rows.
        assert_allclose(product, expected, atol=2e-3)


def test_values_that_differ_in_their_last_bits_keep_their_order():
    steps = np.random.default_rng(0).integers(-40, 40, (300, 4))
    X = np.array([1.0, -3.0, 1e300, 0.0]) + steps * np.spacing([2.0, 4.0, 2e300, 0.0])
    X[5], X[6], X[7] = np.nan, np.inf, -np.inf
    expected = stats.rankdata(X, "dense", axis=0, nan_policy="omit") - 1
    assert_array_equal(rank_columns(X).codes.T, np.nan_to_num(expected, nan=-1))
