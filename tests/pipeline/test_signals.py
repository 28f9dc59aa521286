"""The signals of a run: known answers on real tables, the new columns, and what is said."""

import json
import shutil
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import copuladask as cd
from tests.cli.support import make_study, read_result, refusal, succeed
from tests.naive_signals import scores
from tests.pipeline.support import COVARIATES, FLAGS, study

FEATURES, TRAITS = study()
FILES = "data.csv", "--phenotypes", "traits.csv"


def members(model):
    return set(model.signals_["feature"])


@pytest.fixture(scope="module")
def mice(shared_data):
    X = cd.read_table(shared_data / "mice_genotypes.csv.gz").to_pandas()
    traits = pd.read_csv(shared_data / "mice_phenotypes.csv", index_col=0).loc[X.index]
    return X.assign(male=traits["GENDER"] == "M"), traits


@pytest.mark.parametrize(("trait", "marker"), [("ALP", "rs13478010_T"), ("HDL", "rs13476237_A")])
@pytest.mark.slow
def test_the_mice_give_their_known_loci(trait, marker, mice, shared_data):
    X, traits = mice
    chromosomes = pd.read_csv(shared_data / "mice_map.csv.gz", index_col=0, dtype=str)["chromosome"]
    model = cd.CopulaSuSiE(covariates=["male"]).fit(X, traits[f"Biochem.{trait}"], chromosomes)
    assert marker in set(model.signals_.query("distinct")["feature"])


def test_3tc_gives_its_known_mutations(shared_data):
    files = shared_data / "hiv_mutations.csv.gz", shared_data / "hiv_resistance.csv"
    signals = cd.fit(files[0], "3TC", phenotypes=files[1], infer="none").signals.set_index(
        "feature"
    )
    assert signals.index[0] == "RT184V"
    assert (signals.loc[["RT184V", "RT65R"], ["estimate", "probability"]] > [0, 0.95]).all(
        axis=None
    )


@pytest.mark.slow
def test_b_cells_give_their_known_markers(shared_data):
    with warnings.catch_warnings(action="ignore"):
        cells = anndata.read_h5ad(shared_data / "formats" / "pbmc68k_reduced.h5ad").raw.to_adata()
    cells.obs["B"] = cells.obs["bulk_labels"] == "CD19+ B"
    result = cd.fit(cells, "B", infer="none")
    signals = result.signals
    assert "may mark a group of samples" in " ".join(str(result).split())
    assert {"CD79A", "MS4A1"} <= set(signals["feature"][signals["estimate"] > 0])


def test_a_run_has_the_estimators_signals_and_the_new_columns(by_command):
    joined = FEATURES.join(TRAITS, how="inner")
    fixed = pd.get_dummies(joined[COVARIATES], drop_first=True)
    X = joined[FEATURES.columns].join(fixed)
    model = cd.CopulaSuSiE(covariates=list(fixed)).fit(X, joined["y"])
    stored = pd.read_csv("run/signals.tsv", sep="\t")
    assert set(stored["feature"]) == {"g0", "g1"}
    assert_frame_equal(stored, model.signals_, atol=1e-6)
    assert_frame_equal(cd.open_run("run").signals, stored)

    table = read_result("run/coefficients.tsv")
    assert table.columns[-12:].tolist() == [
        *("status", "marginal", "marginal_p", "pip", "signal", "same_as"),
        *("n", "marginal_q", "mixed", "mixed_p", "mixed_q", "selected_share"),
    ]
    assert_allclose(table["pip"], [*model.pip_[:12], np.nan, np.nan, np.nan], atol=1e-6)
    assert table["signal"].dropna().to_dict() == stored.set_index("feature")["signal"].to_dict()
    design = np.column_stack([np.ones(len(X)), scores(fixed.to_numpy(float))])
    both = scores(joined[[*FEATURES.columns, "y"]].to_numpy())
    left = both - design @ np.linalg.lstsq(design, both)[0]
    r = np.corrcoef(left.T)[-1, :-1]
    freedom = len(X) - 5
    assert_allclose(table["marginal"][:12], r, atol=1e-9)
    expected = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    assert_allclose(table["marginal_p"][:12], expected, rtol=1e-6)

    about = json.loads(Path("run/run.json").read_text())
    assert about["signals"]["count"] == about["counts"]["associated"] == 2
    assert all(0.6 < about["held_out"][name]["r2"] < 0.95 for name in ("lasso", "signals"))
    places = [
        by_command.out.index(words) for words in ("Found 2 signals", "by itself", "Needed given")
    ]
    assert places == sorted(places)
    strongest = ", ".join(FEATURES.columns[np.argsort(-np.abs(r))[:2]])
    assert f"The strongest: {strongest}." in " ".join(by_command.out.split())
    assert "on its own" not in by_command.out + Path("run/report.html").read_text()


def test_a_rare_feature_and_a_rare_outcome_that_meet_by_chance_are_no_finding():
    rows = np.arange(600)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 200))).add_prefix("g")
    # Three of five carriers are cases, which the normal tail puts at z = 5.7.
    X = X.assign(chance=1.0 * np.isin(rows, [0, 1, 2, 100, 101]), y=rows < 30)
    result = cd.fit(X, "y", infer="none")
    exact = stats.hypergeom.sf(2, 600, 30, 5)
    assert exact / 3 < result.coefficients.loc["chance", "marginal_p"] < 3 * exact
    assert result.signals.empty
    found = cd.fit(X.assign(cause=1.0 * (np.abs(rows - 27) < 6)), "y", infer="none")
    assert found.signals["feature"].tolist() == ["cause"]


def test_the_signal_model_predicts_from_a_run_a_copy_and_a_result(by_command):
    succeed("predict", "run", *FILES, "--model", "signals", "--out", "found.tsv")
    found, result = read_result("found.tsv"), cd.open_run("run")
    assert_frame_equal(result.predict(FEATURES, phenotypes=TRAITS, model="signals"), found)
    assert not np.allclose(result.predict(FEATURES, phenotypes=TRAITS), found)
    shutil.move("run/model", "copy")
    succeed("predict", "copy", *FILES, "--model", "signals", "--out", "copied.tsv")
    assert_frame_equal(read_result("copied.tsv"), found)
    assert_allclose(cd.load("copy/signals").predict(FEATURES.join(TRAITS)), found["prediction"])
    assert found["prediction"].corr(TRAITS["y"]) > 0.9


def test_without_signals_none_is_written_and_a_users_file_of_that_name_stays(by_command):
    printed = succeed("fit", *FILES, *FLAGS, "--out", "run", "--no-signals", "--overwrite").out
    assert "signal" not in printed
    assert not Path("run/model/signals").exists()
    assert not Path("run/signals.tsv").exists()
    assert read_result("run/coefficients.tsv")[["pip", "signal"]].isna().all(axis=None)
    result = cd.open_run("run")
    assert result.signals.empty
    assert result.signals.columns[:2].tolist() == ["signal", "feature"]
    assert "--no-signals" in refusal("predict", "run", *FILES, "--model", "signals", "--out", "p")
    Path("run/signals.tsv").write_text("mine")
    assert "not a part" in refusal("fit", *FILES, *FLAGS, "--out", "run", "--overwrite")
    succeed("fit", *FILES, *FLAGS, "--out", "run", "--no-signals", "--overwrite")
    assert Path("run/signals.tsv").read_text() == "mine"


def test_lost_signals_are_made_again(by_command):
    content = Path("run/signals.tsv").read_bytes()
    shutil.rmtree("run/model/signals")
    assert "Restoring signals.tsv" in succeed("fit", *FILES, *FLAGS, "--out", "run").err
    assert Path("run/signals.tsv").read_bytes() == content


def test_a_collinear_row_names_the_feature_that_stands_for_it(tmp_path):
    frame = make_study(300).rename(columns={"g0": "007"})
    noise = np.random.default_rng(0).normal(0, 0.005, 300)
    frame = frame.assign(copy=-frame["007"], near=np.log(frame["g5"]) + noise)
    cd.fit(frame, "y", out=tmp_path)
    table = cd.open_run(tmp_path).coefficients
    expected = {"007": "007", "copy": "007", "g5": "near", "near": "g5"}
    assert table["same_as"].dropna().to_dict() == expected
    assert set(table.index[table["status"] == "collinear"]) == set(expected)
    assert "collinear: see 007" in (tmp_path / "report.html").read_text()


def test_finding_nothing_is_explained():
    frame = make_study(200, 60)
    noise = np.random.default_rng(3).normal(size=200)
    said = " ".join(str(cd.fit(frame.assign(y=noise), "y")).split())
    assert "Found no signal" in said
    assert "With 200 samples, a feature must explain about" in said
    assert "don't allow for it" not in said
