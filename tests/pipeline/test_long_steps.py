"""Long work is announced before it begins. What counts as long is lowered, and nothing is timed."""

import logging
import re

import numpy as np
import pytest

import copuladask as cd
from copuladask.engine import pace
from copuladask.engine.progress import progress
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import Runner
from copuladask.measures import AUTO, NORMAL_SCORES, TAU_B, measure_named
from copuladask.methods import foresight
from copuladask.study.response import as_problem
from tests.cli.support import make_study, succeed


@pytest.fixture
def all_is_long(monkeypatch):
    monkeypatch.setattr(pace, "LONG_SECONDS", 0)


def titles(lines):
    return [found[1] for line in lines if (found := re.match(r"(.*) will take about", line))]


def test_the_command_announces_each_step_and_its_option_before_the_first(tmp_path, all_is_long):
    make_study().to_csv(tmp_path / "data.csv")
    command = "fit", tmp_path / "data.csv", "--response", "y", "--out", tmp_path / "run"
    before, after = succeed(*command).err.split("Selecting features by 5-fold")
    assert titles(before.splitlines()) == [
        "Reading and ranking the table",
        "Selecting features",
        "Looking for signals",
        "Testing the features",
        "The analysis",
    ]
    assert re.search(r"signals will take .* --no-signals would avoid", before)
    assert re.search(r"features will take .* --infer selected would avoid .* --workers", before)
    assert "will take" not in after + (tmp_path / "run" / "report.html").read_text()

    (tmp_path / "run" / "signals.tsv").unlink()
    again = titles(succeed(*command).err.splitlines())
    assert "Looking for signals" in again
    assert "Selecting features" not in again


def test_many_responses_are_announced_once(all_is_long, caplog):
    cd.fit(make_study(), ["y", "g0"], signals=False, infer="none")
    assert titles(caplog.messages) == ["Fitting 2 responses"]


def test_estimators_and_matrices_announce_their_own_steps(all_is_long, caplog, tmp_path):
    X = make_study()
    y = X.pop("y")
    cd.CopulaLassoCV().fit(X, y).infer(X, y)
    cd.CopulaSuSiE().fit(X, y)
    cd.kendall_tau(X)
    cd.corr(X, tmp_path / "matrix")
    steps = ["Selecting features", "Testing the features", "Looking for signals"]
    assert titles(caplog.messages) == [*steps, "Correlating", "Correlating"]
    levels = {record.levelno for record in caplog.records if "will take" in record.message}
    assert levels == {logging.WARNING}


def test_a_short_run_is_neither_announced_nor_probed(caplog, monkeypatch):
    probed = []
    monkeypatch.setattr(foresight, "Probe", probed.append)
    cd.fit(make_study(), "y")
    assert (probed, titles(caplog.messages)) == ([], [])


def vast(n, p):
    """Give a table of any size that takes no memory: each row is the last, moved along by one."""
    values = np.random.default_rng(0).normal(size=n + p)
    return np.lib.stride_tricks.sliding_window_view(values, p)[:n]


def test_a_fit_of_very_many_rows_is_pointed_to_normal_scores(caplog):
    X = vast(200_000, 2000)
    problem = as_problem(X[:, :1], X[:, 0], None)[0]
    problem.source = RawTable([X])
    for asked in (AUTO, NORMAL_SCORES):
        caplog.clear()
        with foresight.foreseen(problem, "lasso", asked, folds=5):
            assert ("`correlation='normal-scores'` would avoid" in caplog.text) == (asked == AUTO)


def test_a_vast_matrix_is_announced(caplog):
    source = RawTable([vast(2000, 1024)])
    with foresight.foreseen_tiles(Runner(1), source, measure_named(TAU_B), 1024, 10**7):
        assert re.search(r"Correlating will take about [\d,]+ days. `correlation=", caplog.text)


def said_of_pass(ends, tasks, step, caplog):
    caplog.clear()
    with pace.during(step):
        watch = pace.Pace("Sweeping", tasks, clock=iter([0, *ends]).__next__)
    for _ in ends:
        watch.advance()
    return caplog.messages


def test_a_pass_that_proves_long_says_so_once(caplog):
    ends = range(60, 3000, 60)
    (line,) = said_of_pass(ends, 63, pace.Step("Tests", 100, "`infer='none'`"), caplog)
    assert line.startswith("Sweeping: at this pace, about 60 minutes to go. `infer='none'` would")
    assert said_of_pass(ends, 63, pace.Step("Tests", 2000), caplog) == []
    assert len(said_of_pass(ends, 63, pace.Step("Tests", 1000), caplog)) == 1


def test_many_threads_that_end_together_raise_no_false_alarm(caplog):
    assert said_of_pass(np.repeat([30, 60, 90, 120], 100), 400, pace.Step(""), caplog) == []


def test_every_pass_with_a_label_is_watched(caplog, monkeypatch):
    monkeypatch.setattr(pace, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(pace.Pace.__init__, "__defaults__", (iter(range(0, 999, 99)).__next__,))
    with progress("Converting", 100) as advance:
        for _ in range(3):
            advance()
    assert caplog.messages[0].startswith("Converting: at this pace, about 3 hours to go.")
