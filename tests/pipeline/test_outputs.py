"""What an output folder vouches for, and what starting afresh may remove."""

import os
from pathlib import Path

import pytest

import copuladask as cd
from tests.cli.support import refusal, stamps, succeed
from tests.pipeline.support import FLAGS, study

FIT = "fit", "data.csv", "--phenotypes", "traits.csv", *FLAGS, "--out"
pytestmark = pytest.mark.usefixtures("by_command")


def intervals(out, overwrite):
    X, y = study()[0].drop(columns="g0"), study()[0]["g0"]
    cd.CopulaLasso().fit(X, y).infer(X, y, out=out, overwrite=overwrite)


WRITERS = {
    "run": lambda out, again: cd.fit("data.csv", "g0", infer="none", out=out, overwrite=again),
    "matrix": lambda out, again: cd.corr("data.csv", out, overwrite=again),
    "table": lambda out, again: cd.convert("data.csv", out, overwrite=again),
    "intervals": intervals,
}
MINE = [
    *("notes.txt", ".draft.partial", "model/notes.txt", "model/arrays-mine.npz", "X/plot.png"),
    *("annotations/genes.tsv", "sample/sheet.csv", "feature/list.txt", "matrix/c/readme"),
]


def files_in(folder):
    return {str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file()}


def plant(folder, names):
    for name in names:
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(name)


@pytest.mark.parametrize("second", WRITERS)
@pytest.mark.parametrize("first", WRITERS)
def test_overwrite_removes_all_of_ours_and_nothing_else(first, second):
    WRITERS[first]("out", False)
    plant("out", MINE)
    WRITERS[second]("out", True)
    WRITERS[second]("fresh", False)
    assert [Path("out", name).read_text() for name in MINE] == MINE
    assert files_in("out") == files_in("fresh") | set(MINE)
    for name in MINE:
        Path("out", name).unlink()
    assert cd.status("out").finished


def test_files_named_as_another_outputs_parts_stay_or_stop_the_overwrite():
    mine = ["sample", "zarr.json", "sizes.json", "X/c/0/0", "feature"]
    plant("run", mine)
    succeed(*FIT, "run", "--overwrite")
    assert [Path("run", name).read_text() for name in mine] == mine
    before = stamps(Path("run"))
    assert "not a part of the earlier output" in refusal(
        "convert", "data.csv", "run", "--overwrite"
    )
    assert stamps(Path("run")) == before


def test_a_link_is_not_followed():
    Path("run/model").rename("elsewhere")
    Path("run/model").symlink_to("../elsewhere")
    before = stamps(Path("elsewhere"))
    assert "run/model is not a part" in refusal(*FIT, "run", "--overwrite")
    assert stamps(Path("elsewhere")) == before


def test_saving_or_restoring_a_model_keeps_the_files_beside_it():
    mine = ["notes.txt", "arrays-mine.npz"]
    plant("run/model", mine)
    assert cd.status("run").finished
    Path("run/model/model.json").unlink()
    assert "Restoring model" in succeed(*FIT, "run").err
    cd.fit("data.csv", "g0").model.save("run/model")
    assert len(files_in("run/model")) == 4 + len(files_in("run/model/signals")) == 6
    assert [Path("run/model", name).read_text() for name in mine] == mine


@pytest.mark.parametrize(
    "pattern", ["coefficients.tsv", "report.html", "run.json", "model/*.json", "model/*.npz"]
)
def test_an_edit_that_keeps_the_size_and_time_is_found_and_undone(pattern):
    (file,), part = Path("run").glob(pattern), pattern.split("/")[0]
    content, facts = file.read_bytes(), file.stat()
    at = content.rindex(b"1")
    file.write_bytes(content[:at] + b"2" + content[at + 1 :])
    os.utime(file, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    assert not cd.status("run").finished
    assert f"{part}: missing or changed" in succeed("status", "run").out
    if part != "report.html":
        with pytest.raises(cd.InputError, match="changed after the run wrote it"):
            cd.open_run("run")
    assert f"Restoring {part} " in succeed(*FIT, "run").err
    assert cd.status("run").finished
    assert part == "run.json" or file.read_bytes() == content


def test_open_run_refuses_what_is_not_a_finished_run():
    cd.convert("data.csv", "table.zarr")
    record = Path("run/.copuladask.json")
    record.write_text(record.read_text().replace('"finished": true', '"finished": false'))
    for folder, message in (
        ("run", "unfinished"),
        ("table.zarr", "holds a table"),
        ("run/model", "not the output of a fit"),
        ("absent", "no file or folder"),
    ):
        with pytest.raises(cd.InputError, match=message):
            cd.open_run(folder)
    record.write_text(record.read_text().replace('"version": 3', '"version": 99'))
    with pytest.raises(cd.InputError, match="Upgrade"):
        cd.open_run("run")
