"""The background in runs: many responses, resuming, changed inputs and the command."""

import json
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.methods.background import kinship
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.scan import SCAN
from copuladask.pipeline.steps.signals import SIGNALS
from tests.background.support import assert_same_run, siblings, strict
from tests.cli.support import read_result, refusal, stamps, succeed
from tests.support import slow

pytestmark = strict
COHORT = siblings()
GIVEN, MANY = COHORT.genotypes.T.corr(), ["y", "z"]


def forbid(monkeypatch, *steps):
    for step in steps:
        monkeypatch.setattr(
            step, "run", lambda _, step=step: pytest.fail(f"{step.name} ran again.")
        )


@pytest.mark.parametrize(
    "options",
    [{}, {"annotations": None}, {"kinship": GIVEN}, {"kinship": GIVEN, "group": "family"}],
    ids=["chromosomes", "clusters", "given", "given and groups"],
)
def test_many_responses_equal_single_runs(options):
    traits = COHORT.traits.assign(z=COHORT.traits["z"].mask(np.arange(160) < 9))
    cohort, options = replace(COHORT, traits=traits), options | {"signals": True}
    many = cohort.fit(["y", "z", "case"], **options)
    for name in many:
        found, expected = many[name], cohort.fit(name, **options)
        assert found.coefficients.columns.tolist() == expected.coefficients.columns.tolist()
        assert_same_run(found, expected)


@pytest.mark.parametrize(
    ("step", "response"), [(SCAN, "y"), (SIGNALS, MANY), slow(SCAN, MANY), slow(SIGNALS, "y")]
)
def test_an_interrupted_run_resumes_with_its_background(step, response, monkeypatch):
    monkeypatch.setattr(kinship, "MOST_HELD", 0)
    expected = COHORT.fit(response, signals=True)

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(step, "run", interrupt)
        with pytest.raises(KeyboardInterrupt):
            COHORT.fit(response, signals=True, out="run")
    if response == "y":
        forbid(monkeypatch, LASSO, *[SIGNALS] * (step is SCAN))
    for name in "_relate", "_tabulate":
        monkeypatch.setattr(getattr(kinship, name), "__code__", (lambda *_: 1 / 0).__code__)
    found = COHORT.fit(response, signals=True, out="run")
    assert_same_run(*(each if response == "y" else each["y"] for each in (found, expected)))


@pytest.mark.parametrize(
    ("option", "response"),
    [("annotations", "y"), ("kinship", MANY), slow("annotations", MANY), slow("kinship", "y")],
)
@pytest.mark.slow
def test_new_chromosomes_or_kinship_redo_the_signals_and_the_scan(option, response, monkeypatch):
    before, after = {
        "annotations": (COHORT.places, COHORT.places.assign(chromosome=1 + np.arange(120) // 60)),
        "kinship": (GIVEN, COHORT.genotypes.iloc[:, 40:].T.corr()),
    }[option]
    COHORT.write()
    options = {"phenotypes": "traits.csv", "infer": "none", option: "changing.csv"}

    def fit(**more):
        result = cd.fit("genotypes.csv", response, **options, **more)
        return result if response == "y" else result["y"]

    before.to_csv("changing.csv")
    first = fit(out="run").coefficients
    after.to_csv("changing.csv")
    expected = fit()
    assert (first["mixed"] - expected.coefficients["mixed"]).abs().max() > 0.01
    forbid(monkeypatch, LASSO)
    assert_same_run(fit(out="run"), expected)
    assert cd.status("run").finished
    # The same content in a new file changes nothing.
    written = stamps(Path("run"), "[!.]*")
    after.to_csv("changing.csv")
    assert_same_run(fit(out="run"), expected)
    assert stamps(Path("run"), "[!.]*") == written


def test_new_positions_alone_refit_nothing(monkeypatch):
    COHORT.fit(signals=True, out="run")
    forbid(monkeypatch, LASSO, SIGNALS, SCAN)
    result = COHORT.fit(signals=True, out="run", annotations=COHORT.places.assign(position=7))
    assert set(result.coefficients["position"]) == {7}
    assert result.info["background"]["kind"] == "chromosomes"


def test_the_command_takes_a_background_and_a_kinship():
    command = "fit", *COHORT.write(), "--response", "y", "--infer", "none", "--no-signals"
    GIVEN.to_csv("kinship.tsv", sep="\t")
    cases = {
        "chromosomes": ([], {}),
        "whole": (["--background", "whole"], {"background": "whole"}),
        "none": (["--background", "none"], {"background": "none"}),
        "given": (["--kinship", "kinship.tsv"], {"kinship": GIVEN}),
    }
    for kind, (flags, options) in cases.items():
        succeed(*command, *flags, "--out", kind)
        assert json.loads(Path(kind, "run.json").read_text())["background"]["kind"] == kind
        found, expected = read_result(f"{kind}/coefficients.tsv"), COHORT.fit(**options)
        assert_allclose(found["beta"], expected.coefficients["beta"], rtol=1e-4)
    assert "background was 'whole' and is now 'auto'" in refusal(*command, "--out", "whole")
    both = "--kinship", "kinship.tsv", "--background", "none", "--out", "both"
    assert "--kinship is a background" in refusal(*command, *both)
    assert "no file or folder k.rel" in refusal(*command, "--kinship", "k.rel", "--out", "absent")


def test_a_finished_run_of_release_0_2_on_genotypes_stays_as_it_is():
    with tarfile.open(Path(__file__).parents[1] / "api/stored/0.2/genotypes.tar.xz") as archive:
        archive.extractall(filter="data")
    before, stored = stamps(Path("run"), "[!.]*"), cd.open_run("run")
    assert len(stored.coefficients) > len(stored.signals) > 0
    for _ in range(2):
        succeed(
            "fit", "study.traw", "--phenotypes", "traits.csv", "--response", "y", "--out", "run"
        )
    assert stamps(Path("run"), "[!.]*") == before
    assert cd.status("run").finished
    assert stored.signal_model.background == "whole"
    assert not hasattr(stored.signal_model, "log_bayes_factors_")
    Path("run/coefficients.tsv").unlink()
    restored = cd.fit("study.traw", "y", phenotypes="traits.csv", out="run")
    assert not {"mixed", "marginal_q", "beta", "distinct"} & {
        *restored.coefficients,
        *restored.signals,
    }
    assert_allclose(restored.coefficients["pip"], stored.coefficients["pip"], rtol=1e-5)
    assert_frame_equal(restored.signals[stored.signals.columns], stored.signals, rtol=1e-5)
