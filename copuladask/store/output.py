"""The record that makes an output folder ours, resumable and safe from mixing."""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self, TypedDict

from copuladask.checks import brief
from copuladask.errors import InputTypeError, InputValueError
from copuladask.messages import note
from copuladask.store.atomic import is_partial, remove_partial_files, write_json
from copuladask.store.lock import LOCK_NAME, FolderLock
from copuladask.store.ownership import PATTERNS, in_the_way, remove_owned

RECORD_NAME = ".copuladask.json"
_AFRESH = "Choose another output, or start afresh with `overwrite=True`."


class Part(TypedDict, total=False):
    """What the record of a run has of one of its files or folders."""

    seconds: float
    notes: list[str]
    sha256: list[str]
    sizes: list[int]


@dataclass
class Record:
    """What an output is, what it was made from, and how far it got.

    `settings` and `fingerprint` decide whether a run may resume. `signature` is a cheap stand-in
    for the fingerprint (sizes and times of files). `details` is the owner's to use. `files` are
    the patterns of what it writes, which is all that starting afresh removes.
    """

    format: str
    version: int
    settings: dict[str, Any] = field(default_factory=dict)
    fingerprint: str | None = None
    signature: str | None = None
    finished: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.files = self.files or PATTERNS.get(self.format, [])

    @property
    def parts(self) -> dict[str, Part]:
        """The parts of a run that were written, by name."""
        return self.details.get("steps", {})


@dataclass(frozen=True)
class Progress:
    """What is done of an output, and a last line on how to go on. Iterating gives all lines."""

    lines: list[str]
    finished: bool
    conclusion: str = ""

    @classmethod
    def of(cls, lines: list[str], finished: bool) -> Self:
        again = "Unfinished: run the same call again to go on."
        return cls(lines, finished, "Finished." if finished else again)

    def __iter__(self) -> Iterator[str]:
        return filter(None, [*self.lines, self.conclusion])


def read_record(path: Path) -> Record | None:
    """A folder's record, or None if the folder is not an output of ours."""
    try:
        content = json.loads((path / RECORD_NAME).read_bytes())
        return Record(**{key: content[key] for key in content if key in Record.__annotations__})
    except FileNotFoundError, NotADirectoryError:
        return None
    except (ValueError, TypeError, RecursionError) as error:
        raise InputValueError(
            f"The record {path / RECORD_NAME} is damaged ({error}). Remove {path} and run again."
        ) from error


def require_version(path: Path | str, found: object, known: int) -> None:
    """Refuse a format version that this release can't read."""
    if not isinstance(found, int) or found > known:
        raise InputValueError(
            f"{path} has format version {found}, and this copuladask reads up to version {known}. "
            "Upgrade copuladask to open it."
        )


def local_path(path: str | os.PathLike[str]) -> Path:
    """The absolute form of an output path, which workers can use from any folder."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputTypeError(f"An output must be a path, got {brief(path)}.")
    text = os.fspath(path).removeprefix("file://")
    if "://" in text:
        raise InputValueError(
            f"An output must be a path on a file system, got {text}. "
            "Resuming relies on locks and renames: write it locally, then copy it."
        )
    return Path(text).expanduser().absolute()


def require_writable(path: Path) -> None:
    existing = next(place for place in (path, *path.parents) if place.exists())
    if existing != path and not existing.is_dir():
        raise InputValueError(f"Can't write {path}, since {existing} is a file.")
    if not os.access(existing, os.W_OK):
        raise PermissionError(errno.EACCES, f"Can't write to {existing}. Choose another output.")


class Output:
    """An output folder that this process holds."""

    def __init__(self, path: Path, record: Record) -> None:
        self.path = path
        self.record = record

    def match_input(
        self, fingerprint: Callable[[], str], signature: str | None = None, save: bool = True
    ) -> None:
        """Note the input of a new output, or refuse one that differs from the noted one."""
        record = self.record
        if record.fingerprint and signature and signature == record.signature:
            return
        found = fingerprint()
        if record.fingerprint not in (None, found):
            raise InputValueError(f"{self.path} was made from a different input. {_AFRESH}")
        if (record.fingerprint, record.signature) != (found, signature):
            record.fingerprint, record.signature = found, signature
            if save:
                self.save()

    def require_unchanged(self, fingerprint: Callable[[], str]) -> None:
        """Discard work that may mix two versions of an input."""
        if fingerprint() != self.record.fingerprint:
            self.abandon()
            raise InputValueError("The input changed while it was being used. Run this again.")

    def abandon(self) -> None:
        """Drop the work, so that a corrected input or setting may use this folder."""
        old = self.record
        self.restart(Record(old.format, old.version, old.settings, files=old.files))

    def restart(self, blank: Record) -> None:
        """Remove what the record says was written, and put a blank record in its place."""
        written, planned = self.record.files, blank.files
        # The blank record comes first, so that a half-emptied folder is never resumed.
        self.record, blank.files = blank, list(dict.fromkeys([*written, *planned]))
        self.save()
        remove_owned(self.path, written)
        remove_partial_files(self.path)
        blank.files = planned

    def save(self) -> None:
        write_json(self.path / RECORD_NAME, asdict(self.record))

    def mark(self, finished: bool) -> None:
        self.record.finished = finished
        self.save()


@contextmanager
def claim(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    settings: Mapping[str, object],
    overwrite: bool = False,
    files: Sequence[str] = (),
) -> Iterator[Output]:
    """Hold an output folder: a new or empty one, or one of ours with the same settings.

    Call `Output.match_input` before writing results. A new folder is removed again if the block
    fails before that. `files` are the patterns of what it will write, unless its kind tells them.
    """
    folder = local_path(path)
    is_new = not folder.exists()
    check_output(folder, kind, version, settings, overwrite, files)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FolderLock(folder)
    if not lock.held:
        note(f"The file system has no locks: see that no other run uses {folder}.", lasting=False)
    try:
        record = check_output(folder, kind, version, settings, overwrite, files)
        if record is None or overwrite or record.fingerprint is None:
            blank = Record(kind, version, json.loads(json.dumps(settings)), files=list(files))
            output = Output(folder, record or blank)
            output.restart(blank)
        else:
            output = Output(folder, record)
            if not record.finished:
                remove_partial_files(folder)
        try:
            yield output
        except BaseException:
            if is_new and output.record.fingerprint is None:
                shutil.rmtree(folder, ignore_errors=True)
            raise
    finally:
        lock.release()


def check_output(
    folder: Path,
    kind: str,
    version: int,
    settings: Mapping[str, object],
    overwrite: bool = False,
    files: Sequence[str] = (),
) -> Record | None:
    """Raise the error that `claim` would, without writing; return the record if there is one."""
    record = read_record(folder)
    if record is None:
        if folder.exists() and (not folder.is_dir() or any(map(_is_content, folder.iterdir()))):
            raise InputValueError(
                f"{folder} exists and is not an output of copuladask, so it is left alone, "
                "even with `overwrite=True`. Choose another output."
            )
        return None
    if overwrite:
        if blocking := in_the_way(folder, list(files) or PATTERNS.get(kind, []), record.files):
            raise InputValueError(
                f"{blocking[0]} is not a part of the earlier output, and the new one would replace "
                "it. Move it, or choose another output."
            )
        return record
    if record.format != kind:
        raise InputValueError(f"{folder} holds a {record.format}, not a {kind}. {_AFRESH}")
    require_version(folder, record.version, version)
    wanted = json.loads(json.dumps(settings))
    changes = [
        f"{name} was {record.settings.get(name)!r} and is now {wanted.get(name)!r}"
        for name in sorted({*wanted, *record.settings})
        if wanted.get(name) != record.settings.get(name)
    ]
    if changes and record.fingerprint is not None:
        raise InputValueError(
            f"{folder} was made with other settings: {'; '.join(changes)}. {_AFRESH}"
        )
    return record


def _is_content(entry: Path) -> bool:
    return entry.name != LOCK_NAME and not is_partial(entry)
