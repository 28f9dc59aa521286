"""Doing what is left of a `fit`, of one response or many: in memory, or in an output folder."""

import os
from contextlib import nullcontext
from functools import cache
from pathlib import Path

from copuladask.compat import warnings_of_old_result
from copuladask.engine.cluster import current_runner
from copuladask.engine.on_demand import supplied_by
from copuladask.engine.workspace import consulting, digest
from copuladask.io.alleles import ALLELES
from copuladask.io.names import listed
from copuladask.messages import hushed, note, warn
from copuladask.methods.prepared import prepare
from copuladask.model.fitted import LassoModel
from copuladask.model.new_samples import Models
from copuladask.pipeline.costs import analysis_cost, announced
from copuladask.pipeline.folder import describe_run, patterns_of, result_in, steps_of
from copuladask.pipeline.resuming import InputCheck, complete
from copuladask.pipeline.step import Run
from copuladask.pipeline.steps.responses import by_samples
from copuladask.results.multi import MultiResult
from copuladask.results.single import Result
from copuladask.results.status import Status
from copuladask.store import run_folder
from copuladask.store.output import Record, claim, local_path
from copuladask.store.run_folder import WORK
from copuladask.study.design import Design, class_design, design_of
from copuladask.study.options import FitOptions
from copuladask.study.outer_folds import outer_folds
from copuladask.study.prepared import PreparedStudy, prepare_study


def _read(options: FitOptions) -> tuple[PreparedStudy, Design | None]:
    """The inputs, and the data of the response unless there are many."""
    # A cluster that can't be had is refused before anything is read or replaced.
    current_runner()
    inputs = prepare_study(options)
    data = None if inputs.study.is_many else design_of(inputs)
    if options.cohort is not None and (data or inputs.has_classes):
        # Cohorts that can't be left out are refused before any long work.
        with hushed():
            outer_folds(data or class_design(inputs))
    return inputs, data


def _analyse(run: Run) -> None:
    with nullcontext() if run.is_many else announced(run.due(), run.data.problem, run.options):
        run.analyse()


def _result_of(run: Run) -> Result | MultiResult:
    return next(run[step] for step in run.done() if isinstance(run[step], Result | MultiResult))


def plan(options: FitOptions, folder: Path | None, record: Record | None) -> Status:
    inputs, data = _read(options)
    sets = [] if data else by_samples(inputs)[0]
    problem = (data or design_of(inputs, sets[0][0])).problem
    steps = steps_of(run_folder.FORMAT, options.settings())
    with consulting(folder / WORK if folder and record else None):
        cost = analysis_cost(steps, problem, options, list(map(len, sets)))
    state = describe_run(folder, record) if folder and record else ()
    return Status([*cost.lines(current_runner(), folder), *state])


def in_memory(options: FitOptions) -> Result | MultiResult:
    inputs, data = _read(options)
    record = Record(*run_folder.FORMS[data is None], dict(options.settings()), finished=True)
    run = Run(steps_of(record.format, record.settings), inputs, record, data=data)
    _analyse(run)
    run.finish()
    return _result_of(run)


def in_folder(
    options: FitOptions,
    out: str | os.PathLike[str],
    settings: dict[str, object],
    signature: str | None,
    overwrite: bool,
) -> Result | MultiResult:
    """Write the parts that the output lacks."""
    inputs, data = _read(options)
    form, version = run_folder.FORMS[data is None]
    fingerprint = cache((data or inputs).fingerprint)
    if overwrite:
        # This reads every value, and so finds a damaged input while the old output stands.
        fingerprint()
    earlier = settings if overwrite else run_folder.as_recorded(local_path(out), settings)
    with claim(out, form, version, earlier, overwrite, patterns_of(form, settings)) as output:
        record, is_new = output.record, output.record.fingerprint is None
        # The signature is saved with the mark of a revision, so that a kill can't part the two.
        output.match_input(fingerprint, signature, save=is_new)
        _adopt(record, settings, inputs)
        run = Run(steps_of(form, settings), inputs, record, output, data=data)
        source = InputCheck(options.reading, signature, (data or inputs).fingerprint)
        if complete(run, output, out, is_new, source, lambda: _analyse(run)):
            return _result_of(run)
        return result_in(output.path, record)


def _adopt(record: Record, settings: dict[str, object], inputs: PreparedStudy) -> None:
    """Put this call's settings in a record, and mark what they make out of date.

    The mark of a revision stays until the run ends, so one that is killed revises again.
    """
    is_allele = inputs.described.columns.isin(ALLELES)
    described = digest(inputs.described.loc[:, ~is_allele].to_csv(index=False))
    alleles = digest(inputs.described.loc[:, is_allele].to_csv(index=False))
    # A run of format 1 has no annotations, and gets them only if a file is named.
    was = record.details.get("described", inputs.options.reading.annotations is None and described)
    # A run of release 0.2 has no alleles, and is not rewritten for their sake.
    is_changed = was != described or record.details.get("alleles", alleles) != alleles
    if record.parts and (record.settings != settings or is_changed):
        record.details[Run.REVISING] = True
    record.settings = settings
    record.details |= {"described": described, "alleles": alleles}
    # A step whose fingerprint has changed is made again, and so is every part after it.
    is_stale, steps = False, steps_of(run_folder.FORMAT, settings)
    for step in steps:
        if (found := step.fingerprint(inputs)) is not None:
            known = record.details.setdefault("fingerprints", {})
            is_stale |= known.get(step.name, found) != found
            known[step.name] = found
        if is_stale and record.format == run_folder.MANY:
            # Each response's entry tells by which fingerprints it was made.
            record.parts.pop(run_folder.PARQUET, None)
        elif is_stale:
            record.parts.pop(step.part, None)


def review_old_covariates(result: Result | MultiResult) -> None:
    """Warn if a run of release 0.1 or 0.2 kept samples that lack a covariate."""
    for _, model in Models(result._models_for("lasso"), "lasso"):
        if isinstance(model, LassoModel) and (names := model.incomplete_covariates()):
            warn(
                "An earlier release began this run, and kept the samples that lack a covariate "
                f"({listed(names)}). That holds it only partly fixed, and can give false findings. "
                "To leave those samples out, write to a new output or add `overwrite=True`."
            )
            return


def review_old_run(options: FitOptions) -> None:
    """Warn if today's default would differ from a stored run. It needs no cluster."""
    note("An earlier release made this run. Checking that its method suits the table.")
    with supplied_by(None):
        problem = design_of(prepare_study(options)).problem
        with prepare(problem) as table:
            warnings = warnings_of_old_result(table, problem.response)
    for text in warnings:
        warn(text)
