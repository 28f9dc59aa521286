"""The part that one task writes: named arrays in a file that is whole or absent, with checksums."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from copuladask.store.atomic import replacing


def write_part(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except OSError, EOFError, zipfile.BadZipFile:
        return False


def read_part(path: Path, table: str) -> dict[str, np.ndarray]:
    """Read the arrays that are named after a table, as in "pairs.slope"."""
    with np.load(path) as arrays:
        names = [name for name in arrays if name.startswith(f"{table}.")]
        return {name.partition(".")[2]: arrays[name] for name in names}
