"""The benchmarks run, at tiny sizes, and their answers agree with the peers'. Nothing is timed."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from bed_reader import open_bed
from numpy.testing import assert_allclose
from scipy.stats import zscore

from benchmarks.tables import write_genotypes
from tests.support import ROOT, require

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")


def run(module):
    result = subprocess.run(
        [sys.executable, "-m", module, "--quick"], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.usefixtures("shared_data")
@pytest.mark.slow
def test_the_speed_benchmark_runs_beside_its_peers():
    check = ["Rscript", "-e", "stopifnot(all(c('pcaPP', 'glmnet', 'susieR') %in% .packages(TRUE)))"]
    present = shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode
    require(present, "R with pcaPP, glmnet and susieR is absent")
    output = run("benchmarks.speed")
    for peer in ("cor.fk", "cv.glmnet", "LassoCV", "susieR", "float32 product", "import sklearn"):
        assert peer in output
    for own in ("our call in memory", "our general kernel"):
        assert own in output


def test_the_simulated_bed_holds_linked_markers_and_the_causes_of_its_response(tmp_path):
    y, coef = write_genotypes(tmp_path / "X.bed", 4000, 100)
    with open_bed(tmp_path / "X.bed") as bed:
        X = bed.read(dtype=float)
    assert_allclose(X.mean(0) / 2, np.repeat(np.round(4 * X.mean(0)[::20]) / 8, 20), atol=0.03)
    neighbours = np.corrcoef(X.T).diagonal(1)
    assert_allclose(neighbours, 0.75 * (np.arange(1, 100) % 20 > 0), atol=0.06)
    assert np.count_nonzero(coef) == 5
    assert_allclose(np.linalg.lstsq(zscore(X), y)[0], coef, atol=0.08)


@pytest.mark.slow
def test_the_scale_benchmark_runs():
    output = run("benchmarks.scale")
    for result in ("planted found", "planted in a set", "of one worker's time"):
        assert result in output


@pytest.mark.slow
def test_the_benchmark_of_many_responses_runs():
    assert "Share of 3 runs" in run("benchmarks.responses")


@pytest.mark.slow
def test_the_reading_benchmark_gets_the_sums_of_the_fields_readers():
    output = run("benchmarks.reading")
    for peer in ("cyvcf2", "pgenlib", "SciPy", "h5py"):
        assert peer in output
