"""`CopulaSuSiE` against susieR, a naive reference, and itself out of core."""

import json
import pickle
import shutil
import subprocess

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

import copuladask as cd
from benchmarks.studies.signals import Scene, sets_of, susie_r
from copuladask.engine import runner
from copuladask.engine.workspace import resuming
from copuladask.methods.background import kinship
from copuladask.methods.signals import effects, left_out, working_set
from tests import naive_signals
from tests.api.support import named, regression, with_holes, with_ties
from tests.support import require, slow

COLUMNS = ["signal", "feature", "probability", "estimate", "purity", "log10_bayes_factor"]


def structured(n=120, p=150, seed=0, loading=0.4):
    """Give pairs of close features, two effects, and a factor behind the features and y."""
    generator = np.random.default_rng(seed)
    factor = generator.normal(size=n)
    X = np.repeat(generator.normal(size=(n, p // 2)), 2, axis=1) + 0.2 * generator.normal(
        size=(n, p)
    )
    y = X[:, 4] - X[:, -1] + factor + 0.6 * generator.normal(size=n)
    return X + np.outer(factor, generator.normal(0, loading, p)), y


def assert_same_fit(found, expected, atol=1e-6):
    assert_frame_equal(found.signals_, expected.signals_, atol=atol, rtol=atol)
    assert_allclose(found.pip_, expected.pip_, atol=atol)
    assert_allclose(found.coef_, expected.coef_, atol=atol)


@pytest.mark.parametrize(
    "scene",
    [
        slow(Scene("Mice", 600, 2500, 5)),
        Scene("Wheat", 599, 900, 5),
        slow(Scene("Rat eye", 120, 1500, 3, 0.7)),
    ],
    ids=str,
)
def test_without_a_background_it_is_susie_r(scene, shared_data):
    check = "Rscript", "-e", "library(susieR)"
    require(shutil.which("Rscript") and not subprocess.run(check).returncode, "susieR is absent")
    X, y, _ = scene.draw(100_000)
    model, kept = cd.CopulaSuSiE(background=False).fit(X, y), naive_signals.contrasts(len(y))
    candidates = np.flatnonzero(model.pip_ > 0) if not model.pip_.all() else np.arange(X.shape[1])
    common = np.flatnonzero([len(x) - np.unique(x, return_counts=True)[1].max() >= 5 for x in X.T])
    assert set(candidates) <= set(common)
    Z, z = (kept.T @ naive_signals.scores(values) for values in (X[:, common], y))
    sets, pip = susie_r(Z, z, *model._model.fit.facts["prior_variances"])
    assert len(sets) >= 2
    assert_allclose(model.pip_[common], pip, atol=0.02)
    ours = sorted(map(set, sets_of(model)), key=min)
    # Where the 95% ends among exact twins, susieR keeps some of them and we keep them all.
    twins = np.abs(np.corrcoef(Z.T)) > 1 - 1e-9
    assert ours == sorted((set(common[twins[members].any(axis=0)]) for members in sets), key=min)


@pytest.mark.parametrize(("covariates", "loading"), [(None, 0.2), ([0, 1], 0.4)])
def test_with_the_whole_background_it_is_the_naive_reference(covariates, loading):
    X, y = structured(loading=loading)
    model = cd.CopulaSuSiE(background="whole", covariates=covariates).fit(X, y)
    first = len(covariates or ())
    pip, coef, factors = naive_signals.fit(X[:, first:], y, X[:, :first] if first else None)
    assert model.background_share_ > 0.1
    assert bool(factors) == (loading == 0.2)
    assert_allclose(model.pip_[first:], pip, atol=2e-3)
    assert_allclose(model.coef_[first:], coef, atol=1e-3)
    assert sorted(members[0] // 2 for members in sets_of(model)) == [2, 74]
    if first:
        Z, z = naive_signals.scores(X), naive_signals.scores(y)
        expected = np.linalg.lstsq(Z[:, :first], z - Z[:, first:] @ coef)[0]
        assert_allclose(model.coef_[:first], expected, atol=1e-3)
        assert not model.pip_[:first].any()


@pytest.mark.parametrize("structure", [slow(""), "polygenic", slow("factor")])
@pytest.mark.parametrize("background", ["whole", True])
def test_the_search_gives_the_fit_of_all_features(structure, background, shared_data, monkeypatch):
    X, y, _ = Scene("Mice", 400, 2500, 4, 0.4, structure).draw(100_001)
    found = cd.CopulaSuSiE(background=background).fit(X, y)
    for module in working_set, left_out:
        monkeypatch.setattr(module, "FEW_FEATURES", 10_000)
    expected = cd.CopulaSuSiE(background=background).fit(X, y)
    ours, theirs = (sorted(map(sorted, sets_of(model))) for model in (found, expected))
    assert len(ours) == len(theirs) > 0
    for one, other in zip(ours, theirs, strict=True):
        # With parts left out there is no one optimum, and a weak effect may end elsewhere.
        differing = list(set(one) ^ set(other))
        assert len(differing) <= (background is True)
        assert (expected.pip_[differing] < 0.05).all()
    assert_allclose(found.pip_, expected.pip_, atol=0.02 if background == "whole" else 0.05)
    assert_allclose(found.predict(X), expected.predict(X), atol=0.05 * y.std())


def test_leading_axes_give_about_the_whole_basis(monkeypatch):
    X, y = structured(400, 600)
    expected = cd.CopulaSuSiE().fit(X, y)
    narrow = cd.CopulaSuSiE().fit(X[:, :40], y)
    monkeypatch.setattr(kinship, "MOST_SAMPLES", 100)
    # With fewer features than axes, nothing is lost.
    assert_same_fit(cd.CopulaSuSiE().fit(X[:, :40], y), narrow)
    assert_allclose(
        cd.CopulaSuSiE().fit(X[:, :40], y).predict(X[:, :40]), narrow.predict(X[:, :40])
    )
    found = cd.CopulaSuSiE().fit(X, y)
    assert list(map(set, sets_of(found))) == list(map(set, sets_of(expected)))
    assert_allclose(found.pip_, expected.pip_, atol=0.05)


@pytest.mark.parametrize("most_samples", [2000, 50])
def test_out_of_core_and_resumed_it_gives_the_answer_in_memory(most_samples, tmp_path, monkeypatch):
    monkeypatch.setattr(kinship, "MOST_SAMPLES", most_samples)
    X, y = structured(120, 1400)
    X, y[:3] = with_holes(with_ties(X), 0.03), np.nan
    expected = cd.CopulaSuSiE(covariates=[2]).fit(X, y)
    assert len(expected.signals_)
    monkeypatch.setattr(runner, "machine_memory", lambda: 4e6)
    lazy = da.from_array(X, (25, 600))
    with resuming(tmp_path):
        assert_same_fit(found := cd.CopulaSuSiE(covariates=[2]).fit(lazy, y), expected)
        assert list(tmp_path.glob("ranks-*/*"))
        for name in ("_relate", "_tabulate"):
            monkeypatch.setattr(getattr(kinship, name), "__code__", (lambda *_: 1 / 0).__code__)
        monkeypatch.setattr(working_set._look, "__code__", (lambda *_: 1 / 0).__code__)
        assert_same_fit(cd.CopulaSuSiE(covariates=[2]).fit(lazy, y), expected)
    assert_allclose(found.predict(lazy), expected.predict(X), atol=1e-5)


@pytest.mark.slow
def test_on_a_cluster_it_gives_the_answer_in_memory():
    X, y = structured(120, 1400)
    expected, lazy = cd.CopulaSuSiE().fit(X, y), da.from_array(X, (50, 500))
    predicted = expected.predict(X)
    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        assert_same_fit(found := cd.CopulaSuSiE().fit(lazy, y), expected)
        assert_allclose(found.predict(lazy), predicted, atol=1e-5)


def test_scales_signs_and_containers_change_nothing():
    X, y = structured()
    X = np.maximum(X, -1) + 1
    expected = cd.CopulaSuSiE().fit(X, y)
    assert_same_fit(cd.CopulaSuSiE().fit(np.exp(X), y**3), expected)
    assert_allclose(cd.CopulaSuSiE().fit(-X, y).coef_, -expected.coef_, atol=1e-6)
    found = cd.CopulaSuSiE().fit(sparse.csr_matrix(X), y)
    assert_same_fit(found, expected)
    assert_allclose(found.predict(sparse.csr_matrix(X)), expected.predict(X))
    by_name = cd.CopulaSuSiE().fit(named(X), y)
    assert by_name.signals_["feature"].tolist() == [f"g{j}" for j in expected.signals_["feature"]]
    assert_allclose(by_name.predict(named(X).iloc[:, ::-1]), expected.predict(X))


def test_duplicates_share_a_set_and_a_duplicate_of_a_covariate_is_in_none():
    X, y = regression(150, 10)
    X = named(X).assign(copy=lambda X: -X["g0"], other=lambda X: X["g9"], flat=1.0)
    model = cd.CopulaSuSiE(covariates="g9", level=0.4).fit(X, y)
    assert model.signals_["feature"].tolist() == ["g0", "copy"]
    assert_allclose(model.signals_[["probability", "purity"]], [[0.5, 1]] * 2, atol=1e-6)
    assert model.signals_["estimate"].sum() == pytest.approx(0, abs=1e-9)
    assert not model.pip_[-2:].any()


# Left out by cluster, so many duplicates are a leading axis, which every background keeps.
@pytest.mark.parametrize("background", ["whole", "auto"])
def test_a_set_holds_all_of_more_duplicates_than_a_pass_takes_in(background):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(150, 1400))
    X[:, :450] = X[:, :1]
    y, chromosomes = X[:, 0] + generator.normal(size=150), 1 + np.arange(1400) // 450
    model = cd.CopulaSuSiE(background=background).fit(X, y, chromosomes)
    assert model.signals_["feature"].tolist() == list(range(450))
    assert_allclose(model.pip_[:450], 1 / 450, rtol=0.01)


@pytest.mark.filterwarnings("error")
def test_a_response_that_one_feature_determines_is_that_features():
    X = np.random.default_rng(0).normal(size=(100, 1100))
    model = cd.CopulaSuSiE().fit(X, X[:, 7] * 1e307)
    assert model.signals_["feature"].tolist() == [7]
    assert_allclose(model.predict(X) / 1e307, X[:, 7], atol=0.1)


@pytest.mark.parametrize(("p", "s"), [(1, 1), (2, 2), (10, 5), (50, 15)])
def test_a_narrow_tables_effects_are_not_left_to_the_background(p, s):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(500, p))
    model = cd.CopulaSuSiE().fit(X, X[:, :s].sum(axis=1) / 2 + generator.normal(size=500))
    assert sorted(model.signals_["feature"]) == list(range(s))


def test_more_than_ten_signals_are_found_unless_there_is_a_limit():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(700, 200))
    y = X[:, :14].sum(axis=1) + generator.normal(size=700)
    assert sorted(cd.CopulaSuSiE().fit(X, y).signals_["feature"]) == list(range(14))
    assert len(cd.CopulaSuSiE(max_signals=3).fit(X, y).signals_) <= 3


def test_the_prediction_is_the_conditional_mean():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(4000, 3))
    model = cd.CopulaSuSiE().fit(X, np.exp(0.8 * X[:, 0] + 0.8 * generator.normal(size=4000)))
    new = np.array([[-1, 0, 0], [0, 0, 0], [1, 0, 0], [np.nan, 0, 0]])
    # The mean of a log-normal is 38% above its median here, and more if the feature is unknown.
    assert_allclose(model.predict(new), np.exp([-0.48, 0.32, 1.12, 0.64]), rtol=0.08)
    ends = np.log(model.predict_interval(new, 0.9))
    assert_allclose(ends[1], [-1.316, 1.316], atol=0.08)
    assert_allclose(ends[3], [-1.861, 1.861], atol=0.1)


def test_a_row_past_the_training_range_is_followed_so_far_and_not_through_a_floor():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(300, 3))
    y = X[:, 0] + 0.1 * generator.normal(size=300)
    new = np.column_stack([[5, -6, 1e3, np.inf, -1e3], np.zeros((5, 2))])
    found = cd.CopulaSuSiE().fit(X, y).predict(new)
    assert_allclose(found[:2], [5, -6], rtol=0.05)
    assert 7 < found[2] == found[3] < 12
    assert cd.CopulaSuSiE().fit(X, np.maximum(y, -1)).predict(new)[4] == -1
    assert cd.CopulaSuSiE().fit(X, np.exp(y)).predict_interval(new).min() == 0


def test_a_long_tail_that_rare_features_add_up_to_is_predicted(tmp_path):
    generator = np.random.default_rng(0)
    X = np.column_stack([generator.random((1500, 8)) < 0.04, generator.normal(size=1500)])
    mean = 10 + 3 * X[:, :8].sum(axis=1) + 0.5 * X[:, 8]
    model = cd.CopulaSuSiE(covariates=[8]).fit(X, mean + 0.3 * generator.normal(size=1500))
    assert_allclose(model.predict(X), mean, atol=0.4)
    assert_allclose(model.predict(da.from_array(X, (700, 4))), model.predict(X))
    model.save(tmp_path)
    assert_array_equal(cd.load(tmp_path).predict(X), model.predict(X))


def test_missing_values_do_not_decide_among_duplicates():
    generator = np.random.default_rng(0)
    cause = generator.normal(size=(500, 1))
    X = np.hstack([np.tile(cause, 4), generator.normal(size=(500, 20))])
    model = cd.CopulaSuSiE().fit(with_holes(X, 0.15), cause[:, 0] + generator.normal(size=500))
    assert sorted(model.signals_["feature"]) == [0, 1, 2, 3]
    assert_allclose(model.signals_["estimate"], np.sqrt(0.5), atol=0.06)


@pytest.mark.parametrize("kind", ["number", "text", "ordered"])
def test_it_saves_and_loads_without_pickle(kind, tmp_path):
    X, y = structured()
    X = named(X).assign(grade=pd.qcut(y + X[:, 0], 3, ["a", "b", "c"]))
    y = {"number": y, "text": np.where(y > 0, "up", "down"), "ordered": pd.qcut(y, 3, [*"lmh"])}[
        kind
    ]
    model = cd.CopulaSuSiE(covariates=["g7"], purity=0.3).fit(X, y)
    model.save(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["estimator"] == "CopulaSuSiE"
    for copy in cd.load(tmp_path), pickle.loads(pickle.dumps(model)):
        assert copy.get_params() == model.get_params()
        assert_same_fit(copy, model, 0)
        assert_array_equal(copy.predict(X.astype({"grade": str})), model.predict(X))
        assert_array_equal(copy.predict_interval(X), model.predict_interval(X))
        assert copy.score(X, y) > 0.4
        assert hasattr(copy, "predict_proba") == (kind == "text")
    assert kind == "number" or set(model.predict(X)) == set(y)
    assert "CopulaSuSiE" in cd.status(tmp_path)


def test_with_no_signal_the_table_keeps_its_columns():
    X, _ = structured()
    model = cd.CopulaSuSiE().fit(named(X), np.random.default_rng(1).normal(size=len(X)))
    assert model.signals_.empty
    assert model.signals_.columns.tolist() == [*COLUMNS, "distinct"]
    assert np.isfinite(model.predict(named(X))).all()


@pytest.mark.parametrize(
    ("background", "limit"),
    [
        ("whole", (effects, "MAX_SWEEPS")),
        ("auto", (effects, "MAX_SWEEPS")),
        ("auto", (left_out, "_MOST_SWEEPS")),
    ],
)
def test_it_warns_if_it_has_not_converged(background, limit, monkeypatch):
    monkeypatch.setattr(*limit, 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        cd.CopulaSuSiE(background=background).fit(*structured())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_signals": 0}, "max_signals"),
        ({"max_signals": "many"}, "max_signals"),
        ({"level": 95}, "level must be"),
        ({"purity": -1}, "purity must be"),
        ({"background": "no"}, "background must be"),
        ({"covariates": ["g77"]}, "covariates has unknown names: 'g77'"),
        ({"covariates": [8]}, "covariates must be positions below 8"),
    ],
)
def test_bad_settings_are_named(options, message):
    X, y = regression()
    with pytest.raises(cd.InputError, match=message):
        cd.CopulaSuSiE(**options).fit(named(X), y)


def test_scikit_learns_own_checks_pass():
    results = check_estimator(cd.CopulaSuSiE(), on_skip=None, on_fail=None)
    assert len(results) > 40
    left = {r["check_name"]: r["exception"] for r in results if r["status"] != "passed"}
    assert set(left) <= {"check_array_api_input"}, left
