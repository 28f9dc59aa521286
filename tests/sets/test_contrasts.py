"""`contrast` and `test_sets`, against `infer` and least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copuladask as cd
from benchmarks.studies import sets as studies
from benchmarks.studies.data import Design
from benchmarks.studies.planting import normal_scores

COLUMNS = ["estimate", "std_error", "ci_low", "ci_high", "z", "p_value"]


def study(n=150, p=30, missing=0.0):
    data = cd.datasets.make_copula_regression(
        n, p, 4, correlation=0.7, missing=missing, random_state=3
    )
    return pd.DataFrame(data.X).add_prefix("g"), data.y


@pytest.mark.parametrize(
    "options",
    [{"correlation": name} for name in ("kendall", "normal-scores", "spearman")]
    + [{"ties": "latent"}, {"l1_ratio": 0.5}],
    ids=str,
)
@pytest.mark.parametrize("missing", [0, 0.05])
def test_a_contrast_of_one_feature_is_its_row_of_infer(options, missing):
    X, y = study(missing=missing)
    model = cd.CopulaLasso(0.05, **options).fit(X, y)
    found = model.contrast(X, y, pd.DataFrame(np.eye(30), X.columns, X.columns), level=0.9)
    assert found.columns.tolist() == COLUMNS
    assert_allclose(found, model.infer(X, y, level=0.9)[COLUMNS], rtol=1e-7, atol=1e-10)


def test_with_many_samples_both_are_least_squares():
    X, y = study(n=4000, p=8)
    model = cd.CopulaLasso(0.02, correlation="normal-scores").fit(X, y)
    Z, z = normal_scores(X.to_numpy()), normal_scores(y)
    beta, squares = np.linalg.lstsq(Z, z)[:2]
    covariance = squares / len(z) * np.linalg.inv(Z.T @ Z)
    weights = np.random.default_rng(0).normal(size=(3, 8))
    found, errors = (
        model.contrast(X, y, weights),
        np.sqrt(np.diag(weights @ covariance @ weights.T)),
    )
    assert_allclose(found["estimate"], weights @ beta, atol=0.3 * errors.min())
    assert_allclose(found["std_error"], errors, rtol=0.1)
    idle = np.argsort(np.abs(beta))[:3]
    wald = beta[idle] @ np.linalg.solve(covariance[np.ix_(idle, idle)], beta[idle])
    p_value = model.test_sets(X, y, {"idle": X.columns[idle]})["p_value"]["idle"]
    assert p_value == pytest.approx(stats.chi2.sf(wald, 3), abs=0.1)


def test_a_pair_is_clear_where_neither_member_is():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(200, 20))).add_prefix("g")
    X["g1"] = X["g0"] + 0.1 * random.normal(size=200)
    y = 0.3 * (X["g0"] + X["g1"]) + random.normal(size=200)
    model = cd.CopulaLassoCV(correlation="normal-scores").fit(X, y)
    assert model.infer(X, y)["p_adjusted"].min() > 0.05
    assert model.contrast(X, y, {"g0": 1, "g1": 1})["p_value"].item() < 1e-6
    sets = model.test_sets(X, y, {"pair": ["g0", "g1"], "others": ["g2", "g3"], "none": []})
    assert sets["size"].tolist() == [2, 2, 0]
    assert (sets["p_adjusted"] < 0.01).tolist() == [True, False, False]


def test_a_duplicate_outside_a_set_stands_in_for_its_member():
    X, y = study()
    X["copy"] = X[strongest := cd.CopulaLasso().fit(X, y).infer(X, y)["z"].abs().idxmax()]
    model = cd.CopulaLasso().fit(X, y)
    sets = model.test_sets(X, y, {"one": [strongest], "both": [strongest, "copy"]})["p_value"]
    assert not sets["one"] < 0.05
    assert sets["both"] < 1e-3
    with pytest.warns(cd.DataWarning, match="can't be tested"):
        assert model.contrast(X, y, {"copy": 1}).isna().all(axis=None)


def test_weights_may_be_given_in_several_ways():
    X, y = study()
    model, weights = cd.CopulaLasso().fit(X, y), {"g2": 2.0, "g0": -1.0}
    expected = model.contrast(X, y, weights).to_numpy()
    series = pd.Series(weights, name="c")
    for given in (
        series,
        series.to_frame(),
        series.to_frame().T,
        {"c": weights},
        series.reindex(X.columns).fillna(0).to_numpy(),
    ):
        assert_allclose(model.contrast(X, y, given), expected)
    for given, words in (
        ({"g99": 1}, "g99"),
        ([1, 2], "each of X's 30"),
        ({"g1": 0}, "not 0"),
        ("g1", "numbers"),
    ):
        with pytest.raises(cd.InputError, match=words):
            model.contrast(X, y, given)


def test_both_are_refused_after_groups():
    X, y = study()
    model = cd.fit(
        X.assign(y=y, donor=np.arange(150) // 3), "y", group="donor", validate="none"
    ).model
    for method, argument in ((model.contrast, {"g1": 1}), (model.test_sets, {"a": ["g1"]})):
        with pytest.raises(cd.InputError, match="fitted with `group`"):
            method(X, y, argument)


@pytest.mark.parametrize("correlation", ["kendall", "normal-scores"])
def test_intervals_cover(correlation):
    design = Design("ar1", 150, 40, 5, correlation=0.8, adjacent=True)
    trials = pd.DataFrame(
        [studies.contrasts(seed, design, correlation) for seed in range(900, 930)]
    )
    assert trials[["sum", "difference"]].sum().min() >= stats.binom.ppf(0.005, 30, 0.95)
    assert trials["power"].mean() > 0.7


@pytest.mark.slow
@pytest.mark.usefixtures("shared_data")
def test_windows_of_the_mice_are_found_far_more_often_than_their_markers():
    trials = pd.DataFrame([studies.needed(seed, "Mice") for seed in range(900, 912)]).mean()
    assert trials["false"] <= 2 / 12
    assert trials["power"] > max(3 * trials["single"], 0.5)
