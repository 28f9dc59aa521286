"""The costs of an analysis's steps, which a dry run prints and a long run announces first."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from copuladask.engine.cluster import current_runner
from copuladask.engine.cost import Cost
from copuladask.engine.progress import Wait, during, is_long, is_waiting
from copuladask.engine.ranked import plan_ranking, ranking_cost
from copuladask.engine.workspace import has_saved_work, working_in
from copuladask.measures import NORMAL_SCORES, measure_named
from copuladask.messages import counted
from copuladask.methods.debias.cost import debiasing_cost
from copuladask.methods.lasso.cost import lasso_cost
from copuladask.methods.problem import Problem
from copuladask.methods.signals.cost import signals_cost
from copuladask.methods.workload import Workload, expected_choice, preview
from copuladask.pipeline.options import FitRequest
from copuladask.ranks.ranks import Ranks

RANKING, LASSO, SIGNALS, TESTS = "ranking", "lasso", "signals", "tests"
_TITLES = {
    RANKING: "Reading and ranking the table",
    LASSO: "Selecting features",
    SIGNALS: "Looking for signals",
    TESTS: "Testing the features",
}


def _workload(
    problem: Problem, request: FitRequest, groups: Sequence[int], seen: Ranks | None
) -> Workload:
    measure = expected_choice(problem, request.measure, seen).measure
    shape = problem.response.n_rows, problem.source.shape[1]
    return Workload(current_runner(), *shape, measure, seen, sum(groups) or 1, len(groups) or 1)


def _step_costs(work: Workload, problem: Problem, request: FitRequest) -> dict[str, Cost]:
    plan = plan_ranking(work.runner, problem.source, whole=request.infer != "none")
    tested = {"all": work.p, "selected": work.selected, "none": 0}[request.infer]
    rows = Cost(
        1e-5 * work.p * work.responses, output=work.responses * (50 * work.p + 120 * tested)
    )
    return {
        RANKING: ranking_cost(work.runner, problem.source, plan, reads=4),
        LASSO: lasso_cost(work, request.folds),
        **({SIGNALS: signals_cost(work)} if request.signals else {}),
        TESTS: debiasing_cost(work, tested, plan.on_disk) + rows,
        "report": Cost(1.5, output=1e6),
    }


def analysis_cost(problem: Problem, request: FitRequest, groups: Sequence[int] = ()) -> Cost:
    """The cost of all steps. With many responses, `groups` counts those of each set of samples."""
    work = _workload(problem, request, groups, preview(problem.source))
    remarks = [f"Correlation: {expected_choice(problem, request.measure, work.preview)}."]
    if groups:
        remarks.append(
            f"Responses: {work.responses:,}, in {counted(work.groups, 'group')} by the samples "
            "that they have. The blocks and the correlation are the first one's."
        )
    if request.infer == "all" and work.p > 50_000:
        remarks.append("Testing takes time in p². `infer='selected'` is far quicker.")
    return sum(_step_costs(work, problem, request).values(), Cost(remarks=tuple(remarks)))


def prediction_cost(n_samples: int, n_features: int) -> Cost:
    values = n_samples * n_features
    block = f"one of {counted(n_samples, 'sample')} × {counted(n_features, 'selected feature')}"
    return Cost(5e-7 * values, driver_memory=48 * values, output=80 * n_samples, blocks=(block,))


@contextmanager
def announced(
    problem: Problem,
    request: FitRequest,
    due: Collection[str] = (LASSO, SIGNALS, TESTS),
    groups: Sequence[int] = (),
) -> Iterator[None]:
    """Announce the long steps before any begins, so that a user can change course."""
    if is_waiting() or not due:
        yield
        return
    waits = _waits(problem, request, due, groups, None)
    if is_long(3 * sum(wait.seconds for wait in waits)):
        waits = _waits(problem, request, due, groups, preview(problem.source))
    seconds, longest = sum(w.seconds for w in waits), max(waits, key=lambda wait: wait.seconds)
    whole = Wait("The analysis", seconds, longest.remedy if longest.seconds > seconds / 2 else "")
    if groups:
        title = f"Fitting {counted(sum(groups), 'response')}"
        whole = Wait(title, seconds, whole.remedy or "Naming fewer in `response`")
    long = [] if groups else [wait for wait in waits if is_long(wait.seconds)]
    for wait in long if len(long) == 1 else [*long, whole]:
        wait.announce(", less what is done already" if has_saved_work() else "")
    with during(whole if groups else replace(whole, remedy="")):
        yield


def _waits(
    problem: Problem,
    request: FitRequest,
    due: Collection[str],
    groups: Sequence[int],
    seen: Ranks | None,
) -> list[Wait]:
    work = _workload(problem, request, groups, seen)
    # These plans must not be kept as the run's own.
    with working_in(None):
        costs = _step_costs(work, problem, request)
        quick = _step_costs(replace(work, measure=measure_named(NORMAL_SCORES)), problem, request)
    remedies = {
        step: "`correlation='normal-scores'`"
        for step, cost in costs.items()
        if quick[step].seconds < cost.seconds / 2
    }
    remedies[SIGNALS] = "`signals=False`"
    if request.infer == "all":
        remedies[TESTS] = "`infer='selected'`"
    return [
        Wait(title, costs[step].seconds, remedies.get(step, ""))
        for step, title in _TITLES.items()
        if step in costs and step in (RANKING, *due)
    ]
