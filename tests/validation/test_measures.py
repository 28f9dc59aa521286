"""Measures of accuracy and their intervals, beside scikit-learn's, SciPy's and naive ones."""

import numpy as np
import pytest
from scipy.stats import norm, spearmanr
from sklearn.metrics import r2_score, roc_auc_score

from copuladask.methods import accuracy
from copuladask.methods.accuracy import Strata
from copuladask.methods.survival import concordant_pairs


def plain(n, groups=None):
    return Strata.of(n, None, groups)


def test_pairs_are_counted_for_each_sample_within_its_stratum():
    generator = np.random.default_rng(0)
    times, risk, strata = (generator.integers(k, size=70) for k in (9, 5, 3))
    events = generator.random(70) < 0.6
    later = (times[:, None] < times) | ((times[:, None] == times) & ~events)
    comparable = events[:, None] & later & (strata[:, None] == strata)
    right = comparable * ((risk[:, None] > risk) + (risk[:, None] == risk) / 2)
    found = concordant_pairs(times, events, risk, strata)
    np.testing.assert_array_equal(found, [m.sum(0) + m.sum(1) for m in (right, comparable)])


def test_the_measures_are_the_usual_ones():
    x, noise = np.random.default_rng(1).normal(size=(2, 90))
    y, x = x + noise, x.round(1)
    assert accuracy.auc(y > 0, x, plain(90)).value == pytest.approx(roc_auc_score(y > 0, x))
    assert accuracy.r2(y, x, plain(90)).value == pytest.approx(r2_score(y, x))
    assert accuracy.spearman(y, x, plain(90)).value == pytest.approx(spearmanr(y, x).statistic)


def test_telling_batches_apart_earns_nothing():
    strata = Strata.of(100, labels := np.repeat([0, 1], 50))
    cases = np.random.default_rng(2).random(100) < 0.2 + 0.6 * labels
    score = accuracy.auc(cases, 1.0 * labels, strata)
    low, high = score.interval(strata, share_training=False)
    assert (score.value, low < 0.42, high > 0.58) == (0.5, True, True)
    assert accuracy.spearman(1.0 * cases, 1.0 * labels, strata).value == 0


def test_perfect_predictions_of_few_samples_have_a_wide_interval():
    cases = np.arange(12) < 4
    low, high = accuracy.auc(cases, 1.0 * cases, plain(12)).interval(plain(12), False)
    assert (low < 0.8, high) == (True, pytest.approx(1))


@pytest.mark.parametrize("copies", [1, 5])
def test_intervals_cover_the_closed_forms_also_with_repeated_samples(copies):
    """y = x + noise, so R² is ½, and Spearman's ρ follows from Pearson's √½."""
    truth = {"r2": 0.5, "spearman": 6 / np.pi * np.arcsin(0.5**1.5), "auc": norm.cdf(0.5**0.5)}
    generator, held = np.random.default_rng(3), dict.fromkeys(truth, 0)
    strata = plain(80 * copies, np.repeat(np.arange(80), copies))
    for _ in range(200):
        x, noise = np.repeat(generator.normal(size=(2, 80)), copies, axis=1)
        cases = np.arange(len(x)) < len(x) / 2
        scores = {
            "r2": accuracy.r2(x + noise, x, strata),
            "spearman": accuracy.spearman(x + noise, x, strata),
            "auc": accuracy.auc(cases, cases + noise, strata),
        }
        for name, score in scores.items():
            low, high = score.interval(strata, share_training=False)
            held[name] += low <= truth[name] <= high
    assert all(0.91 <= count / 200 <= 0.99 for count in held.values()), held
