"""The inputs that a call names, and the quick checks of them and of its output folder."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from copuladask.checks import as_names, check_side
from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.io.files import file_signature, files_behind, kinship_files
from copuladask.io.source import Codes, DataLike, Source, TableLike
from copuladask.store.lock import FolderLock
from copuladask.store.output import Record, check_output, local_path, require_writable


@dataclass
class Reading:
    """A table, a file of phenotypes, and how to read them. Each is a path or an object."""

    data: DataLike
    phenotypes: TableLike | Sequence[TableLike] | None
    samples: str
    id_column: str | None
    drop: Iterable[str] = ()
    layer: str | None = None
    annotations: TableLike | Sequence[TableLike] | None = None
    sheet: str | None = None
    kinship: TableLike | None = None
    gene_sets: TableLike | Mapping[str, Iterable[str]] | None = None
    missing_values: Codes = ()
    # A whole table of them, which only `cis` has.
    covariates: TableLike | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_side(self.samples)
        self.id_column = None if self.id_column is None else str(self.id_column)
        self.drop = as_names(self.drop)
        self.source = Source.of_data(self.data).in_layer(self.layer).in_sheet(self.sheet)
        self.source = self.source.with_missing(self.missing_values)

    def names(self) -> dict[str, str | None]:
        """The inputs' paths or types, for a record."""
        inputs = {"data": self.data, "phenotypes": self.phenotypes}
        return {role: _name(value) for role, value in (inputs | self._optional()).items()}

    def _all(self) -> list[object]:
        others = self.phenotypes, *self._optional().values()
        return [self.data, *(table for given in others for table in listing(given))]

    def _optional(self) -> dict[str, TableLike | Sequence[TableLike]]:
        roles = "annotations", "kinship", "gene_sets", "covariates"
        tables = {role: getattr(self, role) for role in roles}
        return {role: table for role, table in tables.items() if table is not None}

    def files(self) -> list[Path]:
        return _input_files(*self._all())

    def signature(self) -> str | None:
        """A digest of the files' sizes and times and of how they are read; None for objects."""
        files = [file_signature(part) for part in self._all() if part is not None]
        reading = self.samples, self.id_column, sorted(self.drop), *self.source.settings().items()
        return hashlib.sha256(repr((files, reading)).encode()).hexdigest() if all(files) else None


def listing(given: TableLike | Sequence[TableLike] | None) -> list[TableLike]:
    """The tables that an argument names, if it may name none, one or several."""
    return (
        list(given)
        if isinstance(given, list | tuple)
        else []
        if given is None
        else [cast(TableLike, given)]
    )


def _name(data: object) -> str | None:
    if isinstance(data, list | tuple):
        return ", ".join(str(_name(each)) for each in data) or None
    if isinstance(data, str | os.PathLike):
        return os.fsdecode(data)
    return None if data is None else type(data).__name__


def _input_files(*inputs: object) -> list[Path]:
    """The local files and folders behind some arguments. An absent one is refused."""
    files = []
    for source in (part for data in inputs for part in Source.of_data(data).files()):
        if source.is_local:
            path = Path(source.address)
            if not path.exists() and files_behind(path) in ([path], kinship_files(path)):
                raise InputNotFoundError(f"There is no file or folder {source}.")
            files += [file.resolve() for file in files_behind(path)]
    return files


def earlier_output(
    reading: Reading,
    out: str | os.PathLike[str],
    form: tuple[str, int],
    settings: Mapping[str, object],
    overwrite: bool,
    dry_run: bool,
    files: Sequence[str] = (),
) -> Record | None:
    """Refuse an output folder that can't be used; return its record if work there goes on."""
    folder, inputs = local_path(out), reading.files()
    record = check_output(folder, *form, settings, overwrite, files)
    for file in inputs:
        if file.is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(file):
            raise InputValueError(f"The output {out} overlaps the input {file}. Choose another.")
    if record is None or overwrite or not record.finished:
        require_writable(folder)
        if record is not None and not dry_run:
            FolderLock(folder).release()
    return None if overwrite else record
