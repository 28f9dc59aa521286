"""Which samples a fit uses, how they fall into folds, and what it says or refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.study.folds import as_folds
from copuladask.study.response import Response, as_problem
from tests.designs.support import (
    DESIGNS,
    KINDS,
    assert_same_findings,
    fit,
    ignore_warnings,
    methods_of,
    said,
    study,
)

FEATURES, TRAITS = study()
N, ROW = len(TRAITS), np.arange(len(TRAITS))
EAST = TRAITS["cohort"] == "east"
pytestmark = ignore_warnings


def folds_of(y, seed, **labels):
    response = Response(np.asarray(y, float), **{k: np.asarray(v) for k, v in labels.items()})
    return as_folds(5, seed, as_problem(FEATURES, response, None)[0], None)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("batch", [None, "cohort", "plate"])
@pytest.mark.parametrize("response", ["y", "case"])
def test_no_group_is_in_two_folds(response, batch, seed):
    donors = TRAITS["donor"].mask((ROW < 40) & (seed > 2), "large").to_numpy()
    batches = {"batches": TRAITS[batch]} if batch else {}
    folds = folds_of(TRAITS[response], seed, groups=donors, **batches)
    assert sorted(np.concatenate([test for _, test in folds])) == list(ROW)
    for train, test in folds:
        assert len(test) > 10
        assert len(train) + len(test) == N
        assert not set(donors[train]) & set(donors[test])


def test_batches_and_classes_are_spread_evenly_over_the_folds():
    folds = folds_of(TRAITS["case"], 0, batches=TRAITS["cohort"])
    sizes = pd.DataFrame([TRAITS.iloc[test].value_counts(["cohort", "case"]) for _, test in folds])
    assert (sizes.max() - sizes.min() <= 1).all()


@pytest.mark.slow
def test_accuracy_is_that_for_new_groups():
    features, traits = study(donors=20, each=12, p=60)
    noise = np.random.default_rng(0).normal(size=(2, len(traits)))
    traits["y"] = noise[0, pd.factorize(traits["donor"])[0]] + 0.3 * noise[1]
    assert fit(features, traits, infer="none").info["held_out"]["lasso"]["r2"] > 0.4
    result = fit(features, traits, group="donor")
    assert all(scores.get("r2", 0) < 0.1 for scores in result.info["held_out"].values())
    assert result.signals.empty
    assert result.coefficients["p_adjusted"].min() > 0.05


@pytest.mark.parametrize(
    ("options", "changes", "complaint"),
    [
        ({"group": "donor", "correlation": "kendall"}, {}, "`group` takes each group's level"),
        ({"group": "donor", "correlation": "spearman"}, {}, "Leave out `correlation`"),
        ({"batch": "cohort", "ties": "latent"}, {}, "with `batch` every batch has its own"),
        ({"group": ["donor", "cohort"]}, {}, "group must be the name of one variable, got list"),
        ({"batch": TRAITS["cohort"]}, {}, "batch must be the name of one variable, got Series"),
        ({"group": "donors"}, {}, "The group 'donors'.*'donor'"),
        ({"batch": "cohorts"}, {}, "The batch 'cohorts'.*'cohort'"),
        ({"group": "donor", "batch": "donor"}, {}, "Name it once"),
        ({"batch": "cohort", "covariates": "cohort"}, {}, "Name it once"),
        ({"group": "y"}, {}, "Name it once"),
        ({"group": "donor"}, {"donor": np.nan}, "The group 'donor' is missing for every sample"),
        ({"batch": "donor", "response": "trait"}, {}, "give the variable as `group`"),
        ({"group": "cohort"}, {}, "at least 5 groups, and 'cohort' has 3. Give so few as `batch`"),
        ({"group": "cohort"}, {"y": 1 * EAST}, "too few samples, however many rows"),
        ({"group": "donor", "folds": 40}, {}, "only 36. Give fewer with `folds`"),
        (
            {"covariates": "age", **KINDS["censored"]},
            {"event": 1 * (ROW < 8), "age": TRAITS["age"].mask(ROW < 6)},
            "at least 5 events, and 'time' has 2 in the samples that are left",
        ),
        ({"covariates": "age"}, {"age": TRAITS["age"].where(EAST)}, "needs at least half"),
        (
            {"covariates": ["age", "sex"]},
            {"age": TRAITS["age"].mask(ROW < N // 2), "sex": TRAITS["sex"].mask(ROW > N // 2 + 1)},
            "Too few are left",
        ),
    ],
)
def test_refusals(options, changes, complaint):
    with pytest.raises(cd.InputError, match=complaint):
        fit(FEATURES, TRAITS.assign(**changes), **options)


@pytest.mark.parametrize(("role", "name"), [("group", "donor"), ("batch", "cohort")])
def test_samples_with_no_label_are_left_out(role, name):
    found = fit(FEATURES, TRAITS.assign(**{name: TRAITS[name].mask(ROW < 7)}), **{role: name})
    assert_same_findings(found, fit(FEATURES[7:], TRAITS, **{role: name}))
    assert f"Left out 7 samples with no '{name}'." in found.notes
    assert found.info["counts"]["left_out"] == {role: 7}
    assert f"We left out 7 samples with no known {role}." in methods_of(found)


@pytest.mark.parametrize(
    ("kind", "column", "why"),
    [("binary", "case", "is constant"), ("censored", "event", "has no event")],
)
def test_a_batch_in_which_the_response_is_constant_is_left_out(kind, column, why):
    traits = TRAITS.assign(**{column: TRAITS[column].mask(EAST, 0)})
    options = {"batch": "cohort", **KINDS[kind]}
    with pytest.warns(
        cd.DataWarning, match=f"{EAST.sum()} samples whose 'cohort' is 'east'.*{why}"
    ):
        found = fit(FEATURES, traits, **options)
    assert_same_findings(found, fit(FEATURES[~EAST], traits, **options))
    assert found.info["counts"]["left_out"] == {"constant batch": EAST.sum()}
    assert found.info["counts"]["batches"] == 2


@pytest.mark.parametrize(
    ("options", "changes", "words"),
    [
        ({"batch": "cohort"}, {"cohort": "east"}, "The samples are all of one 'cohort'"),
        ({"batch": "cohort"}, {"y": TRAITS["y"].where(EAST)}, "'cohort' is 'north', 'west'"),
        ({"group": "donor"}, {"donor": ROW}, "No two samples have the same 'donor'"),
    ],
)
def test_labels_that_tell_nothing_give_a_plain_fit(options, changes, words):
    found = fit(FEATURES, TRAITS.assign(**changes), **options)
    assert words in said(found)
    assert_same_findings(found, fit(FEATURES, TRAITS.assign(**changes)))
    assert_allclose(found.model.predict(FEATURES), found.predict(FEATURES)["prediction"])


def test_the_run_tells_of_its_design():
    result = fit(FEATURES, TRAITS, **DESIGNS["nested"])
    sizes, methods = TRAITS["cohort"].value_counts(), methods_of(result)
    assert "Each of the 36 values of 'donor', with 3 to 5 samples, has a level" in said(result)
    assert f"3 values of 'cohort', with {sizes.min()} to {sizes.max()} samples" in said(result)
    assert "coarse" not in said(result)
    assert (result.info["counts"]["groups"], result.info["counts"]["batches"]) == (36, 3)
    assert "ranked within each “cohort” (3 values)" in methods
    assert "Each “donor” (36 groups) had a random intercept" in methods


@pytest.mark.parametrize("correlation", ["kendall", "normal-scores"])
def test_small_batches_work_and_get_a_note(correlation):
    result = fit(FEATURES, TRAITS, batch="donor", correlation=correlation)
    assert f"{N} of the samples are in batches of under 10" in said(result)
    assert set(result.coefficients.query("p_adjusted < 0.05").index) == {"g0", "g1"}


def test_a_column_that_only_tells_the_batches_apart_is_constant():
    frame = FEATURES.assign(g2=1.0 * EAST)
    traits = TRAITS.assign(age=TRAITS.groupby("cohort")["age"].transform("mean"))
    with pytest.warns(cd.DataWarning, match="'age'. One that is constant within every batch"):
        table = fit(frame, traits, batch="cohort", covariates="age").coefficients
    assert table.loc[["g2", "age"], "status"].tolist() == ["constant"] * 2
    assert_frame_equal(
        table.drop("age"),
        fit(frame, traits, batch="cohort").coefficients.assign(p_adjusted=table["p_adjusted"]),
    )


@pytest.mark.parametrize("design", ["batch", "nested"])
def test_a_covariate_may_be_nested_in_the_batches(design):
    """As the centres of several studies are. Within a batch, its indicators add up to 1."""
    centre = TRAITS["cohort"] + (ROW % 3).astype(str)
    traits = TRAITS.assign(centre=centre, y=TRAITS["y"] + 2 * (ROW % 3 == 2))
    features = FEATURES.assign(g2=FEATURES["g2"] + 2 * (ROW % 3 == 2))
    result = fit(features, traits, covariates="centre", **DESIGNS[design])
    table = result.coefficients.loc[FEATURES.columns]
    assert set(table.query("p_adjusted < 0.05").index) == {"g0", "g1"}
    assert table.loc["g2", "marginal_p"] > 0.01
    assert result.predict(features, phenotypes=traits)["prediction"].corr(traits["y"]) > 0.85


INCOMPLETE = TRAITS.assign(
    age=TRAITS["age"].mask(ROW % 10 == 0), plate=TRAITS["plate"].mask(ROW % 15 == 0)
)
IS_WHOLE = (ROW % 10 > 0) & (ROW % 15 > 0)


@pytest.mark.parametrize(
    "options",
    [*KINDS.values(), DESIGNS["nested"], {"response": "trait", "group": "donor"}],
    ids=[*KINDS, "nested", "pooled"],
)
def test_samples_that_lack_a_covariate_are_left_out(options):
    options = {"covariates": ["age", "plate"], **options}
    found = fit(FEATURES, INCOMPLETE, **options)
    assert_same_findings(found, fit(FEATURES[IS_WHOLE], TRAITS, **options))
    words = f"Left out {(~IS_WHOLE).sum()} of {N} samples that lack a covariate: 'age' in 14, "
    assert words + "'plate' in 10." in found.notes
    assert len(found.predict(FEATURES, phenotypes=INCOMPLETE)) == N


def test_losing_many_samples_to_a_covariate_is_a_warning():
    with pytest.warns(cd.DataWarning, match=f"Left out {EAST.sum()} of {N} samples that lack"):
        result = fit(FEATURES, TRAITS.assign(age=TRAITS["age"].mask(EAST)), covariates="age")
    assert result.info["counts"]["samples_used"] == (~EAST).sum()


def test_the_methods_paragraph_counts_what_is_missing():
    traits = INCOMPLETE.assign(y=TRAITS["y"].mask(ROW < 3))
    features = FEATURES.assign(g3=FEATURES["g3"].mask(ROW % 4 == 0), g4=FEATURES["g4"].mask(EAST))
    result = fit(features, traits, covariates=["age", "plate"])
    used, methods = IS_WHOLE & (ROW >= 3), methods_of(result)
    assert result.coefficients["n"][features.columns].tolist() == features[used].count().tolist()
    assert f"10 features in {used.sum()} samples" in methods
    assert "another 3 samples with no known response" in methods
    assert f"We left out {N - 3 - used.sum()} samples in which a covariate was missing" in methods
    assert f"missing in 2 features ({features[used].isna().sum().sum()} values in all)" in methods


def test_a_runs_model_infers_on_the_same_samples():
    result = fit(FEATURES, INCOMPLETE, covariates=["age", "plate"])
    found = result.model.infer(FEATURES.join(INCOMPLETE[["age", "plate"]]), TRAITS["y"])
    assert_frame_equal(found, result.coefficients[found.columns])


def test_the_estimators_leave_out_rows_that_lack_a_covariate(caplog):
    X, y = FEATURES.join(INCOMPLETE["age"]), TRAITS["y"]
    has, factors = X["age"].notna(), [1] * 10 + [0]
    lassos = cd.CopulaLasso(0.05, penalty_factor=factors), cd.CopulaLassoCV(penalty_factor=factors)
    for model in *lassos, cd.CopulaSuSiE(covariates=["age"]):
        caplog.clear()
        expected = model.fit(X[has], y[has]).coef_
        tests = model.infer(X[has], y[has]) if model in lassos else None
        assert_allclose(model.fit(X, y).coef_, expected)
        assert caplog.messages == ["14 rows without a covariate left out."]
        if tests is not None:
            assert_frame_equal(model.infer(X, y), tests)
