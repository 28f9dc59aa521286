"""Long work is announced before it begins. What counts as long is lowered, and nothing is timed."""

import logging
import re
from types import SimpleNamespace

import numpy as np
import pytest

import copuladask as cd
from copuladask.engine import progress
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import Runner
from copuladask.measures import AUTO, NORMAL_SCORES, TAU_B, measure_named
from copuladask.methods import matrices
from copuladask.pipeline.costs import announced
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.study.response import as_problem
from tests.cli.support import make_study, succeed


@pytest.fixture
def all_is_long(monkeypatch):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)


def titles(lines):
    return [found[1] for line in lines if (found := re.match(r"(.*) will take about", line))]


def test_the_command_announces_each_step_and_its_option_before_the_first(tmp_path, all_is_long):
    make_study().to_csv(tmp_path / "data.csv")
    command = "fit", tmp_path / "data.csv", "--response", "y", "--out", tmp_path / "run"
    before, after = succeed(*command).err.split("Selecting features by 5-fold")
    assert titles(before.splitlines()) == [
        "Reading and ranking the table",
        "Selecting features",
        "Relating the samples",
        "Looking for signals",
        "Validating the models",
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


def test_matrices_are_announced(all_is_long, caplog, tmp_path):
    cd.kendall_tau(make_study())
    cd.corr(make_study(), tmp_path / "matrix")
    assert titles(caplog.messages) == ["Correlating", "Correlating"]
    levels = {record.levelno for record in caplog.records if "will take" in record.message}
    assert levels == {logging.WARNING}


def test_a_short_run_is_not_announced(caplog):
    cd.fit(make_study(), "y")
    assert titles(caplog.messages) == []


def vast(n, p):
    """A table of any size that takes no memory: each row is the last, moved along by one."""
    values = np.random.default_rng(0).normal(size=n + p)
    return np.lib.stride_tricks.sliding_window_view(values, p)[:n]


@pytest.mark.parametrize("asked", [AUTO, NORMAL_SCORES])
def test_a_fit_of_very_many_rows_is_pointed_to_normal_scores(asked, caplog):
    X = vast(200_000, 2000)
    problem = as_problem(X[:, :1], X[:, 0], None)[0]
    problem.source = RawTable([X])
    request = SimpleNamespace(measure=asked, folds=5, needs_whole_table=False, signals=False)
    with announced([LASSO], problem, request):
        assert ("`correlation='normal-scores'` would avoid" in caplog.text) == (asked == AUTO)


def test_a_vast_matrix_is_announced(caplog):
    source = RawTable([vast(2000, 1024)])
    with matrices._announced(Runner(1), source, measure_named(TAU_B), 1024, 10**7):
        assert re.search(r"Correlating will take about [\d,]+ days. `correlation=", caplog.text)


def said_of_pass(ends, tasks, step, caplog):
    caplog.clear()
    with progress.during(step):
        watch = progress.Pace("Sweeping", tasks, clock=iter([0, *ends]).__next__)
    for _ in ends:
        watch.advance()
    return caplog.messages


def test_a_pass_that_proves_long_says_so_once(caplog):
    ends = range(60, 3000, 60)
    (line,) = said_of_pass(ends, 63, progress.Wait("Tests", 100, "`infer='none'`"), caplog)
    assert line.startswith("Sweeping: at this pace, about 60 minutes to go. `infer='none'` would")
    assert said_of_pass(ends, 63, progress.Wait("Tests", 2000), caplog) == []
    assert len(said_of_pass(ends, 63, progress.Wait("Tests", 1000), caplog)) == 1


def test_many_threads_that_end_together_raise_no_false_alarm(caplog):
    assert said_of_pass(np.repeat([30, 60, 90, 120], 100), 400, progress.Wait(""), caplog) == []


def test_every_pass_with_a_label_is_watched(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(progress.Pace.__init__, "__defaults__", (iter(range(0, 999, 99)).__next__,))
    with progress.progress("Converting", 100) as advance:
        for _ in range(3):
            advance()
    assert caplog.messages[0].startswith("Converting: at this pace, about 3 hours to go.")
