"""The demo, the notebook, and the set-up that the Makefile does for them."""

import os
import re
import shutil
import subprocess
import sys

import nbformat
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.support import ROOT, require

NOTEBOOK = ROOT / "examples" / "cluster.ipynb"


@pytest.mark.slow
def test_the_demo_finds_the_planted_features(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "demo.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    assert "Found 6 of 6 true features" in done.stdout
    assert "False discoveries: 0 among" in done.stdout
    assert not list(tmp_path.iterdir())


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_notebook_runs_on_its_cluster_with_progress_and_plots(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    # Bars wait a second before they show, which a fast machine may never reach.
    no_delay = (
        "import tqdm\n"
        "start = tqdm.tqdm.__init__\n"
        "tqdm.tqdm.__init__ = lambda self, *a, **k: start(self, *a, **{**k, 'delay': 0})"
    )
    count_tasks = "print('Tasks on the cluster:', client.cluster.scheduler.n_tasks)"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(no_delay))
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(count_tasks))
    # With no folders to search, the kernel is this interpreter and not one the user registered.
    kernel = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("MPLBACKEND", "COPULADASK_PROGRESS")
    }
    NotebookClient(notebook, km=kernel).execute(cwd=tmp_path, env=environment, cleanup_kc=True)
    nbformat.write(notebook, tmp_path / "executed.ipynb")

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Found 8 of 8 true features" in printed
    assert "100%|" in printed
    assert int(re.search(r"Tasks on the cluster: (\d+)", printed)[1]) > 10
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3


@pytest.fixture
def make(tmp_path):
    """Run our Makefile on a project that has no dependencies, and so installs quickly."""
    require(shutil.which("make"), "make is absent")
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copytree(ROOT / ".ci", tmp_path / ".ci")
    (tmp_path / "small.py").touch()
    (tmp_path / "pyproject.toml").write_text(
        '[build-system]\nrequires = ["hatchling"]\nbuild-backend = "hatchling.build"\n'
        '[tool.hatch.build]\ninclude = ["small.py"]\n'
        '[project]\nname = "small"\nversion = "1"\noptional-dependencies = {all = []}\n'
    )
    # An outer `make test` would pass its own variables down.
    environment = {"MAKEFLAGS": "", "VENV": ".venv", "PYTHON": sys.executable}
    return lambda *arguments: subprocess.run(
        ["make", *arguments],
        cwd=tmp_path,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_make_rebuilds_the_environment_only_when_the_project_changes(make, tmp_path):
    done = make("install")
    assert done.returncode == 0, done.stderr
    marker = tmp_path / ".venv" / "marker"
    marker.touch()
    assert make("install").returncode == 0
    assert marker.exists()

    project = tmp_path / "pyproject.toml"
    project.write_text(project.read_text().replace('version = "1"', 'version = "2"'))
    assert make("install").returncode == 0
    assert not marker.exists()
    assert list(tmp_path.glob(".venv/lib/*/site-packages/small-2.dist-info"))


def test_make_leaves_a_folder_of_the_users_alone(make, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "mine").touch()
    done = make("install")
    assert done.returncode != 0
    assert "make VENV=" in done.stderr
    assert os.listdir(tmp_path / ".venv") == ["mine"]


def test_make_explains_an_absent_python(make):
    done = make("demo", "PYTHON=no-such-python")
    assert done.returncode != 0
    assert "Name Python 3.11 or later" in done.stderr
