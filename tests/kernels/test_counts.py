import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from copuladask.measures.kendall import concordance
from copuladask.measures.kendall.concordance import count_pairs, row_scores
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.kernels.support import KERNELS, assert_matches_naive, columns, kinds_for

every_kernel = pytest.mark.parametrize("kernel", KERNELS)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def tau(X, kernel, variant="b"):
    ranks = rank_columns(X)
    return count_pairs(ranks, ranks, kernel).tau(variant)


def scipy_tau(X):
    # SciPy 1.13 takes a column with both infinities for one with NaN. This keeps their order.
    X = np.clip(X, -1e100, 1e100)
    out = np.full((X.shape[1], X.shape[1]), np.nan)
    for j, k in zip(*np.triu_indices(len(out)), strict=True):
        x, y = X[~np.isnan(X[:, [j, k]]).any(axis=1)][:, [j, k]].T
        if len(x) > 1:
            out[j, k] = out[k, j] = stats.kendalltau(x, y).statistic
    return out


@every_kernel
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("n", [2, 3, 65, 700])
def test_tau_equals_scipy(kernel, n, missing):
    X = columns(n, kinds_for(kernel), missing)
    assert_allclose(tau(X, kernel), scipy_tau(X), rtol=0, atol=1e-12)


@pytest.mark.parametrize("kernel", ["signbits", "walk"])
@pytest.mark.parametrize("n", [2, 17, 64, 127, 128, 129, 513, 4097])
def test_untied_columns_equal_scipy(kernel, n):
    X = columns(n, ["continuous"] * 3)
    assert_allclose(tau(X, kernel), scipy_tau(X), rtol=0, atol=1e-12)


@pytest.mark.parametrize("missing", [0, 0.02])
@pytest.mark.parametrize(
    ("kernel", "n"), [("walk", 70_000), ("levels", 70_000), (None, 70_000), (None, 100_000)]
)
def test_counts_beyond_32_bits_equal_scipy(kernel, n, missing):
    kinds = ["binary", "eight"] + ["continuous", "tied"] * (kernel != "levels")
    X = columns(n, kinds, missing)
    assert_allclose(tau(X, kernel), scipy_tau(X), rtol=0, atol=1e-12)


@pytest.mark.slow
def test_sign_bits_hold_at_their_most_rows():
    X = columns(concordance.signbits.MAX_ROWS, ["continuous", "continuous"])
    assert_allclose(tau(X, "signbits"), scipy_tau(X), rtol=0, atol=1e-12)


@every_kernel
def test_the_worked_example(kernel):
    X = np.array([[1, 1, 2, 2, 3], [1, 2, 2, 3, 3]]).T
    assert tau(X, kernel, "a")[0, 1] == pytest.approx(0.6, abs=1e-15)
    assert tau(X, kernel, "b")[0, 1] == pytest.approx(0.75, abs=1e-15)


@every_kernel
@pytest.mark.parametrize(
    "base", [np.int64(2**60), np.int64(-(2**63)), np.uint64(2**64 - 9)], ids=str
)
def test_integers_beyond_float64_keep_their_order(kernel, base):
    small = np.random.default_rng(0).integers(0, 8, (50, 3))
    found = tau(base + small.astype(base.dtype), kernel)
    assert_allclose(found, scipy_tau(small), rtol=0, atol=1e-12)


@every_kernel
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(("left", "right"), [(1, 1), (1, 33), (37, 5), (35, None)])
def test_tiles_of_awkward_widths_match_naive(kernel, left, right, missing):
    X = columns(45, (kinds_for(kernel) * 20)[: left + (right or 0)], missing)
    assert_matches_naive(X[:, :left], X[:, left:] if right else None, kernel)


@pytest.mark.parametrize("kernel", ["signbits", "walk"])
@pytest.mark.parametrize("kinds", [("continuous",) * 3, ("continuous", "tied", "binary")])
def test_long_columns_match_naive(kernel, kinds):
    X = columns(1100, kinds)
    assert_matches_naive(X[:, :2], X[:, 1:], kernel)


@st.composite
def tables(draw, elements):
    shape = draw(st.integers(2, 70)), draw(st.integers(2, 6))
    return draw(arrays(float, shape, elements=elements))


@every_kernel
@seeded
@given(tables(st.sampled_from([np.nan, -np.inf, -1e300, -0.0, 0.0, 5e-324, 1.0, 2.0, np.inf])))
def test_any_table_of_few_levels_matches_naive(kernel, X):
    assert_matches_naive(X, None, kernel)
    assert_matches_naive(X[:, :1], X[:, 1:], kernel)


@pytest.mark.parametrize("kernel", ["signbits", "walk", None])
@seeded
@given(tables(st.floats() | st.integers(-300, 300).map(float)))
def test_any_table_matches_naive(kernel, X):
    assert_matches_naive(X, None, kernel)
    for variant in "ab":
        assert_allclose(tau(X, kernel, variant), naive.tau(X, variant=variant), atol=1e-14)


@seeded
@given(tables(st.floats()), st.randoms())
def test_tau_ignores_row_order_and_changes_sign_with_a_column(X, random):
    flips = np.array([random.choice([-1, 1]) for _ in X.T])
    shuffled = X[random.sample(range(len(X)), len(X))]
    assert_array_equal(tau(shuffled * flips, None), tau(X, None) * np.outer(flips, flips))


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("square", [True, False])
def test_a_mixed_tile_split_by_kind_matches_naive(missing, square):
    X = columns(200, (kinds_for("walk") * 20)[::-1])
    X[:, ::2][np.random.default_rng(1).random((200, 90)) < missing] = np.nan
    Y = X if square else X[:, 50:]
    a = rank_columns(X)
    b = a if square else rank_columns(Y)
    assert len(list(concordance._parts(a, b, None))) == 9
    found = count_pairs(a, b)
    for variant in "ab":
        assert_allclose(found.tau(variant), naive.tau(X, Y, variant), rtol=0, atol=1e-12)
    weights = np.random.default_rng(2).normal(size=(len(a), len(b)))
    expected = naive.row_scores(X[:, :9], Y, weights[:9])
    assert_allclose(row_scores(a, b, weights)[:9], expected, atol=1e-9)


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">i4", "f2", "f4", ">f8", "g"])
def test_every_number_type_is_ranked(dtype):
    X = np.random.default_rng(0).uniform(0, 120, (200, 3)).astype(dtype)
    X[::3] = 0
    expected = stats.rankdata(X.astype(float), "dense", axis=0) - 1
    assert_array_equal(rank_columns(X).codes.T, expected)


def test_ranks_within_some_rows_equal_ranking_those_rows():
    X, rows = columns(300, kinds_for("walk"), 0.1), np.arange(0, 300, 7)
    expected = stats.rankdata(X[rows], "dense", axis=0, nan_policy="omit") - 1
    assert_array_equal(rank_columns(X).on_rows(rows).codes.T, np.nan_to_num(expected, nan=-1))
