"""Which files of an output folder are ours, so that a user's own are never removed or replaced.

A pattern is a path within the folder, with a regular expression for each name. A last `*` stands
for all that a working folder holds.
"""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from copuladask.store.atomic import is_partial


def _zarr_array(name: str, chunk: str = r"\d+") -> list[str]:
    return [rf"{name}/zarr\.json", f"{name}/c/{chunk}"]


def model_patterns(name: str) -> list[str]:
    return [rf"{name}/model\.json", name + r"/arrays-[0-9a-f]{16}\.npz"]


MATRIX_LABELS = _zarr_array("feature(_2)?")
TABLE_LABELS = [
    *_zarr_array("(sample|feature)"),
    *_zarr_array(r"annotations/\d+"),
    r"annotations/zarr\.json",
    *_zarr_array(r"described/\d+"),
    r"described/zarr\.json",
]
TABLE_VALUES = _zarr_array("X", r"\d+/\d+")
WORK, _TSV = r"\.work/*", r"coefficients\.tsv"
# What makes an output readable comes first, and so is removed first. A record lists its patterns,
# and a run has them from its steps; "run" is here for format 1, whose records have no list.
PATTERNS = {
    "run": [r"run\.json", *model_patterns("model"), _TSV, r"report\.html", WORK],
    "matrix": [r"zarr\.json", *_zarr_array("matrix", r"\d+/\d+"), *MATRIX_LABELS, WORK],
    "table": [r"zarr\.json", r"sizes\.json", *TABLE_VALUES, *TABLE_LABELS, r"\.parsed/*"],
    "table of intervals": [_TSV, WORK],
}


def _along(folder: Path, names: list[str]) -> Iterator[tuple[Path, bool]]:
    """Yield what lies on a pattern's way, innermost first, and whether the pattern ends there."""
    for entry in sorted(folder.iterdir()):
        if re.fullmatch(names[0], entry.name):
            is_last = names[1:] in ([], ["*"])
            if not is_last and _is_folder(entry):
                yield from _along(entry, names[1:])
            yield entry, is_last


def _is_folder(path: Path) -> bool:
    # A link is never followed: what it leads to is not in the output.
    return path.is_dir() and not path.is_symlink()


def owned_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """The files that some patterns name; a working folder counts as one."""
    return [
        entry
        for pattern in patterns
        for entry, is_last in _along(folder, pattern.split("/"))
        if is_last and (pattern.endswith("/*") or not _is_folder(entry))
    ]


def remove_owned(folder: Path, patterns: list[str]) -> None:
    """Remove our files, and then those of their folders that hold nothing else."""
    for entry in owned_files(folder, patterns):
        shutil.rmtree(entry) if _is_folder(entry) else entry.unlink(missing_ok=True)
    for pattern in patterns:
        for entry, is_last in _along(folder, pattern.split("/")):
            if not is_last and _is_folder(entry):
                for partial in filter(is_partial, entry.iterdir()):
                    partial.unlink()
                with suppress(OSError):
                    entry.rmdir()


def in_the_way(folder: Path, patterns: list[str], earlier: list[str]) -> list[Path]:
    """What stands where a new output must write, and that the earlier one did not write."""
    ours = set(owned_files(folder, earlier))
    return [
        entry
        for pattern in patterns
        for entry, is_last in _along(folder, pattern.split("/"))
        if entry not in ours and (is_last or not _is_folder(entry))
    ]
