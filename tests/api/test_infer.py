import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV
from tests import naive
from tests.api.support import (
    NUMBERS,
    assert_same_table,
    assert_valid,
    every_measure,
    named,
    regression,
    with_holes,
    with_ties,
)

X, y = regression(100, 20)
X = named(X)
both_methods = pytest.mark.parametrize("method", ["nodewise", "paper"])


@pytest.fixture(scope="module")
def model():
    return CopulaLasso(0.1).fit(X, y)


@pytest.fixture(scope="module")
def table(model):
    return model.infer(X, y)


def infer(X, y, model=None, **options):
    table = (model or CopulaLasso(0.1)).fit(X, y).infer(X, y, **options)
    assert_valid(table)
    return table


def test_the_table_finds_the_true_features(model, table):
    assert_valid(table)
    assert table.index.name == "feature"
    assert table.index.tolist() == X.columns.tolist()
    assert_array_equal(table["lasso"], model.coef_)
    assert table.index[table["p_adjusted"] < 0.01].tolist() == ["g0", "g19"]


def test_with_many_rows_the_answer_is_that_of_least_squares_on_the_latent_data():
    X, y = regression(4000, 5, noise=2)
    Z = stats.zscore(np.column_stack([y, X]))
    beta, (squares,), *_ = np.linalg.lstsq(Z[:, 1:], Z[:, 0])
    error = np.sqrt(squares / 4000 * np.diag(np.linalg.inv(Z[:, 1:].T @ Z[:, 1:])))
    table = infer(np.exp(X), y**3, CopulaLasso(0.05))
    assert np.abs(table["lasso"] - beta).max() > 2 * error.max()
    assert_allclose(table["estimate"], beta, atol=error.min())
    assert_allclose(table["std_error"], error, rtol=0.15)


def test_one_feature_gives_the_papers_formula():
    X, y = regression(200, 1)
    Z = np.column_stack([y, X])
    row = infer(X, y, method="paper").iloc[0]
    assert row["estimate"] == pytest.approx(naive.sigma(Z)[0, 1], abs=1e-6)
    variance = naive.literal_variance(Z, [1.0], [1, -row["lasso"]])
    assert row["std_error"] == pytest.approx(np.pi * np.sqrt(variance / 200), rel=1e-5)


def test_the_papers_method_equals_program_19_solved_directly():
    import cvxpy as cp

    X, y = regression(120, 5)
    Z, mu = np.column_stack([y, X]), 0.1
    table = infer(X, y, method="paper", mu=mu, a=0.05, b=20)
    sigma, v = naive.sigma(Z), np.r_[1, -table["lasso"]]
    W, u = naive.influence(Z, v), cp.Variable(5)
    assert (table["status"] == "ok").all()
    for i, row in table.iterrows():
        bounds = [cp.abs(sigma[1:, 1:] @ u - np.eye(5)[i]) <= mu, cp.norm1(u) <= 20 * 120**0.025]
        variance = cp.Problem(cp.Minimize(cp.sum_squares(W @ u) / 120), bounds).solve(cp.CLARABEL)
        assert row["estimate"] == pytest.approx(row["lasso"] + u.value @ sigma[1:] @ v, abs=1e-4)
        assert row["std_error"] == pytest.approx(np.pi * np.sqrt(variance / 120), rel=1e-4)


def test_the_papers_method_raises_mu_and_says_so():
    X, y = regression(30, 60)
    table = infer(X, y, CopulaLasso(0.3), method="paper", features=range(4), mu=0.001)
    assert (table["status"] == "mu-raised").all()


@both_methods
def test_only_the_papers_method_comes_with_a_caution(model, method, caplog):
    model.infer(X, y, method=method, features=[0])
    assert ("intervals are too short" in caplog.text) == (method == "paper")


def test_a_variance_that_the_program_has_fitted_away_gives_no_p_value():
    table = infer(*regression(10, 30), CopulaLasso(1), method="paper")
    assert (table["status"] == "no-variance").any()
    assert not (table["std_error"] < 1e-5).any()


def test_the_papers_method_refuses_a_large_table():
    with pytest.raises(ValueError, match=r"up to 500 features, got 501.*nodewise"):
        infer(*regression(20, 501), CopulaLasso(1), method="paper")


@both_methods
@pytest.mark.parametrize("level", [0.3, 0.8, 0.95, 0.999])
def test_an_interval_excludes_zero_exactly_when_the_test_rejects(model, level, method):
    table = model.infer(X, y, level=level, method=method)
    assert_array_equal(table["ci_low"] * table["ci_high"] > 0, table["p_value"] < 1 - level)
    edge = model.infer(X, y, features=["g3"], method=method, level=1 - table["p_value"]["g3"])
    assert edge[["ci_low", "ci_high"]].abs().min(axis=None) < 1e-7


def test_tiny_p_values_are_not_rounded_to_zero():
    table = infer(*regression(1200, 2, noise=0.1), CopulaLasso(0.01))
    assert 0 < table["p_value"].min() <= table["p_adjusted"].max() < 1e-100
    assert_allclose(table["p_value"], 2 * stats.norm.sf(table["z"].abs()), rtol=1e-9)
    assert_valid(infer(*regression(5000, 2, noise=0.1), CopulaLasso(0.01)))


@pytest.mark.parametrize("adjust", ["holm", "bh", "by"])
def test_adjustment_is_over_all_features(model, adjust):
    def expected(p):
        if adjust != "holm":
            return stats.false_discovery_control(p, method=adjust)
        scaled = p * (len(p) + 1 - stats.rankdata(p, "min"))
        return np.minimum([scaled[p <= value].max() for value in p], 1)

    whole = model.infer(X, y, adjust=adjust)
    assert_allclose(whole["p_adjusted"], expected(whole["p_value"].to_numpy()))
    part = model.infer(X, y, adjust=adjust, features="selected")
    assert part.index.tolist() == X.columns[model.coef_ != 0].tolist()
    padded = np.r_[part["p_value"], np.ones(20 - len(part))]
    assert_allclose(part["p_adjusted"], expected(padded)[: len(part)])


@pytest.mark.parametrize(
    ("features", "names"),
    [
        (["g7", "g0", "g7"], ["g7", "g0", "g7"]),
        (np.array([7, -1]), ["g7", "g19"]),
        ("g3", ["g3"]),
        (3, ["g3"]),
        ([], []),
        (np.arange(20) == 4, ["g4"]),
        (pd.Series(np.arange(20) == 4, X.columns)[::-1], ["g4"]),
    ],
)
def test_rows_come_in_the_order_asked(model, table, features, names):
    part = model.infer(X, y, features=features)
    assert part.index.tolist() == names
    assert_allclose(part[NUMBERS[:-1]], table.loc[names, NUMBERS[:-1]], atol=1e-8)


def test_integer_names_are_names():
    frame = X.set_axis(np.arange(20)[::-1] + 5, axis=1)
    assert infer(frame, y, features=[24, 5]).index.tolist() == [24, 5]
    assert infer(frame, y, features=[0, 1]).index.tolist() == [24, 23]
    with pytest.raises(ValueError, match="unknown names: 1"):
        infer(frame, y, features=[5, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level must be a number between 0 and 1"),
        ({"method": "bootstrap"}, "method must be one of"),
        ({"adjust": "fdr"}, "adjust must be one of"),
        ({"mu": 0.1}, 'mu applies only with method="paper"'),
        ({"method": "paper", "a": 1}, "a must be"),
        ({"features": ["g10x"]}, "Did you mean 'g10'"),
        ({"features": "all"}, "None for all"),
        ({"features": [20]}, "positions below 20"),
        ({"features": [True, False]}, "20 entries"),
    ],
)
def test_bad_options_are_named_and_write_nothing(model, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        model.infer(X, y, out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_other_data_than_the_fits_are_noticed(model):
    with pytest.raises(NotFittedError):
        CopulaLasso().infer(X, y)
    with pytest.raises(ValueError, match="in that order"):
        model.infer(X.iloc[:, ::-1], y)
    with pytest.raises(ValueError, match="19 features"):
        model.infer(X.iloc[:, 1:], y)
    with pytest.warns(UserWarning, match="not the data that the model was fitted to"):
        model.infer(X, y[::-1])


@both_methods
@every_measure
def test_bad_features_get_a_status_and_disturb_no_other(measure, method):
    good = X.iloc[:, [0, 1, 2, 19]]
    frame = good.assign(flat=1.0, empty=np.nan, holes=X["g5"].where(X.index < 40))
    table = infer(frame, y, CopulaLasso(**measure), method=method)
    assert table["status"].tolist()[4:] == ["constant", "constant", "too-sparse"]
    assert not table["lasso"][4:].any()
    alone = infer(good, y, CopulaLasso(**measure), method=method)
    assert_allclose(table[NUMBERS[:-1]][:4], alone[NUMBERS[:-1]], atol=1e-6)


@both_methods
def test_columns_with_the_same_ranks_are_all_collinear(method):
    alone = infer(X, y, method=method)
    table = infer(X.assign(copy=X["g0"], exp=np.exp(X["g0"]), minus=-X["g4"]), y, method=method)
    twins = ["g0", "g4", "copy", "exp", "minus"]
    assert table.index[table["status"] == "collinear"].tolist() == twins
    assert_allclose(table["lasso"], np.r_[alone["lasso"], 0, 0, 0], atol=1e-8)
    others = table.index.drop(twins)
    assert_allclose(table.loc[others, NUMBERS[:-1]], alone.loc[others, NUMBERS[:-1]], atol=1e-6)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("blur", [0.0005, 0.003, 0.03, 0.1])
def test_nearly_identical_columns_are_not_told_apart_and_leave_the_others_alone(blur):
    X, y = regression(300, 20, noise=0.4)
    near = X[:, 0] + blur * np.random.default_rng(5).normal(size=300)
    alone, found = (infer(Z, y, CopulaLasso(0.05)) for Z in (X, np.column_stack([X, near])))
    pair = found.loc[[0, 20]]
    wider = pair["std_error"] > 2 * alone["std_error"][0]
    assert (wider | (pair["status"] == "collinear")).all()
    assert (found["status"][1:20] == "ok").all()
    assert_allclose(found["z"][1:20], alone["z"][1:], atol=0.5)


@both_methods
@pytest.mark.parametrize("sign", [1, -1])
def test_a_near_copy_of_a_true_feature_is_no_discovery(method, sign):
    X, y = regression(300, 8, noise=0.4)
    near = sign * X[:, 0] + 0.01 * np.random.default_rng(5).normal(size=300)
    assert abs(stats.kendalltau(near, X[:, 0]).statistic) < 0.999
    found = infer(np.column_stack([X, near]), y, CopulaLasso(0.05), method=method)
    assert found["status"].tolist() == ["collinear", *["ok"] * 7, "collinear"]


@both_methods
@every_measure
@pytest.mark.parametrize("estimator", [CopulaLasso, CopulaLassoCV])
def test_a_column_equal_to_the_response_takes_everything(estimator, measure, method):
    table = infer(X.iloc[:, :5].assign(same=y), y, estimator(**measure), method=method)
    assert table["estimate"]["same"] == pytest.approx(1, abs=0.05)
    assert not table["lasso"].drop("same").any()
    assert not (table["p_adjusted"].drop("same") < 0.05).any()


@every_measure
@pytest.mark.parametrize(("n", "p"), [(10, 1), (10, 3), (10, 40), (10, 400), (11, 10), (60, 1)])
def test_the_smallest_tables_give_numbers_or_a_status(n, p, measure):
    for seed in range(5):
        X, y = regression(n, p, seed)
        X = with_holes(with_ties(X)) if seed % 2 else X
        model = CopulaLassoCV(**measure)
        infer(X, y, model)
        assert np.isfinite(model.predict_interval(X)).all()


@pytest.mark.parametrize("p", [4, 6, 8])
def test_a_model_with_nearly_n_features_gives_numbers_or_a_status(p):
    fitted = 0
    for seed in range(30):
        X, y = regression(p + 1 + seed % 3, p, seed)
        if np.linalg.eigvalsh(naive.sigma(X))[0] > 1e-4:
            table = infer(X, y, CopulaLasso(0))
            if np.count_nonzero(table["lasso"]) >= len(y) - 1:
                assert (table["status"] == "saturated").all()
            fitted += 1
    assert fitted


@every_measure
def test_a_rare_column_is_too_sparse_to_test(measure):
    table = infer(X.assign(rare=X.index == y.argmax()), y, CopulaLassoCV(**measure))
    assert table["status"].tolist() == ["ok"] * 20 + ["too-sparse"]


def test_standard_errors_reflect_the_rows_that_a_feature_has():
    X, y = regression(2000, 3, noise=5)
    whole = infer(X, y)["std_error"]
    X[:900, 1] = np.nan
    ratio = infer(X, y)["std_error"] / whole
    assert ratio[1] == pytest.approx(np.sqrt(2000 / 1100), rel=0.15)


def test_power_follows_the_normal_tail():
    effect, critical = np.array([0, 0.1, -0.3]), stats.norm.isf(0.005)
    expected = stats.norm.sf(critical - effect / 0.1) + stats.norm.cdf(-critical - effect / 0.1)
    assert_allclose(cd.power(effect, 0.1, alpha=0.01), expected)


@pytest.mark.parametrize("feature", ["g0", "g3"])
def test_power_given_the_rows_is_that_of_the_tables_own_test(table, feature):
    # An effect that lies just on the test's threshold is detected half the time, in its own tail.
    row = table.loc[feature]
    found = cd.power(row["estimate"], row["std_error"], row["p_value"], n_samples=len(y))
    assert found == pytest.approx(0.5 + stats.norm.sf(2 * abs(row["estimate"]) / row["std_error"]))


def test_power_needs_rows_enough_and_then_reaches_the_papers_limit():
    assert cd.power(5, 0.01, 1e-6, n_samples=30) == 0
    assert cd.power(0.3, 0.1, n_samples=10**9) == pytest.approx(cd.power(0.3, 0.1))
    for wrong in (0, -3, 2.5, True, "100"):
        with pytest.raises(ValueError, match="n_samples must be a whole number"):
            cd.power(0.3, 0.1, n_samples=wrong)


@pytest.mark.parametrize(
    ("n", "options", "hopeless"),
    [
        (16, {}, True),
        (16, {"adjust": "bh"}, True),
        (16, {"level": 0.8}, False),
        (20, {}, False),
        (20, {"adjust": "by"}, True),
    ],
)
def test_a_note_tells_when_the_rows_are_too_few_for_any_discovery(n, options, hopeless, caplog):
    X = np.random.default_rng(0).normal(size=(n, 100))
    response = stats.rankdata(X[:, 0])
    response[np.argsort(response)[:2]] = 2, 1
    table = infer(X, response, CopulaLasso(0.05), **options)
    assert (table["p_adjusted"][0] >= 1 - options.get("level", 0.95)) == hopeless
    assert (f"With {n} samples no p-value can fall below" in caplog.text) == hopeless


def confounded(kind, n=360):
    """Give features, covariates and a response. Only the confounder links g0 to y; g5 is real."""
    rng = np.random.default_rng(0)
    genes = named(rng.normal(size=(n, 12)))
    if kind == "age":
        shift = rng.normal(size=n)
        covariates = pd.DataFrame({"age": np.exp(shift)})
    else:
        batch = np.arange(n) % {"sex": 2, "batch": 6}[kind]
        shift = np.array([-1, 1, 0.4, -1.4, 1.2, -0.3])[batch]
        covariates = pd.get_dummies(batch, prefix=kind, drop_first=True)
    genes["g0"] += shift
    return genes, covariates, shift + 0.5 * genes["g5"] + rng.normal(size=n)


@every_measure
@pytest.mark.parametrize("kind", ["age", "sex", "batch"])
def test_a_covariate_removes_a_confounded_discovery(kind, measure):
    genes, covariates, y = confounded(kind)
    assert infer(genes, y, CopulaLassoCV(**measure))["p_adjusted"]["g0"] < 1e-6
    frame = genes.join(covariates)
    model = CopulaLassoCV(**measure, penalty_factor=frame.columns.isin(genes) * 1.0)
    table = infer(frame, y, model)
    assert (table["status"] == "ok").all()
    assert table.index[:12][table["p_adjusted"][:12] < 0.05].tolist() == ["g5"]
    assert model.coef_path_[12:].all()
    design = np.column_stack([np.ones(len(y)), frame.astype(float)])
    least_squares = 1 - np.linalg.lstsq(design, y)[1][0] / len(y) / np.var(y)
    assert model.score(frame, y) > least_squares - 0.04


@every_measure
def test_a_full_set_of_indicators_is_refused(measure):
    genes, covariates, y = confounded("batch")
    frame = genes.join(covariates).assign(first=~covariates.any(axis=1))
    model = CopulaLassoCV(**measure, penalty_factor=frame.columns.isin(genes) * 1.0)
    with pytest.raises(ValueError, match=r"covariates.*collinear.*Leave some out"):
        model.fit(frame, y)


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "a\tb", "NA", "01"],
        [30, 20, 10, 5],
        pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
    ],
    ids=["text", "integers", "levels"],
)
@pytest.mark.parametrize("features", [None, []], ids=["all", "none"])
def test_a_stored_table_comes_back_the_same(tmp_path, names, features):
    frame = X.iloc[:, :3].assign(flat=0).set_axis(names, axis=1)
    model = CopulaLasso().fit(frame, y)
    expected = model.infer(frame, y, features=features)
    for _ in range(2):
        found = model.infer(frame, y, features=features, out=tmp_path)
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert not (tmp_path / ".work").exists()


def test_a_stored_table_is_reused_remade_or_refused(model, table, tmp_path):
    model.infer(X, y, out=tmp_path)
    file = tmp_path / "coefficients.tsv"
    assert_same_table(pd.read_csv(file, sep="\t", index_col="feature"), table)
    written = file.stat().st_ino
    model.infer(X, y, out=tmp_path)
    assert file.stat().st_ino == written

    file.write_text(file.read_text().replace("1", "2"))
    assert_same_table(model.infer(X, y, out=tmp_path), table)
    with pytest.raises(ValueError, match=r"level was 0\.95 and is now 0\.9"):
        model.infer(X, y, out=tmp_path, level=0.9)
    with pytest.raises(ValueError, match="different input"):
        model.infer(X.assign(g9=-X["g9"]), y, out=tmp_path)
    with pytest.raises(ValueError, match="other settings"):
        CopulaLasso(0.2).fit(X, y).infer(X, y, out=tmp_path)
    narrower = model.infer(X, y, out=tmp_path, level=0.9, overwrite=True)
    assert (narrower["ci_high"] < table["ci_high"]).all()


@pytest.mark.parametrize(("alpha", "saturated"), [(0.2, False), (0.01, True)])
def test_a_note_tells_when_a_fit_is_nearly_saturated(alpha, saturated, caplog):
    X, y = regression(57, 300)
    model = cd.CopulaLasso(alpha, correlation="normal-scores").fit(X, y)
    model.infer(X, y)
    selected = np.count_nonzero(model.coef_)
    assert (selected >= 45) if saturated else (selected < 25)
    assert (f"selected {selected} features from 57 samples" in caplog.text) == saturated
    assert ("almost no power" in caplog.text) == saturated
