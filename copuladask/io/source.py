"""Where a table is: a path, an fsspec URL, or an object in memory."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import IO, TYPE_CHECKING, Protocol

from copuladask.checks import brief, is_pattern
from copuladask.errors import InputTypeError, InputValueError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


class InMemoryTable(Protocol):
    """A DataFrame, a Series, an AnnData, a DataArray or a `Table`, without importing any."""

    @property
    def shape(self) -> tuple[int, ...]: ...


# What users may pass: a path or an fsspec URL, and a table by its path or in memory.
PathOrUrl = str | os.PathLike[str]
TableLike = PathOrUrl | InMemoryTable
# The features may also be in several files, such as one for each chromosome.
DataLike = TableLike | Sequence[PathOrUrl]
Codes = str | float | Iterable[str | float] | None
# The indexes, logs and companion files that a pattern for genotypes is likely to fit too.
_COMPANIONS = re.compile(r".*\.(tbi|csi|bgi|pgi|log|nosex|md5|fam|psam|sample|(bim|pvar)(\.zst)?)")


@dataclass(frozen=True)
class Source:
    """A file or folder. `address` works from any folder; `name` is how the user wrote it.

    For a table that the user holds already, `held` is that object, and there is no address.
    `layer` chooses among the matrices of an AnnData. So does `usual_layer`, which is second to it
    and which other formats ignore. `sheet` chooses among the sheets of a workbook. A table whose
    features are in several files has those as its `parts`, and no address either. `missing` are the
    user's codes for a missing value.
    """

    address: str
    name: str
    held: object = field(default=None, compare=False, repr=False)
    layer: str | None = None
    usual_layer: str | None = None
    sheet: str | None = None
    parts: tuple[Source, ...] = ()
    missing: tuple[str, ...] = ()

    @classmethod
    def of(cls, path: object) -> Source:
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"path must be a path or a URL, got {type(path).__name__}.")
        name = os.fsdecode(path)
        address = name.removeprefix("file://")
        if "://" not in address:
            address = str(Path(address).expanduser().absolute())
        return cls(address, name if name.isprintable() else repr(name))

    @classmethod
    def of_data(cls, data: object, role: str = "") -> Source:
        """Wrap a path or an object. `role` tells the phenotypes from the data in messages."""
        if isinstance(data, Source):
            return data
        paths = data if isinstance(data, list | tuple) and not role else [data]
        if paths and all(isinstance(path, str | os.PathLike) for path in paths):
            parts = [cls.of(path) for path in paths]
            parts = parts if role else [file for part in parts for file in part._fitting()]
            if len(parts) == 1:
                return parts[0]
            name = f"the table in {parts[0]} and {len(parts) - 1:,} more"
            return cls("", name, parts=tuple(parts))
        if data is None:
            raise InputTypeError("data must be a path or a table, got None.")
        return cls("", f"the {type(data).__name__}{role}", data)

    def _fitting(self) -> list[Source]:
        """The files that a pattern stands for, with chr2 before chr10. A file's name is none."""
        if not (self.is_local and is_pattern(self.name)) or os.path.exists(self.address):
            return [self]
        pattern = os.path.expanduser(self.name.removeprefix("file://"))
        for ending in ("", ".bed", ".pgen"):
            names = [
                name for name in glob.glob(pattern + ending) if not _COMPANIONS.fullmatch(name)
            ]
            if names:
                names.sort(key=lambda name: re.sub(r"\d+", lambda found: found[0].zfill(20), name))
                return list(map(Source.of, names))
        return [self]

    def files(self) -> list[Source]:
        """The parts, each with this layer and sheet, or else this source alone."""
        parts = [
            replace(self, address=part.address, name=part.name, parts=()) for part in self.parts
        ]
        return parts or [self]

    def in_layer(self, layer: str | None, usual: str | None = None) -> Source:
        if not isinstance(layer, str | None):
            raise InputTypeError(f"layer must be a name, got {type(layer).__name__}.")
        return replace(self, layer=layer, usual_layer=usual)

    def in_sheet(self, sheet: str | None) -> Source:
        if not isinstance(sheet, str | None):
            raise InputTypeError(f"sheet must be a name, got {type(sheet).__name__}.")
        return replace(self, sheet=sheet)

    def with_missing(self, given: object) -> Source:
        """Add one code for a missing value, or several."""
        many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        codes = list(given) if many and isinstance(given, Iterable) else [given]
        codes = [] if given is None else codes
        if not all(isinstance(code, str | Real) and not isinstance(code, bool) for code in codes):
            raise InputTypeError(f"missing_values must be numbers or words, got {brief(given)}.")
        texts = (re.sub(r"^(-?\d+)\.0*$", r"\1", str(x).strip().replace("−", "-")) for x in codes)
        return replace(self, missing=tuple(sorted({*self.missing, *texts})))

    def settings(self) -> dict[str, str | list[str]]:
        """The choices of how to read it, which an output must record."""
        parts = {"layer": self.layer, "sheet": self.sheet}
        codes = {"missing_values": list(self.missing)} if self.missing else {}
        return {name: part for name, part in parts.items() if part is not None} | codes

    @property
    def is_local(self) -> bool:
        return self.held is None and not self.parts and "://" not in self.address

    @property
    def suffix(self) -> str:
        return os.path.splitext(self._split()[0])[1].lower()

    def _split(self) -> tuple[str, str]:
        """The address without a web address's query, and that query."""
        is_web = self.address.startswith(("http://", "https://"))
        path, mark, query = self.address.partition("?") if is_web else (self.address, "", "")
        return path, mark + query

    def __str__(self) -> str:
        return self.name

    def __truediv__(self, part: str) -> Source:
        path, query = self._split()
        return Source(f"{path.rstrip('/')}/{part}{query}", f"{self.name.rstrip('/')}/{part}")

    def locate(self) -> tuple[AbstractFileSystem, str]:
        """The fsspec file system, and the path within it."""
        import fsspec

        if self.is_local:
            return fsspec.filesystem("file"), self.address
        try:
            return fsspec.core.url_to_fs(self.address)
        except (ImportError, ValueError) as error:
            raise InputValueError(f"Can't open {self}: {' '.join(str(error).split())}") from error

    def is_file(self) -> bool:
        system, path = self.locate()
        return bool(system.isfile(path))

    def size(self) -> int:
        system, path = self.locate()
        return int(system.size(path) or 0)

    def open(self) -> IO[bytes]:
        if self.is_local:
            return open(self.address, "rb")
        system, path = self.locate()
        return system.open(path, "rb")

    def require_local(self, kind: str) -> Path:
        if not self.is_local:
            raise InputValueError(
                f"{kind} is read from a file system, got {self}. Download it first."
            )
        return Path(self.address)


@contextmanager
def reporting_damage(
    name: object, *errors: type[Exception], remedy: str = "Copy or download it again."
) -> Iterator[None]:
    """Report a decoder's `errors` as bad input, and so an OSError that is not the system's."""
    errors = (OSError, *errors)
    try:
        yield
    except errors as error:
        if getattr(error, "errno", None) is not None:
            raise
        raise InputValueError(f"{name} is cut short or damaged ({error}). {remedy}") from error


def import_extra(module: str, extra: str, source: Source) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputValueError(
            f"Reading {source} needs {module}. Install it with: pip install 'copuladask[{extra}]'"
        ) from error
