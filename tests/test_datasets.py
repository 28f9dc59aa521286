import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copuladask as cd
from copuladask.datasets import make_copula_regression

PLACES = np.arange(20)
AR1 = 0.5 ** np.abs(PLACES[:, None] - PLACES)
BLOCKS = np.kron(np.eye(2), np.full((10, 10), 0.7)) + 0.3 * np.eye(20)
GIVEN = 0.7 * np.eye(20) + 0.3
NAMED = ["ar1", "block", "factor", "independent"]


@pytest.mark.parametrize(
    ("design", "expected"),
    [("ar1", AR1), ("block", BLOCKS), ("independent", np.eye(20)), (GIVEN, GIVEN)],
)
def test_latent_features_have_the_designs_covariance(design, expected):
    data = make_copula_regression(40_000, 20, design=design)
    assert_allclose(np.cov(data.latent_X.T), expected, atol=0.03)


def test_factor_design_has_five_large_eigenvalues():
    latent = make_copula_regression(4000, 200, design="factor").latent_X
    eigenvalues = np.linalg.eigvalsh(np.cov(latent.T))[::-1]
    assert eigenvalues[4] > 10 > 1.5 > eigenvalues[5]
    assert_allclose(latent.var(axis=0), 1, atol=0.1)


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.9, 0.99])
def test_ar1_is_unbroken_along_a_wide_table(rho):
    latent = make_copula_regression(200, 8100, correlation=rho).latent_X
    innovations = (latent[:, 1:] - rho * latent[:, :-1]) / np.sqrt(1 - rho**2)
    assert_allclose(innovations.std(axis=0), 1, atol=0.25)
    assert_allclose((latent[:, 1:] * latent[:, :-1]).mean(axis=0), rho, atol=0.5)
    assert_allclose(
        latent[:, [3999, 7999]].T @ latent[:, [4000, 8000]] / 200, rho * np.eye(2), atol=0.3
    )


@pytest.mark.parametrize("design", [*NAMED, "paper"])
def test_least_squares_on_the_latent_data_recovers_coef(design):
    data = make_copula_regression(40_000, 35, 25, design=design, margins="paper")
    assert_allclose(np.linalg.lstsq(data.latent_X, data.latent_y)[0], data.coef, atol=0.03)
    assert data.latent_y.var() == pytest.approx(1, abs=0.03)
    assert np.count_nonzero(data.coef) == 25
    if design != "paper":
        assert (data.latent_X @ data.coef).var() == pytest.approx(0.6, abs=0.02)
        assert len(np.unique(np.abs(data.coef))) == 2


def test_response_follows_features_spread_over_a_wide_table():
    data = make_copula_regression(30, 13_000, 8, design="factor", r_squared=1.0)
    assert_allclose(data.latent_y, data.latent_X @ data.coef, atol=1e-12)


def test_papers_design_matches_a_literal_construction_in_distribution():
    rng, norms = np.random.default_rng(0), []
    for _ in range(300):
        B = rng.normal(size=(51, 51))
        for column in range(11, 51):
            B[:, column] -= B[:, 0] * (B[:, 0] @ B[:, column]) / (B[:, 0] @ B[:, 0])
        inverse = np.linalg.inv(B.T @ B + np.eye(51))
        sigma = inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
        norms.append(np.linalg.norm(np.linalg.solve(sigma[1:, 1:], sigma[1:, 0])))
    ours = [
        np.linalg.norm(make_copula_regression(1, 50, 10, design="paper", random_state=seed).coef)
        for seed in range(300)
    ]
    assert stats.ks_2samp(norms, ours).pvalue > 0.01


def test_papers_margins_are_those_of_its_section_4_1():
    data = make_copula_regression(50, 40, 20, design="paper", response="uniform")
    plain = make_copula_regression(50, 40, 20, design="paper", margins="normal")
    expected = np.c_[2 * plain.X[:, :10] ** 5 + 1, -np.exp(plain.X[:, 10:30]), plain.X[:, 30:]]
    expected[:, 20] = stats.norm.cdf(plain.X[:, 20])
    assert_allclose(data.X, expected)
    assert_allclose(data.y, stats.norm.cdf(np.log(plain.y)))
    assert_array_equal(data.coef[:20], np.r_[plain.coef[:10], -plain.coef[10:20]])


@pytest.mark.parametrize(
    "margins", ["skewed", "normal", "paper", "genotype", "zero-inflated", "counts", "mixed"]
)
def test_every_column_rises_with_its_latent_one(margins):
    data = make_copula_regression(300, 35, margins=margins)
    ordered = np.take_along_axis(data.X, data.latent_X.argsort(axis=0), axis=0)
    assert (np.diff(ordered, axis=0) >= 0).all()
    assert (ordered[-1] > ordered[0]).all()


def test_discrete_margins_have_their_stated_distributions():
    data = make_copula_regression(40_000, 5, margins="mixed", response="count")
    _, genotype, inflated, counts, binary = data.X.T
    hardy_weinberg = stats.binom.pmf([0, 1, 2], 2, genotype.mean() / 2)
    assert_allclose(np.bincount(genotype.astype(int)) / 40_000, hardy_weinberg, atol=0.01)
    assert_allclose([(inflated == 0).mean(), binary.mean()], [0.7, 0.5], atol=0.01)
    assert_allclose([counts.mean(), counts.var()], 3, atol=0.08)
    assert_array_equal(data.y, stats.poisson.ppf(stats.norm.cdf(data.latent_y), 3))


def test_missing_values_hide_a_share_of_x_and_change_nothing_else():
    whole, holed = make_copula_regression(), make_copula_regression(missing=0.1)
    seen = ~np.isnan(holed.X)
    assert seen.mean() == pytest.approx(0.9, abs=0.01)
    assert_array_equal(holed.X[seen], whole.X[seen])
    assert_array_equal(holed.y, whole.y)


@pytest.mark.parametrize("options", [{"n_informative": 0}, {"r_squared": 0}])
def test_pure_noise_response(options):
    data = make_copula_regression(5000, 10, **options)
    assert not data.coef.any()
    assert stats.kstest(data.latent_y, "norm").pvalue > 0.01


@pytest.mark.parametrize(("design", "width"), [*((name, 4100) for name in NAMED), ("paper", 40)])
def test_values_do_not_depend_on_chunks(design, width):
    options = {"design": design, "margins": "mixed", "missing": 0.05}
    eager = make_copula_regression(21, width, **options)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = make_copula_regression(21, width, chunks=(5, width // 3), **options)
    assert_array_equal(lazy.X.compute(), eager.X)
    assert_array_equal(lazy.latent_X.compute(), eager.latent_X)


def test_seeds_give_different_lazy_arrays():
    first, second = (make_copula_regression(chunks=50, random_state=seed).X for seed in (1, 2))
    assert (first != second).all().compute()


@pytest.mark.parametrize("chunks", [None, (7, 10), (7, 12)])
def test_store_holds_the_values_made_in_memory(tmp_path, chunks):
    eager = make_copula_regression(25, 30)
    stored = make_copula_regression(25, 30, out=tmp_path / "data.zarr", chunks=chunks)
    table = cd.read_table(tmp_path / "data.zarr")
    assert list(table.features) == [f"x{number}" for number in range(1, 31)] + ["y"]
    assert list(stored.X.features) == list(table.features[:-1])
    assert_array_equal(np.asarray(table), np.c_[eager.X, eager.y])
    assert_array_equal(np.asarray(stored.X), eager.X)
    assert_array_equal(stored.y, eager.y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_samples": 0}, "n_samples must be at least 1; got 0"),
        ({"n_features": 2.5}, "n_features must be an integer"),
        ({"n_informative": 101}, "n_informative must be between 0 and 100"),
        ({"design": "ar2"}, "design must be one of"),
        ({"design": np.ones(3)}, r"shape \(3,\)"),
        ({"design": 2 * np.eye(3)}, "ones on its diagonal"),
        ({"design": 2 * np.eye(3) - 1}, "eigenvalue of -1"),
        ({"design": np.eye(3), "n_features": 4}, "n_features must be 3"),
        ({"design": "factor", "correlation": 0.5}, "correlation must be None"),
        ({"design": "block", "correlation": -0.5}, "correlation must be between 0 and"),
        ({"design": "paper", "r_squared": 0.5}, "r_squared must be None"),
        ({"r_squared": np.nan}, "r_squared must be between"),
        ({"margins": "gamma"}, "margins must be one of"),
        ({"response": "log"}, "response must be one of"),
        ({"missing": 10}, "missing must be between"),
        ({"random_state": -1}, "random_state must be at least 0"),
        ({"chunks": (1, 2, 3)}, "chunks must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_copula_regression(**options)
