"""Patterns among the covariates give the run of the names that they stand for."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.io import load_study
from tests.cli.support import succeed
from tests.pipeline.support import study
from tests.report.test_methods import read as paragraph_in

FEATURES, TRAITS = study()
_GENERATOR = np.random.default_rng(8)
TRAITS = TRAITS.assign(
    **{name: _GENERATOR.normal(size=89).round(3) for name in ("PC1", "PC2", "y2")},
    lot_a=_GENERATOR.integers(3, size=89),
    lot_b=_GENERATOR.integers(2, size=89),
)
QUICK = {"signals": False, "infer": "selected", "validate": "none"}
NAMED = {"covariates": ["PC1", "PC2", "site"], "categorical": ["lot_a", "lot_b"]}


def covariates_of(data=FEATURES, phenotypes=TRAITS, response="y", **more):
    return list(load_study(data, response=response, phenotypes=phenotypes, **more).covariates)


def test_the_command_fits_predicts_and_restores_as_with_the_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FEATURES.to_csv("data.csv")
    TRAITS.to_csv("traits.csv")
    expected = cd.fit("data.csv", "y", phenotypes="traits.csv", **NAMED, **QUICK)
    command = ["fit", "data.csv", "--phenotypes", "traits.csv", "--response", "y", "--out", "run"]
    command += ["--covariate", "PC*", "--covariate", "si?e", "--categorical", "lot_*"]
    command += ["--no-signals", "--infer", "selected", "--validate", "none"]
    succeed(*command)
    (tmp_path / "run" / "coefficients.tsv").unlink()
    succeed(*command)
    found = cd.open_run("run")
    assert_frame_equal(found.coefficients, expected.coefficients, check_dtype=False)
    assert "lot_a[2]" in found.coefficients.index
    assert "'PC*' stands for 2 covariates: 'PC1', 'PC2'." in found.notes
    paragraph = paragraph_in(tmp_path / "run" / "report.html")
    assert "PC2" in paragraph
    assert "PC*" not in paragraph
    new = {"data": FEATURES.iloc[1:], "phenotypes": TRAITS}
    assert_frame_equal(cd.predict("run", **new), cd.predict(expected, **new))


def test_many_responses_are_passed_over():
    found = cd.fit(FEATURES, "y*", phenotypes=TRAITS, covariates="*", categorical="lot*", **QUICK)
    assert found.info["covariates"] == ["site", "age", "PC1", "PC2", "lot_a", "lot_b"]
    assert "lot_a[2]" in found["y2"].coefficients.index


def test_a_pattern_passes_over_what_has_another_use():
    traits = TRAITS.assign(donor_id=1, dead=1)
    labels = {"group": "lot_a", "batch": "SITE"}
    found = covariates_of(
        phenotypes=traits, covariates=["AGE", "*"], labels=labels, events=[["dead"]], drop="y2"
    )
    assert found == ["age", "PC1", "PC2", "lot_b"]


def test_an_exact_name_wins():
    traits = TRAITS.assign(**{"PC[12]": TRAITS["age"]})
    assert covariates_of(phenotypes=traits, covariates="PC[12]") == ["PC[12]"]
    assert covariates_of(covariates="PC[12]") == ["PC1", "PC2"]


def test_a_pattern_takes_numbers_and_text_out_of_the_data(tmp_path):
    own = TRAITS[["y", "age", "site"]].rename(columns={"age": "c_age", "site": "c_site"})
    FEATURES.join(own, how="inner").to_csv(tmp_path / "data.csv")
    found = load_study(tmp_path / "data.csv", response="y", covariates="c_*")
    assert list(found.table.features) == list(FEATURES)
    assert found.covariates["c_site"].to_dict() == TRAITS["site"].to_dict()


@pytest.mark.filterwarnings("ignore:Many samples have no match")
def test_a_sample_needs_a_row_where_a_pattern_finds_covariates():
    tables = [TRAITS[["y"]], TRAITS[["PC1", "PC2"]].iloc[:80], TRAITS[["age"]].iloc[:70]]
    found = load_study(FEATURES, response="y", phenotypes=tables, covariates="PC*")
    assert found.covariates.shape == (80, 2)


def test_zero_is_a_value_of_a_covariate_in_plinks_files(tmp_path):
    ids = pd.DataFrame({"FID": TRAITS.index, "IID": TRAITS.index}, TRAITS.index)
    ids.join(TRAITS[["y", "lot_a"]]).to_csv(tmp_path / "traits.txt", sep=" ", index=False)
    found = load_study(FEATURES, response="y", phenotypes=tmp_path / "traits.txt", covariates="l*")
    assert found.covariates["lot_a"].to_dict() == TRAITS["lot_a"].to_dict()


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("QC*", r"The covariate 'QC\*' is in neither"), ("y*", r"'y\*' fits only 'y', 'y2', and a")],
)
def test_a_pattern_that_stands_for_nothing_is_refused(pattern, message):
    with pytest.raises(cd.InputError, match=message):
        covariates_of(response=["y", "y2"], covariates=pattern)
