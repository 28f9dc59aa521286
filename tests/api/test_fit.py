import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV
from copuladask.kernels import descent
from copuladask.measures import as_name, measure_named
from copuladask.methods.lasso import cross_validation
from copuladask.methods.lasso.path import Path
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.api.support import assert_valid, named, regression, with_holes, with_ties

LATENT = measure_named(as_name(ties="latent"))
PRODUCT_MOMENTS = ("normal-scores", "spearman")


def problem(case, p, seed=0):
    """Give X, y and the estimator's settings."""
    X, y = regression(70, p, seed)
    settings = {"ties": "latent" if "latent" in case else "tau-b"}
    if correlation := next((name for name in PRODUCT_MOMENTS if name in case), None):
        settings = {"correlation": correlation}
    if "ties" in case:
        X = with_ties(X)
    if "rare" in case:
        X[:, 3:-1:2] = X[:, 3:-1:2] > 1.8
    if "missing" in case:
        X = with_holes(X)
    if "binary" in case:
        y = (y > 0.3) * 1.0
    if "factors" in case:
        settings["penalty_factor"] = np.random.default_rng(1).uniform(0.5, 2, p)
        settings["penalty_factor"][[7, 11]] = 0
    return X, y, settings


CASES = [
    "plain",
    "ties",
    "missing",
    "factors",
    "ties missing binary factors",
    "latent ties",
    "latent ties rare missing binary",
    "latent ties missing factors",
    *(
        f"{name} {case}"
        for name in PRODUCT_MOMENTS
        for case in ("ties rare binary", "ties missing factors")
    ),
]


def optimality_terms(X, y, ties="tau-b", penalty_factor=1.0, correlation=None):
    """Give Σ̂_XX, Σ̂_XY and each feature's weight. What "latent" uses is checked apart."""
    has_covariates = ~(np.isnan(X) & (np.asarray(penalty_factor) == 0)).any(axis=1)
    X, y = X[has_covariates], y[has_covariates]
    Z, weights = np.column_stack([y, X]), np.ones(X.shape[1])
    sigma = naive.product_moment(Z, correlation) if correlation else naive.sigma(Z)
    if ties == "latent":
        sigma = np.nan_to_num(cd.latent_correlation(Z, ties="latent"))
        weights = LATENT.noise_scale(rank_columns(X))
    return sigma[1:, 1:], sigma[1:, 0], weights * penalty_factor


@pytest.mark.parametrize("p", [30, 700], ids=["whole", "screened"])
@pytest.mark.parametrize("case", CASES)
def test_the_whole_path_is_optimal_over_all_features(case, p):
    X, y, settings = problem(case, p)
    square, target, weights = optimality_terms(X, y, **settings)
    model = CopulaLassoCV(**settings).fit(X, y)
    path = model.coef_path_
    assert path.shape == (p, len(model.alphas_))
    assert np.count_nonzero(path[:, -1]) > 2, "the path must go beyond the two true features"
    for alpha, beta in zip(model.alphas_, path.T, strict=True):
        assert naive.kkt_violation(square, target, beta, alpha * weights) < 1e-6
    assert_array_equal(model.coef_, path[:, model.alphas_ == model.alpha_][:, 0])

    assert np.abs(path[weights > 0, 0]).max() < 1e-8
    assert path[weights > 0, 1].any()
    fixed = CopulaLasso(model.alphas_[-1], **settings).fit(X, y)
    assert naive.kkt_violation(square, target, fixed.coef_, fixed.alpha_ * weights) < 1e-6


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("copies", "blur"), [(1, 0.0015), (8, 0.004)])
def test_near_copies_do_not_cut_the_path_short(copies, blur):
    for seed in range(12):
        X, y = regression(150, 20, seed)
        near = X[:, :1] + blur * np.random.default_rng(seed + 100).normal(size=(150, copies))
        Z = np.column_stack([X, near])
        alone, model = CopulaLassoCV().fit(X, y), CopulaLassoCV().fit(Z, y)
        square, target, weights = optimality_terms(Z, y)
        assert model.alphas_[-1] < alone.alpha_
        for alpha, beta in zip(model.alphas_, model.coef_path_.T, strict=True):
            assert naive.kkt_violation(square, target, beta, alpha * weights) < 1e-6
        merged = np.r_[model.coef_[0] + model.coef_[20:].sum(), model.coef_[1:20]]
        assert_allclose(merged, alone.coef_, atol=0.03)


def test_a_column_that_repeats_another_does_not_stall_the_solver():
    # Descent alone crawls on the near copies, and the repeat hides them from a Newton step.
    X, y = regression(400, 6)
    X[:, 2:] = X[:, 2:3] + 0.003 * X[:, 2:]
    X[:, 1] = X[:, 0]
    sigma = np.corrcoef(np.column_stack([y, X]).T)
    square, target, limits = sigma[1:, 1:].copy(), sigma[0, 1:].copy(), np.full(6, 1e-5)
    beta = np.array([0.2, 0.2, 0, 0, 0, 0])
    assert descent.descend(square, target, limits, beta, 1e-10, -np.inf) == descent.SOLVED
    assert naive.kkt_violation(square, target, beta, limits) < 1e-9


def test_rare_column_weights_follow_their_formula():
    X = problem("ties rare missing", 30)[0]
    X = X[:, np.nanstd(X, axis=0) > 0]
    expected = [naive.rare_column_weight(column) for column in X.T]
    assert max(expected) > 2
    # The bridge treats a run of untied values as continuous.
    assert_allclose(LATENT.noise_scale(rank_columns(X)), expected, rtol=1e-3)


@pytest.mark.parametrize("alpha", [0, 0.02, 0.2])
def test_a_convex_problem_equals_cvxpy(alpha):
    X, y = regression(150, 12)
    factors = np.r_[0, np.linspace(0.5, 2, 11)]
    square, target, _ = optimality_terms(X, y)
    assert np.linalg.eigvalsh(square)[0] > 0
    beta = cp.Variable(12)
    loss = cp.quad_form(beta, square) / 2 - target @ beta + alpha * factors @ cp.abs(beta)
    cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    found = CopulaLasso(alpha, penalty_factor=factors).fit(X, y).coef_
    assert_allclose(found, beta.value, atol=1e-6)


@pytest.mark.parametrize("p", [20, 500], ids=["whole", "screened"])
@pytest.mark.parametrize("case", ["plain", "ties missing", "ties rare binary"])
def test_the_loss_equals_a_naive_cross_validation(case, p):
    X, y, settings = problem(case, p, seed=3)
    folds = list(KFold(4, shuffle=True, random_state=5).split(X))
    model = CopulaLassoCV(cv=folds, alphas=30, **settings).fit(X, y)
    assert len(model.alphas_) > 3
    assert_allclose(model.cv_loss_, naive.cross_validation_loss(X, y, model.alphas_, folds), 1e-6)
    assert model.alpha_ == model.alphas_[model.cv_loss_.argmin()]


@pytest.mark.parametrize("p", [20, 400], ids=["whole", "screened"])
@pytest.mark.parametrize("case", ["ties rare binary", "ties missing"])
@pytest.mark.parametrize("correlation", PRODUCT_MOMENTS)
@pytest.mark.slow
def test_the_loss_of_a_product_moment_equals_a_naive_cross_validation(correlation, case, p):
    X, y, _ = problem(case, p, seed=3)
    folds = list(KFold(3, shuffle=True, random_state=5).split(X))
    # Of two rare columns that are the same on a fold's training rows, either could be used.
    for train, _ in folds:
        X = X[:, np.sort(np.unique(np.nan_to_num(X[train]), axis=1, return_index=True)[1])]
    model = CopulaLassoCV(cv=folds, alphas=20, correlation=correlation).fit(X, y)
    assert len(model.alphas_) > 3
    expected = naive.cross_validation_loss(X, y, model.alphas_, folds, correlation)
    assert_allclose(model.cv_loss_, expected, 1e-6)


def test_a_narrow_table_is_not_solved_far_past_its_best_penalty(monkeypatch):
    X, y = regression(100, 90)
    tried, solve = [], Path.solve
    monkeypatch.setattr(
        Path, "solve", lambda path, alphas: tried.append(alphas[-1]) or solve(path, alphas)
    )
    model = CopulaLassoCV().fit(with_ties(X), y)
    assert model.correlation_ == "normal-scores"
    assert min(tried) > 0.7 * model.alphas_[-1] > 0.01 * model.alphas_[0]


def test_a_wide_path_stops_where_it_levels_off_and_loses_little(monkeypatch):
    data = cd.datasets.make_copula_regression(320, 5000, 25, random_state=1)
    model = CopulaLassoCV(cv=3).fit(data.X, data.y)
    monkeypatch.setattr(cross_validation, "WIDE", np.inf)
    longer = CopulaLassoCV(cv=3).fit(data.X, data.y)
    steps, loss = len(model.alphas_), longer.cv_loss_
    assert steps < len(loss)
    assert np.count_nonzero(model.coef_path_[:, -1]) > 100
    assert_allclose(model.coef_path_, longer.coef_path_[:, :steps], atol=1e-8)
    assert model.cv_loss_.min() - loss.min() < 0.01 * (loss[0] - loss.min())


def test_the_1se_rule_takes_the_largest_penalty_within_a_standard_error():
    model = CopulaLassoCV(rule="1se").fit(*regression(100, 30))
    best = model.cv_loss_.argmin()
    within = model.cv_loss_ <= model.cv_loss_[best] + model.cv_loss_se_[best]
    assert model.alpha_ == model.alphas_[within].max() > model.alphas_[best]


def test_given_penalties_are_kept_and_agree_with_single_fits():
    X, y = regression(100, 30)
    model = CopulaLassoCV(alphas=[0.1, 5, 0.3, 0.1]).fit(X, y)
    assert model.alphas_.tolist() == [5, 0.3, 0.1]
    for alpha, beta in zip(model.alphas_, model.coef_path_.T, strict=True):
        assert_allclose(CopulaLasso(alpha).fit(X, y).coef_, beta, atol=1e-8)


@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_the_seed_decides_the_folds(seed):
    X, y = regression()
    a, b, c = (CopulaLassoCV(random_state=seed(s)).fit(X, y).cv_loss_[:9] for s in (1, 1, 2))
    assert_array_equal(a, b)
    assert not np.allclose(a, c)


def test_rows_without_a_response_are_left_out_and_counted(caplog):
    X, y = regression()
    y[[3, 50, 51]] = np.nan
    kept, groups = ~np.isnan(y), np.arange(100) % 4
    model = CopulaLassoCV(cv=GroupKFold(4)).fit(X, y, groups)
    assert "3 rows without a response" in caplog.text
    folds = [(groups[kept] != g, groups[kept] == g) for g in range(4)]
    clean = CopulaLassoCV(cv=folds).fit(X[kept], y[kept])
    assert_allclose(model.cv_loss_, clean.cv_loss_, atol=1e-10)
    assert_allclose(model.predict(X), clean.predict(X))
    pd.testing.assert_frame_equal(model.infer(X, y), clean.infer(X[kept], y[kept]))
    assert model.score(X, y) == pytest.approx(clean.score(X[kept], y[kept]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("case", "p"), [("plain", 100), ("plain", 400), ("latent ties missing", 60), ("factors", 400)]
)
def test_the_smallest_usable_alpha_is_usable(case, p, seed):
    X, y, settings = problem(case, p, seed)
    with pytest.raises(ValueError, match="alpha=1e-05 is too small") as error:
        CopulaLasso(1e-5, **settings).fit(X, y)
    alpha = float(re.search(r"smallest usable alpha is (?:about )?(\d\.\d+)", str(error.value))[1])
    square, target, weights = optimality_terms(X, y, **settings)
    beta = CopulaLasso(alpha, **settings).fit(X, y).coef_
    assert naive.kkt_violation(square, target, beta, alpha * weights) < 1e-6
    assert 1 - 2 * target @ beta + beta @ square @ beta > -1e-8
    with pytest.raises(ValueError, match="too small"):
        CopulaLasso(0.85 * alpha, **settings).fit(X, y)


def test_pure_noise_gives_a_nearly_empty_model_and_a_valid_table():
    X, sizes = regression(80, 400)[0], []
    for y in np.random.default_rng(1).normal(size=(21, 80)):
        model = CopulaLassoCV().fit(X, y)
        sizes.append(np.count_nonzero(model.coef_))
    assert np.median(sizes) <= 2
    table = model.infer(X, y)
    assert_valid(table)
    assert table["p_adjusted"].min() > 0.05


def test_a_covariate_that_cannot_be_used_is_named():
    X, y = regression()
    X[40:, 2] = np.nan
    with pytest.warns(UserWarning, match="covariates got no coefficient: 'g2'"):
        CopulaLasso(penalty_factor=[1, 0, 0, 1, 1, 1, 1, 1]).fit(named(X), y)


def test_penalty_factors_are_matched_by_name():
    X, y = regression()
    factors = pd.Series(np.arange(8.0), named(X).columns)
    expected = CopulaLasso(penalty_factor=factors.to_numpy()).fit(X, y).coef_
    for given in factors[::-1], factors.reset_index(drop=True):
        assert_array_equal(CopulaLasso(penalty_factor=given).fit(named(X), y).coef_, expected)
    with pytest.raises(ValueError, match=r"penalty_factor.*lacks 'g3'"):
        CopulaLasso(penalty_factor=factors[::-1].rename({"g3": "G3"})).fit(named(X), y)


X, y = regression(20, 4)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (CopulaLasso(), (X, y[1:]), "20 rows, got 19"),
        (CopulaLasso(), (X.T, y), r"pass X\.T"),
        (CopulaLasso(), (X, np.full(20, 2.5)), "response is constant: every value is 2.5"),
        (CopulaLasso(), (X, y * np.nan), "at least 5 rows with a response, got 0"),
        (CopulaLasso(), (X[:4], y[:4]), "at least 5 rows"),
        (CopulaLasso(), (0 * X, y), "Every feature of X is constant"),
        (CopulaLasso(), (X, X), "one value a sample"),
        (CopulaLasso(), (X, list("abcd") * 5), "two values, got 4"),
        (CopulaLasso(), (named(X).assign(site="north"), y), "'site'.*'north'.*Drop it"),
        (CopulaLasso(-1), (X, y), "alpha must be"),
        (CopulaLasso(np.nan), (X, y), "alpha must be"),
        (CopulaLasso("0.1"), (X, y), "alpha must be"),
        (CopulaLasso([0.1, 0.2]), (X, y), "alpha must be one number"),
        (CopulaLasso(ties="spearman"), (X, y), "ties must be one of"),
        (
            CopulaLasso(correlation="pearson"),
            (X, y),
            "correlation must be one of 'auto', 'kendall'",
        ),
        (CopulaLassoCV(correlation=None), (X, y), "correlation must be one of"),
        (
            CopulaLasso(correlation="spearman", ties="tau-b"),
            (X, y),
            'goes with correlation="kendall"',
        ),
        (CopulaLasso(penalty_factor=[1, 1]), (X, y), "each of X's 4 features"),
        (CopulaLasso(penalty_factor=[1, 1, -1, 1]), (X, y), "penalty_factor must be"),
        (CopulaLasso(penalty_factor=[1, [1, 1]]), (X, y), "penalty_factor must be"),
        (CopulaLasso(penalty_factor=[0] * 30), regression(10, 30), "covariates.*too many"),
        (CopulaLassoCV(), (X[:9], y[:9]), "at least 10 rows"),
        (CopulaLassoCV(), (X, y, np.arange(20) % 5), "groups needs a cv"),
        (CopulaLassoCV(cv=1), (X, y), "at least 2 folds"),
        (CopulaLassoCV(cv=[(range(15), range(15, 25))]), (X, y), "positions among X's 20 rows"),
        (CopulaLassoCV(cv=[(range(15), [])]), (X, y), "at least one fold"),
        (CopulaLassoCV(cv=[([0, 1], [2])]), (X, y), "2 training rows"),
        (CopulaLassoCV(alphas=0), (X, y), "alphas must be"),
        (CopulaLassoCV(alphas=0.1), (X, y), "alphas must be"),
        (CopulaLassoCV(rule="best"), (X, y), "rule must be one of"),
        (CopulaLassoCV(random_state=-1), (X, y), "random_state must be"),
    ],
)
def test_bad_input_is_named(model, data, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*data)


def test_a_column_name_is_not_taken_for_a_response():
    with pytest.raises(TypeError, match="response's values, got the text 'g0'"):
        CopulaLasso().fit(named(X), "g0")


@pytest.mark.parametrize("order", [np.arange(20)[::-1], np.arange(1, 21)], ids=["mixed", "shifted"])
def test_samples_whose_labels_disagree_are_refused(order):
    frame, response = named(X).rename("s{}".format), pd.Series(y, [f"s{t}" for t in order])
    with pytest.raises(ValueError, match="same sample labels in different rows"):
        CopulaLasso().fit(frame, response)
    with pytest.raises(ValueError, match="same sample labels in different rows"):
        CopulaLasso().fit(frame, y).score(frame, response)
