"""The layout of the folder that `fit` writes."""

import json
from pathlib import Path
from typing import Any

from copuladask.store.output import Output, Record, require_version

FORMAT, VERSION = "run", 1
MODEL, TABLE, REPORT, ABOUT = "model", "coefficients.tsv", "report.html", "run.json"
PARTS = (MODEL, TABLE, REPORT, ABOUT)
WORK = ".work"


def missing_parts(folder: Path, record: Record) -> list[str]:
    """Give the parts that were never written, or that have been removed or cut since."""
    steps = record.details.get("steps", {})
    return [
        part for part in PARTS if part not in steps or steps[part]["sizes"] != _sizes(folder / part)
    ]


def note_step(output: Output, part: str, seconds: float, notes: list[str]) -> None:
    """Record that a part is written, with what a later report must say of it."""
    step = {"sizes": _sizes(output.path / part), "seconds": round(seconds, 3), "notes": notes}
    output.record.details.setdefault("steps", {})[part] = step
    output.save()


def _sizes(path: Path) -> list[int]:
    files = [path / "model.json", *path.glob("arrays-*")] if path.is_dir() else [path]
    return [file.stat().st_size for file in files if file.exists()]


def read_about(folder: Path) -> dict[str, Any]:
    try:
        about = json.loads((folder / ABOUT).read_bytes())
        version = about["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{folder / ABOUT} is missing or damaged. Run the same fit again to restore it."
        ) from error
    require_version(folder / ABOUT, version, VERSION)
    return about
