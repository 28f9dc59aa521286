"""Signals over a background that leaves out their own chromosome or cluster."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import special, stats

import copuladask as cd
from copuladask.methods.signals import left_out, working_set
from tests.background.support import scores, siblings, strict

pytestmark = strict
COHORT = siblings(60)
X, Y = COHORT.genotypes, COHORT.traits["y"]


def many_causes(count, n=600, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.binomial(2, 0.4, (n, 300))
    causes = np.arange(count) * (300 // count)
    return X, X[:, causes].sum(axis=1) + generator.normal(size=n), causes


@pytest.mark.parametrize("is_searched", [False, True])
@pytest.mark.parametrize("background", ["auto", "whole", False])
def test_log_bayes_factors_give_the_probabilities(background, is_searched, monkeypatch):
    for module in (left_out, working_set) if is_searched else ():
        monkeypatch.setattr(module, "FEW_FEATURES", 0)
    table = X.assign(flat=1, age=COHORT.traits["age"])
    model = cd.CopulaSuSiE(background=background, covariates=["age"])
    model.fit(table, Y, COHORT.places["chromosome"][::-1])
    factors, signals = model.log_bayes_factors_, model.signals_
    assert factors.shape == (signals["signal"].max(), 122)
    assert np.isneginf(factors[:, 120:]).all()
    assert np.isfinite(factors[:, :120]).all()
    assert {"v5", "v30"} <= set(signals["feature"])
    probabilities, rows = special.softmax(factors, axis=1), signals["signal"] - 1
    places = table.columns.get_indexer(signals["feature"])
    assert_allclose(probabilities[rows, places], signals["probability"], atol=2e-3)
    evidence = (special.logsumexp(factors, axis=1) - np.log(120)) / np.log(10)
    assert_allclose(evidence[rows], signals["log10_bayes_factor"], atol=2e-3)
    # Effects that have no set add to the PIPs, and have no row.
    pip = 1 - (1 - probabilities).prod(axis=0)
    assert (model.pip_ > pip - 2e-3).all()
    assert_allclose(model.pip_[places], pip[places], atol=0.03)
    model.save("model")
    for copy in cd.load("model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(copy.log_bayes_factors_, factors)
        assert_frame_equal(copy.signals_, signals)


def test_a_lone_effects_bayes_factors_are_ratios_of_normal_densities():
    y = COHORT.traits["z"]
    model = cd.CopulaSuSiE(max_signals=1, background=False).fit(X, y)
    Z, z, n = scores(X), scores(y), len(y)
    (prior,), r = model._model.fit.facts["prior_variances"], z @ Z / n
    # The residual variance is that left by the cause, and the estimate's own is 1/n of it.
    spread = (1 - r[55] ** 2) / (n - 2)
    expected = stats.norm.logpdf(r, 0, np.sqrt(spread + prior)) - stats.norm.logpdf(
        r, 0, spread**0.5
    )
    assert_allclose(model.log_bayes_factors_[0], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("chromosomes", [np.arange(300) // 30, None], ids=["mapped", "clustered"])
def test_many_equal_causes_are_all_found_and_more_room_finds_no_fewer(chromosomes):
    X, y, causes = many_causes(30)
    for room in "auto", 50:
        model = cd.CopulaSuSiE(max_signals=room).fit(X, y, chromosomes)
        assert sorted(model.signals_["feature"]) == causes.tolist()
    assert len(cd.CopulaSuSiE(max_signals=4).fit(X, y, chromosomes).log_bayes_factors_) <= 4


def test_distinct_sets_are_those_that_the_whole_background_leaves():
    X, y, _ = many_causes(30, 400)
    y = y + 3 * X[:, 1]
    model = cd.CopulaSuSiE().fit(X, y, np.arange(300) // 30)
    whole = cd.CopulaSuSiE(background="whole").fit(X, y)
    found = model.signals_
    is_shared = found["feature"].isin(whole.signals_["feature"]).groupby(found["signal"])
    assert_array_equal(found["distinct"], is_shared.transform("any"))
    assert found["distinct"].tolist()[0]
    assert not found["distinct"].all()
    assert whole.signals_["distinct"].all()
    assert_allclose(model.predict(X), whole.predict(X))
    assert "distinct" not in cd.CopulaSuSiE(background=False).fit(X, y).signals_


def test_chromosomes_are_taken_by_name_or_position_and_a_run_uses_its_annotations():
    expected = cd.CopulaSuSiE().fit(X, Y, COHORT.chromosomes)
    named = pd.Series([f"chr{number}" for number in COHORT.chromosomes], X.columns)[::-1]
    run = COHORT.fit(signals=True, out="run")
    for model in cd.CopulaSuSiE().fit(X, Y, named), run.signal_model, cd.load("run/model/signals"):
        assert_allclose(model.log_bayes_factors_, expected.log_bayes_factors_, rtol=1e-5)
    assert_array_equal(cd.open_run("run").signals["distinct"], expected.signals_["distinct"])
    with pytest.raises(cd.InputError, match="one name for each of X's 120 features"):
        cd.CopulaSuSiE().fit(X, Y, [1, 2])


@pytest.mark.parametrize("n", [5, 8])
@pytest.mark.parametrize("chromosomes", [COHORT.chromosomes, None], ids=["mapped", "clustered"])
def test_a_handful_of_samples_gives_no_crash(n, chromosomes):
    model = cd.CopulaSuSiE().fit(X[::4][:n], Y[::4][:n], chromosomes)
    assert ((model.pip_ >= 0) & (model.pip_ <= 1)).all()
    assert np.isfinite(model.predict(X)).all()


def test_a_large_effect_in_few_samples_is_not_taken_for_noise(shared_data):
    genes, proteins, probes = (
        pd.read_csv(shared_data / f"nci60_{name}", index_col=0)
        for name in ("genes.csv.gz", "proteins.csv", "probes.csv.gz")
    )
    signals = cd.CopulaSuSiE().fit(genes, proteins["ERBB2"][genes.index]).signals_
    assert set(probes["symbol"][signals["feature"]]) == {"ERBB2"}
    assert signals["distinct"].all()
