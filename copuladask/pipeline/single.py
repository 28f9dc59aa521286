"""The steps of one response's analysis. With an output folder each writes its part, only once."""

import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copuladask.messages import collecting, counted, note
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.methods.scan import marginal_tests
from copuladask.model import intervals
from copuladask.model.fitting import LassoCVOptions, SuSiEOptions, fit_lasso, fit_signals
from copuladask.model.storage import load_model, save_model
from copuladask.pipeline import info, revision
from copuladask.pipeline.costs import announced
from copuladask.report.terminal import summarise
from copuladask.results import tables
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.atomic import write_json
from copuladask.store.output import Output, Record
from copuladask.store.run_folder import ABOUT, MODEL, PARTS, REPORT, SIGNAL_MODEL, SIGNALS, TABLE
from copuladask.study import counts
from copuladask.study.dataset import Dataset

# A p-value that may be significant under some adjustment, which can change with no refit.
_FOUND = 0.001


class Analysis:
    """From a response's data to its result. With an output, what that has already is kept."""

    def __init__(
        self,
        data: Dataset,
        record: Record,
        output: Output | None = None,
        missing: Collection[str] = PARTS,
        prepared: PreparedTable | None = None,
    ) -> None:
        self.data, self.request = data, data.cohort.request
        self._record, self._output, self._shared = record, output, prepared
        self._missing = missing
        self._is_revised = revision.is_due(record)
        self._stack = ExitStack()
        record.details.setdefault("reading_seconds", data.cohort.seconds)
        record.details.setdefault("steps", {})

    def estimate(self) -> tuple[Any, Any, pd.DataFrame]:
        """Give the two models and the coefficients, which share one ranking of the table."""
        steps = {MODEL: "lasso", SIGNALS: "signals", TABLE: "tests"}
        due = [step for part, step in steps.items() if part in self._missing]
        with announced(self.data.problem, self.request, due), self._stack:
            model, susie = self._select(), self._find_signals()
            return model, susie, self._test(model, susie)

    def describe(self, model: Any, susie: Any, coefficients: pd.DataFrame) -> dict[str, Any]:
        record, data = self._record, self.data
        notes = [*data.cohort.notes, *data.notes, *run_folder.notes_of(record)]
        record.details["notes"] = list(dict.fromkeys(notes))
        return info.describe(data, model, susie, coefficients, record)

    def finish(self, model: Any, susie: Any, coefficients: pd.DataFrame) -> Result:
        record, output = self._record, self._output
        facts = self.describe(model, susie, coefficients)
        if output and (REPORT in self._missing or self._is_revised):
            with self._step(REPORT):
                info.write_page(output.path / REPORT, facts, model, susie, coefficients)
            facts["times"]["seconds"]["report"] = record.details["steps"][REPORT]["seconds"]
        if output:
            with self._step(ABOUT):
                write_json(output.path / ABOUT, facts)
        record.details["summary"] = summarise(facts, model, susie, coefficients)
        return Result(record, None, _fitted=(model, susie), coefficients=coefficients, _about=facts)

    @cached_property
    def _prepared(self) -> PreparedTable:
        whole = self.request.infer != "none"
        return self._shared or self._stack.enter_context(prepare(self.data.problem, whole))

    @property
    def _origin(self) -> dict[str, Any]:
        return {"transforms": self.data.transforms, "layer": self.request.reading.layer}

    def _select(self) -> Any:
        request, output = self.request, self._output
        if output and MODEL not in self._missing:
            return load_model(output.path / MODEL)
        note(f"Selecting features by {request.folds}-fold cross-validation.")
        with self._step(MODEL):
            options = LassoCVOptions(
                cv=request.folds,
                rule=request.rule,
                random_state=request.seed,
                **request.measure._asdict(),
            )
            model = fit_lasso(self._prepared, self.data.problem, options, **self._origin)
            if output:
                save_model(model, output.path / MODEL)
        return model

    def _find_signals(self) -> Any:
        request, data, output = self.request, self.data, self._output
        if not request.signals:
            return None
        if output and SIGNALS not in self._missing:
            susie = load_model(output.path / MODEL / SIGNAL_MODEL)
            if self._is_revised:
                self._write_signals(susie, output)
                run_folder.seal(output, SIGNALS)
            return susie
        note("Looking for signals.")
        with self._step(SIGNALS):
            fixed = data.problem.source.names[data.n_features :].tolist() or None
            options = SuSiEOptions(level=request.signal_level, covariates=fixed)
            susie = fit_signals(self._prepared, data.problem, options, **self._origin)
            if output:
                save_model(susie, output.path / MODEL / SIGNAL_MODEL)
                self._write_signals(susie, output)
        return susie

    def _write_signals(self, susie: Any, output: Output) -> None:
        signals = tables.signal_table(susie, self.data.cohort.described)
        tables.write_signals(signals, output.path / SIGNALS)

    def _test(self, model: Any, susie: Any) -> pd.DataFrame:
        request, data, output = self.request, self.data, self._output
        if output and TABLE not in self._missing:
            coefficients = Result(self._record, output.path).coefficients
            if self._is_revised:
                notes = self._record.details["steps"][TABLE]["notes"]
                n = data.problem.response.n_rows
                coefficients = revision.revised(coefficients, notes, n, data.cohort)
                tables.write_coefficients(coefficients, output.path / TABLE)
                run_folder.seal(output, TABLE)
            return coefficients
        names = data.problem.source.names
        positions = {
            "all": np.arange(len(names)),
            "selected": model.fit.selected,
            "none": np.empty(0, int),
        }[request.infer]
        if n_tested := int((positions < data.n_features).sum()):
            note(f"Testing {counted(n_tested, 'feature')}.")
        with self._step(TABLE):
            asked = intervals.Request(positions, request.level, "nodewise", request.adjust, {})
            rows = intervals.infer_all(model, data.problem, asked, self._prepared)[0]
            marginal = marginal_tests(self._prepared, data.problem)
            coefficients = tables.coefficient_table(rows, names, marginal, susie)
            if request.per_total:
                is_found = (coefficients["p_value"] < _FOUND) | coefficients["signal"].notna()
                counts.warn_of_dominant(data.problem, np.flatnonzero(is_found))
            coefficients = tables.annotated(coefficients.iloc[data.order], data.cohort.described)
            if output:
                tables.write_coefficients(coefficients, output.path / TABLE)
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
