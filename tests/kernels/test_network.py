"""The merging network, against the naive counts and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from copuladask.kernels import network
from copuladask.measures.kendall import concordance
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.kernels.support import columns, kinds_for


def assert_merges_as_naive(n, left, right):
    X = columns(n, (kinds_for("network")[::-1] * 9)[: left + (right or 0)])
    X, Y = (X[:, :left], X[:, left:]) if right else (X, X)
    a = rank_columns(X)
    found = concordance.count_pairs(a, rank_columns(Y) if right else a, "network").score
    assert_array_equal(found, [[naive.counts(x, y)[0] for y in Y.T] for x in X.T])


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 16, 17, 33, 64, 65, 129, 257, 520])
def test_every_kind_of_column_matches_naive(n):
    assert_merges_as_naive(n, 9, None)


@pytest.mark.parametrize(("left", "right"), [(1, 1), (1, 33), (37, 5), (35, None)])
def test_tiles_of_awkward_widths_match_naive(left, right):
    assert_merges_as_naive(45, left, right)


@pytest.mark.parametrize("n", [1025, 4097, 20_000, network.MAX_LEVELS, 2**15, 70_001, 140_000])
def test_long_columns_equal_scipy(n):
    X = columns(n, ["continuous", "continuous", "tied"])
    # The reverse order has the most inversions that the totals must hold.
    X = np.column_stack([X[:, 0], -X[:, 0], X[:, 1:].round(3)])
    if n > network.MAX_LEVELS:
        # Ties among more levels than there are keys.
        X[:, 2] = np.random.default_rng(0).integers(n, size=n) + X[:, 0].argsort().argsort()
    a, b = rank_columns(X[:, :3]), rank_columns(X)
    expected = [[stats.kendalltau(x, y).statistic for y in X.T] for x in X.T[:3]]
    assert_allclose(concordance.count_pairs(a, b, "network").tau("b"), expected, atol=1e-12)


def test_it_is_never_chosen_for_columns_with_missing_values():
    X = columns(3000, ["continuous"] * 40)
    whole = rank_columns(X)
    assert [part[-1] for part in concordance._parts(whole, whole, None)] == ["network"]
    X[::7, ::2] = np.nan
    holed = rank_columns(X)
    expected = stats.kendalltau(*X[~np.isnan(X[:, 0]), :2].T).statistic
    assert concordance.count_pairs(holed, holed).tau("b")[0, 1] == pytest.approx(
        expected, abs=1e-12
    )


def test_it_is_chosen_for_long_continuous_columns():
    ranks = rank_columns(columns(100_000, ["continuous"] * 16))
    assert [part[-1] for part in concordance._parts(ranks, ranks, None)] == ["network"]
