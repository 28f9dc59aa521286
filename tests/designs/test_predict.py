"""Predicting after a fit with batches or groups."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from tests.designs.support import DESIGNS, KINDS, distorted, fit, ignore_warnings, study
from tests.support import slow

FEATURES, TRAITS = study(donors=90)
# The cohorts differ in every feature's scale, and in the response's.
SCALES = TRAITS["cohort"].map({"east": 1, "north": 10, "west": 100})
MEASURED = distorted(FEATURES, TRAITS["cohort"])
KNOWN = TRAITS.assign(y=TRAITS["y"] + SCALES, time=TRAITS["time"] * SCALES)
IS_NEW = TRAITS["donor"].str[1:].astype(int) >= 60
NEW = MEASURED[IS_NEW]
each_model = pytest.mark.parametrize("model", ["lasso", "signals"])
pytestmark = ignore_warnings


@pytest.fixture(
    scope="module",
    params=[
        *(("batch", kind) for kind in KINDS),
        ("nested", "continuous"),
        *(slow(("nested", kind)) for kind in ("binary", "censored")),
    ],
    ids="-".join,
)
def run(request, tmp_path_factory):
    (design, kind), out = request.param, tmp_path_factory.mktemp("run")
    options = {"covariates": "age", "out": out, **DESIGNS[design], **KINDS[kind]}
    return fit(MEASURED[~IS_NEW], KNOWN, **options), kind, out


def assert_follows_the_response(predicted, kind):
    column = {"continuous": "prediction", "binary": "probability", "censored": "risk"}[kind]
    for _, rows in predicted.groupby(TRAITS["cohort"]):
        rho = rows[column].corr(TRAITS["y"], method="spearman")
        assert (-rho if kind == "censored" else rho) > 0.7


@each_model
def test_a_known_batch_has_its_own_margins(run, model):
    result, kind, _ = run
    predicted, truth = result.predict(NEW, phenotypes=KNOWN, model=model), KNOWN[IS_NEW]
    assert_follows_the_response(predicted, kind)
    if kind != "binary":
        value = truth[KINDS[kind]["response"]]
        high = predicted["interval_high"].fillna(np.inf)
        assert 0.75 < value.between(predicted["interval_low"], high).mean() < 0.99
    if kind == "continuous":
        assert (predicted["prediction"] - value).abs().median() < 0.7
    assert_frame_equal(result.predict(NEW[3:4], phenotypes=KNOWN, model=model), predicted[3:4])


@each_model
def test_a_model_is_the_same_saved_or_pickled(run, model, tmp_path):
    result, _, out = run
    traits = KNOWN.replace({"cohort": {"west": "south"}})
    expected = result.predict(NEW, phenotypes=traits, model=model)
    estimator = result.model if model == "lasso" else result.signal_model
    estimator.save(tmp_path)
    copies = (pickle.loads(pickle.dumps(each)) for each in (result, estimator))
    for fitted in out, tmp_path, cd.load(tmp_path), *copies:
        assert_frame_equal(cd.predict(fitted, NEW, phenotypes=traits, model=model), expected)
    assert_allclose(estimator.predict(NEW.join(traits)), expected["prediction"])


@each_model
def test_a_new_batch_is_ranked_among_itself(run, model, caplog):
    result, kind, _ = run
    traits = KNOWN.assign(cohort="new " + KNOWN["cohort"])
    expected = result.predict(NEW, phenotypes=traits, model=model)
    assert "'new east', 'new north', 'new west') are ranked among themselves" in caplog.text
    assert_follows_the_response(expected, kind)
    traits["age"] = distorted(traits[["age"]], traits["cohort"])
    found = result.predict(FEATURES[IS_NEW], phenotypes=traits, model=model)
    assert_frame_equal(found, expected)
    with pytest.warns(cd.DataWarning, match="too few to rank among themselves"):
        result.predict(NEW[:1], phenotypes=traits, model=model)


def test_predictions_need_each_samples_batch_and_no_group(run):
    result = run[0]
    expected = result.predict(NEW, phenotypes=KNOWN)
    assert_frame_equal(result.predict(NEW, phenotypes=KNOWN[["cohort", "age"]]), expected)
    with pytest.raises(cd.InputError, match="batch 'cohort'"):
        result.predict(NEW, phenotypes=KNOWN[["age"]])
    with pytest.raises(cd.InputError, match="lacks the batch 'cohort'"):
        result.model.predict(NEW.join(KNOWN["age"]))
    with pytest.raises(cd.InputError, match="must be a table with names"):
        result.model.predict(NEW.join(KNOWN["age"]).to_numpy())
    with pytest.raises(cd.InputError, match=f"'cohort' is missing for '{NEW.index[0]}'"):
        result.predict(NEW, phenotypes=KNOWN.assign(cohort=KNOWN["cohort"].drop(NEW.index[0])))


def test_each_batch_keeps_its_share_of_cases():
    cuts = TRAITS["cohort"].map({"east": -1.5, "north": 0, "west": 1.5})
    traits = TRAITS.assign(case=1 * (TRAITS["y"] > cuts))
    result = fit(FEATURES, traits, "case", batch="cohort", infer="none")
    for model in "lasso", "signals":
        predicted = result.predict(FEATURES, phenotypes=traits, model=model)["probability"]
        shares = (each.groupby(cuts).mean() for each in (predicted, traits["case"]))
        assert_allclose(*shares, atol=0.04)


@each_model
def test_a_feature_that_a_batch_lacked_counts_for_nothing_there(model):
    east, west = (TRAITS["cohort"] == name for name in ("east", "west"))
    features = FEATURES.assign(g0=FEATURES["g0"].mask(east), g1=FEATURES["g1"].mask(west, 0))
    result = fit(features, TRAITS, batch="cohort")
    assert (result.coefficients.loc[["g0", "g1"], "p_adjusted"] < 1e-6).all()
    assert result.coefficients.loc[["g0", "g1"], "n"].tolist() == [(~east).sum(), len(east)]
    expected = result.predict(features, phenotypes=TRAITS, model=model)
    assert expected.notna().all(axis=None)
    assert_frame_equal(result.predict(FEATURES, phenotypes=TRAITS, model=model), expected)


def test_a_model_with_no_feature_predicts_each_batchs_median():
    traits = KNOWN.assign(y=SCALES + np.random.default_rng(0).normal(size=len(SCALES)))
    result = fit(FEATURES, traits, batch="cohort", rule="1se")
    assert not result.model.coef_.any()
    medians = traits.groupby("cohort")["y"].transform("median")
    assert_allclose(result.predict(FEATURES, phenotypes=traits)["prediction"], medians, atol=0.02)
    new = result.predict(FEATURES, phenotypes=traits.assign(cohort="new"))
    assert_allclose(new["prediction"], traits["y"].median(), atol=0.02)


def test_telling_batches_apart_earns_no_accuracy():
    noise = np.random.default_rng(0).normal(size=len(SCALES))
    traits = TRAITS.assign(y=SCALES + noise + 0.3 * FEATURES["g0"])
    held_out = fit(MEASURED, traits, batch="cohort", infer="none").info["held_out"]
    assert all(-0.1 < scores["r2"] < 0.2 for scores in held_out.values())


@pytest.mark.parametrize(
    "options",
    [*DESIGNS.values(), {"response": "trait", "group": "donor"}],
    ids=[*DESIGNS, "pooled"],
)
def test_infer_is_refused(options):
    model = fit(FEATURES, TRAITS, infer="none", signals=False, **options).model
    with pytest.raises(cd.InputError, match="fitted with `group` or `batch`"):
        pickle.loads(pickle.dumps(model)).infer(FEATURES.join(TRAITS), TRAITS["y"])
