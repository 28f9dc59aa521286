"""The record that makes an output folder ours, resumable and safe from mixing."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from copuladask.store.atomic import PARTIAL, remove_partial_files, write_json
from copuladask.store.lock import LOCK_NAME, FolderLock

RECORD_NAME = ".copuladask.json"
# All that an output may hold, metadata first. Starting afresh leaves a user's own files alone.
_OURS = (
    *("zarr.json", ".work", ".parsed"),
    *("run.json", "model", "coefficients.tsv", "report.html"),
    *("matrix", "feature", "feature_2"),
    *("sizes.json", "X", "sample", "annotations"),
)
_AFRESH = "Choose another output, or start afresh with --overwrite (overwrite=True in Python)."


@dataclass
class Record:
    """What an output is, what it was made from, and how far it got.

    `settings` and `fingerprint` decide whether a run may resume. `signature` is a cheap stand-in
    for the fingerprint (sizes and times of files). `details` is the owner's to use.
    """

    format: str
    version: int
    settings: dict[str, Any] = field(default_factory=dict)
    fingerprint: str | None = None
    signature: str | None = None
    finished: bool = False
    details: dict[str, Any] = field(default_factory=dict)


def read_record(path: Path) -> Record | None:
    """Give a folder's record, or None if the folder is not an output of ours."""
    try:
        content = json.loads((path / RECORD_NAME).read_bytes())
        return Record(**{key: content[key] for key in content if key in Record.__annotations__})
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The record {path / RECORD_NAME} is damaged ({error}). Remove {path} and run again."
        ) from error


def require_version(path: Path | str, found: Any, known: int) -> None:
    """Refuse a format version that this release can't read."""
    if not isinstance(found, int) or found > known:
        raise ValueError(
            f"{path} has format version {found}, and this copuladask reads up to version {known}. "
            "Upgrade copuladask to open it."
        )


def local_path(path: str | os.PathLike[str]) -> Path:
    """Give the absolute form of an output path, which workers can use from any folder."""
    text = os.fspath(path).removeprefix("file://")
    if "://" in text:
        raise ValueError(
            f"An output must be a path on a file system, got {text}. "
            "Resuming relies on locks and renames: write it locally, then copy it."
        )
    return Path(text).expanduser().absolute()


class Output:
    """An output folder that this process holds."""

    def __init__(self, path: Path, record: Record) -> None:
        self.path = path
        self.record = record

    def match_input(self, fingerprint: Callable[[], str], signature: str | None = None) -> None:
        """Note the input of a new output, or refuse one that differs from the noted one."""
        record = self.record
        if record.fingerprint and signature and signature == record.signature:
            return
        found = fingerprint()
        if record.fingerprint not in (None, found):
            raise ValueError(f"{self.path} was made from a different input. {_AFRESH}")
        if (record.fingerprint, record.signature) != (found, signature):
            record.fingerprint, record.signature = found, signature
            self.save()

    def require_unchanged(self, fingerprint: Callable[[], str]) -> None:
        """Give up work that may mix two versions of an input."""
        if fingerprint() != self.record.fingerprint:
            self.abandon()
            raise ValueError("The input changed while it was being used. Run this again.")

    def abandon(self) -> None:
        """Drop the work, so that a corrected input or setting may use this folder."""
        self.record = Record(self.record.format, self.record.version, self.record.settings)
        self.save()
        _empty(self.path)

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
    settings: dict[str, Any],
    overwrite: bool = False,
) -> Iterator[Output]:
    """Hold an output folder: a new or empty one, or one of ours with the same settings.

    Call `Output.match_input` before writing results. A new folder is removed again if the block
    fails before that.
    """
    folder = local_path(path)
    is_new = not folder.exists()
    check_output(folder, kind, version, settings, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FolderLock(folder)
    try:
        record = check_output(folder, kind, version, settings, overwrite)
        if record is None or overwrite or record.fingerprint is None:
            output = Output(folder, Record(kind, version, json.loads(json.dumps(settings))))
            # The blank record comes first, so that a half-emptied folder is never resumed.
            output.save()
            _empty(folder)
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
    folder: Path, kind: str, version: int, settings: dict[str, Any], overwrite: bool = False
) -> Record | None:
    """Raise the error that `claim` would, without writing; give the record if there is one."""
    record = read_record(folder)
    if record is None:
        if folder.exists() and (not folder.is_dir() or any(map(_is_content, folder.iterdir()))):
            raise ValueError(
                f"{folder} exists and is not an output of copuladask, so it is left alone, "
                "even with --overwrite. Choose another output."
            )
        return None
    if overwrite:
        return record
    if record.format != kind:
        raise ValueError(f"{folder} holds a {record.format}, not a {kind}. {_AFRESH}")
    require_version(folder, record.version, version)
    wanted = json.loads(json.dumps(settings))
    changes = [
        f"{name} was {record.settings.get(name)!r} and is now {wanted.get(name)!r}"
        for name in sorted({*wanted, *record.settings})
        if wanted.get(name) != record.settings.get(name)
    ]
    if changes and record.fingerprint is not None:
        raise ValueError(f"{folder} was made with other settings: {'; '.join(changes)}. {_AFRESH}")
    return record


def _is_content(entry: Path) -> bool:
    return entry.name != LOCK_NAME and not entry.name.endswith(PARTIAL)


def _empty(folder: Path) -> None:
    for entry in (*(folder / name for name in _OURS), *folder.glob(f".*{PARTIAL}")):
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink(missing_ok=True)
