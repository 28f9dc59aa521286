"""What the results of `fit` and `cis` have in common."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import WARNING, Note, warnings_among
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path, require_writable
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd


class StepView(Protocol):
    """What a result needs of a `pipeline.step.Step`."""

    part: str
    is_optional: bool
    paragraph_order: int

    def files(self, folder: Path) -> list[Path]: ...
    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]: ...


class TableView(StepView, Protocol):
    """The same of a `TableStep`."""

    def read_table(self, path: Path) -> pd.DataFrame: ...
    def indexed(self, flat: pd.DataFrame) -> pd.DataFrame: ...


def paragraph(steps: Iterable[StepView], info: RunInfo, fits: Sequence[RunInfo]) -> list[str]:
    """The methods paragraph of a run that had some steps."""
    from copuladask.report import methods

    ordered = sorted(steps, key=lambda step: step.paragraph_order)
    return methods.paragraph(
        info, fits, [s for step in ordered for s in step.sentences(info, fits)]
    )


class BaseResult(ABC):
    def __init__(
        self, record: Record, folder: Path | None, steps: Sequence[StepView], **made: object
    ) -> None:
        """`made` has the attributes that are at hand; others are read from `folder` when needed."""
        self._record, self._folder, self._steps = record, folder, steps
        self._tables: dict[str, pd.DataFrame | None] = {}
        vars(self).update(made)

    def __setstate__(self, state: dict[str, object]) -> None:
        from copuladask import compat

        vars(self).update(compat.result_state(state))

    @abstractmethod
    def _write_page(self, path: Path) -> None: ...

    @abstractmethod
    def _summarise(self) -> list[str]: ...

    @cached_property
    def info(self) -> RunInfo:
        return run_folder.read_info(self._path(run_folder.INFO).parent)

    @cached_property
    def notes(self) -> list[str]:
        return list(self._record.details.get("notes") or self.info["notes"])

    @cached_property
    def warnings(self) -> list[str]:
        if lines := self._record.details.get("notes"):
            return warnings_among(map(Note.from_line, lines))
        # The record is of format 1, or was lost.
        return warnings_among(run_folder.notes_of(self._record)) or self.info.get("warnings", [])

    def _step(self, part: str) -> StepView | None:
        return next((step for step in self._steps if step.part == part), None)

    def _table(self, part: str) -> pd.DataFrame | None:
        """The table of a `TableStep`, by its file's name; None if the run has none."""
        if part not in self._tables and self._folder and (step := self._step(part)):
            # Where the record is lost, only the file tells of an optional part.
            is_lost = step.is_optional and part not in self._record.parts
            is_absent = is_lost and not (self._folder / part).exists()
            if not (is_absent or run_folder.is_absent(self._record, part)):
                self._tables[part] = cast(TableView, step).read_table(self._path(part))
        return self._tables.get(part)

    def _load(self) -> None:
        """Read all that is small, so that it outlasts the folder."""
        _ = self.info
        for step in self._steps:
            if hasattr(step, "read_table"):
                self._table(step.part)

    def _path(self, part: str) -> Path:
        folder, step = self._folder, self._step(part)
        assert folder is not None
        assert step is not None
        if part in self._record.parts and not run_folder.is_intact(
            self._record, part, step.files(folder)
        ):
            raise InputValueError(
                f"{folder / part} is missing, or was changed after the run wrote it. "
                f"Run the same {run_folder.command_of(self._record)} again to restore it."
            )
        if not (folder / part).exists():
            raise InputNotFoundError(f"{folder} is not a whole run: it has no {part}.")
        return folder / part

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report, one HTML file that needs no network.

        Parameters
        ----------
        path : path
            The file to write or replace.
        """
        file = local_path(path)
        if file.is_dir():
            raise InputValueError(
                f"{path} is a folder. Name the report's file, such as report.html."
            )
        require_writable(file)
        file.parent.mkdir(parents=True, exist_ok=True)
        self._write_page(file)

    def __str__(self) -> str:
        return "\n".join(self._record.details.get("summary") or self._summarise())

    def __repr__(self) -> str:
        return "\n\n".join([*(WARNING + text for text in self.warnings), str(self)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


class FitResult(BaseResult):
    """The result of `fit`, for one response or many."""

    @abstractmethod
    def _models_for(self, kind: str) -> object:
        """What predicts as the "lasso" or the "signals"."""

    @property
    def accuracy(self) -> pd.DataFrame | None:
        """`accuracy.tsv`, or None if the run was not validated in outer folds."""
        return self._table(run_folder.ACCURACY)

    @property
    def gene_sets(self) -> pd.DataFrame | None:
        """`gene_sets.tsv`, indexed by set, the strongest first; None without `gene_sets`."""
        return self._table(run_folder.GENE_SETS)

    @property
    def curves(self) -> pd.DataFrame | None:
        """`curves.tsv`, indexed by feature; None without `curves`."""
        return self._table(run_folder.CURVES)
