import shutil

import pytest

from tests.cli.support import succeed
from tests.pipeline.support import FLAGS, study


@pytest.fixture(scope="package")
def _by_command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for frame, name in zip(study(), ("data.csv", "traits.csv"), strict=True):
            frame.to_csv(name)
        result = succeed("fit", "data.csv", "--phenotypes", "traits.csv", *FLAGS, "--out", "run")
    return folder, result


@pytest.fixture
def by_command(_by_command, tmp_path, monkeypatch):
    """Work beside `data.csv`, `traits.csv` and the command's `run`; give what it printed."""
    shutil.copytree(_by_command[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return _by_command[1]
