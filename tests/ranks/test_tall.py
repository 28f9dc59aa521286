"""The paths that tall and sparse tables take, against plain NumPy and SciPy."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import zscore

import copuladask as cd
from copuladask.engine import ranked, transpose
from copuladask.kernels import two_bits
from copuladask.methods.lasso import cross_validation
from copuladask.ranks.ranks import rank_columns
from tests import naive


@pytest.mark.parametrize("n", [300, 9000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_scores_of_counts_are_the_naive_ones(n, dtype):
    generator = np.random.default_rng(n)
    X = generator.poisson([0.05, 0.3, 0.7, 3], (n, 4)) / generator.integers(1, 4, (n, 1))
    X = np.column_stack([X, generator.integers(3, size=n), generator.integers(2, size=n)])
    for rows in None, generator.integers(n, size=n // 2):
        used = X if rows is None else X[rows]
        found = rank_columns(X).scores(dtype=dtype, rows=rows)
        assert found.dtype == dtype
        assert_allclose(found.T * np.sqrt(len(used)), zscore(naive.normal_scores(used)), atol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 5, 6, 64, 131])
def test_codes_come_back_from_two_bits(n):
    codes = np.random.default_rng(n).integers(-1, 3, (7, n), np.int8)
    assert two_bits.pack(codes).shape == (7, -(-n // 4))
    assert_array_equal(two_bits.unpack(two_bits.pack(codes), n), codes)


def test_a_tall_tables_path_ends_early_at_the_same_penalty(monkeypatch):
    data = cd.datasets.make_copula_regression(12_000, 200, 5)
    early = cd.CopulaLassoCV(correlation="normal-scores").fit(data.X, data.y)
    monkeypatch.setattr(cross_validation, "_CLEAR_ROWS", np.inf)
    whole = cd.CopulaLassoCV(correlation="normal-scores").fit(data.X, data.y)
    assert len(early.alphas_) < len(whole.alphas_)
    assert early.alpha_ == whole.alpha_
    assert_allclose(early.coef_, whole.coef_, atol=1e-9)


@pytest.mark.parametrize("has_room", [True, False])
def test_large_chunks_of_rows_are_turned_on_disk_if_there_is_room(has_room, monkeypatch, tmp_path):
    X, turned, turn = np.random.default_rng(0).normal(size=(600, 500)), [], transpose.through_disk
    monkeypatch.setattr(ranked, "_MOST_TURNED", 1000)
    monkeypatch.setattr(transpose, "through_disk", lambda *a: turned.append(a) or turn(*a))
    (tmp_path / "file").touch()
    monkeypatch.setenv("COPULADASK_SCRATCH", str(tmp_path if has_room else tmp_path / "file"))
    y, lazy = X[:, 0] + X[:, 1], da.from_array(X, (200, 500))
    found, expected = (cd.CopulaLasso(0.2).fit(each, y).coef_ for each in (lazy, X))
    assert np.flatnonzero(expected).tolist() == [0, 1]
    assert_allclose(found, expected, atol=1e-9)
    assert bool(turned) == has_room
