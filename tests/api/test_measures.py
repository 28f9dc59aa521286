"""Each measure's matrix, and the choice among the measures."""

import logging

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV
from tests import naive
from tests.api.support import assert_same_table, every_measure, regression, with_holes, with_ties
from tests.kernels.support import FEW_LEVELS, MANY_LEVELS, columns

X, y = regression(120, 50)


def test_normal_scores_and_spearman_equal_scipy():
    tied = with_ties(X)
    scores = stats.norm.ppf(stats.rankdata(tied, axis=0) / 121)
    found = cd.latent_correlation(tied, correlation="normal-scores")
    assert_allclose(found, np.corrcoef(scores.T), atol=1e-13)
    expected = 2 * np.sin(np.pi / 6 * stats.spearmanr(tied).statistic)
    assert_allclose(cd.latent_correlation(tied, correlation="spearman"), expected, atol=1e-13)


@pytest.mark.parametrize("missing", [(0, 0), (0, 0.3), (0.3, 0), (0.8, 0.8)])
def test_each_pair_uses_the_rows_that_it_has(missing):
    A, B = (
        columns(40, FEW_LEVELS + MANY_LEVELS, share, seed) for seed, share in enumerate(missing)
    )
    Z = np.hstack([A, B])
    expected = pd.DataFrame(np.where(np.isnan(Z), np.nan, naive.normal_scores(Z))).corr().to_numpy()
    assert np.isnan(expected).any()
    whole = cd.latent_correlation(Z, correlation="normal-scores")
    assert_allclose(whole, expected, atol=1e-9)
    assert_array_equal(whole, whole.T)
    part = cd.latent_correlation(A, B, correlation="normal-scores")
    assert_allclose(part, expected[: A.shape[1], A.shape[1] :], atol=1e-9)


@every_measure
def test_a_matrix_is_the_same_lazy_sparse_and_stored(measure, tmp_path):
    tied = with_holes(with_ties(X))
    expected = cd.latent_correlation(tied, **measure)
    for data in da.from_array(tied, chunks=(50, 7)), sparse.csc_array(tied):
        assert_allclose(cd.latent_correlation(data, **measure), expected, atol=1e-12)
    assert_allclose(cd.latent_correlation(tied, out=tmp_path, **measure), expected, atol=1e-7)
    assert measure.items() <= dict(zarr.open_group(tmp_path, mode="r").attrs).items()


@every_measure
def test_every_measure_estimates_the_correlation_of_normal_data(measure):
    Z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 40_000)
    assert cd.latent_correlation(np.exp(Z), **measure)[0, 1] == pytest.approx(0.6, abs=0.008)


def test_a_matrix_is_kendalls_unless_auto_is_asked_for():
    tied = with_ties(X)
    assert_allclose(cd.latent_correlation(tied), naive.sigma(tied), atol=1e-12)
    assert_allclose(cd.latent_correlation(X, correlation="auto"), naive.sigma(X), atol=1e-12)
    expected = np.corrcoef(naive.normal_scores(tied).T, naive.normal_scores(X).T)[50:, :50]
    assert_allclose(cd.latent_correlation(X, tied, correlation="auto"), expected, atol=1e-12)
    with pytest.raises(ValueError, match="Leave one of them out"):
        cd.latent_correlation(X, correlation="normal-scores", ties="latent")


def binary(count):
    return np.hstack([X[:, :count] > 0, X[:, count:]])


COVARIATE = np.r_[0, np.ones(49)]
UNUSABLE = np.hstack(
    [X, np.zeros((120, 20)), np.where(np.arange(120)[:, None] < 50, X > 0, np.nan)]
)


@pytest.mark.parametrize(
    ("data", "factors", "correlation", "reason"),
    [
        ((X, y), None, "kendall", "no column is heavily tied"),
        ((X.round(1), y.round(1)), COVARIATE, "kendall", "no column is heavily tied"),
        ((with_holes(X), y), None, "kendall", "no column is heavily tied"),
        ((UNUSABLE, y), None, "kendall", "no column is heavily tied"),
        ((binary(4), y), None, "kendall", "only 4 of 50 features are heavily tied"),
        ((binary(5), y), None, "normal-scores", "5 of 50 features are heavily tied"),
        ((X, y > 0), None, "normal-scores", "the response has two values"),
        ((X, np.maximum(y, 0)), None, "normal-scores", "the response is heavily tied"),
        ((binary(1), y), COVARIATE, "normal-scores", "a covariate is an indicator"),
    ],
)
def test_auto_chooses_from_the_ties_and_says_why(
    data, factors, correlation, reason, caplog, tmp_path
):
    with caplog.at_level(logging.INFO, "copuladask"):
        CopulaLassoCV(penalty_factor=factors).fit(*data).save(tmp_path)
    model = cd.load(tmp_path)
    assert (model.correlation, model.correlation_) == ("auto", correlation)
    assert model.correlation_reason_ == reason
    (record,) = [record for record in caplog.records if reason in record.message]
    # Python shows a departure from the paper's method even where logging is not set up.
    assert record.levelno == (logging.INFO if correlation == "kendall" else logging.WARNING)
    named = CopulaLassoCV(correlation=correlation, penalty_factor=factors).fit(*data)
    assert_same_table(model.infer(*data), named.infer(*data))


@pytest.mark.parametrize("settings", [{"correlation": "kendall"}, {"ties": "tau-b"}])
def test_naming_kendall_or_its_ties_overrules_auto(settings):
    Z = with_ties(X)[:, :8]
    model, sigma = CopulaLasso(**settings).fit(Z, y), naive.sigma(np.column_stack([y, Z]))
    assert (model.correlation_, model.correlation_reason_) == ("kendall", "it was asked for")
    assert naive.kkt_violation(sigma[1:, 1:], sigma[0, 1:], model.coef_, 0.1) < 1e-8


def test_with_many_rows_normal_scores_are_least_squares_on_tied_scores():
    Z, trait = regression(3000, 6, noise=2)
    Z = with_ties(Z)
    scores = naive.standard_scores(np.column_stack([trait, Z]))
    beta, (squares,), *_ = np.linalg.lstsq(scores[:, 1:], scores[:, 0])
    error = np.sqrt(squares / 3000 * np.diag(np.linalg.inv(scores[:, 1:].T @ scores[:, 1:])))
    model = CopulaLasso(0).fit(Z, trait)
    assert_allclose(model.coef_, beta, atol=1e-8)
    expected = np.interp(scores[:, 1:] @ beta, np.sort(scores[:, 0]), np.sort(trait))
    assert_allclose(model.predict(Z), expected, atol=1e-7)
    table = CopulaLasso(0.05).fit(Z, trait).infer(Z, trait)
    assert_allclose(table["estimate"], beta, atol=0.2 * error.min())
    assert_allclose(table["std_error"], error, rtol=0.1)


@pytest.mark.parametrize("correlation", ["normal-scores", "spearman"])
def test_a_strong_feature_with_missing_values_does_not_leak_into_its_neighbour(correlation):
    rng = np.random.default_rng(0)
    cause, blur, noise = rng.normal(size=(3, 3000))
    Z = np.column_stack([cause, 0.8 * cause + 0.6 * blur])
    Z[rng.random(3000) < 0.3, 0], trait = np.nan, 0.8 * cause + 0.6 * noise
    model = CopulaLasso(0.05, correlation=correlation)
    table = model.fit(Z, trait).infer(Z, trait)
    assert (np.abs(table["estimate"] - [0.8, 0]) < 2.5 * table["std_error"]).all()
    filled = np.nan_to_num(Z)
    assert model.fit(filled, trait).infer(filled, trait)["z"][1] > 10
