import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copuladask as cd
from tests.cli.support import make_study, read_result, read_tests, refusal, succeed

FIT = ("fit", "genes.csv", "--phenotypes", "traits.csv", "--response", "y", "--out", "run")
PREDICT = ("predict", "run", "genes.csv", "--phenotypes", "traits.csv", "--out", "new.tsv")


@pytest.fixture
def study(here):
    genes = make_study()
    traits = pd.DataFrame({"y": genes.pop("y"), "batch": [*"CAB"] * 30, "plate": [1, 2, 10] * 30})
    traits["age"] = np.random.default_rng(1).uniform(20, 70, 90).round(2)
    traits["y"] = (traits["y"] + 2 * (traits["batch"] == "B")).round(6)
    traits.loc["s4", "batch"] = None
    genes.to_csv("genes.csv")
    traits[::-1].to_csv("traits.csv")
    return genes, traits


def test_text_becomes_indicators_in_the_fit_and_in_prediction(study):
    genes, traits = study
    result = succeed(*FIT, "--covariate", "batch", "--covariate", "age")
    assert "against 'A'" in result.err
    assert "adjusted for batch, age" in result.out
    X = genes.copy()
    for level in "BC":
        X[f"batch[{level}]"] = (traits["batch"] == level).astype(float).mask(traits["batch"].isna())
    X["age"] = traits["age"]
    model = cd.CopulaLassoCV(penalty_factor=[1] * 12 + [0] * 3).fit(X, traits["y"])
    pd.testing.assert_frame_equal(read_tests("run/coefficients.tsv"), model.infer(X, traits["y"]))
    about = json.loads(Path("run/run.json").read_text())
    assert about["covariates"] == {"batch": ["A", "B", "C"], "age": None}

    # New samples need not show every level.
    some = traits["batch"] != "A"
    genes[some].to_csv("genes.csv")
    succeed(*PREDICT)
    assert_allclose(read_result("new.tsv")["prediction"], model.predict(X[some]))
    assert "--phenotypes" in refusal("predict", "run", "genes.csv", "--out", "new.tsv")
    traits.replace({"batch": {"C": "D"}}).to_csv("traits.csv")
    assert "did not see: 'D'" in refusal(*PREDICT)


def test_numbers_can_be_labels(study):
    assert "--categorical" in succeed(*FIT, "--covariate", "plate", "--dry-run").err
    succeed(*FIT, "--categorical", "plate")
    assert read_result("run/coefficients.tsv").index[-2:].tolist() == ["plate[2]", "plate[10]"]
    succeed(*PREDICT)
    predicted = read_result("new.tsv")["prediction"]
    assert predicted.corr(study[1]["y"]) > 0.8


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([f"id{row}" for row in range(90)], "89 levels"),
        ([1.0, None, None] * 30, "missing for 60 of 90"),
        (["x", "y", "z"] * 30, "follows from the covariates before it"),
    ],
)
def test_an_unusable_covariate_is_named(study, values, cause):
    study[1].assign(other=values).to_csv("traits.csv")
    line = refusal(*FIT, "--covariate", "batch", "--covariate", "other")
    assert cause in line
    assert "'other" in line
    assert not Path("run").exists()


def test_covariates_from_the_data_keep_their_place(study):
    genes, traits = study
    first, rest = list(genes.columns[:2]), list(genes.columns[2:])
    genes.join(traits)[["y", *first, "batch", "age", *rest]].to_csv("all.csv")
    covariates = "--covariate", "age", "--covariate", "batch"
    fit = "fit", "all.csv", "--response", "y", *covariates, "--out", "run"
    succeed(*fit)
    table = read_result("run/coefficients.tsv")
    assert list(table.index) == [*first, "batch[B]", "batch[C]", "age", *rest]
    assert table.loc["batch[B]", "z"] > 3

    report = Path("run/report.html").read_text()
    Path("run/report.html").unlink()
    succeed(*fit)
    assert Path("run/report.html").read_text().count("batch[B]") == report.count("batch[B]")
    assert json.loads(Path("run/run.json").read_text())["counts"]["features"] == 12
