"""The layout of the folder that `fit` writes."""

import json
from pathlib import Path
from typing import Any

from copuladask.errors import InputValueError
from copuladask.store.atomic import file_digest
from copuladask.store.model_folder import model_files
from copuladask.store.output import Output, Record, require_version

FORMAT, VERSION = "run", 2
MODEL, TABLE, REPORT, ABOUT = "model", "coefficients.tsv", "report.html", "run.json"
SIGNALS, SIGNAL_MODEL = "signals.tsv", "signals"  # the second is a folder within the model's
PARTS = (MODEL, SIGNALS, TABLE, REPORT, ABOUT)
WORK = ".work"


def parts_of(record: Record) -> list[str]:
    return [part for part in PARTS if part != SIGNALS or record.settings.get("signals")]


def missing_parts(folder: Path, record: Record) -> list[str]:
    """Give the parts that were never written, or that have been removed or changed since."""
    return [part for part in parts_of(record) if not is_intact(folder, record, part)]


def require_finished(folder: Path, record: Record) -> None:
    if record.format != FORMAT:
        raise InputValueError(
            f"{folder} holds a {record.format}, not a model. Name the output of fit."
        )
    require_version(folder, record.version, VERSION)
    if not record.finished:
        raise InputValueError(
            f"{folder} is an unfinished run. Run the same fit again to complete it."
        )


def is_intact(folder: Path, record: Record, part: str) -> bool:
    step = record.details.get("steps", {}).get(part, {})
    files = [file for file in _files(folder, part) if file.is_file()]
    if "sha256" in step:
        return step["sha256"] == list(map(file_digest, files))
    # The first release recorded no more than this.
    return step.get("sizes") == [file.stat().st_size for file in files]


def seal(output: Output, part: str) -> None:
    """Record the content of a part that has just been written."""
    digests = list(map(file_digest, _files(output.path, part)))
    output.record.details["steps"][part]["sha256"] = digests
    output.save()


def notes_of(record: Record) -> list[str]:
    """Give what the fit and the tests said."""
    steps = record.details.get("steps", {})
    notes = [line for part in PARTS[:3] for line in steps.get(part, {}).get("notes", [])]
    return list(dict.fromkeys(notes))


def _files(folder: Path, part: str) -> list[Path]:
    if part == SIGNALS:
        return [folder / part, *model_files(folder / MODEL / SIGNAL_MODEL)]
    return model_files(folder / part) if part == MODEL else [folder / part]


def read_about(folder: Path) -> dict[str, Any]:
    try:
        about = json.loads((folder / ABOUT).read_bytes())
        version = about["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise InputValueError(
            f"{folder / ABOUT} is missing or damaged. Run the same fit again to restore it."
        ) from error
    require_version(folder / ABOUT, version, VERSION)
    return about
