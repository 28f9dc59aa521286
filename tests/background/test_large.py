"""The paths that only large tables take, made to be taken by small ones."""

from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose
from scipy.stats import zscore

import copuladask as cd
from copuladask.engine import ranked, runner
from copuladask.engine.raw import RawTable
from copuladask.methods.background import basis, kinship, relatives
from copuladask.methods.signals import effects
from tests import naive, naive_mixed
from tests.background.support import assert_same_run, siblings, strict

pytestmark = strict
COHORT = siblings(40, 5, 240)
COHORT.genotypes = COHORT.genotypes.mask(np.random.default_rng(0).random((160, 1200)) < 0.01)
OPTIONS = {"signals": True, "covariates": ["age"]}
LIMITS = {"held": {}, "not held": {"MOST_HELD": 0}}
LIMITS["leading axes"] = {"MOST_HELD": 0, "MOST_SAMPLES": 100, "LEADING_AXES": 10}


def lower(monkeypatch, limits):
    for name, value in limits.items():
        monkeypatch.setattr(kinship, name, value)


def lazy(cohort):
    X = cohort.genotypes
    table = cd.Table(da.from_array(X.to_numpy(), (70, 500)), X.index, X.columns)
    return replace(cohort, genotypes=table)


@pytest.mark.slow
@pytest.mark.parametrize("is_mapped", [True, False])
def test_coordinates_that_are_not_held_or_in_single_precision_change_little(is_mapped, monkeypatch):
    options = OPTIONS | ({} if is_mapped else {"annotations": None})
    expected = COHORT.fit(**options)
    for limits in {"MOST_HELD": 0}, {"_MANY": 0}, {"_LONG_PRODUCT": 0}:
        with monkeypatch.context() as patch:
            lower(patch, limits)
            found = COHORT.fit(**options)
        assert found.signals["feature"].tolist() == expected.signals["feature"].tolist() != []
        ours, theirs = found.coefficients, expected.coefficients
        assert_allclose(ours["pip"], theirs["pip"], atol=0.02)
        # The information is interpolated to within 0.5%.
        assert_allclose(ours["mixed"], theirs["mixed"], rtol=0.003, atol=1e-5)
        assert_allclose(ours[["beta", "beta_se"]], theirs[["beta", "beta_se"]], atol=1e-5)


@pytest.mark.parametrize("background", ["whole", "none"])
def test_a_tall_working_set_in_fewer_coordinates_gives_the_same_signals(background, monkeypatch):
    data = cd.datasets.make_copula_regression(600, 60, 4, random_state=1)
    lower(monkeypatch, {"MOST_SAMPLES": 100, "LEADING_AXES": 10})
    expected, widths = cd.CopulaSuSiE(background=background).fit(data.X, data.y), set()
    monkeypatch.setattr(basis, "_LONG_REMAINDER", 0)
    sweep = effects.Posterior._sweep
    monkeypatch.setattr(
        effects.Posterior, "_sweep", lambda s, f, i: widths.add(f.shape[1]) or sweep(s, f, i)
    )
    found = cd.CopulaSuSiE(background=background).fit(data.X, data.y)
    assert widths == {61 + 10 * (background == "whole")}
    assert found.signals_["feature"].tolist() == expected.signals_["feature"].tolist() != []
    assert_allclose(found.pip_, expected.pip_, atol=1e-8)
    assert_allclose(found.predict(data.X), expected.predict(data.X), rtol=1e-6)


def test_with_leading_axes_siblings_are_found_and_the_scan_is_not_inflated(monkeypatch):
    cohort = siblings(120, 60, 20)
    cohort.places["chromosome"] = 1 + np.arange(1200) // 120
    home = cohort.traits["home"].groupby(cohort.traits["family"]).transform("mean")
    cohort.traits["home"] += home
    lower(monkeypatch, {"MOST_SAMPLES": 100, "LEADING_AXES": 10})
    result = cohort.fit("home")
    assert 0.95 * 720 <= result.info["background"]["related_pairs"] <= 1.02 * 720
    assert naive_mixed.inflation(result.coefficients["marginal_p"]) > 1.7
    assert 0.8 < naive_mixed.inflation(result.coefficients["mixed_p"]) < 1.2
    z = result.coefficients.eval("beta / beta_se")
    assert_allclose(z, result.coefficients["mixed"] * np.sqrt(478), atol=0.1, rtol=0.03)


@pytest.mark.parametrize("limits", LIMITS.values(), ids=list(LIMITS))
def test_lazy_chunks_and_ranks_on_disk_give_the_answer_in_memory(limits, monkeypatch):
    lower(monkeypatch, limits)
    expected, seen = COHORT.fit(**OPTIONS), []
    assert ("related_pairs" in expected.info["background"]) == ("MOST_SAMPLES" in limits)
    monkeypatch.setattr(runner, "machine_memory", lambda: 4e6)
    opened = ranked.open_ranks
    monkeypatch.setattr(
        ranked, "open_ranks", lambda *given: seen.append(given[0]) or opened(*given)
    )
    assert_same_run(lazy(COHORT).fit(**OPTIONS), expected)
    assert len({handle for handle in seen if isinstance(handle, Path)}) > 2


@pytest.mark.slow
def test_a_cluster_gives_the_answer_in_memory(monkeypatch):
    given = COHORT.genotypes.T.corr()
    cases = [({}, {}), (LIMITS["leading axes"], {"batch": "plate"}), ({}, {"kinship": given})]

    def fit_all(cohort):
        for limits, options in cases:
            with monkeypatch.context() as patch:
                lower(patch, limits)
                yield cohort.fit(**OPTIONS, **options)

    expected = list(fit_all(COHORT))
    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for found, wanted in zip(fit_all(lazy(COHORT)), expected, strict=True):
            assert_same_run(found, wanted)


def test_rounds_on_samples_of_the_features_find_the_leading_axes(monkeypatch):
    generator = np.random.default_rng(0)
    factors = generator.normal(size=(400, 2))
    X = factors * [0.2, 0.12] @ generator.normal(size=(2, 4000)) + generator.normal(
        size=(400, 4000)
    )
    scores = zscore(naive.normal_scores(X))
    sizes, axes = np.linalg.eigh(scores @ scores.T / 4000)
    limits = {"MOST_SAMPLES": 100, "LEADING_AXES": 20, "_FEWEST_SAMPLED": 1, "_LONG_PRODUCT": 0}
    lower(monkeypatch, limits)
    dense = np.ones(4000, bool)
    assert [used.sum() for used in kinship._rounds(dense, 400)] == [400, 400, 400, 4000]
    with ranked.rank_table(runner.Runner(1), RawTable([X])) as table:
        basis = kinship.features_basis(table, np.full((1, 400), 0.05), dense, 400, False)
    assert_allclose(basis.eigenvalues[:2], sizes[:-3:-1], rtol=0.03)
    assert np.abs(basis.axes[:2] @ axes[:, :-3:-1]).diagonal().min() > 0.98


@pytest.mark.parametrize("markers", [90, 4096])
def test_the_search_for_close_pairs_misses_none_and_takes_no_opposite_one(markers):
    random = np.random.default_rng(0)
    shared = random.normal(size=(300, markers))[random.integers(300, size=1100)]
    values = 0.85 * random.normal(size=shared.shape) + random.uniform(-1, 1, (1100, 1)) * shared
    profiles, least = np.rint(16 * values).clip(-63, 63), max(0.1, 3.5 / np.sqrt(markers))
    unit = profiles / np.linalg.norm(profiles, axis=1, keepdims=True)
    expected = np.triu(unit @ unit.T, 1)
    first, second = np.nonzero(expected > least)
    bands = [relatives._close_pairs(profiles.astype(np.int8), at, least) for at in (0, 1024)]
    assert len(first) > 100
    assert_allclose(np.hstack(bands), [first, second, expected[first, second]], rtol=1e-12)
