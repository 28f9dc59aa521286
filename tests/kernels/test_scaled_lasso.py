"""The nodewise Lasso's kernel: its optimality conditions, and the same bits on every CPU."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copuladask.kernels import scaled_lasso
from tests.support import ROOT

PENALTY = 0.05


def solve(n, noise=1.0, lowest=PENALTY, fullest=99.0, again=False):
    """Regress the first of 12 correlated columns on the rest; return columns, γ and residual."""
    rng = np.random.default_rng(n)
    values = noise * rng.normal(size=(12, n)) + rng.normal(size=n)
    pool = np.trunc(4095 * values / np.linalg.norm(values, axis=1)[:, None]).astype(np.int16)
    lengths = np.linalg.norm(pool, axis=1)
    columns = pool / lengths[:, None]
    gamma, residuals = np.zeros((1, 11)), columns[:1].astype(np.float32)
    members, penalties = np.arange(1, 12)[None], np.array([PENALTY])
    problem = (
        pool,
        lengths,
        pool[:1],
        members,
        np.ones((1, 11)),
        (PENALTY, lowest, fullest, 2e-6),
        True,
    )
    scaled_lasso.descend(*problem, penalties, gamma, residuals, scaled_lasso.workspace(11))
    if again:
        # Start from a solution that is off, with its non-zero coefficients first.
        order = np.argsort(gamma[0] == 0, stable=True)
        members[0], start = members[0, order], 0.7 * gamma.take(order, axis=1)
        scaled_lasso.descend(*problem, penalties, start, residuals, scaled_lasso.workspace(11))
        gamma[0, order] = start[0]
    return columns, gamma[0], residuals[0], penalties


# Without noise the columns are duplicates, which gives the largest possible dot product.
@pytest.mark.parametrize(("n", "noise"), [(7, 1), (203, 1), (203, 0), (20_000, 1)])
@pytest.mark.parametrize("again", [False, True])
def test_the_solution_meets_the_kkt_conditions(n, noise, again):
    columns, gamma, residual, _ = solve(n, noise, again=again)
    assert_allclose(residual, columns[0] - gamma @ columns[1:], atol=1e-6)
    gradient, active = columns[1:] @ residual, gamma != 0
    assert active.any()
    assert_allclose(gradient[active], PENALTY * np.sign(gamma[active]), atol=1e-5)
    assert np.abs(gradient).max() < PENALTY + 1e-5


def test_the_penalty_follows_the_residual_down_to_its_limits():
    columns, gamma, residual, (penalty,) = solve(203, 0.3, lowest=0.0)
    assert 0.99 < penalty / (PENALTY * np.linalg.norm(residual)) <= 1.1
    assert_allclose((columns[1:] @ residual * np.sign(gamma))[gamma != 0], penalty, atol=1e-5)
    assert solve(203, 0.3, lowest=0.03)[3] == PENALTY / 2
    assert solve(203, 0.3, lowest=0.0, fullest=2.0)[3] == PENALTY


def test_a_build_for_a_generic_cpu_gives_the_same_bits(tmp_path):
    # On x86 that is SSE2: narrower vectors than AVX2 or AVX-512, and no fused multiply-add.
    path = tmp_path / "solution.npy"
    code = (
        f"import sys, numpy as np; from {__name__} import solve; "
        "np.save(sys.argv[1], np.concatenate(solve(203)[1:]))"
    )
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", code, path], cwd=ROOT, env=environment, check=True)
    assert_array_equal(np.load(path), np.concatenate(solve(203)[1:]))
