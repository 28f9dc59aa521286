import numpy as np
import pytest
from numpy.testing import assert_allclose

from copuladask.measures import as_name, measure_named
from copuladask.measures.base import Weighted
from copuladask.ranks.ranks import rank_columns
from tests import naive
from tests.kernels.support import columns


def influence_of(Z, beta, ties="tau-b"):
    """Give W as n × p, and Σ̂ of the features with the response and the selected features."""
    selected, own = np.flatnonzero(beta), np.where(beta != 0, np.cumsum(beta != 0), -1)
    model, v = rank_columns(Z[:, [0, *selected + 1]]), np.r_[1, -beta[selected]]
    w, sigma = measure_named(as_name(ties=ties)).influence(rank_columns(Z[:, 1:]), model, v, own)
    return w.T, sigma


@pytest.mark.parametrize("ties", ["tau-b", "latent"])
@pytest.mark.parametrize("beta", [[0.5], [0.0, 0.0], [0.4, 0, -0.3, 0, 0.2]], ids=str)
def test_the_variance_from_w_equals_the_papers_formula(beta, ties):
    beta = np.array(beta)
    Z = columns(40, ["continuous"] * (len(beta) + 1))
    W = influence_of(Z, beta, ties)[0]
    for u in np.random.default_rng(0).normal(size=(4, len(beta))):
        expected = naive.literal_variance(Z, u, np.r_[1, -beta])
        assert np.mean((W @ u) ** 2) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("response", ["continuous", "binary"])
def test_w_with_ties_and_missing_values_matches_naive(response, missing):
    kinds = [response, "tied", "genotype", "continuous", "zero-inflated", "constant", "binary"]
    Z, beta = columns(90, kinds, missing), np.array([0.3, -0.2, 0.1, 0, 0, 0])
    W, sigma = influence_of(Z, beta)
    assert_allclose(W, naive.influence(Z, np.r_[1, -beta]), atol=1e-12)
    assert_allclose(sigma, naive.sigma(Z[:, 1:], Z[:, :4]), atol=1e-12)


@pytest.mark.parametrize("kinds", [("binary", "binary"), ("genotype", "eight")])
def test_latent_w_uses_the_slope_of_the_exact_bridge(kinds):
    Z = columns(600, kinds, seed=4)
    W, sigma = influence_of(Z, np.zeros(1), "latent")
    rho = sigma[0, 0]
    low, middle, high = (naive.population_tau_a(*Z.T, rho + step) for step in (-0.01, 0, 0.01))
    assert abs(rho) > 0.2
    assert middle == pytest.approx(naive.tau(Z, variant="a")[0, 1], rel=0.005)
    h = naive.row_scores(Z[:, :1], Z[:, 1:], [[1 / 599]])[0]
    assert_allclose(W[:, 0], 2 / np.pi * 0.02 / (high - low) * (h - h.mean()), rtol=0.01)


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("response", ["continuous", "binary"])
@pytest.mark.parametrize("batch", [3, 32])
@pytest.mark.parametrize("correlation", ["normal-scores", "spearman"])
def test_w_of_a_product_moment_is_the_derivative_in_each_rows_weight(
    correlation, response, missing, batch, monkeypatch
):
    monkeypatch.setattr("copuladask.ranks.ranks._SCORED", 0)
    monkeypatch.setattr("copuladask.ranks.ranks._NARROWEST", batch)
    kinds = [response, "tied", "binary", "continuous", "genotype", "constant", "binary"]
    Z, v = columns(50, kinds, missing), np.array([1, -0.3, 0.2, -0.1, 0, 0, 0])
    ranks, indicators = rank_columns(Z), [2, 6]
    ranks.indicator[indicators] = 1
    own = np.array([1, 2, 3, -1, -1, -1])
    measure = measure_named(as_name(correlation))
    w, sigma = measure.influence(ranks[1:], ranks[:4], v[:4], own)
    assert np.abs(w).max() > 0.5
    assert_allclose(w.T, naive.product_moment_influence(Z, v, correlation, indicators), atol=1e-7)
    expected = naive.product_moment(Z, correlation, indicators=indicators)
    assert_allclose(sigma, expected[1:, :4], atol=1e-12)
    expected[5, 5] = 0
    assert_allclose(measure.sigma(ranks, ranks), expected, atol=1e-12)
    assert_allclose(
        measure.gradients(ranks[4:], [Weighted(ranks[:4], v[:4, None], None)])[0][:, 0],
        expected[4:] @ v,
        atol=1e-12,
    )
