"""What a step of an analysis is, and the loop that runs a list of them.

A finished folder is checked against its steps before any scientific library is loaded. So this
module and those of `steps/` import such libraries only within the methods that do work.
"""

from __future__ import annotations

import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

from copuladask.messages import Note, collecting, lines_of
from copuladask.store.atomic import file_digest
from copuladask.store.output import Output, Part, Record
from copuladask.store.ownership import remove_owned
from copuladask.store.run_folder import MANY, is_absent
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from copuladask.engine.cost import Cost
    from copuladask.methods.prepared import PreparedTable
    from copuladask.methods.workload import Workload
    from copuladask.study.design import Design
    from copuladask.study.options import FitOptions
    from copuladask.study.prepared import PreparedStudy


class Step[Product, Context: Loop = Run]:
    """One stage of an analysis. A later step has its product as ``run[step]``."""

    name: str
    # The file or folder that it writes. A step with none runs whenever a step that needs it does,
    # and its time and notes count towards the next part that is written.
    part = ""
    needs: tuple[AnyStep, ...] = ()
    # A final step only presents results, and runs once the input is known not to have changed.
    is_final = False
    # Whether only some tables call for its part; see `has_part`.
    is_optional = False
    # The methods paragraph is in this order, and then in that of the list.
    paragraph_order = 0
    # What it is called if it will take long. Such a step has a `cost`.
    title = ""

    def applies(self, settings: Mapping[str, object]) -> bool:
        """Whether a run has this step. An older release's run must not gain one."""
        return True

    def is_due(self, run: Context) -> bool:
        return self.part in run.missing

    def fingerprint(self, inputs: PreparedStudy) -> str | None:
        """A digest of all that it uses beyond the table, the responses and the settings."""
        return None

    def cost(self, work: Workload, options: FitOptions) -> Cost | None:
        """Its rough time, memory and disk, unless they are trifling."""
        return None

    def remedy(self, options: FitOptions) -> str:
        """The option that would avoid most of its time."""
        return ""

    def run(self, run: Context) -> Product:
        raise NotImplementedError

    def has_part(self, product: Product, run: Context) -> bool:
        """Whether there is anything to write."""
        return not self.is_optional or product is not None

    def write(self, product: Product, run: Context, folder: Path) -> None:
        """Write the part, unless `run` has."""

    def read(self, run: Context, folder: Path) -> Product:
        """Read back the product of a part that is not due."""
        raise NotImplementedError

    def revise(self, product: Product, run: Context, folder: Path) -> Product:
        """Rewrite and seal the part for a new level, adjustment or annotations, if it has them."""
        return product

    def files(self, folder: Path) -> list[Path]:
        """The files whose checksums tell that the part is intact."""
        return [folder / self.part]

    def patterns(self) -> list[str]:
        """All that it may write, as in `store.ownership`."""
        return [re.escape(self.part)] if self.part else []

    def columns(self, product: Product, run: Context) -> Mapping[str, ArrayLike]:
        """Its columns of `coefficients.tsv`, with the features first and then the covariates."""
        return {}

    def facts(self, product: Product, run: Context) -> RunInfo:
        """Its entries in `run.json`. One that is a dict is merged with other steps'."""
        return {}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        """Its part of the methods paragraph. `fits` has the `run.json` of each response."""
        return ()


type AnyStep = Step[Any, Any]


class TableStep[Context: Loop = Run](Step["pd.DataFrame | None", Context]):
    """A step whose product is a table, which a run of many stacks by response."""

    # The columns that index it, and all those that hold text.
    index: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    # The types of columns that may have no value, and so none that a file tells.
    types: Mapping[str, str] = MappingProxyType({})

    def write(self, product: pd.DataFrame | None, run: Context, folder: Path) -> None:
        from copuladask.store.tsv import write_tsv

        assert product is not None
        flat = self.flat(product)
        write_tsv(flat.set_index(flat.columns[0]), folder / self.part)

    def read(self, run: Context, folder: Path) -> pd.DataFrame | None:
        return None if is_absent(run.record, self.part) else self.read_table(folder / self.part)

    def read_table(self, path: Path) -> pd.DataFrame:
        from copuladask.store.tsv import read_tsv

        return self.indexed(read_tsv(path, self.text).reset_index())

    def flat(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.reset_index(drop=not self.index)

    def indexed(self, flat: pd.DataFrame) -> pd.DataFrame:
        flat = flat.astype(dict(self.types))
        return flat.set_index(list(self.index)) if self.index else flat


def applying(steps: Iterable[AnyStep], settings: Mapping[str, object]) -> list[AnyStep]:
    return [step for step in steps if step.applies(settings)]


class Loop:
    """Some steps at work, in memory or in an output folder.

    `missing` names the parts that the folder lacks; at first all.
    """

    # The key of a record's details that marks its tables as out of date.
    REVISING = "revising"

    def __init__(
        self,
        steps: Iterable[AnyStep],
        record: Record,
        output: Output | None = None,
    ) -> None:
        self.steps = applying(steps, record.settings)
        self.record = record
        self.folder = output.path if output else None
        self.missing: Collection[str] = {step.part for step in self.steps if step.part}
        self.is_many, self.is_revised = record.format == MANY, self.REVISING in record.details
        self._output = output
        self._products: dict[AnyStep, object] = {}
        self._resources = ExitStack()
        record.details.setdefault("steps", {})

    def __getitem__[Product](self, step: Step[Product, Any]) -> Product:
        return cast(Product, self._products[step])

    def get[Product](self, step: Step[Product, Any]) -> Product | None:
        """The product of a step that may not apply."""
        return cast(Product | None, self._products.get(step))

    def keep[Product](
        self, step: Step[Product, Any], product: Product, part: Part | None = None
    ) -> None:
        """Take a step's product and record from elsewhere, in place of running it."""
        self._products[step] = product
        if part is not None:
            self.record.parts[step.part] = part

    def done(self) -> list[AnyStep]:
        return list(self._products)

    def due(self) -> list[AnyStep]:
        """The steps that must run, in order."""
        due: list[AnyStep] = []
        for step in reversed([step for step in self.steps if step not in self._products]):
            if step.is_due(self) or (not step.part and any(step in each.needs for each in due)):
                due.insert(0, step)
        return due

    def analyse(self) -> None:
        with self._resources:
            self._make(step for step in self.steps if not step.is_final)

    def finish(self) -> None:
        self._make(step for step in self.steps if step.is_final)

    def _make(self, steps: Iterable[AnyStep]) -> None:
        """Run and write each step that is due, and read back the others."""
        due, folder = self.due(), self.folder
        notes: list[Note] = []
        seconds = 0.0
        for step in steps:
            if step in due:
                started = time.perf_counter()
                with collecting(notes):
                    self._products[step] = step.run(self)
                    if folder and step.has_part(self[step], self):
                        step.write(self[step], self, folder)
                seconds += time.perf_counter() - started
                if step.part:
                    # Each of many responses has its own times and notes.
                    self.record.parts[step.part] = (
                        {}
                        if self.is_many
                        else {"seconds": round(seconds, 3), "notes": lines_of(notes)}
                    )
                    self.seal(step)
                    notes, seconds = [], 0.0
            elif folder and step.part and step not in self._products:
                kept = step.read(self, folder)
                self._products[step] = step.revise(kept, self, folder) if self.is_revised else kept

    def seal(self, step: AnyStep) -> None:
        """Record the checksums of a part that has just been written."""
        if self._output:
            files, patterns = step.files(self._output.path), step.patterns()
            if step.is_optional and not step.has_part(self[step], self):
                # A file of that name is the user's from now on.
                remove_owned(self._output.path, [*{*patterns} & {*self.record.files}])
                files, self.record.files = [], [p for p in self.record.files if p not in patterns]
            elif step.is_optional:
                self.record.files = list(dict.fromkeys([*self.record.files, *patterns]))
            self.record.parts[step.part]["sha256"] = list(map(file_digest, files))
            self._output.save()


class Run(Loop):
    """The loop of a fit, of one response or many. `data` and `prepared` may be at hand already."""

    def __init__(
        self,
        steps: Iterable[AnyStep],
        inputs: PreparedStudy,
        record: Record,
        output: Output | None = None,
        data: Design | None = None,
        prepared: PreparedTable | None = None,
    ) -> None:
        super().__init__(steps, record, output)
        self.inputs, self.options = inputs, inputs.options
        self._data, self._prepared = data, prepared
        if not self.is_many:
            record.details.setdefault("reading_seconds", inputs.seconds)

    @property
    def data(self) -> Design:
        assert self._data is not None, "Only the steps of one response have its data."
        return self._data

    @cached_property
    def prepared(self) -> PreparedTable:
        """The ranked table, which is made when a step first asks and is shared by the rest."""
        from copuladask.methods.prepared import prepare

        whole = self.options.needs_whole_table
        return self._prepared or self._resources.enter_context(
            prepare(self.data.problem, whole, checks_copula=not self.options.is_older_run)
        )
