"""Doing what is left of a run of `cis`."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

from copuladask.engine.cluster import current_runner
from copuladask.engine.workspace import consulting
from copuladask.methods.cis.cost import mapping_cost
from copuladask.pipeline.folder import cis_result_in, describe_run, patterns_of, steps_of
from copuladask.pipeline.resuming import InputCheck, complete
from copuladask.pipeline.steps.cis import CisRun
from copuladask.results.cis import CisResult
from copuladask.results.status import Status
from copuladask.store.output import Record, claim
from copuladask.store.run_folder import CIS, CIS_VERSION, WORK
from copuladask.study.cis import prepare_cis
from copuladask.study.options import CisOptions


def plan(options: CisOptions, folder: Path | None, record: Record | None) -> Status:
    runner, study = current_runner(), prepare_cis(options)
    with consulting(folder / WORK if folder and record else None):
        cost = mapping_cost(runner, study.windows, study.mapper)
    cost = replace(cost, seconds=cost.seconds + study.seconds)
    state = describe_run(folder, record) if folder and record else ()
    return Status([*cost.lines(runner, folder), *state])


def in_folder(
    options: CisOptions, out: str | os.PathLike[str], signature: str | None, overwrite: bool
) -> CisResult:
    """Write the parts that the output lacks."""
    # A cluster that can't be had is refused before anything is read or replaced.
    current_runner()
    study, settings = prepare_cis(options), options.settings()
    fingerprint = cache(study.fingerprint)
    if overwrite:
        # This reads every value, and so finds a damaged input while the old output stands.
        fingerprint()
    with claim(out, CIS, CIS_VERSION, settings, overwrite, patterns_of(CIS, settings)) as output:
        is_new = output.record.fingerprint is None
        output.match_input(fingerprint, signature)
        run = CisRun(steps_of(CIS, settings), study, output)
        source = InputCheck(options.reading, signature, study.fingerprint)
        complete(run, output, out, is_new, source, run.analyse)
        result = cis_result_in(output.path, output.record)
        result._load()
        return result
