"""Runs of format 3, with their designs and backgrounds, must open whole and answer as they did.

`stored/0.3/make.py` describes the examples.
"""

import json
import pickle
import runpy
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import copuladask as cd
from tests.api.test_stored_0_2 import CLOSE, assert_same, stamps

STORED = Path(__file__).parent / "stored" / "0.3"
make = SimpleNamespace(**runpy.run_path(str(STORED / "make.py")))
with tarfile.open(STORED / "outputs.tar.xz") as archive:
    FILES = {item.name: archive.extractfile(item).read() for item in archive if item.isfile()}
ANSWERS = json.loads(FILES["answers.json"])

pytestmark = pytest.mark.filterwarnings("ignore::copuladask.DataWarning")


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)


@pytest.mark.parametrize("name", make.RUNS)
def test_a_run_opens_whole_and_writes_its_report(name):
    result = cd.open_run(f"runs/{name}")
    assert result.info["format_version"] == 3
    assert_same(make.result_answers(result), ANSWERS["runs"][name])
    result.report("report.html")
    assert f"within each “{make.RUNS[name]['batch']}”" in Path("report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("name", make.RUNS)
def test_the_same_fit_leaves_a_finished_run_untouched(name):
    before = stamps(folder := f"runs/{name}")
    make.fit(name, folder)
    assert cd.status(folder).finished
    assert stamps(folder) == before


@pytest.mark.parametrize(
    "name", [name for name in make.RUNS if name not in ("many", "classes", "joint")]
)
def test_a_model_can_be_saved_again(name):
    table = make.table_of(make.RUNS[name]["response"])
    for kind, folder in {"lasso": "model", "signals": "model/signals"}.items():
        cd.load(f"runs/{name}/{folder}").save(kind)
        found = cd.predict(kind, table, phenotypes="new.csv").iloc[::4]
        assert_same(make.plain(found), ANSWERS["runs"][name]["computed"][kind], CLOSE)


@pytest.mark.parametrize("name", make.PICKLED)
def test_a_pickled_result_opens_whole(name):
    result = pickle.loads(FILES[f"pickles/{name}.pickle"])
    assert_same(make.result_answers(result), ANSWERS["results"][name])
