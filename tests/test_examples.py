"""The demo, and the set-up that the Makefile does for it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, require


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
    assert "Name Python 3.14 or later" in done.stderr
