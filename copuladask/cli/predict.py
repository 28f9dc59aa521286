"""`copuladask predict`: apply a saved model to the samples of a table."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask.cli import covariates, paths, run_folder
from copuladask.cli.terminal import show
from copuladask.cli.workers import planned_runner, workers
from copuladask.estimators import load
from copuladask.messages import counted, note, warn
from copuladask.readers import load_features, read_table
from copuladask.readers.names import listed
from copuladask.store.output import local_path, read_record
from copuladask.store.tsv import write_tsv
from copuladask.text import format_table

_COLUMNS = ("sample", "prediction", "interval_low", "interval_high")
_SHOWN_ROWS = 5


def run(options: Namespace) -> None:
    out = local_path(options.out)
    separator = "," if out.suffix.lower() == ".csv" else "\t"
    _check_output(options, out, separator)
    coding = _coding_of(local_path(options.model))
    model = load(options.model)
    if options.dry_run:
        from copuladask.engine.estimate import estimate_prediction

        runner = planned_runner(options)
        samples, values = _read(options, model, coding)
        needed = int(np.count_nonzero(model.coef_))
        return show(*estimate_prediction(runner, len(samples), needed).lines(out))
    with workers(options):
        samples, values = _read(options, model, coding)
        low, high = model.predict_interval(values, options.level).T
        columns = dict(zip(_COLUMNS[1:], (model.predict(values), low, high), strict=True))
        if hasattr(model, "classes_"):
            columns["probability"] = model.predict_proba(values)[:, 1]
            note(f"The probability is that of {listed(model.classes_[1:].tolist())}.")
    table = pd.DataFrame(columns, samples.rename(_COLUMNS[0]))
    out.parent.mkdir(parents=True, exist_ok=True)
    write_tsv(table, out, separator)
    show(
        *format_table(table.iloc[:_SHOWN_ROWS]).split("\n"),
        "",
        f"Predictions for {counted(len(table), 'sample')}, with {100 * options.level:g}% "
        f"intervals: {options.out}",
    )


def _check_output(options: Namespace, out: Path, separator: str) -> None:
    for file in paths.input_files(options.data, options.phenotypes):
        same = out.exists() and file.exists() and out.samefile(file)
        if same or out.resolve().is_relative_to(file):
            raise ValueError(f"--out {options.out} would overwrite the input. Choose another.")
    folder = local_path(options.model).resolve()
    owned = [folder / part for part in (*run_folder.PARTS, "model.json")]
    if any(map(out.resolve().is_relative_to, owned)):
        raise ValueError(f"--out {options.out} is a part of {options.model}. Choose another.")
    if out.exists() and not out.is_file():
        raise ValueError(f"--out must name a file, and {options.out} is a folder or a device.")
    paths.require_writable(out)
    if out.exists() and out.stat().st_size and not options.overwrite:
        with out.open("rb") as stream:
            header = stream.readline(200).decode(errors="replace").rstrip("\n").split(separator)
        if header not in ([*_COLUMNS], [*_COLUMNS, "probability"]):
            raise ValueError(
                f"{options.out} exists and is not a table of predictions. Choose another output, "
                "or replace it with --overwrite."
            )


def _coding_of(folder: Path) -> covariates.Coding:
    """Give the covariates of the run that a model belongs to, if it belongs to one."""
    if folder.name == run_folder.MODEL and (folder.parent / run_folder.ABOUT).exists():
        folder = folder.parent
    record = read_record(folder)
    if record is None and not (folder / run_folder.ABOUT).exists():
        return {}
    if record is not None and record.format != run_folder.FORMAT:
        raise ValueError(f"{folder} holds a {record.format}, not a model. Name the output of fit.")
    if record is not None and not record.finished:
        raise ValueError(f"{folder} is an unfinished run. Run the same fit again to complete it.")
    return run_folder.read_about(folder)["covariates"]


def _read(options: Namespace, model: Any, coding: covariates.Coding) -> tuple[pd.Index, Any]:
    """Give the samples' ids, and a table of at least what the model needs."""
    state, reading = model._state, {"samples": options.samples, "id_column": options.id_column}
    if state.names is None:
        table = read_table(options.data, **reading)
        for line in (*table.notes, "The model has no names, so features are matched by position."):
            note(line)
        return table.samples, table
    selected = state.names[state.fit.selected]
    needed, built = list(map(str, selected)), covariates.column_names(coding)
    ordinal = [str(state.names[position]) for position in state.categories]
    frame, notes = load_features(
        options.data,
        names=[name for name in needed if name not in built],
        annotations=[*coding, *ordinal],
        phenotypes=options.phenotypes,
        **reading,
    )
    encoded = pd.DataFrame(covariates.encode(frame, coding), frame.index, built)
    values = pd.concat([frame.drop(columns=list(coding)), encoded], axis=1)[needed]
    for line in notes:
        note(line)
    absent = values.isna().to_numpy()
    if not needed:
        warn("The model selected no feature, so every sample gets the same prediction.")
    elif len(blank := frame.index[absent.all(axis=1)]):
        warn(f"These samples have none of the model's features, and get a guess: {listed(blank)}.")
    if absent.any():
        note(f"{counted(int(absent.sum()), 'missing value')} filled in from the other features.")
    return frame.index, values.set_axis(selected, axis="columns")
