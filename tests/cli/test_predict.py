import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copuladask as cd
from tests.cli.support import make_study, read_result, refusal, stamps, succeed


def test_features_are_matched_by_name_and_only_the_selected_are_needed(fitted):
    model, new = cd.load("run"), make_study(seed=1).drop(columns="y")
    new.loc["s2", "g0"] = np.nan
    new.loc[:, model.coef_ != 0].iloc[:, ::-1].assign(remark="text").to_csv("new.csv")
    result = succeed("predict", "run", "new.csv", "--out", "out/new.csv", "--level", 0.5)
    assert "1 missing value" in result.err
    table = read_result("out/new.csv", ",")
    assert table.columns.tolist() == ["prediction", "interval_low", "interval_high"]
    assert table.index.equals(new.index)
    assert_allclose(table["prediction"], model.predict(new))
    assert_allclose(table.iloc[:, 1:], model.predict_interval(new, 0.5))
    new.drop(columns=["g0", "g1"]).to_csv("new.csv")
    assert "'g1'" in refusal("predict", "run", "new.csv", "--out", "new.tsv")


def test_a_binary_response_gets_classes_and_a_probability(here):
    frame = make_study()
    frame["y"] = np.where(frame["y"] > 0, "sick", "healthy")
    frame.to_csv("data.csv")
    result = succeed("fit", "data.csv", "--response", "y", "--out", "run", "--ties", "latent")
    assert "'sick' = 1" in result.err
    assert "y = sick" in result.out
    assert "that of 'sick'" in succeed("predict", "run", "data.csv", "--out", "new.tsv").err
    table = read_result("new.tsv")
    assert (table["prediction"] == frame["y"]).mean() > 0.8
    assert ((table["probability"] > 0.5) == (table["prediction"] == "sick")).all()


def test_a_model_saved_without_names_matches_by_position(here):
    values = make_study().to_numpy()
    model = cd.CopulaLasso().fit(values[:, :-1], values[:, -1])
    model.save("model")
    np.save("new.npy", values[:, :-1])
    succeed("predict", "model", "new.npy", "--out", "new.tsv")
    assert_allclose(read_result("new.tsv")["prediction"], model.predict(values[:, :-1]))
    assert "Saved CopulaLasso" in succeed("status", "model").out


@pytest.mark.parametrize("out", ["data.csv", "link.csv", "run", "run/coefficients.tsv"])
def test_inputs_are_never_overwritten(fitted, out):
    os.link("data.csv", "link.csv")
    before = stamps(Path())
    refusal("predict", "run", "data.csv", "--out", out, "--overwrite")
    assert stamps(Path()) == before


def test_only_predictions_are_replaced_unasked(fitted):
    predict = ("predict", "run", "data.csv", "--out", "new.tsv")
    Path("new.tsv").write_text("sample\tweight\n")
    assert "not a table of predictions" in refusal(*predict)
    assert Path("new.tsv").read_text() == "sample\tweight\n"
    succeed(*predict, "--overwrite")
    wide = read_result("new.tsv")
    succeed(*predict, "--level", 0.5)
    assert read_result("new.tsv")["interval_high"].mean() < wide["interval_high"].mean()
