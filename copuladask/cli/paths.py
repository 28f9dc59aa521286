"""The quick checks of a command's inputs and output, made before anything is read or written."""

import errno
import hashlib
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from copuladask.readers.signature import file_signature, plink_trio
from copuladask.readers.source import Source
from copuladask.store.lock import FolderLock
from copuladask.store.output import Record, check_output, local_path


def input_files(*inputs: str | None) -> list[Path]:
    """Give the local files and folders behind some arguments, and refuse an absent one."""
    files = []
    for source in (Source.of(text) for text in inputs if text is not None):
        if source.is_local:
            path = Path(source.address)
            if not path.exists() and not plink_trio(path):
                raise FileNotFoundError(f"There is no file or folder {source}.")
            files += [file.resolve() for file in plink_trio(path) or [path]]
    return files


def require_writable(path: Path) -> None:
    existing = next(place for place in (path, *path.parents) if place.exists())
    if existing != path and not existing.is_dir():
        raise NotADirectoryError(f"Can't write {path}, since {existing} is a file.")
    if not os.access(existing, os.W_OK):
        raise PermissionError(errno.EACCES, f"Can't write to {existing}. Choose another output.")


def earlier_output(
    options: Namespace, kind: str, version: int, settings: dict[str, Any]
) -> Record | None:
    """Refuse an output folder that can't be used; give its record if work there goes on."""
    folder = local_path(options.out)
    inputs = input_files(options.data, getattr(options, "phenotypes", None))
    record = check_output(folder, kind, version, settings, options.overwrite)
    for file in inputs:
        if file.is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(file):
            raise ValueError(f"The output {options.out} overlaps the input {file}. Choose another.")
    if record is None or options.overwrite or not record.finished:
        require_writable(folder)
        if record is not None and not options.dry_run:
            FolderLock(folder).release()
    return None if options.overwrite else record


def signature_of(options: Namespace) -> str | None:
    """Stand for the input as it is read, without reading it; None if a part is a URL."""
    paths = (options.data, getattr(options, "phenotypes", None))
    files = [file_signature(path) for path in paths if path is not None]
    reading = options.samples, options.id_column, sorted(options.drop)
    return hashlib.sha256(repr((files, reading)).encode()).hexdigest() if all(files) else None
