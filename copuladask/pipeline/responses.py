"""The analysis of many responses. Those with the same rows share all that they can."""

import io
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.progress import Pace
from copuladask.engine.ranked import RankedTable, rank_table
from copuladask.engine.raw import RawTable
from copuladask.engine.workspace import passing
from copuladask.errors import InputError
from copuladask.io.names import shown
from copuladask.messages import counted, hushed, note, tell_again
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.model.collection import Shelved
from copuladask.pipeline import info, overview, revision
from copuladask.pipeline.costs import announced
from copuladask.pipeline.single import Analysis
from copuladask.results import tables
from copuladask.results.multi import Results
from copuladask.store import run_folder
from copuladask.store.atomic import write_json
from copuladask.store.output import Output, Record
from copuladask.store.run_folder import ABOUT, MODEL, PARQUET, REPORT, SIGNALS, SUMMARY, TABLE
from copuladask.store.shelf import Shelf
from copuladask.store.stacked import Stacked, read_stacked, stacking
from copuladask.store.tsv import write_tsv
from copuladask.study.cohort import Cohort
from copuladask.study.dataset import dataset_of


class Batch:
    """Fits each response in turn and shelves its result, so that one is in memory at a time."""

    def __init__(
        self,
        cohort: Cohort,
        record: Record,
        output: Output | None = None,
        missing: Collection[str] = (),
    ) -> None:
        self.cohort, self._record, self._output = cohort, record, output
        steps, self._is_fitted = record.details.setdefault("steps", {}), False
        # The whole tables wait here, until the last response is done.
        self._tables: Any = {}
        self._parquet: Any = io.BytesIO()
        shelf: Any = {}
        if output:
            shelf = Shelf(output.path / MODEL / run_folder.SHELF, is_ours=True)
            self._tables = Shelf(output.path / run_folder.WORK / "tables.sqlite", is_ours=True)
            self._parquet, self._is_fitted = (
                output.path / PARQUET,
                not {MODEL, PARQUET} & {*missing},
            )
            if not self._is_fitted and steps.pop(MODEL, None) and MODEL in missing:
                shelf.path.unlink(missing_ok=True)
        self._models = Shelved(shelf, list(cohort.study.responses))

    @staticmethod
    def groups(cohort: Cohort) -> tuple[list[list[str]], dict[str, InputError]]:
        """Group the responses by the rows that they have; and give what is wrong with others."""
        groups: dict[bytes, list[str]] = {}
        refused = {}
        for name in cohort.study.responses:
            try:
                with hushed():
                    rows = np.packbits(np.isnan(cohort.response(name).values)).tobytes()
                groups.setdefault(rows, []).append(name)
            except InputError as error:
                refused[name] = error
        return list(groups.values()), refused

    def estimate(self) -> tuple[overview.Overview]:
        """Fit what is left, then put the whole tables in one file, and gather their best rows."""
        if not self._is_fitted:
            self._fit_all()
            self._seal(MODEL)
        gathered = overview.Overview(self.cohort, self._record)
        with stacking(self._parquet) as stack:
            for name in self._models.responses:
                self._gather(name, gathered, stack)
        self._seal(PARQUET)
        return (gathered,)

    def finish(self, gathered: overview.Overview) -> Results:
        record, output = self._record, self._output
        made = gathered.tables()
        facts = gathered.describe(made["summary"])
        for line in gathered.notes():
            tell_again(line)
        record.details["shared"] = self.cohort.notes
        record.details["notes"] = [*self.cohort.notes, *gathered.notes()]
        record.details["summary"] = overview.summarise(facts, made["summary"])
        results = Results(
            record, output.path if output else None, _models=self._models, _about=facts, **made
        )
        results._parquet = self._parquet if output else self._parquet.getvalue()
        if output:
            write_tsv(made["summary"], output.path / SUMMARY)
            tables.write_coefficients(made["coefficients"].reset_index(1), output.path / TABLE)
            if self.cohort.request.signals:
                tables.write_signals(made["signals"], output.path / SIGNALS)
            results.report(output.path / REPORT)
            write_json(output.path / ABOUT, facts)
            for part in set(run_folder.parts_of(record)) - {MODEL, PARQUET}:
                self._seal(part)
        return results

    def _seal(self, part: str) -> None:
        if self._output:
            self._record.details["steps"][part] = {}
            run_folder.seal(self._output, part)

    def _is_done(self, name: str) -> bool:
        models = self._models
        return name in models and (name in self._tables or "error" in models.facts(name))

    def _fit_all(self) -> None:
        groups, refused = self.groups(self.cohort)
        for name, error in refused.items():
            self._models.add(name, {"error": str(error)})
        left = [[name for name in names if not self._is_done(name)] for names in groups]
        self._total = sum(map(len, groups))
        self._done = self._total - sum(map(len, left))
        apart = f", in {len(groups):,} groups that miss different samples" * (len(groups) > 1)
        earlier = f", of which {self._done:,} are done" * (self._done > 0)
        note(f"Fitting {counted(self._total, 'response')}{apart}{earlier}.", lasting=False)
        with self._announced([names for names in left if names]), ExitStack() as stack:
            self._pace = Pace("Fitting the responses", self._total - self._done)
            # Groups that keep different features can't share their blocks.
            is_common = sum(map(bool, left)) > 1 and not self.cohort.request.min_varying
            features = stack.enter_context(self._ranked()) if is_common else None
            for number, names in enumerate(left):
                if names:
                    with passing(f"group-{number}"):
                        self._fit_group(names, features)

    def _announced(self, groups: list[list[str]]) -> AbstractContextManager[None]:
        """Judge the time by the first response that can be fitted."""
        for name in (name for names in groups for name in names):
            with suppress(InputError), hushed():
                problem = dataset_of(self.cohort, name).problem
                return announced(problem, self.cohort.request, groups=list(map(len, groups)))
        return nullcontext()

    @contextmanager
    def _ranked(self) -> Iterator[RankedTable]:
        """Rank the features in all rows, from which each group's ranks follow."""
        table = self.cohort.for_rows(np.ones(len(self.cohort.study.table), bool)).table
        runner, source = current_runner(), RawTable([table.values])
        whole = self.cohort.request.infer != "none"
        with rank_table(runner, source, whole=whole, name="features") as ranks:
            yield ranks

    def _fit_group(self, names: list[str], features: RankedTable | None) -> None:
        with ExitStack() as stack:
            prepared = None
            for number, name in enumerate(names):
                self._done += 1
                try:
                    with hushed():
                        data = dataset_of(self.cohort, name)
                except InputError as error:
                    self._refuse(name, error)
                    continue
                # What goes wrong here is the table's fault or the machine's, and stops the run.
                prepared = prepared or stack.enter_context(
                    prepare(
                        data.problem, self.cohort.request.infer != "none", len(names) > 1, features
                    )
                )
                with passing(f"response-{len(names) - number}"):
                    self._fit_one(data, prepared)

    def _fit_one(self, data: Any, prepared: PreparedTable) -> None:
        record = Record(*run_folder.FORMS[False], {**self._record.settings, "response": data.name})
        record.fingerprint = self._record.fingerprint
        analysis = Analysis(data, record, prepared=prepared)
        try:
            with hushed():
                model, susie, table = analysis.estimate()
        except InputError as error:
            self._refuse(data.name, error)
            return
        facts = analysis.describe(model, susie, table)
        entry = {"about": facts, "notes": [*data.notes, *run_folder.notes_of(record)]}
        entry["signals"] = tables.signal_table(susie).to_dict("list")
        self._tables.update({data.name: table.to_parquet(compression="zstd")})
        self._models.add(data.name, entry, lasso=model, **({"signals": susie} if susie else {}))
        found = [counted(facts["signals"]["count"], "signal")] if susie else []
        found.append(f"{facts['counts']['selected']:,} selected")
        self._tell(data.name, ", ".join(found) + ".")

    def _refuse(self, name: str, error: InputError) -> None:
        self._models.add(name, {"error": str(error)})
        self._tell(name, "not fitted.")

    def _tell(self, name: str, text: str) -> None:
        note(f"Response {self._done:,} of {self._total:,}, {shown(name)}: {text}", lasting=False)
        self._pace.advance()

    def _gather(self, name: str, gathered: overview.Overview, stack: Stacked) -> None:
        entry = self._models.facts(name)
        if "error" in entry:
            gathered.add_refusal(name, entry["error"])
            return
        if self._is_fitted:
            table = read_stacked(self._parquet, stack.count)
        else:
            table = pd.read_parquet(io.BytesIO(self._tables[name]))
        with hushed():
            n = entry["about"]["counts"]["samples_used"]
            table = revision.revised(table, entry["notes"], n, self.cohort)
        stack.add(name, table)
        facts = info.recounted(entry["about"], table, self._record.settings)
        gathered.add(name, facts, table, pd.DataFrame(entry["signals"]), entry["notes"])
