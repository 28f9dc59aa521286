"""A run's folder as its steps see it: what it owns, what it lacks, and the result in it."""

from collections.abc import Mapping
from pathlib import Path

from copuladask.checks import listed
from copuladask.errors import InputError
from copuladask.messages import counted
from copuladask.pipeline import steps
from copuladask.pipeline.step import AnyStep, applying
from copuladask.results.cis import CisResult
from copuladask.results.multi import MultiResult
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.output import Progress, Record
from copuladask.store.ownership import WORK


def steps_of(form: str, settings: Mapping[str, object]) -> list[AnyStep]:
    lists = {run_folder.MANY: steps.MANY, run_folder.CIS: steps.CIS}
    return applying(lists.get(form, steps.ONE), settings)


def patterns_of(form: str, settings: Mapping[str, object]) -> list[str]:
    """All that a run may write. What makes it readable is written last, and is removed first."""
    return [*(each for step in steps_of(form, settings)[::-1] for each in step.patterns()), WORK]


def missing_parts(folder: Path, record: Record) -> list[str]:
    """The parts that were never written, or that have been removed or changed since."""
    return [
        step.part
        for step in steps_of(record.format, record.settings)
        if step.part and not run_folder.is_intact(record, step.part, step.files(folder))
    ]


def result_in(folder: Path, record: Record) -> Result | MultiResult:
    each = steps_of(run_folder.FORMAT, record.settings)
    if record.format == run_folder.MANY:
        return MultiResult(record, folder, steps_of(record.format, record.settings), each)
    return Result(record, folder, each)


def cis_result_in(folder: Path, record: Record) -> CisResult:
    return CisResult(record, folder, steps_of(record.format, record.settings))


def describe_run(folder: Path, record: Record) -> Progress:
    run_folder.require_known_version(folder, record)
    missing, asked = missing_parts(folder, record), record.settings.get("response")
    lines = [f"Fit of {listed(asked if isinstance(asked, list) else [asked])}"]
    if record.format == run_folder.CIS:
        lines = [f"Genes against the variants within {record.settings['window']:,} bases"]
    elif record.format == run_folder.MANY:
        lines += describe_responses(folder)
    elif run_folder.INFO not in missing:
        counts = run_folder.read_info(folder)["counts"]
        lines[0] += (
            f": {counted(counts['samples_used'], 'sample')}, "
            f"{counted(counts['features'], 'feature')}, {counts['selected']:,} selected"
        )
    absent = "missing or changed" if record.finished else "left to do"
    parts = [step.part for step in steps_of(record.format, record.settings) if step.part]
    parts = [part for part in parts if not run_folder.is_absent(record, part)]
    lines += [f"{part}: {absent if part in missing else 'done'}" for part in parts]
    return with_work(folder, lines, record.finished and not missing)


def with_work(folder: Path, lines: list[str], finished: bool) -> Progress:
    """The progress of an output that keeps its unfinished work in a workspace."""
    if finished:
        return Progress.of(lines, finished)
    from copuladask.engine.workspace import describe_work

    return Progress.of([*lines, *describe_work(folder / run_folder.WORK)], finished)


def describe_responses(folder: Path) -> list[str]:
    from copuladask.model.collection import ModelCollection
    from copuladask.store.blobs import BlobStore

    if (file := run_folder.collection_in(folder)) is None:
        return []
    try:
        models = ModelCollection(BlobStore(file))
        done = sum(name in models for name in models.responses)
    except InputError, OSError:
        # It is being written just now, or the next line will call it changed.
        return []
    return [f"Responses: {done:,} of {len(models.responses):,} done"]
