"""A second cohort: on another scale, with fewer features, and scored against its own response."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import norm, spearmanr
from sklearn.metrics import r2_score, roc_auc_score

import copuladask as cd
from tests.cli.support import read_result, refusal, succeed

GENES = [f"ENSG{j:011}" for j in range(20)]


def cohort(seed, n=200):
    generator = np.random.default_rng(seed)
    z, ids = generator.normal(size=(n, 21)), [f"c{seed}_{i}" for i in range(n)]
    signal = z[:, :8].sum(axis=1) / 2
    time, end = np.exp(signal + z[:, 20]), np.exp(generator.normal(1, 1, n))
    traits = {"y": signal + z[:, 20], "time": np.minimum(time, end), "seen": 1 * (time < end)}
    traits |= {"site": np.arange(n) % 2, "signal": signal, "case": 1 * (traits["y"] > 0)}
    return pd.DataFrame(6 + z[:, :20], ids, GENES), pd.DataFrame(traits, ids)


(X, TRAITS), (NEW, TRUTH) = cohort(0), cohort(1)


def fit(response="y", table=X, **options):
    return cd.fit(table, response, phenotypes=TRAITS, validate="none", **options)


@pytest.fixture(scope="module")
def run():
    return fit()


@pytest.fixture
def _unwarned():
    with warnings.catch_warnings(action="error", category=cd.DataWarning):
        yield


@pytest.mark.parametrize("model", ["lasso", "signals"])
@pytest.mark.parametrize("change", [np.exp2, lambda x: x - 6, lambda x: x / 100])
def test_another_scale_is_warned_of_and_ranked_away(run, model, change):
    for rows in (1, 200):
        with pytest.warns(cd.DataWarning, match="far outside the training values.*`new_batch"):
            run.predict(change(NEW[:rows]), model=model)
    with warnings.catch_warnings(action="error"):
        found = run.predict(change(NEW), model=model, new_batch=True)
    assert_frame_equal(found, run.predict(NEW, model=model, new_batch=True))
    plain = run.predict(NEW, model=model)["prediction"]
    assert np.corrcoef(found["prediction"], plain)[0, 1] > 0.98


def test_logged_values_inside_an_unlogged_range_are_warned_of():
    with pytest.warns(cd.DataWarning, match="far outside"):
        fit(table=np.exp2(2 * X - 8), signals=False).predict(2 * NEW - 8)


@pytest.mark.usefixtures("_unwarned")
def test_true_samples_of_any_size_or_of_cases_alone_get_no_warning(run):
    for start in range(0, 200, 10):
        for size in (1, 3, 10):
            run.model.predict(NEW[start : start + size])
    run.predict(NEW[TRUTH["y"] > TRUTH["y"].quantile(0.85)])
    run.predict(NEW, model="signals")


def test_real_platforms_differ_and_a_cohorts_own_half_does_not(shared_data):
    tables = [
        pd.read_csv(shared_data / f"breast_{name}.csv.gz", index_col=0)
        for name in ("affymetrix", "agilent")
    ]
    options = {"drop": ["grade", "days", "metastasis"], "validate": "none", "infer": "none"}
    for own, other in (tables, tables[::-1]):
        run = cd.fit(own, "er", signals=False, **options)
        with pytest.warns(cd.DataWarning, match="far outside"):
            run.predict(other)
        assert run.predict(other, new_batch=True, response="er").attrs["accuracy"][0]["value"] > 0.9
        half = cd.fit(own[::2], "er", **options)
        with warnings.catch_warnings(action="error"):
            for model in ("lasso", "signals"):
                half.predict(own[1::2], model=model)


@pytest.mark.usefixtures("_unwarned")
@pytest.mark.parametrize("batch", [None, "site"])
def test_each_new_batch_is_ranked_by_itself(batch):
    run, plate = fit(batch=batch, signals=False), np.where(np.arange(200) < 80, "p", "q")
    scaled = NEW.mul(np.where(plate == "p", 1, 50), axis=0).assign(plate=plate)
    found = run.predict(scaled, batch="plate")
    assert_frame_equal(
        found, pd.concat([run.predict(NEW[plate == p], new_batch=True) for p in "pq"])
    )
    if batch:
        known = run.predict(NEW.assign(plate=TRUTH["site"]), batch="plate")
        assert_frame_equal(known, run.predict(NEW, phenotypes=TRUTH))


def test_ensembl_versions_are_ignored_on_either_side(run):
    versioned = fit(table=X.add_suffix(".7"), signals=False)
    for model, new in (
        (run, NEW.add_suffix(".12")),
        (versioned, NEW),
        (versioned, NEW.add_suffix(".8")),
    ):
        assert_frame_equal(model.predict(new), run.predict(NEW))
        assert_allclose(model.model.predict(new), run.model.predict(NEW))


def test_an_absent_feature_is_a_missing_value_and_its_weight_is_stated(run):
    squares = run.coefficients["lasso"] ** 2
    share = squares[GENES[:2]].sum() / squares.sum()
    with pytest.warns(cd.DataWarning, match=f"That is {share:.0%} of the model's weight"):
        found = run.predict(NEW.drop(columns=GENES[:2]))
    assert_frame_equal(found, run.predict(NEW.assign(**dict.fromkeys(GENES[:2], np.nan))))


def test_a_total_may_lack_only_a_few_features():
    run, counts = fit(table=np.exp(X).round(), per_total=True, signals=False), np.exp(NEW).round()
    with pytest.warns(cd.DataWarning, match="The totals leave them out"):
        found = run.predict(counts.drop(columns=GENES[-1]))
    assert np.corrcoef(found["prediction"], run.predict(counts)["prediction"])[0, 1] > 0.98
    with pytest.raises(cd.InputError, match="needs each sample's total"):
        run.predict(counts.drop(columns=GENES[-3:]))


def test_an_outside_cohort_is_scored(run):
    truth = TRUTH.assign(y=TRUTH["y"].mask(np.arange(200) < 20))
    found = run.predict(NEW, phenotypes=truth, response="y")
    pair = truth["y"][20:], found["prediction"][20:]
    r2, rho = found.attrs["accuracy"]
    assert list(r2) == ["model", "held_out", "measure", "value", "ci_low", "ci_high"]
    assert [r2["value"], rho["value"]] == pytest.approx([r2_score(*pair), spearmanr(*pair)[0]])
    assert type(r2["ci_low"]) is float
    assert r2["ci_low"] < r2["value"] < r2["ci_high"]

    many = fit(["y", "case"], signals=False).predict(NEW, phenotypes=TRUTH, response="case")
    (row,) = many.attrs["accuracy"]
    auc = roc_auc_score(TRUTH["case"], many.loc["case", "probability"])
    assert (row["response"], row["measure"], row["value"]) == ("case", "auc", pytest.approx(auc))


def test_the_chance_of_no_event_is_the_true_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    big, traits = cohort(2, 1500)
    cd.fit(big, "time", event="seen", phenotypes=traits, signals=False, infer="none", out="run")
    NEW.join(TRUTH).to_csv("new.csv")
    predict = ["predict", "run", "new.csv", "--out", "new.tsv"]
    for time in (0.5, 3):
        said = succeed(*predict, "--at", time, "--response", "time", "--event", "seen").out
        # The log of the time is the signal and standard normal noise.
        errors = read_result("new.tsv")["survival"] - norm.sf(np.log(time) - TRUTH["signal"])
        assert (abs(errors.mean()) < 0.02, errors.std() < 0.05) == (True, True)
    assert "concordance" in said
    assert "within the follow-up" in refusal(*predict, "--at", "1e6")
    assert "needs its --event" in refusal(*predict, "--response", "time")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"at": 3}, "censored time"),
        ({"at": np.nan}, "finite number"),
        ({"batch": "site", "new_batch": True}, "Give one"),
        ({"response": "y", "event": "seen"}, "censored time"),
        ({"event": "seen"}, "goes with `response`"),
        ({"response": "weight"}, "The response 'weight' is in neither"),
        ({"batch": "plate"}, "The batch 'plate' is in neither"),
    ],
)
def test_options_that_do_not_apply_are_refused(run, options, words):
    with pytest.raises(cd.InputError, match=words):
        run.predict(NEW, phenotypes=TRUTH, **options)


def test_a_covariate_in_other_units_is_warned_of():
    run = fit(covariates="signal", signals=False)
    for rows in (4, 200):
        with pytest.warns(cd.DataWarning, match="'signal' runs from"):
            run.predict(NEW[:rows].assign(signal=365 * (10 + TRUTH["signal"])))


def test_a_new_level_of_a_covariate_is_a_new_batch_once_that_is_said():
    run, new = fit(categorical="site", signals=False), NEW.assign(site="elsewhere")
    with pytest.raises(cd.InputError, match="add `batch='site'`"):
        run.predict(new)
    found = run.predict(new, batch="site")
    assert_frame_equal(found, run.predict(new, new_batch=True))
    known = run.predict(NEW.assign(site=0), new_batch=True)
    assert np.corrcoef(found["prediction"], known["prediction"])[0, 1] > 0.999


def test_times_are_scored_with_the_events_that_are_named_for_them():
    def times(traits):
        first = traits.rename(columns={"time": "OS_MONTHS", "seen": "OS_STATUS"})
        return first.assign(DFS_MONTHS=traits["time"] / 2, DFS_STATUS=traits["site"])

    events = ["DFS_STATUS", "OS_STATUS"]
    run = cd.fit(X, "*_MONTHS", event=events, phenotypes=times(TRAITS), signals=False, infer="none")
    both = run.predict(NEW, phenotypes=times(TRUTH), response="*_MONTHS", event=events)
    one = run.predict(NEW, phenotypes=times(TRUTH), response="OS_MONTHS", event="OS_STATUS")
    assert one.attrs["accuracy"] == both.attrs["accuracy"][:1]
