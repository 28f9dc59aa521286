"""The bridge against population values of tau-a that owe nothing to the Hermite series."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtr, ndtri, owens_t

from copuladask.kernels.compile import JIT_DISABLED
from copuladask.measures.kendall.latent.bridge import Shapes, invert, invert_with_slope

N = 20_000


def levels(probabilities):
    counts = np.diff(np.round(np.cumsum(probabilities) * N), prepend=0).astype(int)
    return counts[counts > 0]


def zero_inflated(zeros, n=N):
    return np.r_[round(zeros * n), np.ones(n - round(zeros * n), int)]


MARGINS = {
    "continuous": np.ones(N, int),
    "binary-0.5": levels([0.5, 0.5]),
    "binary-0.1": levels([0.9, 0.1]),
    "genotype-0.05": levels(stats.binom.pmf(range(3), 2, 0.05)),
    "genotype-0.3": levels(stats.binom.pmf(range(3), 2, 0.3)),
    "zeros-0.5": zero_inflated(0.5),
    "zeros-0.8": zero_inflated(0.8),
    "poisson": levels(stats.poisson.pmf(range(30), 2)),
}
SMALL = [
    [1] * 300,
    [150, 150],
    [299, 1],
    [1, 299],
    [297, 3],
    [270, 28, 2],
    [140, 120, 31],
    zero_inflated(0.5, 300),
    zero_inflated(0.98, 300),
    [1] * 100 + [2] + [1] * 90 + [3] + [1] * 105,
    [40, 81, 80, 55, 27, 11, 4, 1, 1],
    [1] * 20 + [200] + [1] * 30 + [50],
]


def shapes(*columns):
    counts = np.concatenate([np.zeros(0, int), *columns])
    return Shapes(counts, np.cumsum([0, *map(len, columns)]))


def curve(x, y, tau):
    """ρ and its slope for one pair of margins at many values of τ."""
    rho, slope = invert_with_slope(np.array([tau]), shapes(x), shapes(*[y] * len(tau)))
    return rho[0], slope[0]


def normal_cdf2(h, k, rho):
    """Owen's formula for the bivariate normal distribution function."""
    h, k = (np.where(z == 0, 1e-12, np.clip(z, -9, 9)) for z in (h, k))
    scale = np.sqrt(1 - rho**2)
    owen = owens_t(h, (k / h - rho) / scale) + owens_t(k, (h / k - rho) / scale)
    return (ndtr(h) + ndtr(k)) / 2 - owen - (h * k < 0) / 2


def grid(counts, steps):
    """The cuts of a margin, with each untied stretch cut into `steps` levels."""
    shares = [0.0]
    for untied, group in itertools.groupby(counts, lambda count: count == 1):
        sizes = np.array(list(group))
        sizes = np.full(steps, len(sizes) / steps) if untied and len(sizes) > 1 else sizes
        shares.extend(sizes / np.sum(counts))
    return ndtri(np.minimum(np.cumsum(shares), 1))


def population_tau(x, y, rho, steps=120):
    """Twice the chance of one concordant order less that of one discordant order, by cells."""
    cdf = normal_cdf2(grid(x, steps)[:, None], grid(y, steps), rho)
    cells = np.diff(np.diff(cdf, axis=0), axis=1)
    return 2 * np.sum(cells * (cdf[:-1, :-1] - (cdf[:-1, -1:] - cdf[:-1, 1:])))


def sample_tau(x, y):
    signs = np.sign(x[:, None] - x) * np.sign(y[:, None] - y)
    return signs.sum() / (len(x) * (len(x) - 1))


def column(counts):
    return np.repeat(np.arange(len(counts)), counts)


@pytest.mark.parametrize(("x", "y"), list(itertools.combinations_with_replacement(MARGINS, 2)))
def test_population_correlations_are_recovered(x, y):
    x, y = MARGINS[x], MARGINS[y]
    truth = np.array([-0.6, 0, 0.3, 0.6, 0.9])
    rho, _ = curve(x, y, [population_tau(x, y, value) for value in truth])
    assert_allclose(rho[:4], truth[:4], atol=1e-3)
    assert rho[4] == pytest.approx(0.9, abs=0.01)


def normal_cdf(limits, correlation):
    rng = np.random.default_rng(0)
    return stats.multivariate_normal(cov=correlation, seed=rng).cdf(limits)


def closed_form(kinds, a, b, r):
    """Fan, Liu, Ning and Zou (2017) for binary columns; Yoon, Carroll and Gaynanova (2020)."""
    s = np.sqrt(0.5)
    if kinds == "binary, binary":
        return 2 * (normal_cdf([a, b], [[1, r], [r, 1]]) - ndtr(a) * ndtr(b))
    if kinds == "binary, continuous":
        return 4 * normal_cdf([a, 0], [[1, r * s], [r * s, 1]]) - 2 * ndtr(a)
    if kinds == "truncated, continuous":
        three = [[1, s, r * s], [s, 1, r], [r * s, r, 1]]
        return 4 * normal_cdf([-a, 0, 0], three) - 2 * normal_cdf([-a, 0], [[1, s], [s, 1]])
    if kinds == "truncated, binary":
        first = [[1, -r, s], [-r, 1, -r * s], [s, -r * s, 1]]
        second = [[1, 0, -s], [0, 1, -r * s], [-s, -r * s, 1]]
        return 2 * (
            ndtr(-a) * ndtr(b) - normal_cdf([-a, b, 0], first) - normal_cdf([-a, b, 0], second)
        )
    first = [[1, 0, s, -r * s], [0, 1, -r * s, s], [s, -r * s, 1, -r], [-r * s, s, -r, 1]]
    second = [[1, r, s, r * s], [r, 1, r * s, s], [s, r * s, 1, r], [r * s, s, r, 1]]
    return 2 * (normal_cdf([-a, -b, 0, 0], second) - normal_cdf([-a, -b, 0, 0], first))


@pytest.mark.parametrize(
    ("kinds", "x", "y"),
    [
        ("binary, binary", "binary-0.1", "binary-0.1"),
        ("binary, binary", "binary-0.5", "binary-0.1"),
        ("binary, continuous", "binary-0.5", "continuous"),
        ("binary, continuous", "binary-0.1", "continuous"),
        ("truncated, continuous", "zeros-0.5", "continuous"),
        ("truncated, continuous", "zeros-0.8", "continuous"),
        ("truncated, binary", "zeros-0.8", "binary-0.5"),
        ("truncated, binary", "zeros-0.5", "binary-0.1"),
        ("truncated, truncated", "zeros-0.5", "zeros-0.8"),
    ],
)
def test_closed_forms_are_inverted(kinds, x, y):
    x, y = MARGINS[x], MARGINS[y]
    truth = [-0.6, 0, 0.3, 0.6, 0.9]
    tau = [closed_form(kinds, ndtri(x[0] / N), ndtri(y[0] / N), value) for value in truth]
    assert_allclose(curve(x, y, tau)[0], truth, atol=0.005)


@pytest.mark.parametrize("name", list(MARGINS)[1:])
def test_correlations_beyond_the_series_are_recovered(name):
    x, truth = MARGINS[name], [0.93, 0.97, 0.995]
    for y in (x, MARGINS["continuous"]):
        rho, _ = curve(x, y, [population_tau(x, y, value) for value in truth])
        assert_allclose(rho, truth, atol=0.005)


def test_untied_stretches_between_cells_are_continuous():
    x = [1] * 3000 + [6000] + [1] * 5000 + [4000] + [1] * 2000
    y = MARGINS["genotype-0.3"]
    truth = [-0.85, -0.5, 0.2, 0.7]
    rho, _ = curve(x, y, [population_tau(x, y, value) for value in truth])
    assert_allclose(rho, truth, atol=2e-4)


def test_slope_of_binary_columns_is_the_inverse_of_twice_the_normal_density():
    x, y = MARGINS["binary-0.5"], MARGINS["binary-0.1"]
    truth = [-0.5, 0, 0.2, 0.55, 0.75]
    _, slope = curve(x, y, [population_tau(x, y, value) for value in truth])
    density = [stats.multivariate_normal.pdf([0, ndtri(0.9)], cov=[[1, r], [r, 1]]) for r in truth]
    assert_allclose(slope, 0.5 / np.array(density), rtol=1e-3)


@pytest.mark.parametrize("others", [[], [[5, 5]]])
def test_untied_columns_give_exactly_the_sine(others):
    side = shapes(*[[1] * 10] * 20, *others)
    tau = np.random.default_rng(0).uniform(-1, 1, (len(side), len(side)))
    tau[0, :2] = 1, -1
    rho, slope = invert_with_slope(tau, side, side)
    assert_array_equal(rho[:20, :20], np.sin(np.pi / 2 * tau[:20, :20]))
    assert_allclose(slope[:20, :20], np.pi / 2 * np.cos(np.pi / 2 * tau[:20, :20]))
    assert (slope > 0).all()


def test_nearly_untied_columns_follow_the_sine_of_tau_b():
    x = SMALL[9]
    tau_b = np.array([-0.99, -0.5, 0.1, 0.7, 0.8, 0.9, 0.97, 0.999, 1])
    untied = 1 - (2 + 6) / (300 * 299)
    assert_allclose(curve(x, x, tau_b * untied)[0], np.sin(np.pi / 2 * tau_b), atol=3e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_columns_with_the_same_ranks_reach_one(sign):
    for counts in SMALL:
        tau = sample_tau(column(counts), sign * column(counts))
        assert_allclose(curve(counts, counts[::sign], [tau])[0], sign, atol=2e-3)


def test_an_empty_cell_counts_as_half_a_row():
    """The tetrachoric correlation of the corrected table, from SciPy's bivariate normal."""
    n, ones = 300, (30, 45)
    tau = -2 * ones[0] * ones[1] / (n * (n - 1))
    rho = curve([n - ones[0], ones[0]], [n - ones[1], ones[1]], [tau])[0][0]
    cuts = ndtri(np.array(ones) / n)
    rows_in_cell = n * stats.multivariate_normal.cdf(cuts, cov=[[1, rho], [rho, 1]])
    assert_allclose(rows_in_cell, 0.5, atol=0.02)


def test_rare_columns_that_never_meet_are_uncorrelated():
    assert curve([298, 2], [297, 3], [-2 * 2 * 3 / (300 * 299)])[0] == 0


@pytest.mark.filterwarnings("ignore:invalid value")  # Infinities in uncompiled kernels.
def test_rho_is_bounded_and_rises_with_tau():
    points = 10 if JIT_DISABLED else 300
    spread = np.geomspace(1e-6, 1.2, points)
    tau = np.sort(np.r_[-spread, spread, np.linspace(-1, 1, points + 1), -np.inf, np.inf])
    side = shapes(*SMALL)
    tiles = [invert_with_slope(np.full((len(side),) * 2, value), side, side) for value in tau]
    rho, slope = np.stack(tiles, axis=1)
    assert_array_equal(rho[0], -1)
    assert_array_equal(rho[-1], 1)
    assert np.abs(rho).max() <= 1
    assert (np.maximum.accumulate(rho) - rho).max() <= 1e-4
    assert np.isfinite(slope).all()
    assert (slope > 0).all()


def test_tiers_agree_where_they_meet():
    """A jump would show as a step in ρ that the slope cannot explain."""
    x, y = MARGINS["genotype-0.3"], MARGINS["binary-0.5"]
    tau = np.linspace(0, population_tau(x, y, 0.92), 150 if JIT_DISABLED else 3000)
    rho, slope = curve(x, y, tau)
    assert_allclose(np.diff(rho), np.diff(tau) * (slope[1:] + slope[:-1]) / 2, rtol=0, atol=1e-4)


@pytest.fixture(scope="module")
def tile():
    """Margins and values of τ that reach every tier, over more than one block of columns."""
    rng = np.random.default_rng(1)
    margins = SMALL * 12
    spread = np.sqrt([1 - np.sum((np.array(counts) / np.sum(counts)) ** 2) for counts in margins])
    tau = rng.uniform(-1, 1, (len(SMALL), len(margins))) * np.outer(spread[: len(SMALL)], spread)
    return tau, margins, *invert_with_slope(tau, shapes(*SMALL), shapes(*margins))


def test_an_entry_depends_on_its_own_pair_alone(tile):
    tau, margins, rho, slope = tile
    assert_array_equal(invert(tau, shapes(*SMALL), shapes(*margins)), rho)
    for j, y in enumerate(margins):
        # As the row of a tile, the column also changes sides.
        alone = invert_with_slope(tau[:, [j]].T, shapes(y), shapes(*SMALL))
        assert_allclose(alone[0][0], rho[:, j], rtol=0, atol=1e-13)
        assert_allclose(alone[1][0], slope[:, j], rtol=1e-12)
    narrow = invert(tau[:, 5:8], shapes(*SMALL), shapes(*margins[5:8]))
    assert_allclose(narrow, rho[:, 5:8], rtol=0, atol=1e-13)


def test_negating_a_column_negates_rho(tile):
    tau, margins, rho, _ = tile
    negated = shapes(*[counts[::-1] for counts in SMALL])
    assert_allclose(invert(-tau, negated, shapes(*margins)), -rho, rtol=0, atol=1e-10)


def test_shapes_can_be_shared_by_threads_and_pickled(tile):
    tau, margins, rho, _ = tile
    rows, columns = shapes(*SMALL), shapes(*margins)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: invert(tau, rows, columns), range(4)):
            assert_array_equal(result, rho)
    assert_array_equal(invert(tau, rows, pickle.loads(pickle.dumps(columns))), rho)


@pytest.mark.filterwarnings("error")
def test_nan_and_constant_columns_give_nan():
    side = shapes([7], [], [1], [3, 4], [1] * 7)
    tau = np.full((5, 5), 0.1)
    tau[3, 4] = tau[4, 4] = np.nan
    known = np.zeros((5, 5), bool)
    known[3:, 3] = True
    for result in invert_with_slope(tau, side, side):
        assert_array_equal(~np.isnan(result), known)
    assert_array_equal(side.weights[[0, 1, 2, 4]], 1)


def test_a_side_may_have_no_columns():
    assert invert(np.zeros((0, 1)), shapes(), shapes([2, 3])).shape == (0, 1)
    assert invert_with_slope(np.zeros((1, 0)), shapes([2, 3]), shapes())[1].shape == (1, 0)


@pytest.mark.parametrize("counts", SMALL[1:])
def test_weights_match_their_definition(counts):
    values = column(counts)
    ranks = stats.rankdata(values) / len(values)
    cuts = ndtri(np.r_[0, np.cumsum(counts)] / len(values))
    mass = np.diff(ndtr(cuts))
    first_moment = [
        integrate.quad(lambda z: z * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), *cell)[0]
        for cell in itertools.pairwise(cuts)
    ]
    order = np.arange(len(counts))
    entry = mass @ np.sign(order[:, None] - order) @ first_moment
    expected = np.sqrt(12) * ranks.std() / (np.sqrt(np.pi) * abs(entry))
    assert shapes(counts).weights[0] == pytest.approx(expected, rel=1e-3)


def test_malformed_input_is_refused():
    good = shapes([2, 3])
    with pytest.raises(ValueError, match="tau_a must have shape"):
        invert(np.zeros((1, 2)), good, good)
    with pytest.raises(ValueError, match="counts must be positive"):
        invert(np.zeros((1, 1)), shapes([2, 0, 3]), good)
    with pytest.raises(ValueError, match="offsets must rise"):
        invert(np.zeros((1, 1)), Shapes(np.array([2, 3]), np.array([0, 3])), good)
