"""The benchmarks run, at tiny sizes, and their answers agree with the peers'. Nothing is timed."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, require

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")


def run(module):
    result = subprocess.run(
        [sys.executable, "-m", module, "--quick"], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_speed_benchmark_runs_beside_its_peers():
    check = ["Rscript", "-e", "library(pcaPP); library(glmnet)"]
    present = shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode
    require(present, "R with pcaPP and glmnet is absent")
    output = run("benchmarks.speed")
    for peer in ("cor.fk", "cv.glmnet", "LassoCV", "our call in memory", "our general kernel"):
        assert peer in output


@pytest.mark.slow
def test_the_scale_benchmark_runs():
    output = run("benchmarks.scale")
    for result in ("planted found", "as fast as one worker", "Projected"):
        assert result in output


@pytest.mark.slow
def test_the_benchmark_of_many_responses_runs():
    assert "Share of 3 runs" in run("benchmarks.responses")


@pytest.mark.slow
def test_the_reading_benchmark_gets_the_sums_of_the_fields_readers():
    output = run("benchmarks.reading")
    for peer in ("cyvcf2", "pgenlib", "SciPy", "h5py"):
        assert peer in output
