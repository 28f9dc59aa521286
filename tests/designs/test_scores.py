"""Scores and correlations within batches, and the random intercept, against naive versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from copuladask.measures import as_name, measure_named
from copuladask.measures.kendall.concordance import count_pairs, row_scores
from copuladask.methods.groups.random_intercept import variance_ratio
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.ranks import rank_columns, unit_scores
from tests import naive, naive_designs
from tests.designs.support import DESIGNS, fit, ignore_warnings, study

FEATURES, TRAITS = study()
BATCHES = np.random.default_rng(0).permutation(np.repeat([7, 3, 5, 4, 9], [40, 25, 12, 2, 1]))
GROUPS = np.random.default_rng(1).integers(15, size=len(BATCHES))
pytestmark = ignore_warnings


def table(missing):
    """Give untied, tied and binary columns, one that is constant in a batch, and one in all."""
    generator = np.random.default_rng(2)
    X = generator.normal(size=(len(BATCHES), 7)) + generator.normal(size=(len(BATCHES), 1))
    X[:, 2], X[:, 3], X[BATCHES == 3, 4], X[:, 6] = X[:, 2].round(), X[:, 3] > 0, 1, BATCHES
    if missing:
        X[:, 1:][generator.random(X[:, 1:].shape) < 0.15] = np.nan
        X[BATCHES == 7, 5] = np.nan
    return X


def ranked(X, batches=BATCHES, groups=None, ratio=0.0):
    return rank_columns(X).within(StudyDesign.of(batches, groups).with_ratio(ratio))


def of_length_one(columns):
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 1e-9, lengths, np.inf)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("normal", [True, False])
def test_scores_are_standardised_within_batches(missing, normal):
    X, rows = table(missing), np.arange(0, len(BATCHES), 2)
    for some in slice(None), rows:
        expected = of_length_one(naive_designs.batch_scores(X[some], BATCHES[some], normal))
        found = ranked(X).scores(normal, rows=rows if some is rows else None)
        is_whole = ~np.isnan(X).any(axis=0)
        assert_allclose(found[is_whole].T, expected[:, is_whole], atol=1e-12)
        # An incomplete column's ranks are rounded to the half ranks of the whole batch.
        assert (np.linalg.norm(found.T - expected, axis=0) < 0.08).all()
        assert not found.T[np.isnan(X[some])].any()


@pytest.mark.parametrize("missing", [False, True])
def test_kendalls_tau_counts_only_pairs_of_one_batch(missing):
    ranks, expected = ranked(table(missing)), naive_designs.batch_tau(table(missing), BATCHES)
    assert np.isnan(expected[6]).all()
    assert_allclose(count_pairs(ranks, ranks).tau("b"), expected, atol=1e-12)
    assert_allclose(count_pairs(ranks[:2], ranks[1:]).tau("b"), expected[:2, 1:], atol=1e-12)


def test_without_ties_tau_is_the_mean_of_the_batches_by_their_sizes():
    X, labels = table(False)[:, :2], [7, 3, 5, 4]
    taus = [stats.kendalltau(*X[label == BATCHES].T).statistic for label in labels]
    expected = np.average(taus, weights=[(label == BATCHES).sum() for label in labels])
    found = measure_named(as_name("kendall")).sigma(ranked(X)[:1], ranked(X)[1:])
    assert found.item() == pytest.approx(np.sin(np.pi / 2 * expected))


@pytest.mark.parametrize("missing", [False, True])
def test_the_rows_parts_of_tau_add_up_to_it(missing):
    X, ranks = table(missing), ranked(table(missing))
    counts = count_pairs(ranks[:2], ranks[2:])
    weights = np.random.default_rng(3).normal(size=counts.score.shape) / counts.denominator("b")
    tau, weights = naive_designs.batch_tau(X, BATCHES)[:2, 2:], np.nan_to_num(weights)
    expected = np.nansum(weights * counts.denominator("b") * tau, axis=1)
    assert_allclose(row_scores(ranks[:2], ranks[2:], weights).sum(axis=1) / 2, expected)


@pytest.mark.parametrize("missing", [False, True])
def test_spearmans_rho_is_that_of_ranks_within_batches(missing):
    X = table(missing)[:, :6]
    scores = np.where(np.isnan(X), np.nan, naive_designs.batch_scores(X, BATCHES, normal=False))
    rho = pd.DataFrame(scores).corr().to_numpy()
    found = measure_named(as_name("spearman")).sigma(ranked(X)[:3], ranked(X)[3:])
    assert_allclose(found, 2 * np.sin(np.pi / 6 * rho[:3, 3:]), atol=0.01 if missing else 1e-12)


@pytest.mark.parametrize("ratio", [0.1, 30.0])
@pytest.mark.parametrize(
    "batches", [0 * GROUPS, GROUPS % 3, BATCHES], ids=["", "nested", "crossed"]
)
def test_whitening_is_by_the_inverse_root_of_the_covariance(batches, ratio):
    X, ranks = table(False), ranked(table(False), batches, GROUPS, ratio)
    root = naive_designs.inverse_root(naive_designs.covariance(GROUPS, ratio))
    assert_allclose(ranks.design.whiten(X.T).T, root @ X, atol=1e-9)
    assert_allclose(ranks.design.whiten((root @ X).T, 0.5).T, X, atol=1e-9)
    expected = naive_designs.whitened_scores(X, batches, GROUPS, ratio)
    assert_allclose(ranks.scores().T, of_length_one(expected), atol=1e-9)


def test_an_incomplete_column_is_whitened_on_the_rows_that_it_has():
    X = table(True)[:, [1]]
    has, found = ~np.isnan(X[:, 0]), unit_scores(ranked(X, 0 * GROUPS, GROUPS, 2.0))[0]
    expected = naive_designs.whitened_scores(X[has], 0 * GROUPS[has], GROUPS[has], 2.0)
    assert not found[~has].any()
    assert np.corrcoef(found[has], expected[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize("spread", [0.0, 0.7, 10.0])
def test_the_variance_ratio_is_that_of_reml(spread):
    generator, n = np.random.default_rng(4), len(GROUPS)
    fixed = np.column_stack([np.ones(n), generator.normal(size=n), GROUPS % 2])
    y = fixed @ [1, 2, 3] + spread * generator.normal(size=15)[GROUPS] + generator.normal(size=n)
    found = variance_ratio(StudyDesign.of(None, GROUPS), y, np.linalg.qr(fixed)[0].T)
    # The grid has steps of 2%.
    assert found == pytest.approx(naive_designs.reml_ratio(y, fixed, GROUPS), rel=0.011, abs=1e-4)


def explicit(design):
    """Give the scores of y, age and the features, the fixed effects, and the batches."""
    batches = TRAITS[design["batch"]].to_numpy() if "batch" in design else np.zeros(len(TRAITS))
    scores = naive_designs.batch_scores(TRAITS[["y", "age"]].join(FEATURES).to_numpy(), batches)
    return scores, np.column_stack([naive_designs.indicators(batches), scores[:, 1]]), batches


@pytest.mark.parametrize("name", DESIGNS)
def test_the_scan_is_generalised_least_squares(name):
    (scores, fixed, _), donors = explicit(DESIGNS[name]), TRAITS["donor"].to_numpy()
    ratio = 0 if name == "batch" else naive_designs.reml_ratio(scores[:, 0], fixed, donors)
    V = naive_designs.covariance(donors, ratio)
    r, p_value = naive_designs.gls_tests(scores[:, 2:], scores[:, 0], fixed, V)
    options = {"covariates": "age", "infer": "none", "signals": False, **DESIGNS[name]}
    found = fit(FEATURES, TRAITS, **options).coefficients.loc[FEATURES.columns]
    assert_allclose(found["marginal"], r, atol=2e-3 if ratio else 1e-9)
    # With groups, the variance is estimated apart between and within them.
    z, expected = stats.norm.isf(found["marginal_p"] / 2), stats.norm.isf(p_value / 2)
    assert_allclose(z, expected, *((0.04, 0.04) if ratio else (1e-6, 0)))


def test_a_feature_of_the_groups_alone_gets_the_t_test_of_their_means():
    generator, donors = np.random.default_rng(5), np.repeat(np.arange(12), 10)
    frame = FEATURES.iloc[:120].assign(g0=generator.normal(size=12)[donors], donor=donors)
    frame["y"] = (0.5 * frame["g0"] + generator.normal(size=12)[donors]) + frame["g1"]
    scores = naive.standard_scores(frame[["g0", "y"]].to_numpy())
    expected = stats.pearsonr(*scores.reshape(12, 10, 2).mean(axis=1).T).pvalue
    found = fit(frame, None, group="donor", infer="none", signals=False).coefficients
    assert found.loc["g0", "marginal_p"] == pytest.approx(expected, rel=1e-6)


def test_the_lasso_is_solved_on_tau_within_batches():
    model = fit(FEATURES, TRAITS, batch="cohort", correlation="kendall", infer="none").model
    Z = TRAITS[["y"]].join(FEATURES).to_numpy()
    sigma = np.sin(np.pi / 2 * naive_designs.batch_tau(Z, TRAITS["cohort"].to_numpy()))
    expected = naive.lasso_path(sigma[1:, 1:], sigma[1:, 0], [model.alpha_])[:, 0]
    assert np.count_nonzero(expected) >= 2
    assert_allclose(model.coef_, expected, atol=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_lasso_is_solved_on_whitened_scores(name):
    (scores, fixed, batches), donors = explicit(DESIGNS[name]), TRAITS["donor"].to_numpy()
    fixed = np.column_stack([fixed, scores[:, 2:4]])
    ratio = 0 if name == "batch" else naive_designs.reml_ratio(scores[:, 0], fixed, donors)
    Z = TRAITS[["y", "age"]].join(FEATURES).to_numpy()
    # With no other feature that could be taken for a cause, the ratio is that given these two.
    Z = naive_designs.whitened_scores(Z[:, :4], batches, donors, ratio)
    options = {"covariates": "age", "correlation": "normal-scores", **DESIGNS[name]}
    model = fit(FEATURES[["g0", "g1"]], TRAITS, infer="none", signals=False, **options).model
    lengths = np.linalg.norm(Z, axis=0)
    sigma = of_length_one(Z).T @ of_length_one(Z)
    beta = model.coef_[[2, 0, 1]] * lengths[1:] / lengths[0]
    penalties = model.alpha_ * np.array([0, 1, 1])
    assert beta[1] > 0.3 > -0.3 > beta[2]
    assert naive.kkt_violation(sigma[1:, 1:], sigma[1:, 0], beta, penalties) < 1e-3
