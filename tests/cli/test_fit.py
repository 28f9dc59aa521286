import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copuladask as cd
from tests.cli.support import make_study, read_result, read_tests, refusal, stamps, succeed

FIT = ("fit", "data.csv", "--response", "y", "--out", "run")
COLUMNS = ["lasso", "estimate", "std_error", "ci_low", "ci_high", "z", "p_value", "p_adjusted"]


def test_the_table_is_that_of_the_python_interface(fitted):
    frame = make_study()
    X, y = frame.drop(columns="y"), frame["y"]
    table = read_tests("run/coefficients.tsv")
    assert list(table.columns) == [*COLUMNS, "status"]
    pd.testing.assert_frame_equal(table, cd.CopulaLassoCV().fit(X, y).infer(X, y))
    assert table.index[table["p_adjusted"] < 1e-4].tolist() == ["g0", "g1"]
    assert_allclose(cd.load("run").coef_, table["lasso"])


def test_results_go_to_stdout_and_notes_to_stderr(fitted):
    assert "90 samples, 12 features" in fitted.out
    assert "2 significant at 0.05 after Holm" in fitted.out
    assert "Samples are the rows" in fitted.err
    assert "Samples are the rows" not in fitted.out


def test_the_run_describes_itself(fitted):
    visible = sorted(path.name for path in Path("run").iterdir() if path.name[0] != ".")
    assert visible == [
        *("accuracy.tsv", "coefficients.tsv", "held_out.tsv", "model"),
        *("report.html", "run.json", "signals.tsv"),
    ]
    assert not Path("run/.work").exists()
    about = json.loads(Path("run/run.json").read_text())
    assert about["format_version"] == 3
    assert about["versions"]["numpy"] == np.__version__
    assert about["settings"]["response"] == "y"
    assert (about["counts"]["features"], about["counts"]["significant"]) == (12, 2)
    assert about["times"]["seconds"]["fit"] > 0


def test_options_reach_the_estimator_and_constant_comes_before_not_requested(here):
    frame = make_study().assign(flat=1.0)
    frame.to_csv("data.csv")
    options = "--infer selected --rule 1se --seed 3 --folds 4 --level 0.8 --adjust bh --drop g5"
    assert succeed(*FIT, *options.split(), "--quiet").err == ""
    X, y = frame.drop(columns=["y", "g5"]), frame["y"]
    model = cd.CopulaLassoCV(cv=4, rule="1se", random_state=3).fit(X, y)
    expected = model.infer(X, y, features="selected", level=0.8, adjust="bh")
    table = read_tests("run/coefficients.tsv")
    assert table.index.tolist() == X.columns.tolist()
    pd.testing.assert_frame_equal(table.loc[expected.index], expected)
    assert table.loc["flat", "status"] == "constant"
    assert set(table.drop([*expected.index, "flat"])["status"]) == {"not-requested"}


def test_a_noise_response_gives_a_nearly_empty_model_and_a_whole_table(here):
    make_study(60, 200).assign(y=np.random.default_rng(5).normal(size=60)).to_csv("data.csv")
    assert "none significant" in succeed(*FIT).out
    table = read_result("run/coefficients.tsv")
    assert np.count_nonzero(table["lasso"]) <= 5
    assert table["p_value"].between(0, 1).sum() == 200
    succeed("predict", "run", "data.csv", "--out", "new.tsv")
    assert read_result("new.tsv")["prediction"].notna().sum() == 60


def test_a_finished_run_is_answered_without_writing(fitted):
    succeed(*FIT)
    before = stamps(Path("run"))
    # Nothing listens there, so a connection would fail.
    again = succeed(*FIT, "--scheduler", "tcp://127.0.0.1:1")
    assert again.out.splitlines()[:-4] == fitted.out.splitlines()[:-4]
    assert again.err == "run is finished already.\n"
    assert stamps(Path("run")) == before


@pytest.mark.parametrize(
    "part", ["model", "signals.tsv", "coefficients.tsv", "report.html", "run.json"]
)
def test_a_lost_part_is_restored_alone(fitted, part):
    table, path = Path("run/coefficients.tsv").read_bytes(), Path("run", part)
    signals = Path("run/signals.tsv").read_bytes()
    if part == "coefficients.tsv":
        path.write_bytes(table[:200])
    else:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    kept = stamps(Path("run"), "*.[nth]*")
    kept.pop(path, None)
    if part in ("model", "signals.tsv"):
        # The signals and their model are made together.
        kept = {file: stamp for file, stamp in kept.items() if "signals" not in str(file)}
    assert f"{part}: missing or changed" in succeed("status", "run").out
    assert f"Restoring {part}" in succeed(*FIT).err
    assert kept.items() <= stamps(Path("run")).items()
    assert Path("run/coefficients.tsv").read_bytes() == table
    assert Path("run/signals.tsv").read_bytes() == signals
    assert succeed("status", "run").out.endswith("Finished.\n")


@pytest.mark.parametrize("column", ["g7", "y"])
def test_one_changed_value_is_refused(fitted, column):
    frame, before = make_study(), stamps(Path("run"))
    frame.loc["s40", column] += 1e-6
    frame.to_csv("data.csv")
    line = refusal(*FIT)
    assert "different input" in line
    assert line.endswith("--overwrite.")
    assert stamps(Path("run")) == before


def test_a_changed_setting_is_refused_until_overwrite(fitted):
    Path("run/my notes.txt").write_text("mine")
    before = stamps(Path("run"))
    assert "seed was 0 and is now 1" in refusal(*FIT, "--seed", 1)
    assert stamps(Path("run")) == before
    result = succeed(*FIT, "--seed", 1, "--infer", "none", "--overwrite")
    assert "g0" in result.out
    assert set(read_result("run/coefficients.tsv")["status"]) == {"not-requested"}
    assert Path("run/my notes.txt").read_text() == "mine"


def test_a_newer_run_is_refused(fitted):
    for name, key in ((".copuladask.json", "version"), ("run.json", "format_version")):
        path = Path("run", name)
        path.write_text(json.dumps({**json.loads(path.read_text()), key: 4}))
    assert "Upgrade" in refusal(*FIT)
    assert "Upgrade" in refusal("status", "run")
    assert "Upgrade" in refusal("predict", "run", "data.csv", "--out", "new.tsv")


def test_names_stay_text(here):
    names = {"g0": "基因\x1b[2J", "g1": "=1+1"}
    make_study().rename(columns=names).to_csv("data.csv")
    printed = succeed(*FIT).out
    assert "基因\\x1b[2J" in printed
    assert "\x1b" not in printed
    assert read_result("run/coefficients.tsv").index[1] == "'=1+1"
    succeed("predict", "run", "data.csv", "--out", "new.tsv")


@pytest.mark.slow
def test_riboflavin(here, shared_data):
    data = shared_data / "riboflavin.csv.gz"
    result = succeed("fit", data, "--response", "y", "--out", "run", "--infer", "selected")
    table = read_result("run/coefficients.tsv")
    assert len(table) == 4088
    # The gene that published analyses of these data agree on.
    assert table.loc["YXLD_at", "lasso"] < 0
    assert "YXLD_at" in result.out
