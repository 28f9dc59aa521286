"""The mathematics of censored times, against SciPy and plain loops."""

import numpy as np
import pytest
from scipy import stats

from copuladask.methods import survival
from copuladask.methods.survival import Censored, TimeLink


def sample(n=60, distinct=12, seed=0):
    generator = np.random.default_rng(seed)
    return Censored(generator.integers(distinct, size=n) * 1.0, generator.random(n) < 0.6)


def curve(times, events):
    return stats.ecdf(stats.CensoredData.right_censored(times, ~events)).cdf.evaluate


@pytest.mark.parametrize("distinct", [4, 12, 10**6])
@pytest.mark.parametrize("last_is_seen", [False, True])
def test_scores_are_the_means_of_a_normal_within_the_curves_steps(distinct, last_is_seen):
    data = sample(distinct=distinct)
    data.events[data.times == data.times.max()] = last_is_seen
    cdf = curve(data.times, data.events)
    low = np.where(data.events, cdf(data.times - 0.5), cdf(data.times))
    high = np.where(data.events, cdf(data.times), 1)
    expected = stats.truncnorm.mean(stats.norm.ppf(low), stats.norm.ppf(high))
    np.testing.assert_allclose(data.scores, expected, atol=1e-9)
    assert data.scores.mean() == pytest.approx(0, abs=1e-12)
    assert data.scale < 1


@pytest.mark.parametrize("distinct", [3, 12, 10**6])
def test_concordance_counts_the_pairs_whose_order_is_known(distinct):
    data, risk = sample(distinct=distinct), np.random.default_rng(1).integers(9, size=60)
    times, events = data.times, data.events
    marks = [
        (np.sign(risk[i] - risk[j]) + 1) / 2
        for i in np.flatnonzero(events)
        for j in range(60)
        if times[j] > times[i] or (times[j] == times[i] and not events[j])
    ]
    assert survival.concordance(times, events, risk) == pytest.approx(np.mean(marks))


@pytest.mark.parametrize("distinct", [12, 10**6])
def test_the_test_of_censoring_is_the_log_rank_with_the_roles_exchanged(distinct):
    data, group = sample(distinct=distinct), np.random.default_rng(2).random(60) < 0.4
    # An event leaves before those censored at its time.
    times = data.times - 0.5 * data.events
    sides = [stats.CensoredData.right_censored(times[g], data.events[g]) for g in (group, ~group)]
    found = survival.censoring_tests(data, 1.0 * group[None])
    assert found[0] == pytest.approx(stats.logrank(*sides).statistic)


def test_the_link_gives_the_quantiles_of_log_normal_times():
    generator = np.random.default_rng(3)
    mean = 0.8 * generator.normal(size=20_000)
    latent = mean + 0.6 * generator.normal(size=len(mean))
    end = generator.normal(size=len(mean)).clip(max=1)
    data = Censored(np.exp(np.minimum(latent, end)), latent <= end)
    link = TimeLink.of(data, mean * data.scale)
    index = np.array([[-1.0, 0], [0.5, 0], [2.5, 0]]) * data.scale
    np.testing.assert_allclose(link.risk(index), [1, -0.5, -2.5])
    np.testing.assert_allclose(link.point(index), np.exp([-1, 0.5, np.nan]), rtol=0.05)
    half = 0.6 * stats.norm.ppf(0.9)
    expected = np.exp([[-1 - half, -1 + half], [0.5 - half, np.nan], [1, np.nan]])
    np.testing.assert_allclose(link.interval(index, 0.8), expected, rtol=0.06)


def test_straightening_leaves_the_slope_at_the_centre():
    features, beta = np.random.default_rng(4).exponential(size=(3, 500)), np.array([0.5, 0.3, -0.2])
    features -= features.mean(axis=1, keepdims=True)
    index = beta @ features
    bent = index - 0.2 * (index**2 - np.mean(index**2))
    np.testing.assert_allclose(survival.linearised(bent, features, 0.7 * beta), index, atol=1e-9)
    indicator = np.tile([-0.5, -0.5, -0.5, -0.5, 2], (1, 100))
    assert survival.linearised(bent, indicator, beta[:1]) is bent
