"""Everything that release 0.2 wrote must open whole, with the answers that it gave then.

`stored/0.2/make.py` describes the examples. Stored numbers must be equal, and new ones close.
"""

import json
import pickle
import re
import runpy
import shutil
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import zarr

import copuladask as cd

STORED = Path(__file__).parent / "stored" / "0.2"
make = SimpleNamespace(**runpy.run_path(str(STORED / "make.py")))
with tarfile.open(STORED / "outputs.tar.xz") as archive:
    FILES = {item.name: archive.extractfile(item).read() for item in archive if item.isfile()}
# What release 0.2 meant by `background=True` has another name now.
ANSWERS = json.loads(FILES["answers.json"].replace(b'"background": true', b'"background": "whole"'))
CLOSE = 1e-6

pytestmark = pytest.mark.filterwarnings(
    "ignore::copuladask.DataWarning", "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)


def assert_same(found, expected, tolerance=0, where=""):
    """Compare answers. A later release may add attributes and columns, and reword its text."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where}/{key}"
            if key == "columns":
                assert [name for name in found[key] if name in value] == value, where
            elif key == "text":
                assert numbers_in(value) <= numbers_in(found[key]), where
            else:
                allowed = CLOSE if key == "computed" else tolerance
                assert_same(found[key], value, allowed, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, tolerance, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), where
    else:
        assert found == expected, where


def numbers_in(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def unpickled(name):
    return pickle.loads(FILES[f"pickles/{name}.pickle"])


def stamps(folder):
    """What changes when a file is written again. The hidden record may note a moved input."""
    files = (file for file in Path(folder).rglob("[!.]*") if file.is_file())
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}


@pytest.mark.parametrize("how", ["saved", "pickled"])
@pytest.mark.parametrize("name", ANSWERS["models"])
def test_a_model_opens_whole_and_can_be_saved_again(name, how):
    answers = ANSWERS["models"][name]
    model = cd.load(f"models/{name}") if how == "saved" else unpickled(name)
    model.save("again")
    assert answers[how]["computed"]
    for found, expected in (model, answers[how]), (cd.load("again"), answers["saved"]):
        assert_same(make.model_answers(found, answers["data"], expected["stored"]), expected)
    assert cd.status(f"models/{name}").finished


@pytest.mark.parametrize("name", make.RUNS)
def test_a_run_opens_whole_and_writes_its_report(name):
    result = cd.open_run(f"runs/{name}")
    assert_same(make.result_answers(result), ANSWERS["runs"][name])
    result.report("report.html")
    assert "G2" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", make.RUNS)
def test_the_same_fit_leaves_a_finished_run_untouched(name):
    folder = f"runs/{name}"
    before = stamps(folder)
    assert cd.status(folder).finished
    result = make.fit(name, folder)
    assert_same(make.plain(result.coefficients), ANSWERS["runs"][name]["stored"]["coefficients"])
    assert cd.status(folder).finished
    assert stamps(folder) == before


def test_a_response_that_was_not_fitted_keeps_its_reason():
    with pytest.raises(cd.InputError, match=r"'flat' was not fitted\. \w"):
        cd.open_run("runs/many")["flat"]


@pytest.mark.parametrize("name", make.UNFINISHED)
def test_an_unfinished_run_is_resumed(name):
    folder, expected = f"unfinished/{name}", ANSWERS["runs"][name]
    assert not cd.status(folder).finished
    lasso = {file: stamp for file, stamp in stamps(folder).items() if file.suffix == ".npz"}
    make.fit(name, folder)
    assert cd.status(folder).finished
    assert lasso.items() <= stamps(folder).items()
    found = make.result_answers(cd.open_run(folder))
    # Tables are written to six digits, and the last may round the other way.
    assert_same(found["stored"], expected["stored"], 2e-5)
    assert_same(found["computed"], expected["computed"], CLOSE)


@pytest.mark.parametrize("name", ANSWERS["results"])
def test_a_pickled_result_opens_whole(name):
    assert_same(make.result_answers(unpickled(f"result-{name}")), ANSWERS["results"][name])


def test_a_pickled_status_opens():
    status = unpickled("status")
    assert status.finished
    assert "Finished" in status


def test_a_table_opens_whole():
    assert_same(make.table_answers(cd.read_table("table.zarr")), ANSWERS["table"])
    assert_same(make.table_answers(unpickled("table")), ANSWERS["pickled table"])


@pytest.mark.parametrize("name", make.WRITERS)
def test_the_same_call_leaves_a_table_a_matrix_or_intervals_untouched(name):
    before = stamps(name)
    assert cd.status(name).finished
    found = make.WRITERS[name](name)
    assert stamps(name) == before
    if name == "intervals":
        assert_same(make.plain(found), ANSWERS[name])
    elif name != "table.zarr":
        assert_same(zarr.open_group(name, mode="r")["matrix"][:].tolist(), ANSWERS[name], CLOSE)


@pytest.mark.parametrize("name", make.UNFINISHED)
def test_a_run_with_an_incomplete_covariate_keeps_its_samples_and_warns(name, recwarn):
    make.fit(name, f"runs/{name}")
    assert not [each for each in recwarn if "lack a covariate" in str(each.message)]
    shutil.rmtree("runs")
    shutil.rmtree("unfinished")
    with tarfile.open(STORED / "incomplete.tar.xz") as incomplete:
        incomplete.extractall(filter="data")
    before, stored = stamps("runs"), cd.open_run(f"runs/{name}").coefficients
    for folder in "runs", "unfinished", "unfinished":
        with pytest.warns(cd.DataWarning, match=r"lack a covariate \('site\[north\]'"):
            result = make.fit(name, f"{folder}/{name}")
        assert_same(make.plain(result.coefficients), make.plain(stored), 2e-5)
    assert stamps("runs") == before
    fresh = cd.fit(**make.STUDY, **make.RUNS[name], out=f"runs/{name}", overwrite=True)
    assert (fresh["y"] if name == "many" else fresh).info["counts"]["left_out"] == {"covariate": 18}
