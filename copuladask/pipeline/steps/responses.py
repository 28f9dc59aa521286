"""Fitting many responses in turn. Those with the same samples share all that they can."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import count, groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from copuladask.engine.cluster import current_runner
from copuladask.engine.progress import Pace
from copuladask.engine.ranked import RankedTable, rank_table
from copuladask.engine.raw import RawTable
from copuladask.engine.workspace import passing
from copuladask.errors import InputError
from copuladask.io.names import shown
from copuladask.messages import counted, hushed, lines_of, note
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import FittedModel, LassoModel
from copuladask.model.joint import ClassModel
from copuladask.pipeline.costs import announced
from copuladask.pipeline.step import AnyStep, Run, TableStep
from copuladask.pipeline.steps.coefficients import COEFFICIENTS, revised
from copuladask.pipeline.steps.joint import JointFit, fit_jointly
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.output import response_info
from copuladask.pipeline.steps.overview import Brief, Overview, brief_of
from copuladask.pipeline.steps.signals import SIGNALS
from copuladask.pipeline.steps.spreading import Spread
from copuladask.pipeline.steps.validation import VALIDATE
from copuladask.results import tables
from copuladask.store import run_folder
from copuladask.store.blobs import BlobStore
from copuladask.store.output import Record
from copuladask.store.stacked import StackedReader, columns_of, row_group, stacking
from copuladask.study.design import Design, design_of
from copuladask.study.prepared import PreparedStudy


def by_samples(inputs: PreparedStudy) -> tuple[list[list[str]], dict[str, InputError]]:
    """The sets of responses that have the same samples, and what is wrong with the others."""
    sets: dict[bytes, list[str]] = {}
    refused = {}
    for name in inputs.study.responses:
        try:
            with hushed():
                sets.setdefault(inputs.response(name).samples_key, []).append(name)
        except InputError as error:
            refused[name] = error
    return list(sets.values()), refused


class _Batch(NamedTuple):
    """Some responses that a worker has fitted, in the form in which they are stored."""

    pieces: dict[str, bytes]
    tables: dict[str, bytes]
    outcomes: list[tuple[str, str]]


# A response's name, its entry among the models, and its whole table.
type _Stored = tuple[str, dict[str, Any], bytes | pd.DataFrame]


class Responses:
    """The results of many responses, stored as each is fitted, so that one is in memory at once."""

    def __init__(
        self, run: Run, steps: Sequence[AnyStep], tell: Callable[[str, str], None] | None = None
    ) -> None:
        self._run, self._inputs, self._steps, self._is_stacked = run, run.inputs, steps, True
        self._fingerprints = run.record.details.get("fingerprints", {})
        # The whole tables wait here, until the last response is done.
        self._waiting: BlobStore | dict[str, bytes] = {}
        self._parquet: Path | io.BytesIO = io.BytesIO()
        blobs: BlobStore | dict[str, bytes] = {}
        if run.folder:
            blobs = BlobStore(run.folder / run_folder.MODEL / run_folder.COLLECTION, writable=True)
            self._waiting = BlobStore(run.folder / run_folder.WORK / "tables.sqlite", writable=True)
            self._parquet = run.folder / run_folder.PARQUET
        self.models = ModelCollection(blobs, list(run.inputs.study.responses))
        self._blobs, self._tell = blobs, tell or self._announce
        self._spread: Spread | None = None

    def parquet(self) -> Path | bytes:
        return self._parquet if isinstance(self._parquet, Path) else self._parquet.getvalue()

    def stack(self) -> Overview:
        """Put the whole tables in one file, at the run's level, adjustment and annotations."""
        overview = Overview(self._inputs)
        if facts := self.models.facts_of_classes():
            overview.add_classes(facts)
        columns = [] if self._is_stacked else self._optional_columns()
        revise, stored = partial(_revised, columns=columns), self._stored()
        done = (
            self._spread.in_order(revise, stored)
            if self._spread
            else (revise(self._inputs, [each])[0] for each in stored)
        )
        with stacking(self._parquet) as stack:
            for name, rows, brief in done:
                if isinstance(brief, str):
                    overview.add_refusal(name, brief)
                else:
                    stack.add(rows)
                    overview.add(name, brief)
        return overview

    def _stored(self) -> Iterator[_Stored]:
        reader, numbers = StackedReader(self.parquet()), count()
        for name in self.models.responses:
            if "error" in (entry := self.models.facts(name)):
                yield name, entry, b""
            else:
                yield (
                    name,
                    entry,
                    reader.read(next(numbers)) if self._is_stacked else self._waiting[name],
                )

    def revise_variants(self) -> None:
        """Give the models the run's annotations of their variants."""
        if variants := self._inputs.variants(self._inputs.study.table.features):
            self.models.revise(lambda model: model.with_variants(variants))

    def _optional_columns(self) -> list[str]:
        """Those that any response has, such as the class means. The file has one schema for all."""
        waiting = (self._waiting[name] for name in self.models.responses if name in self._waiting)
        found = {column for table in waiting for column in columns_of(table)}
        return [name for name in tables.OPTIONAL_COLUMNS if name in found]

    def fit_remaining(self) -> None:
        self._is_stacked = False
        sets, refused = by_samples(self._inputs)
        for name, error in refused.items():
            self._add(name, {"error": str(error)})
        left = [[name for name in names if not self._is_done(name)] for names in sets]
        self._total = sum(map(len, sets))
        self._done = self._total - sum(map(len, left))
        apart = f", in {len(sets):,} groups that miss different samples" * (len(sets) > 1)
        earlier = f", of which {self._done:,} are done" * (self._done > 0)
        note(f"Fitting {counted(self._total, 'response')}{apart}{earlier}.", lasting=False)
        with self._announced([names for names in left if names]), ExitStack() as stack:
            self._pace = Pace("Fitting the responses", self._total - self._done)
            self._spread = Spread.of(self._inputs, self._total - self._done)
            if self._spread:
                items = [(number, name) for number, names in enumerate(left) for name in names]
                fit = partial(
                    _fit_batch, record=self._run.record, steps=[step.name for step in self._steps]
                )
                self._spread.each(fit, items, self._adopt)
                return
            # Sets that keep different features can't share their blocks.
            is_common = sum(map(bool, left)) > 1 and not self._run.options.min_varying
            features = stack.enter_context(self._ranked()) if is_common else None
            for number, names in enumerate(left):
                if names:
                    with passing(f"samples-{number}"):
                        self._fit_set(names, features)

    def _adopt(self, batch: _Batch) -> None:
        self._waiting.update(batch.tables)
        self.models.adopt(batch.pieces)
        for name, text in batch.outcomes:
            self._tell(name, text)

    def _is_done(self, name: str) -> bool:
        if name not in self.models:
            return False
        entry = self.models.facts(name)
        is_current = entry.get("fingerprints", self._fingerprints) == self._fingerprints
        return is_current and (name in self._waiting or "error" in entry)

    def _add(self, name: str, entry: Mapping[str, object], **models: FittedModel) -> None:
        self.models.add(name, {**entry, "fingerprints": self._fingerprints}, **models)

    def _run_of(self, data: Design, prepared: PreparedTable | None = None) -> Run:
        whole = self._run.record
        settings = {**whole.settings, "response": data.name}
        record = Record(*run_folder.FORMS[False], settings, whole.fingerprint)
        return Run(self._steps, self._inputs, record, data=data, prepared=prepared)

    def _announced(self, sets: list[list[str]]) -> AbstractContextManager[None]:
        """Announce a long run, judged by the first response that can be fitted."""
        for name in (name for names in sets for name in names):
            with suppress(InputError), hushed():
                run = self._run_of(design_of(self._inputs, name))
                return announced(run.steps, run.data.problem, run.options, list(map(len, sets)))
        return nullcontext()

    @contextmanager
    def _ranked(self) -> Iterator[RankedTable]:
        """Rank the features in all samples, from which their ranks in any subset follow."""
        table = self._inputs.for_rows(np.ones(len(self._inputs.study.table), bool)).table
        source, whole = RawTable([table.values]), self._run.options.needs_whole_table
        with rank_table(current_runner(), source, whole=whole, name="features") as ranks:
            yield ranks

    def _fit_set(self, names: list[str], features: RankedTable | None) -> None:
        options, prepared = self._run.options, None
        whole, checks_copula = options.needs_whole_table, not options.is_older_run
        joint = None
        with ExitStack() as stack:
            for number, name in enumerate(names):
                try:
                    with hushed():
                        data = design_of(self._inputs, name)
                except InputError as error:
                    self._refuse(name, error)
                    continue
                # What goes wrong here is the table's fault or the machine's, and stops the run.
                ranks = None if data.response.is_of_groups else features
                prepared = prepared or stack.enter_context(
                    prepare(data.problem, whole, len(names) > 1, ranks, checks_copula)
                )
                if self._inputs.is_joint:
                    joint = joint or self._fit_jointly(prepared)
                with passing(f"response-{len(names) - number}"):
                    self._fit_one(self._run_of(data, prepared), joint)

    def _fit_jointly(self, prepared: PreparedTable) -> JointFit:
        """Fit every response that can be, also those whose other steps are done."""
        (names,), designs = by_samples(self._inputs)[0], []
        for name in names:
            with hushed():
                designs.append(design_of(self._inputs, name))
        joint = fit_jointly(prepared, designs)
        if isinstance(joint.model, ClassModel):
            self.models.add_classifier(joint.facts, joint.model)
        return joint

    def _fit_one(self, run: Run, joint: JointFit | None) -> None:
        name = run.data.name
        if joint:
            number = joint.names.index(name)
            run.keep(LASSO, joint.model.members[number], {"notes": lines_of(joint.notes)})
            run.keep(VALIDATE, joint.validation and joint.validation.of_response(number))
        elif name in self.models and (part := self.models.facts(name).get("lasso_part")):
            # It uses nothing but the table and the settings, which are the same.
            lasso = cast(LassoModel, self.models.model(name, "lasso"))
            run.keep(LASSO, lasso.with_variants(run.data.variants), part)
        try:
            with hushed():
                run.analyse()
        except InputError as error:
            self._refuse(name, error)
            return
        info, signals = response_info(run), run.get(SIGNALS)
        entry = {
            "about": info,
            "notes": lines_of([*run.data.notes, *run_folder.notes_of(run.record)]),
            "signals": tables.signal_table(signals).to_dict("list"),
            "lasso_part": run.record.parts[LASSO.part],
        }
        others = {step: run[step] for step in run.done() if isinstance(step, TableStep)}
        entry["tables"] = {
            step.part: step.flat(table).to_dict("list")
            for step, table in others.items()
            if table is not None
        }
        self._waiting.update({name: run[COEFFICIENTS].to_parquet(compression="zstd")})
        self._add(name, entry, lasso=run[LASSO], **({"signals": signals} if signals else {}))
        found = f"{counted(info['signals']['count'], 'signal')}, " if info["signals"] else ""
        self._tell(name, f"{found}{info['counts']['selected']:,} selected.")

    def _refuse(self, name: str, error: InputError) -> None:
        self._add(name, {"error": str(error)})
        self._tell(name, "not fitted.")

    def _announce(self, name: str, text: str) -> None:
        self._done += 1
        note(f"Response {self._done:,} of {self._total:,}, {shown(name)}: {text}", lasting=False)
        self._pace.advance()


def _fit_batch(
    inputs: PreparedStudy, items: Sequence[tuple[int, str]], record: Record, steps: Sequence[str]
) -> _Batch:
    """Fit some responses in memory. Each comes with the number of its set of samples."""
    from copuladask.pipeline.steps import ONE

    # A step is known by its identity, which a pickled one would lose.
    own, outcomes = {step.name: step for step in ONE}, list[tuple[str, str]]()
    run, each = Run((), inputs, record), [own[name] for name in steps]
    responses = Responses(run, each, lambda name, text: outcomes.append((name, text)))
    with hushed():
        for _, alike in groupby(items, itemgetter(0)):
            responses._fit_set([name for _, name in alike], None)
    return _Batch(cast(dict, responses._blobs), cast(dict, responses._waiting), outcomes)


def _revised(
    inputs: PreparedStudy, stored: Sequence[_Stored], columns: Sequence[str]
) -> list[tuple[str, pa.Table | None, Brief | str]]:
    """Bring tables to the run's settings. A response that was refused has only its reason."""
    found: list[tuple[str, pa.Table | None, Brief | str]] = []
    for name, entry, table in stored:
        if "error" in entry:
            found.append((name, None, entry["error"]))
            continue
        if isinstance(table, bytes):
            table = pd.read_parquet(io.BytesIO(table))
            table = table.reindex(columns=list(dict.fromkeys([*table, *columns])))
        with hushed():
            n = entry["about"]["counts"]["samples_used"]
            table, notes = revised(table, entry["notes"], n, inputs)
        info = tables.recounted(entry["about"], table, inputs.options.settings())
        others = {run_folder.SIGNALS: entry["signals"], **entry.get("tables", {})}
        brief = brief_of(info, table, others, notes, inputs.options.level)
        found.append((name, row_group(name, table), brief))
    return found
