"""The layout of the folder that `fit` writes, for one response or for many."""

import json
from pathlib import Path
from typing import Any

from copuladask.errors import InputValueError
from copuladask.store.atomic import file_digest
from copuladask.store.model_folder import model_files
from copuladask.store.output import Output, Record, read_record, require_version

FORMAT, MANY, VERSION = "run", "run of many responses", 2
# By whether there are many responses. The two are numbered together, since they share their parts.
FORMS = {False: (FORMAT, VERSION), True: (MANY, VERSION)}
MODEL, TABLE, REPORT, ABOUT = "model", "coefficients.tsv", "report.html", "run.json"
SIGNALS, SIGNAL_MODEL = "signals.tsv", "signals"  # the second is a folder within the model's
PARTS = (MODEL, SIGNALS, TABLE, REPORT, ABOUT)
SUMMARY, PARQUET = "summary.tsv", "coefficients.parquet"
SHELF = "responses.sqlite"  # within the model's folder
WORK = ".work"
# These settings change only how the results are told, so a run may go on with others.
_REVISABLE = ("level", "adjust")


def parts_of(record: Record) -> list[str]:
    parts = (*PARTS[:1], PARQUET, SUMMARY, *PARTS[1:]) if record.format == MANY else PARTS
    return [part for part in parts if part != SIGNALS or record.settings.get("signals")]


def as_recorded(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """Give settings with the folder's own level and adjustment, which need not be repeated."""
    earlier = record.settings if (record := read_record(folder)) else {}
    return settings | {name: earlier[name] for name in _REVISABLE if name in earlier}


def shelf_in(folder: Path) -> Path | None:
    """Give the file of many responses' models, in a run's folder or in a copy of its models'."""
    return next((file for file in (folder / MODEL / SHELF, folder / SHELF) if file.is_file()), None)


def missing_parts(folder: Path, record: Record) -> list[str]:
    """Give the parts that were never written, or that have been removed or changed since."""
    return [part for part in parts_of(record) if not is_intact(folder, record, part)]


def require_finished(folder: Path, record: Record) -> None:
    if record.format not in (FORMAT, MANY):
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
    files = [file for file in _files(folder, record, part) if file.is_file()]
    if "sha256" in step:
        return step["sha256"] == list(map(file_digest, files))
    # The first release recorded no more than this.
    return step.get("sizes") == [file.stat().st_size for file in files]


def has_same_parts(one: Record, other: Record, parts: tuple[str, ...]) -> bool:
    ours, theirs = (record.details.get("steps", {}) for record in (one, other))
    return all(ours.get(part) == theirs.get(part) for part in parts)


def seal(output: Output, part: str) -> None:
    """Record the content of a part that has just been written."""
    digests = list(map(file_digest, _files(output.path, output.record, part)))
    output.record.details["steps"][part]["sha256"] = digests
    output.save()


def notes_of(record: Record) -> list[str]:
    """Give what the fit and the tests said."""
    steps = record.details.get("steps", {})
    notes = [line for part in PARTS[:3] for line in steps.get(part, {}).get("notes", [])]
    return list(dict.fromkeys(notes))


def _files(folder: Path, record: Record, part: str) -> list[Path]:
    if record.format == MANY:
        return [folder / part / SHELF if part == MODEL else folder / part]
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
