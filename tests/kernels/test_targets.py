"""The kernels as plain Python, and compiled for other CPUs, each in a process of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from copuladask.kernels import compile as compiling
from copuladask.kernels import lanes
from copuladask.kernels.subset_sums import level_sets, subset_sums
from copuladask.methods.lasso.path import Path
from tests import naive
from tests.kernels.support import KERNELS, assert_matches_naive, columns, kinds_for
from tests.kernels.test_network import assert_merges_as_naive
from tests.kernels.test_untied import assert_matches_signs
from tests.kernels.test_whole_products import assert_finds_the_largest
from tests.support import ROOT


def check_kernels(n):
    for kernel in KERNELS:
        for missing in (0, 0.2):
            X = columns(n, kinds_for(kernel), missing)
            assert_matches_naive(X, None, kernel)
        assert_matches_naive(X[:, :2], np.tile(X, 7)[:, :34], kernel)
    for kernel in ("signbits", "walk"):
        assert_matches_naive(columns(n, ["continuous"] * 5), None, kernel)
    assert_matches_signs(n, 5)
    assert_merges_as_naive(n, 9, None)
    X, vector = columns(n, ["genotype"] * 3).T, np.arange(n)[None]
    found = subset_sums(level_sets(X.astype(np.int8), range(1, 2)), vector)
    assert found.tolist() == ((X == 1) @ vector.T).tolist()
    assert_finds_the_largest(n, 6)
    sigma, path = naive.sigma(columns(60, ["continuous"] * 6)), Path(None)
    path.grow(np.arange(5), np.ones(5), sigma[1:])
    path.solve(np.array([0.05]))
    (beta,) = path.solutions[0].T
    assert naive.kkt_violation(sigma[1:, 1:], sigma[0, 1:], beta, 0.05) < 1e-9
    print(compiling.JIT_DISABLED, lanes.HAS_VECTOR_POPCOUNT)


def run_with(n, **settings):
    """Give whether the JIT was off, and whether the vector popcount was used."""
    code = f"from {__name__} import check_kernels; check_kernels({n})"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "0", **settings}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_kernels_match_naive_without_the_jit():
    assert run_with(37, NUMBA_DISABLE_JIT="1")[0] == "True"


@pytest.mark.slow
@pytest.mark.parametrize("cpu", ["haswell", "generic"])
def test_kernels_match_naive_on_other_cpus(cpu):
    if cpu == "haswell" and not get_host_cpu_features().get("avx512f"):
        pytest.skip("this CPU has nothing beyond AVX2, so the other tests cover all it can run")
    # Left unset, the features would be the host's whatever the name.
    assert run_with(210, NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES="") == ["False", "False"]
