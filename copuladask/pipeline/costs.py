"""The costs of an analysis's steps, which a dry run prints and a long run announces first."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from copuladask.engine.cluster import current_runner
from copuladask.engine.cost import Cost
from copuladask.engine.progress import Wait, during, is_long, is_waiting
from copuladask.engine.ranked import plan_ranking, ranking_cost
from copuladask.engine.workspace import has_saved_work, working_in
from copuladask.measures import NORMAL_SCORES, measure_named
from copuladask.messages import counted
from copuladask.methods.problem import Problem
from copuladask.methods.workload import Workload, expected_choice, preview
from copuladask.pipeline.step import AnyStep
from copuladask.ranks.ranks import Ranks
from copuladask.study.options import FitOptions


def _workload(
    problem: Problem, options: FitOptions, sets: Sequence[int], seen: Ranks | None
) -> tuple[Workload, Cost]:
    """The size of the analysis, and the cost of the ranking that its steps share."""
    runner, source = current_runner(), problem.source
    measure = expected_choice(problem, options.measure, seen).measure
    plan = plan_ranking(runner, source, whole=options.needs_whole_table)
    shape = problem.response.n_rows, source.shape[1]
    counts, fixed = (sum(sets) or 1, len(sets) or 1), problem.covariates
    work = Workload(
        runner, *shape, measure, seen, *counts, plan.on_disk, 0 if fixed is None else len(fixed)
    )
    return work, ranking_cost(runner, source, plan, reads=4)


def analysis_cost(
    steps: Sequence[AnyStep], problem: Problem, options: FitOptions, sets: Sequence[int] = ()
) -> Cost:
    """The cost of some steps. With many responses, `sets` counts those of each set of samples."""
    work, ranking = _workload(problem, options, sets, preview(problem.source))
    remarks = [f"Correlation: {expected_choice(problem, options.measure, work.preview)}."]
    if sets:
        remarks.append(
            f"Responses: {work.responses:,}, in {counted(len(sets), 'group')} by the samples "
            "that they have. The blocks and the correlation are the first one's."
        )
    costs = filter(None, (step.cost(work, options) for step in steps))
    return sum(costs, Cost(remarks=tuple(remarks)) + ranking)


@contextmanager
def announced(
    steps: Sequence[AnyStep], problem: Problem, options: FitOptions, sets: Sequence[int] = ()
) -> Iterator[None]:
    """Announce the long steps before any begins, so that a user can change course."""
    if is_waiting() or not (steps := [step for step in steps if step.title]):
        yield
        return
    waits = _waits(steps, problem, options, sets, None)
    if is_long(3 * sum(wait.seconds for wait in waits)):
        waits = _waits(steps, problem, options, sets, preview(problem.source))
    seconds, longest = sum(w.seconds for w in waits), max(waits, key=lambda wait: wait.seconds)
    whole = Wait("The analysis", seconds, longest.remedy if longest.seconds > seconds / 2 else "")
    if sets:
        title = f"Fitting {counted(sum(sets), 'response')}"
        whole = Wait(title, seconds, whole.remedy or "Naming fewer in `response`")
    long = [] if sets else [wait for wait in waits if is_long(wait.seconds)]
    for wait in long if len(long) == 1 else [*long, whole]:
        wait.announce(", less what is done already" if has_saved_work() else "")
    with during(whole if sets else replace(whole, remedy="")):
        yield


def _waits(
    steps: Sequence[AnyStep],
    problem: Problem,
    options: FitOptions,
    sets: Sequence[int],
    seen: Ranks | None,
) -> list[Wait]:
    # This plan must not be kept as the run's own.
    with working_in(None):
        work, ranking = _workload(problem, options, sets, seen)
        quickest = replace(work, measure=measure_named(NORMAL_SCORES))
        waits = [Wait("Reading and ranking the table", ranking.seconds, "")]
        for step in steps:
            cost, quick = (step.cost(each, options) or Cost() for each in (work, quickest))
            by_measure = "`correlation='normal-scores'`" * (quick.seconds < cost.seconds / 2)
            waits.append(Wait(step.title, cost.seconds, step.remedy(options) or by_measure))
    return waits
