"""The last steps of a run: its result, the report, and `run.json`.

The two files are for readers who may not have made the run, and always name the command's options.
"""

from __future__ import annotations

import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from copuladask._version import __version__
from copuladask.compat import is_first_release_run
from copuladask.flags import in_command_words
from copuladask.messages import Note, lines_of, warnings_among
from copuladask.pipeline.step import Loop, Run, Step, TableStep
from copuladask.pipeline.steps.coefficients import COEFFICIENTS
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.signals import SIGNALS
from copuladask.pipeline.steps.validation import HELD_OUT
from copuladask.results.base import BaseResult
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.atomic import write_json
from copuladask.store.output import Record
from copuladask.store.run_info import RunInfo, Settings

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.study.design import Design
    from copuladask.study.inputs import Reading
    from copuladask.study.options import FitOptions

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "dask", "distributed", "zarr")
# The keys of `times.seconds` that are not their steps' names.
_TIMED_AS = {LASSO.name: "fit", COEFFICIENTS.name: "infer", HELD_OUT.name: "validate"}


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    ours = {"copuladask": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def common_info(record: Record, reading: Reading, notes: Sequence[Note]) -> RunInfo:
    """What every `run.json` holds."""
    # A later release rewrites run.json when it revises a run, and must not take the credit for it.
    known = {"copuladask": "0.1"} if is_first_release_run(record) else _versions()
    first = record.details.setdefault("versions", known)
    settings = {**record.settings, "samples": reading.samples, "id_column": reading.id_column}
    info: RunInfo = {
        "format": f"copuladask {record.format}",
        "format_version": record.version,
        "versions": _versions(),
        "settings": cast(Settings, settings),
        "input": reading.names(),
        "fingerprint": record.fingerprint,
        "times": {"finished": datetime.now(UTC).isoformat(timespec="seconds")},
        "notes": list(map(in_command_words, lines_of(notes))),
        "warnings": list(map(in_command_words, warnings_among(notes))),
    }
    if first != _versions():
        info["first_versions"] = first
    return info


def response_info(run: Run) -> RunInfo:
    """The `run.json` of one response, with the facts of each step."""
    from copuladask.results.tables import recounted

    data, table, study = run.data, run[COEFFICIENTS], run.inputs.study
    notes = list(dict.fromkeys([*run.inputs.notes, *data.notes, *run_folder.notes_of(run.record)]))
    run.record.details["notes"] = lines_of(notes)
    info = common_info(run.record, run.options.reading, notes)
    info["times"]["seconds"] = _seconds(run)
    info["response"], info["covariates"], info["signals"] = data.name, data.coding, None
    info["counts"] = {
        "samples": len(data.response.values),
        "samples_used": data.problem.response.n_rows,
        "features": data.n_features,
        "covariate_columns": len(table) - data.n_features,
    }
    _add_design(info, data)
    if "background" in run.record.details:
        info["background"] = run.record.details["background"]
    if study.is_many:
        info["one_of_responses"] = len(study.responses)
    merged = dict(info)
    for step in run.done():
        for key, new in step.facts(run[step], run).items():
            old = merged.get(key)
            merged[key] = old | new if isinstance(old, dict) and isinstance(new, dict) else new
    return recounted(cast(RunInfo, merged), table, info["settings"])


def _add_design(info: RunInfo, data: Design) -> None:
    counts, problem = info["counts"], data.problem
    if problem.censored:
        counts["events"] = int(problem.censored.events.sum())
    if data.response.left_out:
        counts["left_out"] = data.response.left_out
    if data.pseudobulk:
        counts["pooled"], info["pseudobulk"] = (
            int(data.response.present.sum()),
            data.pseudobulk.kind,
        )
    if problem.design and problem.has_groups:
        counts["groups"] = len(problem.design.group_sizes)
    if problem.batch_rows:
        counts["batches"] = len(problem.batch_rows)


def _seconds(run: Loop) -> dict[str, float | None]:
    return {"read": run.record.details["reading_seconds"]} | {
        _TIMED_AS.get(step.name, step.name): run.record.parts.get(step.part, {}).get("seconds")
        for step in run.steps
        if step.part not in ("", run_folder.INFO, run_folder.WEIGHTS, run_folder.ACCURACY)
    }


def tables_of(run: Run) -> dict[str, pd.DataFrame | None]:
    return {step.part: run[step] for step in run.done() if isinstance(step, TableStep)}


class ResultOfOne(Step[Result]):
    name, needs, is_final = "result", (LASSO, SIGNALS, COEFFICIENTS), True

    def run(self, run: Run) -> Result:
        result = Result(
            run.record,
            None,
            run.steps,
            info=response_info(run),
            coefficients=run[COEFFICIENTS],
            _lasso=run[LASSO],
            _signals=run.get(SIGNALS),
            _tables=tables_of(run),
        )
        run.record.details["summary"] = result._summarise()
        return result


class Presentation(Step[None, Loop]):
    """A file that is written from the result, and never read back."""

    is_final = True

    def __init__[AnyResult: BaseResult](self, result: Step[AnyResult, Any]) -> None:
        self.needs = (result,)

    def is_due(self, run: Loop) -> bool:
        return True

    def run(self, run: Loop) -> None:
        pass


class Report(Presentation):
    name, part = "report", run_folder.REPORT

    def is_due(self, run: Loop) -> bool:
        return bool(run.folder) and (self.part in run.missing or run.is_revised or run.is_many)

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.engine.cost import Cost

        return Cost(1.5, output=1e6)

    def write(self, product: None, run: Loop, folder: Path) -> None:
        run[self.needs[0]].report(folder / self.part)

    def read(self, run: Loop, folder: Path) -> None:
        pass


class Info(Presentation):
    name, part = "info", run_folder.INFO

    def write(self, product: None, run: Loop, folder: Path) -> None:
        info = run[self.needs[0]].info
        if not run.is_many:
            info["times"]["seconds"] = _seconds(run)
        write_json(folder / self.part, info)


RESULT = ResultOfOne()
