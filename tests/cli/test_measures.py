"""Choosing a measure on the command line, and runs from before there was a choice."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import copuladask as cd
from tests import naive
from tests.api.support import MEASURES, assert_matches_stored, assert_same_table, every_measure
from tests.cli.support import make_study, read_result, refusal, stamps, succeed
from tests.support import ROOT

STORED = ROOT / "tests" / "api" / "stored"
OLD_FIT = ("fit", "study.csv", "--response", "y", "--out")


def flags(measure):
    return [word for name, value in measure.items() for word in (f"--{name}", value)]


@pytest.fixture
def hiv(shared_data, here):
    files = shared_data / "hiv_mutations.csv.gz", "--phenotypes", shared_data / "hiv_resistance.csv"
    return "fit", *files, "--response", "AZT", "--out", "run"


@pytest.fixture
def old(here):
    shutil.copytree(STORED, here, dirs_exist_ok=True)


def test_the_textbook_azt_mutations_are_found_with_their_signs(hiv):
    result = succeed(*hiv)
    known = ["RT41L", "RT67N", "RT70R", "RT210W", "RT215Y", "RT215F", "RT184V"]
    table = read_result("run/coefficients.tsv").loc[known]
    assert np.sign(table["estimate"]).tolist() == [1] * 6 + [-1]
    assert (table["p_adjusted"] < 0.05).all()
    assert "Warning" not in result.err
    choice = "normal scores, because 228 of 228 features are heavily tied"
    report, about = (
        Path("run/report.html").read_text(),
        json.loads(Path("run/run.json").read_text()),
    )
    assert choice in result.out
    assert choice in report
    assert 'id="warnings"' not in report
    assert (about["correlation"], about["settings"]["correlation"]) == ("normal-scores", "auto")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("ties", ["tau-b", "latent"])
@pytest.mark.slow
def test_kendall_on_mutations_is_warned_of_wherever_its_results_are_shown(hiv, ties):
    for run in "first", "finished", "restored":
        if run == "restored":
            Path("run/report.html").unlink()
        lines = succeed(*hiv, "--ties", ties, "--quiet").err.splitlines()
        assert len(lines) == 2
        assert all(line.endswith("--correlation normal-scores.") for line in lines)
        top = Path("run/report.html").read_text().split("<main>")[1].split('id="findings"')[0]
        assert top.count("--correlation normal-scores") == 2
    assert len(json.loads(Path("run/run.json").read_text())["warnings"]) == 2


@every_measure
def test_each_measure_plans_fits_and_predicts_as_in_python(here, measure):
    frame = make_study().round(1)
    frame.to_csv("data.csv")
    fit = ("fit", "data.csv", "--response", "y", "--out", "run", *flags(measure))
    assert "because it was asked for" in succeed(*fit, "--dry-run").out
    succeed(*fit)
    succeed("predict", "run", "data.csv", "--out", "new.tsv")
    y = frame.pop("y")
    model = cd.CopulaLassoCV(**measure).fit(frame, y)
    assert_same_table(read_result("run/coefficients.tsv"), model.infer(frame, y))
    assert_allclose(read_result("new.tsv").iloc[:, 0], model.predict(frame))

    corr = (
        "corr",
        "data.csv",
        "--out",
        "m.zarr",
        "--kind",
        "latent",
        "--drop",
        "y",
        *flags(measure),
    )
    assert "Estimated time" in succeed(*corr, "--dry-run").out
    succeed(*corr)
    expected = cd.latent_correlation(frame, **measure)
    assert_allclose(zarr.open("m.zarr")["matrix"][:], expected, atol=1e-7)


def test_a_dry_run_foresees_the_choice(here):
    make_study().assign(sex=["F", "M"] * 45).to_csv("data.csv")
    fit = ("fit", "data.csv", "--response", "y", "--out", "run")
    for extra, choice in (
        (("--drop", "sex"), "Kendall's tau, because no column is heavily tied."),
        (("--covariate", "sex"), "normal scores, because a covariate is an indicator."),
    ):
        assert choice in succeed(*fit, *extra, "--overwrite", "--dry-run").out
        assert choice in succeed(*fit, *extra, "--overwrite").out


def test_corr_resolves_auto_to_the_measure_that_it_stores(old):
    corr = ("corr", "study.csv", "--out", "m.zarr", "--kind", "latent", "--correlation")
    assert "correlation normal-scores" in succeed(*corr, "auto").out
    expected = np.corrcoef(naive.normal_scores(read_result("study.csv", ",").to_numpy()).T)
    assert_allclose(zarr.open("m.zarr")["matrix"][:], expected, atol=1e-7)
    assert "finished already" in succeed(*corr, "normal-scores").err


def test_measures_that_disagree_are_refused(fitted):
    fit = ("fit", "data.csv", "--response", "y", "--out")
    both = ("--correlation", "spearman", "--ties", "latent")
    assert "--ties latent goes with --correlation kendall" in refusal(*fit, "new", *both)
    assert "correlation was 'auto'" in refusal(*fit, "run", "--correlation", "spearman")
    assert "needs --kind latent" in refusal("corr", "data.csv", "--out", "new", *both[:2])
    assert not Path("new").exists()


@pytest.mark.parametrize("extra", [[], ["--ties", "tau-b"], ["--correlation", "kendall"]], ids=str)
def test_a_finished_run_of_version_1_is_kept_and_called_doubtful(old, extra):
    def results():
        return {path: at for path, at in stamps(Path("run-v1")).items() if path.name[0] != "."}

    before = results()
    # The first time the input's times have changed; the second is answered from the record.
    for _ in range(2):
        result = succeed(*OLD_FIT, "run-v1", *extra, "--quiet")
        assert "Tested 5 features" in result.out
        (line,) = result.err.splitlines()
        assert "doubtful" in line
        assert line.endswith(
            "--correlation normal-scores, and write to a new output or add --overwrite."
        )
    assert results() == before
    assert succeed("status", "run-v1").out.endswith("Finished.\n")
    succeed("predict", "run-v1", "study.csv", "--out", "new.tsv")


def test_overwriting_a_run_of_version_1_takes_todays_default(old):
    assert "other settings" in refusal(*OLD_FIT, "run-v1", *flags(MEASURES["normal-scores"]))
    assert "doubtful" not in succeed(*OLD_FIT, "run-v1", "--overwrite").err
    assert cd.load("run-v1").correlation_ == "normal-scores"
    assert "doubtful" not in succeed(*OLD_FIT, "run-v1").err


@pytest.mark.parametrize("lost", ["coefficients.tsv", "model/model.json"])
def test_a_run_of_version_1_is_completed_with_its_own_measure(old, lost):
    assert "ties was 'latent'" in refusal(*OLD_FIT, "run-v1-latent")
    for run, extra in ("run-v1", []), ("run-v1-latent", ["--ties", "latent"]):
        Path(run, lost).unlink()
        assert succeed(*OLD_FIT, run, *extra).err.count("doubtful") == 1
        tables = (read_result(place / run / "coefficients.tsv") for place in (Path(), STORED))
        assert_matches_stored(*tables)
        assert cd.load(run).ties == cd.load(STORED / run).ties


def test_a_run_of_version_1_without_heavy_ties_is_not_doubted(old):
    result = succeed(*OLD_FIT, "run-v1-untied", "--drop", "snp0", "--drop", "snp1", "--quiet")
    assert not result.err
