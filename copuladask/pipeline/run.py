"""Doing what is left of a `fit`, of one response or many: in memory, or in an output folder."""

import shutil
from functools import cache
from pathlib import Path
from typing import Any

from copuladask.api.status import Status, describe_run
from copuladask.compat import warnings_of_old_result
from copuladask.engine.cluster import current_runner
from copuladask.engine.on_demand import supplied_by
from copuladask.engine.workspace import consulting, resuming
from copuladask.errors import InputError
from copuladask.messages import note, warn
from copuladask.methods.prepared import prepare
from copuladask.pipeline import revision
from copuladask.pipeline.costs import analysis_cost
from copuladask.pipeline.options import FitRequest
from copuladask.pipeline.responses import Batch
from copuladask.pipeline.single import Analysis
from copuladask.results.multi import Results, result_in
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.output import Record, claim, local_path
from copuladask.store.run_folder import MODEL, WORK
from copuladask.study.cohort import Cohort, read_cohort
from copuladask.study.dataset import dataset_of


def _read(request: FitRequest) -> Cohort:
    # A cluster that can't be had is refused before anything is read or replaced.
    current_runner()
    return read_cohort(request)


def plan(request: FitRequest, folder: Path | None, record: Record | None) -> Status:
    cohort = _read(request)
    groups = Batch.groups(cohort)[0] if cohort.study.is_many else []
    problem = dataset_of(cohort, groups[0][0] if groups else None).problem
    with consulting(folder / WORK if folder and record else None):
        cost = analysis_cost(problem, request, list(map(len, groups)))
    state = describe_run(folder, record) if folder and record else []
    return Status([*cost.lines(current_runner(), folder), *state])


def in_memory(request: FitRequest) -> Result | Results:
    cohort = _read(request)
    is_many = cohort.study.is_many
    record = Record(*run_folder.FORMS[is_many], request.settings(), finished=True)
    work: Any = Batch(cohort, record) if is_many else Analysis(dataset_of(cohort), record)
    return work.finish(*work.estimate())


def in_folder(
    request: FitRequest, out: Any, settings: dict[str, Any], signature: str | None, overwrite: bool
) -> Result | Results:
    """Write the parts that the output lacks."""
    cohort = _read(request)
    is_many = cohort.study.is_many
    data: Any = cohort if is_many else dataset_of(cohort)
    fingerprint = cache(data.fingerprint)
    if overwrite:
        # This reads every value, and so finds a damaged input while the old output stands.
        fingerprint()
    earlier = settings if overwrite else run_folder.as_recorded(local_path(out), settings)
    with claim(out, *run_folder.FORMS[is_many], earlier, overwrite) as output:
        record, is_new = output.record, output.record.fingerprint is None
        # The signature is saved with the mark of a revision, so that a kill can't part the two.
        output.match_input(fingerprint, signature, save=is_new)
        revision.adopt(record, settings, cohort)
        missing = run_folder.missing_parts(output.path, record)
        if record.finished and not missing and not revision.is_due(record):
            output.save()
            note(f"{out} is finished already.")
            return result_in(output.path, record)
        if record.finished and missing:
            note(f"Restoring {', '.join(missing)} in {out}.")
        elif record.finished:
            note(f"Rewriting the tables and the report of {out}, with no refit.")
        elif not is_new:
            note(f"Resuming {out}.")
        work: Any = (Batch if is_many else Analysis)(data, record, output, missing)
        output.mark(finished=False)
        try:
            with resuming(output.path / WORK):
                made = work.estimate()
        except InputError:
            if is_new and MODEL not in record.details["steps"]:
                output.abandon()
            raise
        if request.reading.signature() != signature:
            output.require_unchanged(data.fingerprint)
        shutil.rmtree(output.path / WORK, ignore_errors=True)
        result = work.finish(*made)
        revision.done(record)
        output.mark(finished=True)
    return result


def review_old_run(request: FitRequest) -> None:
    """Warn if today's default would differ from a stored run. It needs no cluster."""
    note("An earlier release made this run. Checking that its method suits the table.")
    with supplied_by(None):
        problem = dataset_of(read_cohort(request)).problem
        with prepare(problem) as table:
            doubts = warnings_of_old_result(table, problem.response)
    for doubt in doubts:
        warn(doubt)
