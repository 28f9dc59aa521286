"""The names in the folder of a run, and the checks of its parts against its record."""

import json
from collections.abc import Mapping
from pathlib import Path

from copuladask.errors import InputValueError
from copuladask.messages import Note
from copuladask.store.atomic import file_digest
from copuladask.store.output import Record, read_record, require_version
from copuladask.store.run_info import RunInfo

FORMAT, MANY, VERSION = "run", "run of many responses", 3
# By whether there are many responses. The two are numbered together, since they share their parts.
FORMS = {False: (FORMAT, VERSION), True: (MANY, VERSION)}
CIS, CIS_VERSION = "run of cis", 1
GENES, PAIRS, FACTORS = "genes.tsv", "pairs.parquet", "log_bayes_factors.parquet"
MODEL, TABLE, REPORT, INFO = "model", "coefficients.tsv", "report.html", "run.json"
SIGNALS, SIGNAL_MODEL = "signals.tsv", "signals"  # the second is a folder within the model's
BATCHES, WEIGHTS = "batches.tsv", "weights.tsv"
GENE_SETS, CURVES, CURVE_POINTS = "gene_sets.tsv", "curves.tsv", "curve_points.tsv"
ACCURACY, HELD_OUT = "accuracy.tsv", "held_out.tsv"
SUMMARY, PARQUET = "summary.tsv", "coefficients.parquet"
COLLECTION = "responses.sqlite"  # within the model's folder
WORK = ".work"
USUAL_PARTS = (
    MODEL,
    SIGNALS,
    TABLE,
    REPORT,
    INFO,
    SUMMARY,
    PARQUET,
    COLLECTION,
    BATCHES,
    WEIGHTS,
    ACCURACY,
    HELD_OUT,
    GENE_SETS,
    CURVES,
    CURVE_POINTS,
)
# These settings change only how the results are reported, so a run may go on with others.
REVISABLE = ("level", "adjust")


def as_recorded(folder: Path, settings: Mapping[str, object]) -> dict[str, object]:
    """Some settings with the folder's own level and adjustment, which need not be repeated."""
    earlier = record.settings if (record := read_record(folder)) else {}
    return {**settings, **{name: earlier[name] for name in REVISABLE if name in earlier}}


def collection_in(folder: Path) -> Path | None:
    """The file of many responses' models, in a run's folder or in a copy of its models'."""
    return next(filter(Path.is_file, (folder / MODEL / COLLECTION, folder / COLLECTION)), None)


def require_known_version(folder: Path, record: Record) -> None:
    require_version(folder, record.version, CIS_VERSION if record.format == CIS else VERSION)


def require_finished(folder: Path, record: Record, may_be_cis: bool = False) -> None:
    if record.format not in (FORMAT, MANY, *[CIS] * may_be_cis):
        raise InputValueError(
            f"{folder} holds a {record.format}, not a model. Name the output of fit."
        )
    require_known_version(folder, record)
    if not record.finished:
        raise InputValueError(
            f"{folder} is an unfinished run. Run the same {command_of(record)} again to complete "
            "it."
        )


def command_of(record: Record) -> str:
    return "cis" if record.format == CIS else "fit"


def is_absent(record: Record, part: str) -> bool:
    """Whether a step has run, and found that the table does not call for its part."""
    return record.parts.get(part, {}).get("sha256") == []


def is_intact(record: Record, part: str, files: list[Path]) -> bool:
    """Whether a part was written, and its files are still as the record has them."""
    entry, files = record.parts.get(part, {}), [file for file in files if file.is_file()]
    if "sha256" in entry:
        return is_absent(record, part) or entry["sha256"] == list(map(file_digest, files))
    # Format 1 has only the sizes.
    return entry.get("sizes") == [file.stat().st_size for file in files]


def notes_of(record: Record) -> list[Note]:
    """The notes and warnings of the analysis, without those of writing the report."""
    entries = (entry for part, entry in record.parts.items() if part not in (REPORT, INFO))
    lines = dict.fromkeys(line for entry in entries for line in entry.get("notes", ()))
    return list(map(Note.from_line, lines))


def read_info(folder: Path) -> RunInfo:
    try:
        info = json.loads((folder / INFO).read_bytes())
        version = info["format_version"]
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputValueError(
            f"{folder / INFO} is missing or damaged. Run the same fit again to restore it."
        ) from error
    is_cis = info.get("format") == f"copuladask {CIS}"
    require_version(folder / INFO, version, CIS_VERSION if is_cis else VERSION)
    return info
