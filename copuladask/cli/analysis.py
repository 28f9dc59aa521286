"""The steps of `fit`, each of which writes one part of the output and is done only once."""

import platform
import shutil
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask._version import __version__
from copuladask.cli import paths, run_folder
from copuladask.cli.dataset import Dataset, read_dataset
from copuladask.cli.run_folder import ABOUT, MODEL, PARTS, REPORT, TABLE, WORK
from copuladask.cli.summary import summarise
from copuladask.cli.terminal import listening
from copuladask.cli.workers import planned_runner, workers
from copuladask.engine.workspace import resuming
from copuladask.estimators import CopulaLassoCV, load
from copuladask.interface import intervals
from copuladask.messages import counted, note
from copuladask.store.atomic import write_json
from copuladask.store.output import Output, Record, claim, local_path
from copuladask.store.tsv import read_tsv, write_tsv

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "dask", "distributed", "zarr")


def plan(options: Namespace, record: Record | None) -> list[str]:
    from copuladask.cli.status import describe_run
    from copuladask.engine.estimate import estimate_fit

    runner = planned_runner(options)
    data = read_dataset(options)
    lines = estimate_fit(runner, data.problem, options.folds, options.infer).lines(
        local_path(options.out)
    )
    return lines if record is None else lines + describe_run(local_path(options.out), record)


def complete(options: Namespace, settings: dict[str, Any], signature: str | None) -> Record:
    """Write the parts that the output lacks."""
    with workers(options):
        started = time.perf_counter()
        data = read_dataset(options)
        fingerprint = cache(data.fingerprint)
        if options.overwrite:
            # This reads every value, and so finds a damaged input while the old output stands.
            fingerprint()
        kind = run_folder.FORMAT, run_folder.VERSION
        with claim(options.out, *kind, settings, options.overwrite) as output:
            record, is_new = output.record, output.record.fingerprint is None
            output.match_input(fingerprint, signature)
            missing = run_folder.missing_parts(output.path, record)
            if record.finished and not missing:
                note(f"{options.out} is finished already.")
                return record
            if record.finished:
                note(f"Restoring {', '.join(missing)} in {options.out}.")
            elif not is_new:
                note(f"Resuming {options.out}.")
            record.details.setdefault("reading_seconds", round(time.perf_counter() - started, 3))
            output.mark(finished=False)
            try:
                with resuming(output.path / WORK):
                    model = _model(options, data, output, MODEL in missing)
                    table = _table(options, data, model, output, TABLE in missing)
            except ValueError:
                if is_new and not (output.path / MODEL).exists():
                    output.abandon()
                raise
            if paths.signature_of(options) != signature:
                output.require_unchanged(data.fingerprint)
            shutil.rmtree(output.path / WORK, ignore_errors=True)
            if REPORT in missing:
                with _step(output, REPORT) as path:
                    _write_report(path, options, data, model, table, record)
            with _step(output, ABOUT) as path:
                write_json(path, _about(options, data, model, table, record))
            record.details["summary"] = summarise(options, data, model, table)
            output.mark(finished=True)
    return record


@contextmanager
def _step(output: Output, part: str) -> Iterator[Path]:
    started = time.perf_counter()
    with listening() as notes:
        yield output.path / part
    run_folder.note_step(output, part, time.perf_counter() - started, notes)


def _model(options: Namespace, data: Dataset, output: Output, is_missing: bool) -> Any:
    if not is_missing:
        return load(output.path / MODEL)
    note(f"Selecting features by {options.folds}-fold cross-validation.")
    with _step(output, MODEL) as path:
        model = CopulaLassoCV(
            cv=options.folds,
            rule=options.rule,
            random_state=options.seed,
            ties=options.ties,
            penalty_factor=data.problem.factors,
        ).fit(data.source, data.response)
        shutil.rmtree(path, ignore_errors=True)
        model.save(path)
    return model


def _table(
    options: Namespace, data: Dataset, model: Any, output: Output, is_missing: bool
) -> pd.DataFrame:
    names = data.source.names.rename("feature")
    if not is_missing:
        return read_tsv(output.path / TABLE).iloc[np.argsort(data.order)].set_axis(names)
    positions = {
        "all": np.arange(len(names)),
        "selected": model._state.fit.selected,
        "none": np.empty(0, int),
    }[options.infer]
    if n_tested := int((positions < data.n_features).sum()):
        note(f"Testing {counted(n_tested, 'feature')}.")
    with _step(output, TABLE) as path:
        request = intervals.Request(positions, options.level, "nodewise", options.adjust, {})
        table = intervals.infer_all(model._state, data.problem, request).set_axis(names)
        write_tsv(table.iloc[data.order], path)
    return table


def _notes(data: Dataset, record: Record) -> list[str]:
    steps = record.details["steps"]
    return list(dict.fromkeys([*data.notes, *steps[MODEL]["notes"], *steps[TABLE]["notes"]]))


def _write_report(
    path: Path, options: Namespace, data: Dataset, model: Any, table: pd.DataFrame, record: Record
) -> None:
    from copuladask.report import write_report

    facts = {
        "Phenotypes": options.phenotypes and Path(options.phenotypes).name,
        "Covariates": ", ".join(data.coding),
        "Ties": options.ties,
        "Cross-validation": f"{options.folds} folds, rule {options.rule}, seed {options.seed}",
        "Features tested": options.infer,
    }
    write_report(
        path,
        model=model,
        table=table,
        response=data.response.name,
        source=Path(options.data).name,
        facts={label: text for label, text in facts.items() if text},
        notes=_notes(data, record),
        level=options.level,
        adjust=options.adjust,
    )


def _about(
    options: Namespace, data: Dataset, model: Any, table: pd.DataFrame, record: Record
) -> dict[str, Any]:
    features, steps = table.iloc[: data.n_features], record.details["steps"]
    seconds = [record.details["reading_seconds"], *(steps[part]["seconds"] for part in PARTS[:3])]
    return {
        "format": "copuladask run",
        "format_version": run_folder.VERSION,
        "versions": {
            "copuladask": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "settings": {**record.settings, "samples": options.samples, "id_column": options.id_column},
        "input": {"data": options.data, "phenotypes": options.phenotypes},
        "fingerprint": record.fingerprint,
        "covariates": data.coding,
        "alpha": model.alpha_,
        "counts": {
            "samples": len(data.response),
            "samples_used": data.problem.response.n_rows,
            "features": len(features),
            "covariate_columns": len(table) - len(features),
            "selected": int(np.count_nonzero(features["lasso"])),
            "tested": int(features["p_value"].notna().sum()),
            "significant": int((features["p_adjusted"] < round(1 - options.level, 12)).sum()),
            "statuses": features["status"].value_counts().to_dict(),
        },
        "times": {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": dict(zip(("read", "fit", "infer", "report"), seconds, strict=True)),
        },
        "notes": _notes(data, record),
    }
