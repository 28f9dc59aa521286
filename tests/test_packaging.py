"""The package as users install it: into a clean environment, and used outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, require

PROJECT = ROOT / "pyproject.toml"
HEAVY = {"dask", "distributed", "numba", "numpy", "pandas", "scipy", "sklearn", "zarr"}
HEAVY |= {"cvxpy", "jinja2", "matplotlib", "pyarrow"}
EXTRAS = {"anndata", "bed-reader", "cyvcf2", "dask-jobqueue", "h5py", "pgenlib", "python-calamine"}


def run(*command, cwd=None, status=0):
    environment = {name: value for name, value in os.environ.items() if name[:6] != "PYTHON"}
    # Most of the time of compiling goes on optimising, which is not what is tested here.
    environment["NUMBA_OPT"] = "0"
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def install(folder, package, pandas):
    """Make an environment, and give its folder of programs and its packages' versions."""
    venv.create(folder, symlinks=True)
    python = "--python", folder / "bin" / "python"
    if find_spec("uv"):
        # It links the declared dependencies from its cache, which pip takes a minute to unpack.
        run(sys.executable, "-m", "uv", "pip", "install", *python, "-r", PROJECT, pandas)
    pip = sys.executable, "-m", "pip", *python
    run(*pip, "install", "--no-compile", package, pandas)
    packages = json.loads(run(*pip, "list", "--format=json").stdout)
    return folder / "bin", {p["name"].lower().replace("_", "-"): p["version"] for p in packages}


def check_fit(programs, folder):
    X = np.random.default_rng(0).normal(size=(120, 12))
    table = pd.DataFrame(np.exp(X), columns=list("abcdefghijkl"))
    table["y"] = np.exp(X[:, 1] - X[:, 4] + np.random.default_rng(1).normal(0, 0.5, 120))
    table.to_csv(folder / "table.csv", index=False)
    arguments = ["fit", "table.csv", "--response", "y", "--out", "run"]
    run(programs / "copuladask", *arguments, cwd=folder)

    found = pd.read_csv(folder / "run" / "coefficients.tsv", sep="\t", index_col="feature")
    assert np.sign(found["estimate"][found["p_adjusted"] < 1e-3]).to_dict() == {"b": 1, "e": -1}
    assert "data:image/svg" in (folder / "run" / "report.html").read_text()
    where = run(programs / "python", "-c", "import copuladask as c; print(c.__file__)", cwd=folder)
    assert where.stdout.startswith(str(programs.parent))


def test_a_wheel_fits_with_pandas_3_and_names_each_missing_extra(tmp_path):
    # With no option, the wheel is made from the source archive, which checks that too.
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in (ROOT / "copuladask").rglob("*") if path.is_file())
    assert packed == {str(p.relative_to(ROOT)) for p in files if "__pycache__" not in p.parts}

    programs, versions = install(tmp_path / "environment", wheel, "pandas>=3")
    assert not EXTRAS & set(versions)
    check_fit(programs, tmp_path)

    import anndata
    from bed_reader import to_bed

    values = np.eye(3)
    pd.DataFrame(values).to_excel(tmp_path / "table.xlsx")
    anndata.AnnData(values).write_h5ad(tmp_path / "table.h5ad")
    to_bed(tmp_path / "table.bed", values)
    for suffix, extra in (("xlsx", "excel"), ("h5ad", "anndata"), ("bed", "plink")):
        command = [programs / "copuladask", "convert", f"table.{suffix}", "table.zarr"]
        message = run(*command, cwd=tmp_path, status=2).stderr
        assert "pip install" in message
        assert f"[{extra}]" in message
        assert "Traceback" not in message


def test_an_install_from_git_fits_with_pandas_2(tmp_path):
    require(shutil.which("git") and (ROOT / ".git").exists(), "this is not a git checkout")
    programs, versions = install(tmp_path / "environment", f"git+{ROOT.as_uri()}", "pandas<3")
    assert not EXTRAS & set(versions)
    check_fit(programs, tmp_path)


@pytest.mark.parametrize("arguments", ["--help", "--version", "fit --help", "corr --help"])
def test_help_imports_nothing_heavy(arguments):
    done = run(sys.executable, "-X", "importtime", "-m", "copuladask", *arguments.split())
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "copuladask" in done.stdout
    assert "copuladask" in imported
    assert not HEAVY & imported
