"""Taking an output folder from wherever it stands to its end."""

import shutil
from collections.abc import Callable
from typing import NamedTuple

from copuladask.engine.workspace import resuming
from copuladask.errors import InputError
from copuladask.messages import note
from copuladask.pipeline.folder import missing_parts
from copuladask.pipeline.step import Loop
from copuladask.store.output import Output
from copuladask.store.run_folder import WORK
from copuladask.study.inputs import Reading


class InputCheck(NamedTuple):
    """What tells whether the input has changed since its `signature` was taken."""

    reading: Reading
    signature: str | None
    fingerprint: Callable[[], str]


def complete(
    run: Loop,
    output: Output,
    name: object,
    is_new: bool,
    source: InputCheck,
    analyse: Callable[[], None],
) -> bool:
    """Write the parts that the output lacks, and tell whether there were any."""
    record = output.record
    run.missing = missing = missing_parts(output.path, record)
    if record.finished and not missing and not run.is_revised:
        output.save()
        note(f"{name} is finished already.")
        return False
    if record.finished and missing:
        note(f"Restoring {', '.join(missing)} in {name}.")
    elif record.finished:
        note(f"Rewriting the tables and the report of {name}, with no refit.")
    elif not is_new:
        note(f"Resuming {name}.")
    output.mark(finished=False)
    try:
        with resuming(output.path / WORK):
            analyse()
    except InputError:
        if is_new and not record.parts:
            output.abandon()
        raise
    if source.reading.signature() != source.signature:
        output.require_unchanged(source.fingerprint)
    shutil.rmtree(output.path / WORK, ignore_errors=True)
    run.finish()
    record.details.pop(Loop.REVISING, None)
    output.mark(finished=True)
    return True
