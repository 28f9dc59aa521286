"""Announcing the long steps of a run, from its forecast, before the first of them begins."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace

from copuladask.engine.cluster import current_runner
from copuladask.engine.on_demand import dask
from copuladask.engine.pace import Step, during
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import Runner
from copuladask.engine.workspace import work_folder, working_in
from copuladask.measures import AUTO, NORMAL_SCORES, Name, measure_named
from copuladask.measures.base import Pairwise
from copuladask.messages import counted
from copuladask.methods.costs import Guess, Probe
from copuladask.methods.forecast import LASSO, RANKING, SIGNALS, TESTS, estimate_fit, tile_seconds
from copuladask.methods.problem import Problem

# A guess may be this many times too low. A run that is short even so is spared the probe.
_DOUBT = 3
# The probe reads one chunk in this process.
_LARGEST_CHUNK = 256e6
_QUICKEST = "`correlation='normal-scores'`"
_TITLES = {
    RANKING: "Reading and ranking the table",
    LASSO: "Selecting features",
    SIGNALS: "Looking for signals",
    TESTS: "Testing the features",
}
# The steps that an enclosing analysis has announced.
_announced: ContextVar[dict[str, Step] | None] = ContextVar("announced", default=None)


@contextmanager
def foreseen_analysis(
    problem: Problem,
    names: Sequence[str],
    asked: Name,
    folds: int,
    infer: str,
    groups: Sequence[int] = (),
) -> Iterator[None]:
    """Announce some steps at once, so that a user can change course before waiting for any.

    `groups` counts the responses of each set of rows, if there are many.
    """
    if _announced.get() is not None or not names:
        yield
        return
    remedies = {SIGNALS: "`signals=False`", TESTS: "`infer='selected'`" * (infer == "all")}
    steps = _steps(problem, names, asked, folds, infer, groups, remedies)
    longest = max(steps.values(), key=lambda step: step.seconds)
    seconds = sum(step.seconds for step in steps.values())
    remedy = longest.remedy if longest.seconds > seconds / 2 else ""
    whole = Step("The analysis", seconds, remedy)
    if groups:
        title = f"Fitting {counted(sum(groups), 'response')}"
        whole = replace(whole, title=title, remedy=remedy or "Naming fewer in `response`")
    long = [] if groups else [step for step in steps.values() if step.is_long]
    for step in long if len(long) == 1 else [*long, whole]:
        step.announce(_qualifier())
    token = _announced.set(steps)
    try:
        with during(whole if groups else steps[RANKING]):
            yield
    finally:
        _announced.reset(token)


@contextmanager
def foreseen(
    problem: Problem, name: str, asked: Name = AUTO, folds: int = 0, tested: int = 0
) -> Iterator[None]:
    """Announce an estimator's step, unless its analysis has, and watch its pace."""
    if (steps := _announced.get()) is None:
        remedies = {TESTS: "`features='selected'`" * (tested > 1000)}
        steps = _steps(problem, [name], asked, folds, tested or "none", (), remedies)
        seconds = steps[RANKING].seconds + steps[name].seconds
        replace(steps[name], seconds=seconds).announce(_qualifier())
    with during(steps.get(name) or Step(_TITLES[name])):
        yield


@contextmanager
def foreseen_tiles(
    runner: Runner, source: RawTable, measure: Pairwise, side: int, tiles: int, written: float = 0
) -> Iterator[None]:
    """The same for some tiles of a matrix, and the bytes that are written of them."""

    def priced(costs: Guess) -> dict[str, Step]:
        seconds = tile_seconds(runner, measure, side, tiles, written, costs)
        quickest = tile_seconds(runner, measure_named(NORMAL_SCORES), side, tiles, written, costs)
        options = "`kind='latent'` with " * (measure.settings["kind"] == "tau") + _QUICKEST
        return {"": Step("Correlating", seconds, options if quickest < seconds / 2 else "")}

    (step,) = _best_known(source, priced).values()
    step.announce()
    with during(step):
        yield


def _steps(
    problem: Problem,
    names: Sequence[str],
    asked: Name,
    folds: int,
    infer: str | int,
    groups: Sequence[int],
    remedies: dict[str, str],
) -> dict[str, Step]:
    runner = current_runner()

    def priced(costs: Guess) -> dict[str, Step]:
        # The plans of a forecast must not be kept as the run's own.
        with working_in(None):
            seconds, quickest = (
                estimate_fit(runner, problem, costs, name, folds, infer, True, groups).steps
                for name in (asked, NORMAL_SCORES)
            )
        return {
            name: Step(
                _TITLES[name],
                seconds[name],
                remedies.get(name) or (_QUICKEST if quickest[name] < seconds[name] / 2 else ""),
            )
            for name in (RANKING, *names)
        }

    return _best_known(problem.source, priced)


def _best_known(source: RawTable, priced: Callable[[Guess], dict[str, Step]]) -> dict[str, Step]:
    steps, first = priced(Guess(source)), source.parts[0]
    chunk = math.prod(first.chunksize) * 8 if dask.is_dask_collection(first) else 0
    at_worst = Step("", _DOUBT * sum(step.seconds for step in steps.values()))
    if at_worst.is_long and chunk <= _LARGEST_CHUNK:
        # Only the workers may be able to read the table. If none can, the run will say why.
        with suppress(Exception):
            return priced(Probe(source))
    return steps


def _qualifier() -> str:
    is_resumed = (folder := work_folder()) and any(folder.glob("**/*.journal"))
    return ", less what is done already" if is_resumed else ""
