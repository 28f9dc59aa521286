"""Program (19) against SciPy's optimisers, with u split into positive and negative parts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from copuladask.methods.debias.program import Program, check_options

pytestmark = pytest.mark.filterwarnings("error")


def problem(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    signs = np.sign(X[:, None] - X).reshape(-1, p)
    W = X * rng.normal(size=(n, 1))
    return np.sin(np.pi / 2 * signs.T @ signs / (n * (n - 1))), W - W.mean(axis=0)


def inequalities(sigma, i, bound):
    """A and c of A x ≤ c, for x = (u⁺, u⁻, μ)."""
    p = len(sigma)
    unit, ones = np.eye(p)[i], np.ones((p, 1))
    A = np.block([[sigma, -sigma, -ones], [-sigma, sigma, -ones], [ones.T, ones.T, 0]])
    return A, np.r_[unit, -unit, bound]


def least_mu(sigma, i, bound):
    A, c = inequalities(sigma, i, bound)
    return optimize.linprog(np.eye(A.shape[1])[-1], A, c).fun


def reference(sigma, W, i, mu, bound):
    A, c = inequalities(sigma, i, bound)
    split = np.hstack([W, -W]) / np.sqrt(len(W))
    result = optimize.minimize(
        lambda x: (np.sum((split @ x) ** 2), 2 * split.T @ (split @ x)),
        np.zeros(split.shape[1]),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, np.inf),
        constraints=optimize.LinearConstraint(A[:, :-1], ub=c - mu * A[:, -1]),
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert result.success
    return np.subtract(*result.x.reshape(2, -1))


def test_directions_match_scipy_with_the_default_options():
    sigma, W = problem(60, 8)
    program = Program(sigma, W)
    for i in range(8):
        u, status = program.solve(i)
        expected = reference(sigma, W, i, 0.5 * np.sqrt(np.log(8) / 60), 10 * 60 ** (1 / 26))
        assert status == "ok"
        assert_allclose(u, expected, atol=2e-4)


def test_mu_is_raised_for_the_infeasible_coordinates_alone():
    sigma, W = problem(14, 12)
    assert np.linalg.eigvalsh(sigma)[0] < 0
    bound = 4 * 14 ** (0.05 / 2)
    least = np.array([least_mu(sigma, i, bound) for i in range(12)])
    mu = np.median(least)
    program = Program(sigma, W, mu=mu, a=0.05, b=4)
    for i in range(12):
        u, status = program.solve(i)
        raised = least[i] > mu
        assert status == ("mu-raised" if raised else "ok")
        expected = reference(sigma, W, i, 1.1 * least[i] if raised else mu, bound)
        assert_allclose(u, expected, atol=1e-3)


def test_results_do_not_depend_on_order_or_threads():
    sigma, W = problem(14, 12)
    mu = np.median([least_mu(sigma, i, 4 * 14 ** (1 / 26)) for i in range(12)])
    alone = [Program(sigma, W, mu=mu, b=4).solve(i) for i in range(12)]
    assert {status for _, status in alone} == {"ok", "mu-raised"}
    with ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(Program(sigma, W, mu=mu, b=4).solve, range(11, -1, -1)))
    for (u, status), (expected, expected_status) in zip(shared[::-1], alone, strict=True):
        assert status == expected_status
        assert_array_equal(u, expected)


def test_the_scale_of_w_does_not_matter():
    sigma, W = problem(60, 8)
    assert_allclose(Program(sigma, W * 1e-9).solve(2)[0], Program(sigma, W).solve(2)[0], atol=1e-7)


def test_identical_columns_need_mu_of_a_half():
    sigma, W = problem(60, 4)
    twice = [0, 0, 1, 2, 3]
    sigma = sigma[np.ix_(twice, twice)]
    program = Program(sigma, W[:, twice])
    u, status = program.solve(0)
    assert status == "mu-raised"
    assert sigma[0] @ u == pytest.approx(1 - 0.55, abs=1e-5)
    assert program.solve(2)[1] == "ok"


@pytest.mark.parametrize("scale", [1, 0])
def test_a_single_feature_is_inverted_exactly(scale):
    u, status = Program(np.ones((1, 1)), scale * problem(20, 1)[1]).solve(0)
    assert status == "ok"
    assert_allclose(u, [1], atol=1e-7)


def test_a_short_direction_is_flagged():
    u, status = Program(np.ones((1, 1)), problem(20, 1)[1], mu=0.99).solve(0)
    assert status == "norm-bound"
    assert_allclose(u, [0.01], atol=1e-4)


def test_a_coordinate_that_needs_mu_of_one_is_unsolved():
    assert Program(*problem(20, 3), b=0.01).solve(0) == (None, "unsolved")


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("mu", 0, ValueError),
        ("mu", 1.0, ValueError),
        ("mu", np.nan, ValueError),
        ("mu", "0.1", TypeError),
        ("a", 1 / 12, ValueError),
        ("a", None, TypeError),
        ("b", -1, ValueError),
        ("b", np.inf, ValueError),
        ("b", True, TypeError),
    ],
)
def test_bad_options_are_refused(name, value, error):
    with pytest.raises(error, match=f"^{name} must be .* got {value!r}"):
        check_options(**{"mu": None, "a": 1 / 13, "b": 10.0, name: value})


def test_bad_matrices_are_refused():
    sigma, W = problem(20, 3)
    with pytest.raises(ValueError, match="must have shapes"):
        Program(sigma, W.T)
    with pytest.raises(ValueError, match="must be finite"):
        Program(sigma * np.nan, W)
