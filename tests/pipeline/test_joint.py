"""`--joint`, `--l1-ratio`, `--order`, and a response of several classes."""

import logging
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import cross_val_score

import copuladask as cd
from tests.cli.support import read_result, refusal, stamps, succeed

pytestmark = pytest.mark.filterwarnings("ignore::copuladask.DataWarning")
QUICK = {"signals": False, "validate": "none"}
TYPES = np.array(["B cell", "=NK", "T, naive"])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(n=180, seed=0):
    generator = np.random.default_rng(seed)
    z = generator.normal(size=(n, 15))
    ids = pd.Index([f"s{row}" for row in range(n)], name="sample")
    X = pd.DataFrame(np.exp(z), ids).add_prefix("g").round(5)
    traits = pd.DataFrame(z[:, :2] @ [[1, -1, 1], [1, 1, -1]] + generator.normal(size=(n, 3)), ids)
    types = TYPES[(z[:, 3:6] + 0.3 * generator.normal(size=(n, 3))).argmax(axis=1)]
    grades = np.array(["mild", "moderate", "severe"])[np.digitize(traits[0], [-0.7, 0.7])]
    more = {"type": types, "grade": grades, "site": np.arange(n) % 3, "donor": np.arange(n) // 6}
    return X, traits.add_prefix("y").round(5).assign(**more)


X, TRAITS = study()


def test_a_joint_run_is_the_estimators_fit():
    run = cd.fit(X, "y*", phenotypes=TRAITS, joint=True, l1_ratio=0.7, out="run", **QUICK)
    model = cd.CopulaMultiTaskLassoCV(l1_ratio=0.7).fit(X, Y := TRAITS[["y0", "y1", "y2"]])
    for name, each in zip(Y, model.estimators_, strict=True):
        assert_allclose(run[name].coefficients["lasso"], each.coef_, atol=1e-9)
        assert_allclose(run[name].coefficients["z"], each.infer(X, Y[name])["z"], atol=1e-6)
    assert run.summary["selected"].nunique() == 1
    assert_allclose(cd.predict("run", X)["prediction"].unstack(0).loc[X.index], model.predict(X))
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "fitted jointly" in page
    assert "elastic net (Zou and Hastie 2005) with an L1 ratio of 0.7" in page


@pytest.mark.slow
def test_a_joint_run_that_is_stopped_resumes_to_the_same_tables(monkeypatch):
    asked = {"phenotypes": TRAITS, "joint": True, "group": "donor", "signals": False}
    expected = cd.fit(X, "y*", validate="nested", **asked)

    class Interrupter(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("Response 1 of"):
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(logger := logging.getLogger("copuladask"), "handlers", [Interrupter()])
        logger.setLevel(logging.INFO)
        with pytest.raises(KeyboardInterrupt):
            cd.fit(X, "y*", validate="nested", out="run", **asked)
        logger.setLevel(logging.NOTSET)
    found = cd.fit(X, "y*", validate="nested", out="run", **asked)
    assert_frame_equal(found.coefficients, expected.coefficients)
    assert_frame_equal(cd.open_run("run").accuracy, expected.accuracy)
    assert found.accuracy.query("measure == 'r2'")["value"].between(0.5, 0.75).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"response": ["y0", "gappy"]}, "'y0' and 'gappy' differ in 1 sample"),
        ({"response": "y0"}, "two or more responses"),
        ({"response": ["y0", "y1"], "event": "seen"}, "can't be used with `event`"),
    ],
)
def test_what_can_not_be_fitted_jointly_is_refused(options, words):
    traits = TRAITS.assign(gappy=TRAITS["y1"].shift(), seen=1)
    with pytest.raises(cd.InputError, match=words):
        cd.fit(X, phenotypes=traits, joint=True, **options)


def test_classes_have_findings_each_and_one_classifier():
    X.to_csv("x.csv"), TRAITS.to_csv("traits.csv")
    fit = ["fit", "x.csv", "--phenotypes", "traits.csv", "--response", "type", "--out", "run"]
    assert "3 classes of type: 180 samples" in succeed(*fit).out
    run = cd.open_run("run")
    assert run.summary["top_feature"].to_dict() == dict(zip(TYPES, ["g3", "g4", "g5"], strict=True))
    assert isinstance(run.model, cd.CopulaLassoClassifierCV)
    assert_allclose(run.model.coef_, cd.CopulaLassoClassifierCV().fit(X, TRAITS["type"]).coef_)
    assert_array_equal(cd.load("run").predict_proba(X), run.model.predict_proba(X))
    assert np.sum(run.info["confusion"]) == 180
    overall = run.accuracy.query("response == 'type'").set_index("measure")["value"]
    assert overall["accuracy"] == np.trace(run.info["confusion"]) / 180

    new, truth = study(seed=1)
    new.join(truth).to_csv("new.csv")
    for _ in range(2):
        succeed("predict", "run", "new.csv", "--out", "new.tsv")
    table, labels = read_result("new.tsv"), sorted(TYPES)
    assert table.columns.tolist() == ["prediction", *(f"probability[{name}]" for name in labels)]
    scores = cd.predict("run", "new.csv", response="type").attrs["accuracy"]
    right = np.mean(table["prediction"].str.removeprefix("'") == truth["type"])
    assert [row["value"] for row in scores] == pytest.approx(
        [right, log_loss(truth["type"], table.iloc[:, 1:])]
    )
    assert abs(right - overall["accuracy"]) < 0.1
    assert right > 0.75

    before = stamps(Path("run"))
    assert "finished already" in succeed(*fit).err
    assert stamps(Path("run")) == before
    assert "joint Lasso alone" in refusal(
        "predict", "run", "x.csv", "--model", "signals", "--out", "n"
    )


def test_classes_combine_with_batches_groups_and_covariates():
    traits = TRAITS.copy()
    # One site lacks a class, and each has its own scale.
    traits = traits[(traits["site"] != 0) | (traits["type"] != TYPES[0])]
    scaled = X.loc[traits.index].mul(10.0 ** traits["site"], axis=0)
    options = {"batch": "site", "group": "donor", "covariates": "y0", "signals": False}
    run = cd.fit(scaled, "type", phenotypes=traits, **options)
    assert (run.summary["samples"] == len(traits)).all()
    found = run.predict(scaled, phenotypes=traits)
    assert (found["prediction"] == traits["type"]).mean() > 0.75
    assert found.loc[traits["site"] == 0, f"probability[{TYPES[0]}]"].mean() < 0.02
    gain = run.accuracy.query("response == 'type' and measure == 'gain'")
    assert gain["ci_low"].item() > 0.1


@pytest.mark.parametrize(
    "words",
    [
        ["mild", "moderate", "severe"],
        ["Low", "Intermediate", "High"],
        ["Stage I", "Stage IIb", "Stage IV"],
        ["G1", "G2", "G3"],
        ["I", "II", "III"],
        ["never", "former", "current"],
        ["PD", "SD", "PR"],
    ],
)
def test_ordered_words_are_refused_until_their_order_is_given(words):
    codes = TRAITS["grade"].map({"mild": 0, "moderate": 1, "severe": 2})
    table = X.assign(y=np.array(words)[codes])
    with pytest.raises(cd.InputError, match=f"`order='{','.join(words)}'`"):
        cd.fit(table, "y")
    found, expected = (
        cd.fit(table, "y", order=words, **QUICK),
        cd.fit(X.assign(y=codes), "y", **QUICK),
    )
    assert_frame_equal(found.coefficients, expected.coefficients)
    assert set(found.predict(X)["prediction"]) == set(words)
    assert any("3 values of 'y' are taken as ordered" in line for line in expected.notes)


def test_an_order_must_place_every_value_and_serves_many_responses():
    with pytest.raises(cd.InputError, match="lacks 'moderate'"):
        cd.fit(X, "grade", phenotypes=TRAITS, order="mild,severe")
    run = cd.fit(
        X, ["grade", "y0", "type"], phenotypes=TRAITS, order="MILD,moderate,severe,x", **QUICK
    )
    assert run.summary["status"].tolist()[:2] == ["ok", "ok"]
    assert "a run of its own" in run.summary.loc["type", "status"]


def test_a_class_of_a_few_samples_is_refused_with_the_remedy():
    types = TRAITS["type"].mask(np.arange(180) < 2, "unknown")
    with pytest.raises(cd.InputError, match=r"'unknown' \(2\).*`where=\{'type': \['=NK'"):
        cd.fit(X, "type", phenotypes=types)


@pytest.mark.parametrize("y", [TRAITS["y0"] > 0, TRAITS["type"], TRAITS["type"].factorize()[0]])
def test_the_classifier_works_with_scikit_learns_scorers(y):
    scoring = "roc_auc" if len(set(y)) == 2 else "roc_auc_ovr"
    assert cross_val_score(cd.CopulaLassoClassifierCV(), X, y, scoring=scoring, cv=3).mean() > 0.8
    model = pickle.loads(pickle.dumps(cd.CopulaLassoClassifierCV().fit(X, y)))
    assert_array_equal(model.classes_, np.unique(y))
    chances = model.predict_proba(X)
    assert_allclose(chances.mean(axis=0), np.unique(y, return_counts=True)[1] / 180, atol=0.03)
    assert roc_auc_score(y == model.classes_[1], chances[:, 1]) > 0.8
