"""Saved work belongs to one response, and a dry run's plan is the run's."""

import re

import numpy as np
import pytest

import copuladask as cd
from copuladask.engine import ranked, runner
from copuladask.engine.workspace import resuming
from copuladask.methods.debias import tasks as debias_tasks
from copuladask.methods.lasso import working_set
from tests.api.support import assert_same_table, named, regression


@pytest.mark.parametrize("correlation", ["kendall", "normal-scores"])
def test_responses_that_share_a_workspace_get_their_own_answers(correlation, tmp_path, monkeypatch):
    # On two threads, the working set's tiles are then made by tasks, and saved.
    monkeypatch.setattr(working_set, "_DRIVER_COST", 0)
    monkeypatch.setattr(runner, "cpu_count", lambda: 2)
    X, y = regression(60, 320)

    def answer(response):
        model = cd.CopulaLasso(0.3, correlation=correlation).fit(X, response)
        return model.infer(X, response, features=range(12))

    responses = y, -y, X[:, 5] + 0.5 * y
    expected = list(map(answer, responses))
    with resuming(tmp_path / "work"):
        for response, table in zip(responses, expected, strict=True):
            assert_same_table(answer(response), table)
    assert len(list(tmp_path.glob("work/survey-*"))) == 1


def test_the_papers_program_keeps_two_responses_apart(tmp_path):
    X, y = regression(60, 5)

    def answer(response):
        # With no feature selected, nothing but the response tells the two apart.
        return cd.CopulaLasso(5).fit(X, response).infer(X, response, method="paper")

    expected = answer(-y)
    with resuming(tmp_path / "work"):
        answer(y)
        assert_same_table(answer(-y), expected)


@pytest.mark.parametrize(("memory", "place"), [(8e9, "in memory"), (4e6, "on disk")])
def test_a_dry_run_gives_the_blocks_and_tasks_of_the_run(memory, place, monkeypatch):
    monkeypatch.setattr(runner, "machine_memory", lambda: memory)
    X, y = regression(200, 700)
    frame, seen = named(X).assign(y=y), {}

    def watching(gather):
        def watched(runner, function, tasks, label, key):
            seen[label] = tasks
            return gather(runner, function, tasks, label, key)

        return watched

    for module in debias_tasks, ranked:
        monkeypatch.setattr(module, "gather_once", watching(module.gather_once))
    line = cd.fit(frame, "y", dry_run=True).splitlines()[0]
    assert not seen
    cd.fit(frame, "y")
    blocks, _, _, tasks, size = map(int, re.findall(r"\d+", line))
    assert blocks == len(seen["Surveying"])
    assert place in line
    assert hasattr(seen["Surveying"][0][0], "exists") == (place == "on disk")
    assert tasks == len(seen["De-biasing"])
    assert size == np.max([len(task[4]) for task in seen["De-biasing"]])
