"""The steps of `fit`. With an output folder each writes its part, and is done only once."""

import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask.analysis import about, columns
from copuladask.analysis.dataset import read_dataset
from copuladask.analysis.request import FitRequest
from copuladask.analysis.result import Result
from copuladask.analysis.statuses import Status, describe_run
from copuladask.analysis.summary import summarise
from copuladask.engine.cluster import current_runner
from copuladask.engine.supply import supplied_by
from copuladask.engine.workspace import consulting, resuming
from copuladask.errors import InputError
from copuladask.estimators import CopulaLassoCV, CopulaSuSiE, intervals, load
from copuladask.fitting.marginal import marginal_tests
from copuladask.fitting.prepared import PreparedTable, prepare
from copuladask.fitting.review import doubts_of_old_result
from copuladask.inputs.response import as_response
from copuladask.messages import collecting, counted, note, warn
from copuladask.store import run_folder
from copuladask.store.atomic import write_json
from copuladask.store.output import Output, Record, claim
from copuladask.store.run_folder import (
    ABOUT,
    FORMAT,
    MODEL,
    PARTS,
    REPORT,
    SIGNAL_MODEL,
    SIGNALS,
    TABLE,
    VERSION,
    WORK,
)


def plan(request: FitRequest, folder: Path | None, record: Record | None) -> Status:
    from copuladask.fitting.forecast import estimate_fit

    runner, problem = current_runner(), read_dataset(request).problem
    with consulting(folder / WORK if folder and record else None):
        estimate = estimate_fit(
            runner, problem, request.measure, request.folds, request.infer, request.signals
        )
    state = describe_run(folder, record) if folder and record else []
    return Status([*estimate.lines(folder), *state])


def in_memory(request: FitRequest) -> Result:
    run = _Run(request)
    record = Record(FORMAT, VERSION, request.settings(VERSION), finished=True)
    run.begin(record, None, list(PARTS))
    return run.finish(*run.estimate())


def in_folder(
    request: FitRequest, out: Any, settings: dict[str, Any], signature: str | None, overwrite: bool
) -> Result:
    """Write the parts that the output lacks."""
    run = _Run(request)
    fingerprint = cache(run.data.fingerprint)
    if overwrite:
        # This reads every value, and so finds a damaged input while the old output stands.
        fingerprint()
    with claim(out, FORMAT, VERSION, settings, overwrite) as output:
        record, is_new = output.record, output.record.fingerprint is None
        output.match_input(fingerprint, signature)
        missing = run_folder.missing_parts(output.path, record)
        if record.finished and not missing:
            note(f"{out} is finished already.")
            return Result(record, output.path)
        if record.finished:
            note(f"Restoring {', '.join(missing)} in {out}.")
        elif not is_new:
            note(f"Resuming {out}.")
        run.begin(record, output, missing)
        output.mark(finished=False)
        try:
            with resuming(output.path / WORK):
                made = run.estimate()
        except InputError:
            if is_new and MODEL not in record.details["steps"]:
                output.abandon()
            raise
        if request.reading.signature() != signature:
            output.require_unchanged(run.data.fingerprint)
        shutil.rmtree(output.path / WORK, ignore_errors=True)
        result = run.finish(*made)
        output.mark(finished=True)
    return result


def review_old_run(request: FitRequest) -> None:
    """Warn if today's default would differ from a stored run. It needs no cluster."""
    note("An earlier release made this run. Checking that its method suits the table.")
    with supplied_by(None):
        problem = read_dataset(request).problem
        with prepare(problem) as table:
            doubts = doubts_of_old_result(table, problem.response)
    for doubt in doubts:
        warn(doubt)


class _Run:
    """One analysis, from its data to its result."""

    def __init__(self, request: FitRequest) -> None:
        # A cluster that can't be had is refused before anything is read or replaced.
        current_runner()
        started = time.perf_counter()
        self.request, self.data = request, read_dataset(request)
        self._reading_seconds = round(time.perf_counter() - started, 3)
        self._stack = ExitStack()

    def begin(self, record: Record, output: Output | None, missing: list[str]) -> None:
        self._record, self._output, self._missing = record, output, missing
        record.details.setdefault("reading_seconds", self._reading_seconds)
        record.details.setdefault("steps", {})

    def estimate(self) -> tuple[Any, Any, pd.DataFrame]:
        """Give the two models and the coefficients, which share one ranking of the table."""
        with self._stack:
            model, susie = self._select(), self._find_signals()
            return model, susie, self._test(model, susie)

    def finish(self, model: Any, susie: Any, coefficients: pd.DataFrame) -> Result:
        record, output, table = (
            self._record,
            self._output,
            about.in_model_order(model, coefficients),
        )
        notes = [*self.data.notes, *run_folder.notes_of(record)]
        record.details["notes"] = list(dict.fromkeys(notes))
        facts = about.describe(self.request.reading, self.data, model, susie, table, record)
        if output and REPORT in self._missing:
            with self._step(REPORT):
                about.write_page(output.path / REPORT, facts, model, susie, coefficients)
            facts["times"]["seconds"]["report"] = record.details["steps"][REPORT]["seconds"]
        if output:
            with self._step(ABOUT):
                write_json(output.path / ABOUT, facts)
        record.details["summary"] = summarise(facts, model, susie, coefficients)
        return Result(
            record, None, model=model, coefficients=coefficients, _susie=susie, _about=facts
        )

    @cached_property
    def _prepared(self) -> PreparedTable:
        whole = self.request.infer != "none"
        return self._stack.enter_context(prepare(self.data.problem, whole))

    def _select(self) -> Any:
        request, data, output = self.request, self.data, self._output
        if output and MODEL not in self._missing:
            return load(output.path / MODEL)
        note(f"Selecting features by {request.folds}-fold cross-validation.")
        with self._step(MODEL):
            model = CopulaLassoCV(
                cv=request.folds,
                rule=request.rule,
                random_state=request.seed,
                **request.measure._asdict(),
                penalty_factor=data.problem.factors,
            )._fit(data.problem, as_response(data.response), table=self._prepared)
            model._state.coding = data.coding
            if output:
                model._write(output.path / MODEL)
        return model

    def _find_signals(self) -> Any:
        request, data, output = self.request, self.data, self._output
        if not request.signals:
            return None
        if output and SIGNALS not in self._missing:
            return load(output.path / MODEL / SIGNAL_MODEL)
        note("Looking for signals.")
        with self._step(SIGNALS):
            fixed = data.problem.source.names[data.n_features :].tolist() or None
            susie = CopulaSuSiE(level=request.signal_level, covariates=fixed)
            susie._fit(data.problem, as_response(data.response), self._prepared)
            susie._state.coding = data.coding
            if output:
                susie._write(output.path / MODEL / SIGNAL_MODEL)
                columns.write_signals(susie, output.path / SIGNALS)
        return susie

    def _test(self, model: Any, susie: Any) -> pd.DataFrame:
        request, data, output = self.request, self.data, self._output
        if output and TABLE not in self._missing:
            return Result(self._record, output.path).coefficients
        names = data.problem.source.names
        positions = {
            "all": np.arange(len(names)),
            "selected": model._state.fit.selected,
            "none": np.empty(0, int),
        }[request.infer]
        if n_tested := int((positions < data.n_features).sum()):
            note(f"Testing {counted(n_tested, 'feature')}.")
        with self._step(TABLE):
            asked = intervals.Request(positions, request.level, "nodewise", request.adjust, {})
            rows = intervals.infer_all(model._state, data.problem, asked, self._prepared)[0]
            marginal = marginal_tests(self._prepared, data.problem)
            coefficients = columns.coefficient_table(rows, names, marginal, susie).iloc[data.order]
            if output:
                columns.write_coefficients(coefficients, output.path / TABLE)
        return coefficients

    @contextmanager
    def _step(self, part: str) -> Iterator[None]:
        """Record that a part is made, with what a later report must say of it."""
        started = time.perf_counter()
        with collecting() as notes:
            yield
        seconds = round(time.perf_counter() - started, 3)
        self._record.details["steps"][part] = {"seconds": seconds, "notes": notes}
        if self._output:
            run_folder.seal(self._output, part)
