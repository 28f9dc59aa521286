"""A response that is a censored time."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import copuladask as cd
from tests.cli.support import read_result, refusal, succeed
from tests.support import require

QUICK = {"signals": False, "infer": "none", "validate": "none"}
BETA = np.array([0.6, -0.4, 0, 0, 0, 0])


def study(n=200, seed=0, lean=0.0):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(n, len(BETA)))
    latent = X @ BETA + np.sqrt(1 - BETA @ BETA) * generator.normal(size=n)
    end = generator.normal(size=n) + lean * X[:, 0]
    table = pd.DataFrame(np.exp(X), columns=[*"abcdef"])
    return table.assign(months=np.exp(np.minimum(latent, end)), status=latent <= end), np.exp(
        latent
    )


TABLE = study()[0]


@pytest.fixture(scope="module")
def expected():
    return cd.fit(TABLE, "months", event="status", **QUICK)


def test_estimates_and_predictions_are_on_the_scale_of_the_uncensored_time(tmp_path):
    result = cd.fit(study(6000)[0], "months", event="status", out=tmp_path / "run")
    assert result.model.correlation_reason_ == "the response is censored"
    for found in (
        result.coefficients["estimate"],
        result.coefficients["lasso"],
        result.model.coef_,
    ):
        np.testing.assert_allclose(found, BETA, atol=0.04)
    assert result.signals["feature"].tolist() == ["a", "b"]
    np.testing.assert_allclose(result.signals["estimate"], BETA[:2], atol=0.05)
    new, times = study(3000, 1)
    mean = np.log(new.iloc[:, :6]) @ BETA
    for model in ("lasso", "signals"):
        found = cd.predict(tmp_path / "run", new, model=model).reset_index(drop=True)
        assert_frame_equal(found, result.predict(new, model=model).reset_index(drop=True))
        assert (found["risk"] + mean).abs().quantile(0.99) < 0.15
        assert (np.log(found["prediction"]) - mean).abs().median() < 0.05
        inside = (found["interval_low"] <= times) & ~(times > found["interval_high"])
        assert inside.mean() == pytest.approx(0.9, abs=0.025)
    table = study(6000)[0]
    best, months = np.log(table.iloc[:, :6].to_numpy()) @ BETA, table["months"].to_numpy()
    first = np.flatnonzero(table["status"])[::3]
    ideal = (best[first, None] < best)[months[first, None] < months].mean()
    for found in result.info["held_out"].values():
        assert found["concordance"] == pytest.approx(ideal, abs=0.01)


def test_the_median_is_empty_where_the_curve_ends_too_high():
    table = TABLE.assign(
        months=TABLE["months"].clip(upper=1), status=TABLE.eval("status & months < 1")
    )
    found = cd.fit(table, "months", event="status", **QUICK).predict(table)
    curve = stats.ecdf(stats.CensoredData.right_censored(table["months"], ~table["status"]))
    late = stats.norm.cdf(-found["risk"]) > curve.cdf.probabilities[-1]
    assert 0.2 < late.mean() < 0.8
    assert found["prediction"].isna().tolist() == late.tolist()


@pytest.mark.parametrize(
    ("censored", "seen", "asked"),
    [
        (0, 1, "status"),
        ("0:LIVING", "1:DECEASED", "status"),
        ("0:DiseaseFree", "1:Recurred/Progressed", "status"),
        ("Alive", "DEAD", "status"),
        ("FALSE", "TRUE", "status"),
        ("censored", "event", "status"),
        ("no", "yes", "death (1=yes)"),
        (1, 2, "status=2"),
        (1, 0, "censored=0"),
        ("alive", "dead", "censored"),
    ],
)
def test_the_usual_codes_are_read_and_told(censored, seen, asked, expected):
    name = asked if "(" in asked else asked.partition("=")[0]
    table = TABLE.drop(columns="status").assign(**{name: np.where(TABLE["status"], seen, censored)})
    result = cd.fit(table, "months", event=asked, **QUICK)
    assert_frame_equal(result.coefficients, expected.coefficients)
    assert f"an event is '{seen}' ({TABLE['status'].sum()})" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("status", [1, 2]),
        ("status", [0, 1, 2]),
        ("status", ["A", "D"]),
        ("status", ["1:LIVING", "0:DECEASED"]),
        ("status", ["dead", "alive", "transplant"]),
        ("CNSR", [0, 1]),
        ("is_alive", ["yes", "no"]),
        ("DiseaseFree", ["yes", "no"]),
        ("survival", ["yes", "no"]),
        ("OSCNSR", [0, 1]),
    ],
)
def test_ambiguous_codes_are_refused_with_the_remedy(name, codes):
    table = TABLE.drop(columns="status").assign(**{name: np.resize(codes, len(TABLE))})
    with pytest.raises(cd.InputError, match=f"`event='{name}="):
        cd.fit(table, "months", event=name)


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"status": 0}, {}, "at least 5 events"),
        ({"months": "long"}, {}, "is a time"),
        ({}, {"event": "state"}, "Did you mean 'status'"),
        ({}, {"event": "status=7"}, "no sample has that"),
        ({}, {"correlation": "kendall"}, "normal scores alone"),
        ({}, {"covariates": "status"}, "named twice"),
        ({}, {"event": ["status", "status"]}, "one for each"),
    ],
)
def test_bad_input_is_named(changes, options, cause):
    with pytest.raises(cd.InputError, match=cause):
        cd.fit(TABLE.assign(**changes), "months", **{"event": "status"} | options)


def test_a_time_with_no_status_is_left_out_and_each_time_may_have_its_own():
    status = TABLE["status"].astype(float).mask(TABLE.index < 20)
    table = TABLE.assign(status=status, days=TABLE["months"] * 30, relapse=TABLE["status"])
    many = cd.fit(table, ["months", "days"], event=["status", "relapse"], **QUICK)
    assert many.summary["samples"].tolist() == [180, 200]
    assert set(many.summary["held_out_as"]) == {"concordance"}
    own = cd.fit(TABLE.iloc[20:], "months", event="status", **QUICK)
    assert_frame_equal(many["months"].coefficients, own.coefficients)


@pytest.mark.parametrize(
    ("name", "codes", "offered"),
    [("censored", [0, 1], ["0", "1"]), ("s", ["Dead", "Alive", "Unknown"], ["Dead"])],
)
def test_only_a_word_for_the_event_is_suggested_alone(name, codes, offered):
    with pytest.raises(cd.InputError) as caught:
        cd.fit(TABLE.assign(**{name: np.resize(codes, 200)}), "months", event=name)
    assert re.findall(rf"event='{name}=(\w+)'", str(caught.value)) == offered


def test_times_and_events_are_paired_by_name_and_a_bad_event_spoils_only_its_own(expected):
    table = TABLE.rename(columns={"months": "OS_MONTHS", "status": "OS_STATUS"})
    table.insert(0, "PFS_MONTHS", table["OS_MONTHS"] / 2)
    table["PFS_STATUS"] = table["OS_STATUS"] + 1
    with pytest.warns(cd.DataWarning, match="For 'PFS_MONTHS': Not fitted. 'PFS_STATUS' has"):
        many = cd.fit(table, "*_MONTHS", event=["OS_STATUS", "PFS_STATUS"], **QUICK)
    assert_frame_equal(many["OS_MONTHS"].coefficients, expected.coefficients)
    assert many.summary["significant"].isna().all()
    with pytest.warns(cd.DataWarning, match="but 'PFS_STATUS' looks like its own"):
        cd.fit(table, "PFS_MONTHS", event="OS_STATUS", drop="OS_MONTHS", **QUICK)


def test_geos_own_status_is_not_taken_for_the_event(shared_data):
    data = shared_data / "formats/GSE19161_series_matrix.txt.gz"
    with pytest.warns(cd.DataWarning, match="`event='event indicator'`"):
        cd.fit(data, "survival in months", **QUICK)


def test_the_estimators_methods_that_would_ignore_censoring_refuse(expected):
    for method in (expected.model.infer, expected.model.score):
        with pytest.raises(cd.InputError, match="censored time"):
            method(TABLE.iloc[:, :6], TABLE["months"])


@pytest.mark.parametrize(
    ("time", "status", "is_warned"),
    [
        ("OS_MONTHS", "OS_STATUS", True),
        ("OS.time", "OS", True),
        ("time", "status", True),
        ("days_to_death", "vital_status", True),
        ("survivalDays", "Event", True),
        ("survtime", "event", True),
        ("RFS_time", "recurrence", True),
        ("futime", "fustat", True),
        ("flowering_time", "smoking_status", False),
        ("weight", "status", False),
    ],
)
def test_a_survival_time_without_its_event_is_warned_of(time, status, is_warned):
    table = TABLE.rename(columns={"months": time, "status": status})
    with warnings.catch_warnings(action="ignore"):
        notes = cd.fit(table, time, **QUICK).notes
    assert any(f"`event='{status}'`" in line for line in notes) == is_warned


def test_censoring_that_follows_a_feature_is_warned_of(expected):
    assert not any("Censoring depends" in line for line in expected.notes)
    with pytest.warns(cd.DataWarning, match="Censoring depends on 'a':"):
        cd.fit(study(lean=-1)[0], "months", event="status", **QUICK)


def test_the_files_of_cbioportal(shared_data):
    folder = shared_data / "formats"
    data = folder / "cbioportal_data_expression_median.txt"
    options = {"phenotypes": folder / "cbioportal_data_clinical_patients.txt", **QUICK}
    with pytest.warns(cd.DataWarning) as caught:
        cd.fit(data, "OS_MONTHS", **options)
    assert any("`event='OS_STATUS'`" in str(each.message) for each in caught)
    with warnings.catch_warnings(action="ignore"):
        notes = cd.fit(data, "OS_MONTHS", event="OS_STATUS", **options).notes
    assert any("an event is '1:DECEASED'" in line for line in notes)


_COX = """
library(survival)
write.csv(pbc[c("time", "status", "age", "edema", "bili", "protime", "albumin")], "five.csv",
          row.names = FALSE)
write.csv(pbc, "all.csv", row.names = FALSE)
fit <- coxph(Surv(time, status == 2) ~ age + edema + log(bili) + log(protime) + log(albumin), pbc)
cat(coef(summary(fit))[, "z"], summary(fit)$concordance[1])
"""


@pytest.mark.slow
def test_the_mayo_liver_data_agree_with_a_cox_model(tmp_path, monkeypatch):
    require(shutil.which("Rscript"), "R is absent")
    monkeypatch.chdir(tmp_path)
    cox = subprocess.run(["Rscript", "-e", _COX], capture_output=True, text=True, check=False)
    require(cox.returncode == 0, "R's survival package is absent")
    *z, concordance = map(float, cox.stdout.split())
    fit = ["fit", "five.csv", "--response", "time", "--out", "run", "--event"]
    assert "--event status=2" in refusal(*fit, "status")
    said = " ".join(succeed(*fit, "status=2").out.split())
    assert float(said.split("concordance ")[1][:4]) == pytest.approx(concordance, abs=0.02)
    table = read_result("run/coefficients.tsv")
    assert (np.sign(table["z"]) == -np.sign(z)).all()
    assert (table.loc[["bili", "age", "albumin"], "p_adjusted"] < 0.01).all()
    with warnings.catch_warnings(action="ignore"):
        default = cd.fit("all.csv", "time", event="status=2", covariates="sex")
        whole = cd.fit("all.csv", "time", event="status=2", covariates="sex", background="whole")
    # The Mayo model's five, and urine copper.
    known = {"bili", "age", "albumin", "protime", "edema", "copper"}
    assert {"bili", "age"} <= set(default.coefficients.query("pip > 0.8").index) <= known
    assert whole.coefficients.query("pip > 0.8").index.tolist() == ["bili"]
    assert np.sign(whole.coefficients.loc[["bili", "age", "albumin"], "z"]).tolist() == [-1, -1, 1]
