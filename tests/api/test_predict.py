import logging

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copuladask as cd
from copuladask import CopulaLasso, CopulaLassoCV
from tests import naive
from tests.api.support import assert_valid, every_measure, named, regression, with_holes, with_ties

X, y = regression(2300, 8)
TRAIN, TEST = slice(300), slice(300, None)


def test_predictions_follow_equations_12_and_13():
    response = np.exp(y[TRAIN])
    model = CopulaLasso(0.05).fit(X[TRAIN], response)
    index = naive.normal_scores(X[TRAIN]) @ model.coef_
    expected = np.interp(index, np.sort(naive.normal_scores(response)), np.sort(response))
    assert_allclose(model.predict(X[TRAIN]), expected)


def test_values_beyond_the_training_range_are_clamped():
    model = CopulaLasso(0.05).fit(X[TRAIN], y[TRAIN])
    beyond = np.full((2, 8), [[np.inf], [-1e300]])
    assert_array_equal(model.predict(beyond), model.predict([X[TRAIN].max(0), X[TRAIN].min(0)]))


@pytest.mark.parametrize("rounded", [np.float32, lambda values: values.round(6)])
def test_a_tied_value_is_known_again_after_rounding(rounded):
    logs = np.log1p(np.digitize(X[TRAIN], [-1, 0, 1]))
    model = CopulaLasso(ties="latent").fit(logs, y[TRAIN])
    assert_array_equal(model.predict(rounded(logs)), model.predict(logs))
    assert_array_equal(model.predict(logs + 0.01), model.predict(logs + 0.2))


def test_an_empty_model_predicts_the_median():
    model = CopulaLasso(5).fit(named(X[:101]), y[:101])
    assert_allclose(model.predict(named(X[:3])[["g4"]]), [np.median(y[:101])] * 3)


@pytest.mark.parametrize("model", [CopulaLasso(0.03), CopulaLassoCV()], ids=str)
@pytest.mark.parametrize("missing", [0, 0.3])
def test_intervals_nest_and_hold_new_rows(model, missing):
    new = with_holes(X[TEST], missing)
    model.fit(X[TRAIN], y[TRAIN])
    (low, high), (inner_low, inner_high) = (model.predict_interval(new, p).T for p in (0.9, 0.5))
    assert (np.diff([low, inner_low, model.predict(new), inner_high, high], axis=0) >= 0).all()
    assert np.mean((low <= y[TEST]) & (y[TEST] <= high)) == pytest.approx(0.9, abs=0.04)
    with pytest.raises(ValueError, match="level must be"):
        model.predict_interval(new, 90)


def test_a_note_tells_when_the_training_range_is_too_narrow_for_the_level(caplog):
    model = CopulaLasso(0.2).fit(X[:39], y[:39])
    model.predict_interval(X[:3], 0.95)
    assert "range" not in caplog.text
    model.predict_interval(X[:3], 0.99)
    # A 40th value is the least or the greatest with chance 2/40.
    assert "only about 95% of new values, not the 99% asked for" in caplog.text
    caplog.clear()
    model.fit(X[:39], y[:39].clip(-1, 1)).predict_interval(X[:3], 0.99)
    assert "range" not in caplog.text


def test_a_missing_value_takes_its_conditional_mean():
    response = X[TRAIN, 0] + X[TRAIN, 1] + y[TRAIN] / 10
    model = CopulaLasso(0.02).fit(X[TRAIN, :2], response)
    rho, (first, second) = naive.sigma(X[TRAIN, :2])[0, 1], model.coef_
    index = naive.normal_scores(X[TRAIN, 0]) * (first + rho * second)
    expected = np.interp(index, np.sort(naive.normal_scores(response)), np.sort(response))
    assert_allclose(model.predict(X[TRAIN, :2] * [1, np.nan]), expected)
    assert model.predict([[np.nan, np.nan]])[0] == pytest.approx(np.median(response))


def test_features_are_matched_by_name_and_only_the_selected_are_needed(tmp_path):
    frame = named(X[TRAIN])
    model = CopulaLasso(0.3).fit(frame, y[TRAIN])
    assert model.feature_names_in_[model.coef_ != 0].tolist() == ["g0", "g7"]
    expected = model.predict(X[TRAIN])
    assert_array_equal(model.predict(frame[["g7", "g0"]].assign(note="text")), expected)
    frame.iloc[:, ::-1].to_parquet(tmp_path / "new.parquet")
    assert_array_equal(model.predict(cd.read_table(tmp_path / "new.parquet")), expected)
    with pytest.raises(ValueError, match=r"lacks.*'g7'.*Did you mean 'g77'"):
        model.predict(frame.rename(columns={"g7": "g77"}))
    with pytest.raises(ValueError, match="'g0' repeats"):
        model.predict(frame.rename(columns={"g1": "g0"}))
    with pytest.raises(ValueError, match="2 features, but CopulaLasso is expecting 8"):
        model.predict(X[:, :2])


def test_an_arrow_table_keeps_its_names():
    import pyarrow as pa

    frame = named(X[TRAIN])
    model = CopulaLasso().fit(pa.table(frame), y[TRAIN])
    assert_array_equal(model.predict(pa.table(frame.iloc[:, ::-1])), model.predict(X[TRAIN]))


@every_measure
def test_a_binary_response_gives_calibrated_probabilities(measure):
    case = y > 0.8
    model = CopulaLassoCV(**measure).fit(X[TRAIN], case[TRAIN])
    chance = model.predict_proba(X[TEST])
    assert model.classes_.tolist() == [False, True]
    assert_allclose(chance.sum(axis=1), 1)
    truth = stats.norm.cdf((X[TEST, 0] - X[TEST, -1] - 0.8) / 0.7)
    assert np.abs(chance[:, 1] - truth).mean() < 0.05
    assert_array_equal(model.predict(X[TEST]), chance[:, 1] > 0.5)
    brier = 1 - np.mean((chance[:, 1] - case[TEST]) ** 2) / case[TEST].var()
    assert model.score(X[TEST], case[TEST] * 1) == pytest.approx(brier)
    low, high = model.predict_interval(X[TEST]).T
    assert np.mean((low <= case[TEST]) & (case[TEST] <= high)) >= 0.9
    assert not hasattr(model.fit(X[TRAIN], y[TRAIN]), "predict_proba")


def test_separated_classes_give_finite_probabilities():
    x = np.arange(30.0)[:, None]
    chance = CopulaLassoCV(ties="latent").fit(x, x[:, 0] > 14).predict_proba(x)[:, 1]
    assert 0 < chance[0] < 0.1 < 0.9 < chance[-1] < 1


@pytest.mark.parametrize(
    "kind", [list, np.array, pd.Categorical, lambda text: pd.array(text, "string")]
)
def test_a_text_response_is_coded_in_the_open(kind, caplog):
    text = np.where(y[TRAIN] > 0, "sick", "healthy")
    model = CopulaLasso(ties="latent").fit(X[TRAIN], kind(text.tolist()))
    assert "coded 'healthy' = 0, 'sick' = 1" in caplog.text
    numeric = CopulaLasso(ties="latent").fit(X[TRAIN], (y[TRAIN] > 0) * 1)
    assert_array_equal(model.coef_, numeric.coef_)
    assert_array_equal(model.predict(X) == "sick", numeric.predict(X))
    assert model.score(X[TRAIN], text) == numeric.score(X[TRAIN], y[TRAIN] > 0)


@pytest.mark.parametrize(
    ("fitted", "scored", "message"),
    [
        (y > 0, np.where(y > 0, "yes", "no"), "y has values that the model has not seen"),
        ((y > 0) * 1, (y > 0) * 2, "y has values that the model has not seen: 2"),
        (y, np.where(y > 0, "yes", "no"), "y must hold numbers"),
        (y, y[:5], "2,300 rows, got 5"),
    ],
)
def test_a_score_against_another_kind_of_response_is_refused(fitted, scored, message):
    model = CopulaLasso().fit(X[TRAIN], fitted[TRAIN])
    with pytest.raises(ValueError, match=message):
        model.score(X, scored)


def test_an_ordinal_response_follows_its_declared_order():
    grade = pd.cut(y, [-np.inf, -1, 1, np.inf], labels=["low", "medium", "high"])
    model = CopulaLassoCV(ties="latent").fit(X[TRAIN], grade[TRAIN])
    numeric = CopulaLassoCV(ties="latent").fit(X[TRAIN], grade.codes[TRAIN])
    assert_array_equal(model.predict(X), grade.categories[numeric.predict(X).astype(int)])
    assert np.mean(model.predict(X[TEST]) == grade[TEST]) > 0.7
    assert set(model.predict_interval(X).ravel()) == {"low", "medium", "high"}
    assert model.score(X, grade) == numeric.score(X, grade.codes)


@pytest.mark.parametrize("response", ["binary", "ordinal", "count"])
def test_latent_recovers_the_coefficients_from_tied_and_missing_data(response):
    latent = y / y.std()
    observed = {
        "binary": latent > 0.5,
        "ordinal": np.digitize(latent, [-1, 0, 1.5]),
        "count": stats.poisson.ppf(stats.norm.cdf(latent), 1.5),
    }[response]
    features = with_holes(with_ties(X))
    model = CopulaLassoCV(ties="latent").fit(features, observed)
    table = model.infer(features, observed)
    assert_valid(table)
    truth = np.r_[1, np.zeros(6), -1] / np.sqrt(2 + 0.7**2)
    assert (np.abs(table["estimate"] - truth) < 3.5 * table["std_error"]).all()
    assert table["std_error"].max() < 0.06
    assert set(model.predict(features)) <= set(observed)


def test_heavy_ties_get_one_note(caplog):
    def notes(call):
        caplog.clear()
        with caplog.at_level(logging.INFO, "copuladask"):
            call()
        return [text for text in caplog.messages if "Heavy ties" in text]

    tied, response = with_ties(X[TRAIN]), y[TRAIN]
    tied[:, 2::4] = X[TRAIN, 2::4].round(2)
    (note,) = notes(lambda: CopulaLassoCV(ties="tau-b").fit(tied, response).infer(tied, response))
    assert "4 of 9 columns" in note
    assert 'correlation="normal-scores"' in note
    assert notes(lambda: cd.latent_correlation(tied)) == [note.replace("of 9", "of 8")]
    assert not notes(lambda: CopulaLassoCV().fit(tied, response))
    assert not notes(lambda: CopulaLassoCV(ties="latent").fit(tied, response))
    assert not notes(lambda: CopulaLassoCV().fit(X[TRAIN], response))


@pytest.mark.parametrize(
    ("file", "samples", "name"),
    [
        ("amgut.csv", "rows", "326792"),
        *[("formats/r_write_table_pbmc_raw.txt", "columns", g) for g in ("SAT1", "IFITM2", "LTB")],
    ],
)
def test_real_counts_run_to_a_table(shared_data, file, samples, name):
    table = cd.read_table(shared_data / file, samples=samples)
    counts, response = table.drop(name), table[name]
    model = CopulaLassoCV(ties="latent").fit(counts, response)
    result = model.infer(counts, response)
    assert_valid(result)
    assert (result["status"] == "ok").mean() > 0.8
    assert model.cv_loss_.min() < model.cv_loss_[0]
    assert np.isfinite(model.predict_interval(counts)).all()
