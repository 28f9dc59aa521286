import shutil

import pytest

from tests.cli.support import make_study, succeed


@pytest.fixture(scope="package")
def _fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    make_study().to_csv(folder / "data.csv")
    result = succeed("fit", folder / "data.csv", "--response", "y", "--out", folder / "run")
    return folder, result


@pytest.fixture
def fitted(_fitted, tmp_path, monkeypatch):
    """Work in a folder that holds `data.csv` and its finished `run`; give what was printed."""
    shutil.copytree(_fitted[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return _fitted[1]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
