import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import zarr
from scipy.stats import kendalltau

from tests.cli.support import read_result, succeed
from tests.faults.support import matrix_of


def write_rows(path, values, rows):
    zarr.create_array(path, data=values, chunks=(rows, values.shape[1]), compressors=None)


@pytest.fixture(scope="package")
def wide(tmp_path_factory):
    """A table whose matrix has three tiles a side, and that matrix from an undisturbed run."""
    folder = tmp_path_factory.mktemp("wide")
    values = np.random.default_rng(0).normal(size=(20, 2100))
    write_rows(folder / "wide.zarr", values, 10)
    succeed("corr", folder / "wide.zarr", "--out", folder / "matrix.zarr")
    matrix = matrix_of(folder / "matrix.zarr")
    for i, j in ((0, 1), (5, 2099), (2099, 1030)):
        assert matrix[i, j] == pytest.approx(kendalltau(values[:, i], values[:, j]).statistic)
    corr = ("corr", folder / "wide.zarr", "--out", "m.zarr")
    return SimpleNamespace(path=folder / "wide.zarr", values=values, matrix=matrix, corr=corr)


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """A table stored by rows, with the response last, and its undisturbed coefficients."""
    folder = tmp_path_factory.mktemp("study")
    values = np.random.default_rng(1).normal(size=(60, 9001))
    values[:, -1] = values[:, [3, 4000, 8999]].sum(axis=1) + 0.3 * values[:, -1]
    write_rows(folder / "study.zarr", values, 20)
    fit = ("fit", folder / "study.zarr", "--response", 9000, "--infer", "selected")
    fit += ("--validate", "none", "--out")
    succeed(*fit, folder / "run")
    table = read_result(folder / "run" / "coefficients.tsv")
    assert set(table["lasso"].nlargest(3).index) == {3, 4000, 8999}
    return SimpleNamespace(
        path=folder / "study.zarr", values=values, table=table, fit=(*fit, "run")
    )


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Work in an empty folder, with a scratch folder of the test's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COPULADASK_SCRATCH", str(tmp_path / "scratch"))
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


@pytest.fixture
def small_disk(tmp_path):
    """Give a folder, and the settings under which the fault "full-disk" fills it."""
    folder = tmp_path / "disk"
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder]
    mounted = subprocess.run(command, capture_output=True, check=False).returncode == 0
    yield folder, {"FULL_DISK": str(folder)} if mounted else {}
    if mounted:
        subprocess.run(["umount", folder], check=True)
