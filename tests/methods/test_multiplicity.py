import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from copuladask.methods.multiplicity import METHODS, adjust, power, two_sided


def reference(p, method):
    if method != "holm":
        return stats.false_discovery_control(p, method=method)
    return np.array([min(1, max(q * np.sum(p >= q) for q in p[p <= own])) for own in p])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("absent", [0, 1, 200])
def test_adjustment_counts_absent_tests_as_one(method, absent):
    p = np.r_[np.random.default_rng(0).uniform(size=40) ** 6, 0.001, 0.001, 0, 1]
    expected = reference(np.r_[p, np.ones(absent)], method)[: len(p)]
    assert_allclose(adjust(p, method, len(p) + absent), expected, rtol=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_nan_passes_through(method):
    expected = reference(np.array([0.02, 1, 0.001, 1]), method)
    expected[[1, 3]] = np.nan
    assert_allclose(adjust([0.02, np.nan, 0.001, np.nan], method, 4), expected)
    assert_array_equal(adjust([np.nan], method, 0), [np.nan])
    assert adjust([], method, 3).shape == (0,)


@pytest.mark.parametrize("method", METHODS)
def test_one_test_needs_no_adjustment(method):
    assert adjust([0.03], method, 1)[0] == 0.03


def test_two_sided_is_the_normal_tail():
    z = np.array([0, -1.96, 5, -20, 37.2, np.nan])
    assert_allclose(two_sided(z), 2 * stats.norm.sf(np.abs(z)), rtol=1e-12)
    assert_allclose(two_sided(38), math.erfc(38 / math.sqrt(2)), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_tiny_p_values_never_round_to_zero(method):
    p = two_sided([39, -1e200, np.inf])
    assert_array_equal(p, 5e-324)
    assert (adjust(p, method, 3) > 0).all()


def test_power_is_the_tail_of_a_noncentral_chi_square():
    effect, error = np.array([[-0.3], [0.05], [0.5]]), np.array([0.1, 0.2, np.nan])
    expected = stats.ncx2.sf(stats.chi2.isf(0.01, 1), 1, (effect / error) ** 2)
    assert_allclose(power(effect, error, 0.01), expected, rtol=1e-9)


def test_power_without_an_effect_is_the_level():
    assert_allclose(power(0, 1, [0.05, 1e-30]), [0.05, 1e-30], rtol=1e-10)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (adjust, ([0.1], "fdr", 1), "adjust must be.*'fdr'"),
        (adjust, ([1.5], "bh", 1), "p_values must.*1.5"),
        (adjust, ([0.1, 0.2], "bh", 1), "n_tests must be at least the 2"),
        (power, (1, 1, 5), "alpha must.*5"),
        (power, (1, 1, np.nan), "alpha must.*nan"),
        (power, (1, [1, 0], 0.05), "std_error must.*0"),
    ],
)
def test_bad_input_is_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
