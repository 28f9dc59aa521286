"""Applying a run's models, or a saved one, to a table, and writing the predictions."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from copuladask.checks import one_of
from copuladask.errors import InputValueError
from copuladask.io.source import Codes, DataLike, TableLike
from copuladask.messages import counted
from copuladask.results.status import Status
from copuladask.store import run_folder
from copuladask.store.model_folder import model_home
from copuladask.store.output import local_path, read_record, require_writable
from copuladask.study.inputs import Reading
from copuladask.study.options import PredictOptions

if TYPE_CHECKING:
    import pandas as pd

_MODELS = ("lasso", "signals")
# How a table of predictions begins: of any response but classes, or of those.
_HEADER = (
    r"(response[\t,])?sample[\t,]prediction[\t,]"
    r'(interval_low[\t,]interval_high([\t,](probability|risk|survival))*$|"?probability\[)'
)


class PredictKeywords(TypedDict, total=False):
    """The keywords of `copuladask.predict`, but for `dry_run`."""

    phenotypes: TableLike | Sequence[TableLike] | None
    model: str
    level: float
    batch: str | None
    new_batch: bool
    at: float | None
    response: str | Iterable[str]
    event: str | Iterable[str]
    samples: str
    id_column: str | None
    layer: str | None
    sheet: str | None
    missing_values: Codes
    out: str | os.PathLike[str] | None
    overwrite: bool


def predict_table(
    fitted: object,
    data: DataLike,
    *,
    phenotypes: TableLike | Sequence[TableLike] | None = None,
    model: str = "lasso",
    level: float = 0.9,
    batch: str | None = None,
    new_batch: bool = False,
    at: float | None = None,
    response: str | Iterable[str] = (),
    event: str | Iterable[str] = (),
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> pd.DataFrame | Status:
    reading = Reading(
        data,
        phenotypes,
        samples,
        id_column,
        layer=layer,
        sheet=sheet,
        missing_values=missing_values,
    )
    asked, inputs = PredictOptions.of(locals()), reading.files()
    folder = local_path(fitted) if isinstance(fitted, str | os.PathLike) else None
    file, wants_signals = (
        None if out is None else local_path(out),
        one_of("model", model, _MODELS) == "signals",
    )
    if out is not None:
        _check_output(out, inputs, folder, overwrite)
    fitted = _open_model(folder, wants_signals) if folder else fitted

    from copuladask.engine.cluster import current_runner
    from copuladask.model.new_samples import Models, NewSamples
    from copuladask.model.prediction import predictions
    from copuladask.store.tsv import write_tsv

    models, runner = Models(fitted, model), current_runner()
    if models.are_many:
        asked = replace(asked, response=models.named(asked.response))
    new = NewSamples(reading, models, asked)
    if dry_run:
        from copuladask.engine.cost import Cost

        n, values = len(new.ids), len(new.ids) * new.n_needed
        block = f"one of {counted(n, 'sample')} × {counted(new.n_needed, 'selected feature')}"
        cost = Cost(5e-7 * values, driver_memory=48 * values, output=80 * n, blocks=(block,))
        return Status(cost.lines(runner, file))
    table = predictions(models, new, asked)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_tsv(table.reset_index(1) if models.are_many else table, file, _separator(file))
    return table


def _separator(file: Path) -> str:
    return "," if file.suffix.lower() == ".csv" else "\t"


def _check_output(
    name: str | os.PathLike[str], inputs: list[Path], model: Path | None, overwrite: bool
) -> None:
    out = local_path(name)
    for file in inputs:
        same = out.exists() and file.exists() and out.samefile(file)
        if same or out.resolve().is_relative_to(file):
            raise InputValueError(f"`out` {name} would overwrite the input. Choose another.")
    record = read_record(model) if model else None
    # The record may be lost, and a saved model has none.
    parts = {*run_folder.USUAL_PARTS, *(record.parts if record else ()), "model.json"}
    owned = [model.resolve() / part for part in parts] if model else []
    if any(map(out.resolve().is_relative_to, owned)):
        raise InputValueError(f"`out` {name} is a part of {model}. Choose another.")
    if out.exists() and not out.is_file():
        raise InputValueError(f"`out` must name a file, and {name} is a folder or a device.")
    require_writable(out)
    if out.exists() and out.stat().st_size and not overwrite:
        with out.open("rb") as stream:
            header = stream.readline(200).decode(errors="replace").rstrip("\n")
        if not re.match(_HEADER, header):
            raise InputValueError(
                f"{name} exists and is not a table of predictions. Choose another output, "
                "or replace it with `overwrite=True`."
            )


def _open_model(folder: Path, wants_signals: bool) -> object:
    from copuladask.model.collection import ModelCollection
    from copuladask.model.storage import load_model
    from copuladask.store.blobs import BlobStore

    if record := read_record(folder):
        run_folder.require_finished(folder, record)
    if blobs := run_folder.collection_in(folder):
        return ModelCollection(BlobStore(blobs))
    inner = model_home(folder) / run_folder.SIGNAL_MODEL
    return load_model(inner if wants_signals and inner.is_dir() else folder)
