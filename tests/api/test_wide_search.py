"""Fits whose exact pass skips features, or sums genotypes by level, are still optimal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import KFold

from benchmarks.studies import margins
from benchmarks.studies.data import Design
from copuladask import CopulaLasso, CopulaLassoCV
from copuladask.methods.lasso import screening, selection
from copuladask.ranks import products
from tests import naive
from tests.api.support import regression

WIDE = Design("ar1", 150, 5000, 3)


def violation(X, y, beta, alpha):
    """Give the worst breach of the optimality conditions, with tau from its definition."""
    rows = np.triu_indices(len(y), 1)
    signs = np.sign((Z := np.c_[y, X])[rows[0]] - Z[rows[1]])
    used = np.flatnonzero(beta)
    signs /= np.linalg.norm(signs, axis=0)
    sigma = np.sin(np.pi / 2 * (signs[:, 1:].T @ signs[:, [0, *used + 1]]))
    gradient = sigma[:, 0] - sigma[:, 1:] @ beta[used]
    return np.where(beta, np.abs(gradient - alpha * np.sign(beta)), np.abs(gradient) - alpha).max()


def test_many_features_are_skipped_and_none_is_missed():
    found = margins.trial(0, WIDE, "Kendall")
    assert found["skipped"] > found["checks"] / 4
    assert found["missed"] == 0


def test_the_study_sees_a_feature_that_is_missed(monkeypatch):
    monkeypatch.setattr(screening, "_FOR_NOISE", -1000.0)
    monkeypatch.setattr(screening, "_ALARM", np.inf)
    monkeypatch.setattr("copuladask.methods.lasso.working_set._NEAR", 1.2)
    assert margins.trial(0, WIDE, "Kendall")["missed"] > 0


@pytest.mark.slow
@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("case", [6, 8, 12, 16])
def test_no_feature_of_a_real_table_is_missed(case):
    measure, design = margins.CASES[case]
    found = margins.trial(1, design, measure)
    assert found["checks"] > 0
    assert found["missed"] == 0


def test_a_feature_that_only_kendall_sees_enters():
    # A phase shifted by 21% of its cycle has a Spearman's rho of 0 with it, and a tau of 1/3.
    X, _ = regression(200, 1500, 3)
    y = X[:, :5].sum(axis=1) + np.random.default_rng(0).normal(0, 2.5, 200)
    X[:, 700] = (stats.rankdata(y) + 41) % 200
    assert abs(stats.spearmanr(X[:, 700], y).statistic) < 0.01
    model = CopulaLasso(0.17, correlation="kendall").fit(X, y)
    assert np.count_nonzero(model.coef_) > 4, "a smaller model is checked on every feature"
    assert model.coef_[700] > 0
    assert violation(X, y, model.coef_, 0.17) < 1e-6


def test_genotypes_summed_by_level_give_the_naive_path_and_loss(monkeypatch):
    monkeypatch.setattr(products, "_WORTH_PACKING", 0)
    X, y = regression(90, 400, 1)
    X, folds = np.digitize(X, [0, 1]), list(KFold(3).split(X))
    model = CopulaLassoCV(cv=folds, alphas=20, correlation="normal-scores").fit(X, y)
    sigma = naive.product_moment(np.c_[y, X], "normal-scores")
    for alpha, beta in zip(model.alphas_, model.coef_path_.T, strict=True):
        assert naive.kkt_violation(sigma[1:, 1:], sigma[0, 1:], beta, alpha) < 1e-6
    loss = naive.cross_validation_loss(X, y, model.alphas_, folds, "normal-scores")
    assert_allclose(model.cv_loss_, loss, atol=1e-5)


@pytest.mark.parametrize("kind", ["a group", "repeats"])
def test_a_fold_that_is_not_like_the_whole_misses_no_feature(kind, monkeypatch):
    generator, n = np.random.default_rng(0), 1500
    X = generator.normal(size=(n, 320))
    y = 0.3 * X[:, 7] + generator.normal(size=n)
    train = np.arange(1000) if kind == "a group" else np.r_[np.arange(1000), np.arange(200)]
    # Among all rows the cause's ranks are squeezed, so the screen sees two thirds of its gradient.
    X[1000:, 7] += 10
    gradient = np.sin(np.pi / 2 * stats.kendalltau(X[train, 7], y[train]).statistic)
    seen, fits_at = [], selection.fits_at
    monkeypatch.setattr(selection, "fits_at", lambda *given: seen.extend(given) or fits_at(*given))
    cv = [(train, np.arange(1000, n))]
    CopulaLassoCV(alphas=[0.9 * gradient], cv=cv, correlation="kendall").fit(X, y)
    solver, solved_grid, *_ = seen
    features, values = solver.paths[1].coefficients(solved_grid.steps[0], solved_grid.steps[0] + 1)
    assert features.tolist() == [7]
    assert values[0, 0, 0] == pytest.approx(0.1 * gradient)
