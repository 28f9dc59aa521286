"""A response that is constant within groups, against tables that a script has pooled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import copuladask as cd
from tests import naive_designs
from tests.designs.support import (
    assert_same_findings,
    counts_of,
    distorted,
    fit,
    ignore_warnings,
    methods_of,
    said,
    study,
)

FEATURES, TRAITS = study(donors=45)
TRAITS["lifetime"] = np.exp(TRAITS["trait"])
TRAITS["died"] = 1 * (TRAITS["donor"].str[1:].astype(int) % 4 > 0)
COUNTS, DONORS = counts_of(FEATURES), TRAITS["donor"]
OF_DONORS = TRAITS.groupby("donor", sort=False).first()
OF_DONORS["age"] = TRAITS.groupby("donor")["age"].mean()
RESPONSES = [{"response": "trait"}, {"response": "ill"}, {"response": "lifetime", "event": "died"}]
pytestmark = ignore_warnings


def pooled(frame):
    return frame.groupby(DONORS, sort=False)


@pytest.mark.parametrize("batch", [None, "cohort"])
@pytest.mark.parametrize("response", RESPONSES, ids=lambda each: each["response"])
def test_counts_are_summed(response, batch):
    options = {"per_total": True, "covariates": "age", "batch": batch, **response}
    found = fit(COUNTS, TRAITS, group="donor", **options)
    expected = fit(pooled(COUNTS).sum(), OF_DONORS, **options)
    assert_same_findings(found, expected)
    assert found.info["pseudobulk"] == "counts"
    for model in "lasso", "signals":
        of_donors = expected.predict(pooled(COUNTS).sum(), phenotypes=OF_DONORS, model=model)
        predicted = found.predict(COUNTS, phenotypes=TRAITS, model=model)
        assert_allclose(predicted, of_donors.loc[DONORS], atol=1e-5)


def test_equal_shares_stay_tied():
    """Counts that were rarefied to one depth have many equal sums."""
    shares = np.exp(FEATURES).to_numpy()
    draws = np.random.default_rng(0).multinomial(49, shares / shares.sum(axis=1, keepdims=True))
    counts, options = 0 * COUNTS + draws, {"response": "trait", "per_total": True}
    expected = fit(pooled(counts).sum(), OF_DONORS, **options)
    assert_same_findings(fit(counts, TRAITS, group="donor", **options), expected)


@pytest.mark.parametrize("batch", [None, "cohort", "plate"])
def test_other_values_take_the_mean_of_their_scores(batch):
    features = FEATURES.assign(g4=FEATURES["g4"].mask(TRAITS["cohort"] == "west", 0))
    labels = TRAITS[batch].to_numpy() if batch else np.zeros(len(TRAITS))
    scores = 0 * features + naive_designs.batch_scores(features.to_numpy(), labels)
    options = {"response": "trait", "covariates": "age"}
    found = fit(features, TRAITS, group="donor", batch=batch, **options)
    # A donor on both plates is in neither.
    kept = batch if batch == "cohort" else None
    assert_same_findings(
        found, fit(pooled(scores).mean().round(6), OF_DONORS, batch=kept, **options)
    )
    assert found.info["pseudobulk"] == "scores"


def test_counts_of_different_batches_are_not_summed():
    result = fit(COUNTS, TRAITS, "trait", group="donor", batch="plate", per_total=True)
    assert result.info["pseudobulk"] == "scores"
    predicted = result.predict(COUNTS, phenotypes=TRAITS)["prediction"]
    assert predicted.corr(TRAITS["trait"]) > 0.7


def test_the_run_tells_how_many_samples_are_left():
    traits, n = TRAITS.assign(trait=TRAITS["trait"].mask(DONORS == "d0")), len(TRAITS)
    result, used = fit(FEATURES, traits, "trait", group="donor"), int((DONORS != "d0").sum())
    counts, methods = result.info["counts"], methods_of(result)
    assert (counts["samples"], counts["pooled"], counts["samples_used"]) == (n, used, 44)
    assert set(result.coefficients["n"]) == {44}
    assert f"That leaves 44 samples of {used}" in said(result)
    assert f"{used} rows were pooled into one sample for each" in methods
    assert f"another {n - used} samples with no known response" in methods


def test_too_few_groups_for_the_folds_are_called_groups():
    few = DONORS.isin(DONORS.unique()[:8])
    with pytest.raises(cd.InputError, match=r"each 'donor'.* 8 .*`folds`"):
        fit(FEATURES[few], TRAITS, "trait", group="donor")
    assert fit(FEATURES[few], TRAITS, "trait", group="donor", folds=4).info["counts"]["pooled"]


@pytest.mark.parametrize("model", ["lasso", "signals"])
@pytest.mark.parametrize("batch", [None, "cohort", "plate"])
def test_new_groups_are_pooled_alike(batch, model, tmp_path):
    is_new = DONORS.str[1:].astype(int) >= 33
    features = distorted(FEATURES, TRAITS[batch]) if batch else FEATURES
    options = {"group": "donor", "batch": batch, "covariates": "age", "out": tmp_path}
    result = fit(features[~is_new], TRAITS, "trait", **options)
    predicted = result.predict(features[is_new], phenotypes=TRAITS, model=model)
    assert (pooled(predicted).nunique() == 1).all(axis=None)
    assert predicted["prediction"].corr(TRAITS["trait"]) > 0.5
    first = DONORS[is_new].iloc[0] == DONORS
    alone = cd.predict(tmp_path, features[first], phenotypes=TRAITS, model=model)
    assert_frame_equal(alone, predicted.loc[alone.index])
    with pytest.raises(cd.InputError, match="group 'donor'"):
        result.predict(features, phenotypes=TRAITS.drop(columns="donor"), model=model)
    with pytest.raises(cd.InputError, match=r"each sample's .*group.*a table with names"):
        result.model.predict(features.join(TRAITS["age"]).to_numpy())


@pytest.mark.parametrize("batch", ["cohort", "plate"])
def test_batches_that_are_read_as_numbers_are_still_known(batch):
    labels = TRAITS[batch].map({"east": "01", "north": "02", "west": "X", "one": "01", "two": "X"})
    traits = TRAITS.assign(**{batch: labels})
    result = fit(FEATURES, traits, "trait", group="donor", batch=batch)
    some = FEATURES[labels == "01"].iloc[:6]
    found = result.predict(some, phenotypes=traits.assign(**{batch: 1}))
    assert_frame_equal(found, result.predict(some, phenotypes=traits))


def test_a_new_plate_gets_the_note_on_new_batches(caplog):
    result = fit(FEATURES, TRAITS, "trait", group="donor", batch="plate")
    traits = TRAITS.assign(plate="new " + TRAITS["plate"])
    found = result.predict(distorted(FEATURES, traits["plate"]), phenotypes=traits)
    assert "new batch ('new one', 'new two')" in caplog.text
    assert found["prediction"].corr(TRAITS["trait"]) > 0.7


def test_a_new_group_may_not_span_batches_if_none_did():
    result = fit(FEATURES, TRAITS, "trait", group="donor", batch="cohort")
    with pytest.raises(cd.InputError, match="within one 'cohort'"):
        result.predict(FEATURES, phenotypes=TRAITS.assign(donor="all"))


@pytest.mark.parametrize("per_total", [False, True])
def test_a_model_with_no_feature_predicts(per_total):
    noise = pd.Series(np.random.default_rng(1).normal(size=45), DONORS.unique())
    traits = TRAITS.assign(y=DONORS.map(noise))
    result = fit(COUNTS, traits, group="donor", rule="1se", per_total=per_total)
    assert not result.coefficients.loc[COUNTS.columns, "lasso"].any()
    assert result.predict(COUNTS, phenotypes=traits)["prediction"].notna().all()


def test_ordered_categories_keep_the_order_of_the_fit():
    order = ["low", "middle", "high"]
    features = FEATURES.assign(g2=pd.qcut(FEATURES["g2"], 3, order))
    result = fit(features, TRAITS, "trait", group="donor")
    expected = result.predict(features, phenotypes=TRAITS)
    assert expected["prediction"].corr(TRAITS["trait"]) > 0.7
    for column in features["g2"].cat.reorder_categories(order[::-1]), features["g2"].astype(str):
        assert_frame_equal(result.predict(features.assign(g2=column), phenotypes=TRAITS), expected)
