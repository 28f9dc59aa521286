"""Atomic writes: a file is either whole or absent."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    type Bytes = bytes | memoryview | np.ndarray

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends without an error."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{PARTIAL}")
    try:
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        if error.errno is None:
            raise
        # A failed write names no file, or the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, *parts: Bytes) -> None:
    """Write buffers one after another."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        for part in parts:
            file.write(part if isinstance(part, bytes | memoryview) else part.data)


def write_json(path: Path, content: object) -> None:
    write_bytes(path, json.dumps(content, indent=2).encode(), b"\n")


def write_zarr_group(folder: Path, attributes: object, members: object) -> None:
    """Write what makes a folder a Zarr group, with the metadata of its members within it.

    A reader then lists no folder, and so does not stumble on our record beside the members.
    """
    listing = {"kind": "inline", "must_understand": False, "metadata": members}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_json(folder / "zarr.json", {**group, "consolidated_metadata": listing})


def is_partial(path: Path) -> bool:
    """Whether a file is named as `replacing` names its temporary ones."""
    return bool(re.fullmatch(rf"\..+\.[0-9a-f]{{12}}\{PARTIAL}", path.name))


def remove_partial_files(folder: Path) -> None:
    """Remove what killed writers left under a folder."""
    for path in filter(is_partial, folder.rglob(f".*{PARTIAL}")):
        path.unlink(missing_ok=True)


def file_digest(path: Path) -> str:
    """A file's SHA-256, or nothing if there is no such file."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
