"""The folder of `cis`: stopping and resuming, workers, status, the report and stored examples."""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import copuladask as cd
from tests.cis.support import make_study
from tests.cli.support import refusal, stamps, succeed
from tests.faults.support import tripped

TABLES = ("genes.tsv", "signals.tsv", "pairs.parquet", "log_bayes_factors.parquet")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The command for a study of three stretches, and its whole run."""
    folder = tmp_path_factory.mktemp("cis")
    command = make_study(n=60, count=130).write(folder)
    succeed(*command, "--out", folder / "run")
    return command, folder / "run"


def contents(folder):
    return [(folder / name).read_bytes() for name in TABLES]


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bytes_and_redoes_a_damaged_part(finished, tmp_path):
    command, whole = finished
    command = *command, "--out", tmp_path / "run"
    assert tripped("kill", r"stretches-.*/\d$", 3, *command, DASK_NUM_WORKERS="1")[0] == -9
    status = cd.status(tmp_path / "run")
    assert "Stretches: 2 of 3 blocks done" in status
    assert not status.finished
    assert "Stretches: 2 of 3" in succeed(*command, "--dry-run").out
    with pytest.raises(cd.InputError, match="Run the same cis again"):
        cd.open_run(tmp_path / "run")
    part = next((tmp_path / "run").glob(".work/stretches-*/[0-9]"))
    part.write_bytes(part.read_bytes()[:3000] + bytes(500) + part.read_bytes()[3500:])
    assert "Resuming" in succeed(*command).err
    assert contents(tmp_path / "run") == contents(whole)
    assert cd.status(tmp_path / "run").finished


@pytest.mark.slow
def test_workers_give_the_same_tables(finished, tmp_path):
    command, whole = finished
    succeed(*command, "--out", tmp_path / "run", "--workers", 2, "--memory-limit", "1GB")
    assert contents(tmp_path / "run") == contents(whole)


def test_a_finished_run_is_left_alone_restored_or_refused(finished, tmp_path):
    command, run = finished[0], shutil.copytree(finished[1], tmp_path / "run")
    before = stamps(run)
    assert "finished already" in succeed(*command, "--out", run).err
    assert stamps(run) == before
    assert "window was 20000" in refusal(*command, "--window", 5, "--out", run)
    assert "not a model" in refusal("predict", run, command[1], "--out", tmp_path / "p.tsv")
    (run / "pairs.parquet").write_bytes(b"edited")
    with pytest.raises(cd.InputError, match="was changed"):
        cd.open_run(run).pairs("G0")
    assert "Restoring pairs.parquet" in succeed(*command, "--out", run).err
    assert contents(run) == contents(finished[1])


def test_a_dry_run_writes_nothing_and_a_changed_input_is_refused(study, tmp_path):
    plan = study.cis(out=tmp_path / "run", dry_run=True)
    assert "12 genes" in plan
    assert "Memory" in plan
    assert not (tmp_path / "run").exists()
    study.cis(out=tmp_path / "run", signals=False)
    study.variants["pos"] += 1
    with pytest.raises(cd.InputError, match="different input"):
        study.cis(out=tmp_path / "run", signals=False)


def test_a_result_is_pickled_without_its_scratch_folder(result):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).genes, result.genes)


def test_the_report_shows_the_genes_and_keeps_their_names_as_text(study, show):
    study.genes["symbol"] = "<b>$x$</b>"
    result = study.cis()
    page, count = show(result), (result.genes["qval"] <= 0.05).sum()
    assert page.inner_text("h1") == f"{count} of 12 genes have a QTL nearby"
    assert page.locator("#found tbody tr").count() == count
    assert "<b>$x$</b>" in page.inner_text("#found")
    for image in ("#distances", "#locus-1"):
        assert page.eval_on_selector(image, "image => image.naturalWidth") > 0


def test_a_report_of_nothing_says_so(study, show):
    study.values = (
        study.values[["G1", "G2"]].sample(frac=1, random_state=1).set_axis(study.values.index)
    )
    assert show(study.cis()).inner_text("h1") == "None of 2 genes has a QTL nearby"


def test_version_1_opens_whole_and_a_newer_one_is_refused(tmp_path):
    """The archive is the folder of `make_study(count=4).cis(out="run")`. Never make it again."""
    with tarfile.open(Path(__file__).parents[1] / "api/stored/cis-v1.tar.xz") as archive:
        archive.extractall(tmp_path)
    result, study = cd.open_run(tmp_path / "run"), make_study(count=4)
    assert result.genes.query("qval < 0.01")["variant_id"].tolist() == ["rs5", "rs235"]
    assert result.pairs("G3")["variant_id"].tolist() == study.near("G3").tolist()
    assert result.log_bayes_factors("G3").loc[1].idxmax() == "rs235"
    result.report(tmp_path / "report.html")
    before = stamps(tmp_path / "run", "[!.]*")
    study.cis(out=tmp_path / "run")
    assert stamps(tmp_path / "run", "[!.]*") == before
    record = tmp_path / "run" / ".copuladask.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": 2}))
    with pytest.raises(cd.InputError, match="Upgrade copuladask"):
        cd.open_run(tmp_path / "run")
