"""`--validate`: outer folds, beside runs that are made by hand without each."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

import copuladask as cd
from copuladask.model import validation
from copuladask.study import outer_folds
from tests.cli.support import read_result, stamps

pytestmark = pytest.mark.filterwarnings("ignore::copuladask.DataWarning")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(n=150):
    generator = np.random.default_rng(0)
    z, ids = generator.normal(size=(n, 14)), pd.Index([f"s{i}" for i in range(n)], name="sample")
    y = z[:, 0] - z[:, 1] + z[:, 12] + z[:, 13]
    traits = {
        "y": y,
        "case": 1 * (y > 0),
        "time": np.exp(y),
        "seen": 1 * (generator.random(n) < 0.7),
        "age": z[:, 12],
        "site": np.array(["east", "north", "west"])[np.arange(n) // 5 % 3],
        "donor": np.arange(n) // 5,
    }
    return pd.DataFrame(np.exp(z[:, :12]), ids).add_prefix("g"), pd.DataFrame(traits, ids)


X, TRAITS = study()


def fit(response="y", traits=TRAITS, **options):
    return cd.fit(X.loc[traits.index], response, phenotypes=traits, **options)


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"response": "y", "covariates": "age"}, "prediction"),
        ({"response": "case", "batch": "site", "validate": "site"}, "probability"),
        ({"response": "time", "event": "seen", "group": "donor"}, "risk"),
    ],
)
def test_an_outer_fold_is_predicted_by_a_run_that_never_saw_it(options, column):
    run = fit(**options, out="run")
    held_out, selected = read_result("run/held_out.tsv"), []
    for _, rows in held_out.groupby("fold"):
        alone = fit(**options | {"validate": "none"}, traits=TRAITS.drop(rows.index))
        selected.append(alone.coefficients["lasso"] != 0)
        for model in ("lasso", "signals"):
            found = alone.predict(X.loc[rows.index], phenotypes=TRAITS, model=model)
            assert_allclose(rows[model], found[column], atol=1e-5)
    assert_allclose(run.coefficients["selected_share"], np.mean(selected, axis=0))
    if "group" in options:
        assert (held_out["fold"].groupby(TRAITS["donor"]).nunique() == 1).all()


def test_each_cohort_has_its_rows_and_the_covariates_theirs():
    run = fit("case", validate="site", covariates=["age", "site"], out="run")
    held_out, table = read_result("run/held_out.tsv"), run.accuracy
    assert table.columns.tolist() == ["model", "held_out", "measure", "value", "ci_low", "ci_high"]
    found = table.set_index(["model", "held_out", "measure"])["value"]
    for site, rows in held_out.groupby("fold"):
        assert rows.index.equals(TRAITS.index[TRAITS["site"] == site])
        for model in ("lasso", "signals", "covariates"):
            auc = roc_auc_score(rows["observed"], rows[model])
            assert found[model, site, "auc"] == pytest.approx(auc)
        # Within a site, only age orders the samples. Its scores are coarser than it is.
        by_age = roc_auc_score(rows["observed"], TRAITS["age"][rows.index])
        assert found["covariates", site, "auc"] == pytest.approx(by_age, abs=0.01)
    gain = found["lasso", "all", "auc"] - found["covariates", "all", "auc"]
    assert found["lasso", "all", "gain"] == pytest.approx(gain)
    said = " ".join(str(run).split())
    assert "each of 3 cohorts left out in turn" in said
    assert "The features add clearly to the covariates" in said
    assert_frame_equal(cd.open_run("run").accuracy, table)


def test_features_that_add_nothing_are_said_to():
    run = fit(traits=TRAITS.assign(y=TRAITS["age"] + np.sin(np.arange(150) ** 2)), covariates="age")
    assert "The features add nothing clear to the covariates" in " ".join(str(run).split())


def test_auto_labels_the_tuned_figure_where_it_does_not_validate(monkeypatch):
    runs = [fit(validate="none"), fit(["y", "case"], out="many")]
    monkeypatch.setattr(outer_folds, "MOST_SAMPLES", 149)
    for run in (*runs, fit(out="large"), cd.open_run("large"), cd.open_run("many")):
        assert run.accuracy is None
        assert "selected_share" not in run.coefficients
        assert "It is tuned" in " ".join(str(run).split())
    assert not list(Path().glob("*/accuracy.tsv"))
    assert cd.status("large").finished
    assert "accuracy.tsv" not in cd.status("large")
    assert fit(validate="nested").accuracy is not None


def test_auto_never_fails_a_run_and_a_request_says_why_it_does():
    run = fit(traits=TRAITS[:10])
    assert run.accuracy is None
    assert any("outer folds can't be fitted" in line for line in run.notes)
    with pytest.raises(cd.InputError, match="without the fold '1' failed"):
        fit(traits=TRAITS[:10], validate="nested")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"validate": "sight"}, "takes auto, nested, none or a name"),
        ({"validate": "age"}, "needs 2 to 100"),
        ({"validate": "y"}, "the response itself"),
        ({"validate": "case", "group": "donor"}, "keep each group whole"),
        ({"validate": True}, "validate must be"),
    ],
)
def test_what_can_not_be_left_out_is_refused_before_any_output(options, words):
    with pytest.raises(cd.InputError, match=words):
        fit(**options, out="run")
    assert not Path("run").exists()


def test_a_sample_with_no_cohort_is_fitted_and_never_held_out():
    traits = TRAITS.assign(site=TRAITS["site"].mask(TRAITS["donor"] == 0))
    run = fit(traits=traits, validate="site", signals=False, out="run")
    assert (run.info["counts"]["samples_used"], len(read_result("run/held_out.tsv"))) == (150, 145)


def test_donors_with_one_label_are_held_out_as_one_sample():
    traits = TRAITS.assign(y=TRAITS["y"].groupby(TRAITS["donor"]).transform("mean"))
    fit(traits=traits, group="donor", validate="site", signals=False, out="run")
    assert read_result("run/held_out.tsv").index.tolist() == list(range(30))


def test_many_responses_are_validated_as_each_alone():
    many = fit(["y", "case"], validate="nested", signals=False, out="run")
    for name in many:
        alone = fit(name, signals=False)
        rows = cd.open_run("run").accuracy.query("response == @name").drop(columns="response")
        assert_frame_equal(rows.reset_index(drop=True), alone.accuracy)
        assert_frame_equal(many[name].accuracy, alone.accuracy)
        assert many.summary.loc[name, "held_out"] == alone.accuracy["value"][0]


def test_a_stopped_validation_repeats_no_finished_fold(monkeypatch):
    expected, calls, real = fit(signals=False), [], validation._fold

    def counting(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(validation, "_fold", counting)
    with pytest.raises(KeyboardInterrupt):
        fit(signals=False, out="run")
    assert_frame_equal(fit(signals=False, out="run").accuracy, expected.accuracy)
    assert len(calls) == 6
    # The scores follow from the predictions, with no refit.
    Path("run/accuracy.tsv").unlink()
    assert_frame_equal(fit(signals=False, out="run").accuracy, expected.accuracy)
    assert len(calls) == 6


def test_other_cohorts_change_the_validation_and_not_the_model():
    first = fit(validate="site", signals=False, out="run").accuracy
    before = stamps(Path("run/model"))
    moved = TRAITS.assign(site=TRAITS["site"].replace("west", "east"))
    found = fit(traits=moved, validate="site", signals=False, out="run").accuracy
    assert set(first["held_out"]) - set(found["held_out"]) == {"west"}
    assert stamps(Path("run/model")) == before


def test_small_batches_keep_all_their_pairs():
    run = fit("case", batch="donor", traits=TRAITS.assign(donor=TRAITS["donor"] // 2), out="run")
    held_out = read_result("run/held_out.tsv")
    each = [
        (roc_auc_score(rows["observed"], rows["lasso_index"]), rows["observed"].var(ddof=0))
        for _, rows in held_out.groupby("batch")
    ]
    aucs, pairs = zip(*each, strict=True)
    assert run.accuracy["value"][0] == pytest.approx(np.average(aucs, weights=pairs))


def test_donors_of_one_class_each_can_be_left_out_in_turn():
    means = np.log(X["g0"]).groupby(TRAITS["donor"]).transform("mean")
    traits = TRAITS.assign(ill=1 * (means > means.median()))[:80]
    run = fit("ill", traits, group="donor", validate="donor", signals=False)
    assert run.accuracy[["held_out", "measure"]].to_numpy().tolist() == [["all", "auc"]]
    assert run.accuracy["value"].item() > 0.8


def test_a_users_file_stays_where_the_run_writes_none_of_that_name():
    options = {"response": ["y", "case"], "signals": False, "out": "run"}
    fit(**options)
    for name in ("accuracy.tsv", "weights.tsv"):
        Path("run", name).write_text("mine")
    assert fit(**options, level=0.9).accuracy is cd.open_run("run").accuracy is None
    with pytest.raises(cd.InputError, match="not a part of the earlier output"):
        fit(**options, overwrite=True)
    assert [Path("run", name).read_text() for name in ("accuracy.tsv", "weights.tsv")] == [
        "mine"
    ] * 2
