"""A run with batches and groups in a folder: the command, `batches.tsv`, the report, resuming."""

import logging
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from tests import naive_designs
from tests.cli.support import read_result, refusal, stamps, succeed
from tests.designs.support import DESIGNS, assert_same_findings, fit, ignore_warnings, study

FEATURES, TRAITS = study()
# An echo of g0, which only the scan finds, and a cause that one cohort lacks.
FEATURES["g9"] += 1.5 * FEATURES["g0"]
FEATURES["g1"] = FEATURES["g1"].mask(TRAITS["cohort"] == "west")
COMMAND = ["fit", "data.csv", "--phenotypes", "traits.csv", "--out", "run"]
COMMAND += ["--validate", "none", "--response"]
pytestmark = ignore_warnings


@pytest.fixture(autouse=True)
def _beside_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FEATURES.to_csv("data.csv")
    TRAITS.to_csv("traits.csv")


def by_batch(folder="run"):
    text = dict.fromkeys(["feature", "batch"], str)
    return pd.read_csv(f"{folder}/batches.tsv", sep="\t", dtype=text)


@pytest.mark.parametrize("response", ["y", "trait"])
def test_the_command_plans_fits_and_predicts(response):
    command = *COMMAND, response, "--group", "donor", "--batch", "cohort"
    plan = succeed(*command, "--dry-run").out
    assert f"of {len(TRAITS) if response == 'y' else 36} samples" in plan
    assert not Path("run").exists()
    assert "in 3 batches" in succeed(*command).out
    expected = fit(FEATURES, TRAITS, response, **DESIGNS["nested"])
    assert_same_findings(cd.open_run("run"), expected, 1e-5)
    assert "batches.tsv: done" in succeed("status", "run").out
    before = stamps(Path("run"))
    assert "finished already" in succeed(*command).err
    assert stamps(Path("run")) == before
    assert "batch was 'cohort'" in refusal(*command[:-2])
    succeed("predict", "run", "data.csv", "--phenotypes", "traits.csv", "--out", "new.tsv")
    assert_allclose(read_result("new.tsv"), expected.predict(FEATURES, phenotypes=TRAITS))


def test_a_refusal_names_the_commands_options():
    line = refusal(*COMMAND, "y", "--group", "donor", "--correlation", "kendall")
    assert "--group" in line
    assert "--correlation" in line


@pytest.mark.parametrize("name", ["donor", "cohort"])
def test_a_changed_label_is_another_input(name):
    fit(FEATURES, TRAITS, out="run", **DESIGNS["nested"])
    traits = TRAITS.assign(**{name: np.roll(TRAITS[name], 1)})
    with pytest.raises(cd.InputError, match="overwrite"):
        fit(FEATURES, traits, out="run", **DESIGNS["nested"])


class Interrupter(logging.Handler):
    def __init__(self, message):
        super().__init__()
        self.message = message

    def emit(self, record):
        if record.getMessage().startswith(self.message):
            raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("y", "Looking for signals"),
        ("trait", "Looking for signals"),
        (["y", "trait", "case"], "Response 1 of"),
    ],
)
def test_an_interrupted_run_resumes(response, message, caplog, monkeypatch):
    options = {"response": response, "covariates": "age", **DESIGNS["nested"]}
    fit(FEATURES, TRAITS, out="whole", **options)
    caplog.set_level(logging.DEBUG, "copuladask")
    with monkeypatch.context() as patch:
        patch.setattr(logging.getLogger("copuladask"), "handlers", [Interrupter(message)])
        with pytest.raises(KeyboardInterrupt):
            fit(FEATURES, TRAITS, out="run", **options)
    assert "batches.tsv: left to do" in cd.status("run")
    fit(FEATURES, TRAITS, out="run", **options)
    for name in "coefficients.tsv", "signals.tsv", "batches.tsv":
        assert Path("run", name).read_bytes() == Path("whole", name).read_bytes()
    Path("run/batches.tsv").unlink()
    assert not cd.status("run").finished
    fit(FEATURES, TRAITS, out="run", **options)
    assert_frame_equal(by_batch(), by_batch("whole"))


def test_the_table_of_batches_has_each_findings_partial_correlations():
    features = FEATURES.assign(g1=study()[0]["g1"])
    fit(features, TRAITS, batch="cohort", covariates="age", out="run")
    table, cohorts = by_batch().set_index(["feature", "batch"]), TRAITS["cohort"].to_numpy()
    held = table["held_fixed"].droplevel(1).to_dict()
    assert [held[name] for name in ("g0", "g1", "g9")] == ["findings", "findings", "covariates"]
    values = features.join(TRAITS[["y", "age"]])
    scores = 0 * values + naive_designs.batch_scores(values.to_numpy(), cohorts)
    for feature, others in {"g0": ["age", "g1"], "g1": ["age", "g0"], "g9": ["age"]}.items():
        left = naive_designs.residuals(scores[[feature, "y"]].to_numpy(), scores[others].to_numpy())
        for cohort in np.unique(cohorts):
            row, pair = table.loc[feature, cohort], left[cohorts == cohort]
            assert row["n"] == len(pair)
            assert row["correlation"] == pytest.approx(np.corrcoef(pair.T)[0, 1], abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"signals": False}, {"infer": "none"}], ids=str)
def test_the_report_shows_a_batch_that_disagrees_or_lacks_the_feature(options):
    reversed_in_east = FEATURES["g0"].mask(TRAITS["cohort"] == "east", -0.2 * FEATURES["g0"])
    fit(FEATURES.assign(g0=reversed_in_east), TRAITS, batch="cohort", out="run", **options)
    table = by_batch().set_index(["feature", "batch"])
    assert table.loc["g1", "n"]["west"] == 0
    assert table.loc["g1", "correlation"].isna().tolist() == [False, False, True]
    rows = Path("run/report.html").read_text().split('id="by-batch"')[1].split("</table>")[0]
    (row,) = (line for line in rows.splitlines() if ">g1<" in line)
    assert "2 of 2" in row
    assert row.count('class="down"') == 2
    assert "–" in row
    (row,) = (line for line in rows.splitlines() if ">g0<" in line)
    assert "2 of 3" in row


def test_a_run_with_no_finding_has_an_empty_table():
    fit(FEATURES[["g4", "g7"]], TRAITS, batch="cohort", out="run")
    assert by_batch().columns.tolist() == ["feature", "batch", "n", "correlation", "held_fixed"]
    assert by_batch().empty
    cd.open_run("run").report("again.html")
    assert 'id="by-batch"' not in Path("again.html").read_text()


def test_the_table_of_batches_follows_a_new_level():
    options = {"batch": "cohort", "level": 0.05, "adjust": "bh"}
    fit(FEATURES, TRAITS, out="fresh", **options)
    fit(FEATURES, TRAITS, batch="cohort", out="run")
    assert len(by_batch()) < len(by_batch("fresh"))
    fit(FEATURES, TRAITS, out="run", **options)
    assert_frame_equal(by_batch(), by_batch("fresh"))


def test_many_responses_stack_their_tables_of_batches():
    many = fit(FEATURES, TRAITS, ["y", "trait"], out="run", **DESIGNS["nested"])
    for name in many:
        fit(FEATURES, TRAITS, name, out=name, **DESIGNS["nested"])
        own = by_batch().query("response == @name").drop(columns="response")
        assert_frame_equal(own.reset_index(drop=True), by_batch(name))
        cd.open_run("run")[name].report("page.html")
        assert 'id="by-batch"' in Path("page.html").read_text()
    assert "For 1 response, each “donor” (36 groups)" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    "labels", [["<img src=x>", "=1+1", "two\r\nlines"], ["007", "1e3", "x\ty"]]
)
def test_users_labels_stay_text(labels):
    name, feature = "<script>window.ran = 1</script>", "<b>{{ 7 * 7 }}"
    cohorts = TRAITS["cohort"].map(dict(zip(["east", "north", "west"], labels, strict=True)))
    traits = TRAITS.assign(**{name: cohorts, name + "!": TRAITS["donor"]})
    features = FEATURES.rename(columns={"g0": feature})
    result = fit(features, traits, batch=name, group=name + "!", out="run")
    page = Path("run/report.html").read_text()
    assert not any(text in page for text in (name, feature, "<img src=x>"))
    assert f"<bdi>{escape(labels[0])}</bdi>" in page
    assert not any(cell.startswith("=") for cell in by_batch()["batch"])
    opened = cd.open_run("run")
    opened.report("again.html")
    assert Path("again.html").read_text() == page
    assert_frame_equal(*(x.predict(features, phenotypes=traits) for x in (opened, result)))
