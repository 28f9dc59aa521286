"""`predict`: apply a model to the samples of a table."""

import os
from pathlib import Path
from typing import Any

from copuladask.api.status import Status
from copuladask.checks import one_of, share
from copuladask.errors import InputValueError
from copuladask.pipeline.inputs import Reading, require_writable
from copuladask.store import run_folder
from copuladask.store.model_folder import model_home
from copuladask.store.output import local_path, read_record

_MODELS = ("lasso", "signals")
_COLUMNS = ["sample", "prediction", "interval_low", "interval_high"]
_OPTIONAL = ("response", "probability", "risk")


def predict(
    fitted: Any,
    data: Any,
    *,
    phenotypes: Any = None,
    model: str = "lasso",
    level: float = 0.9,
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Any:
    """Predict the response of new samples, with intervals. This is `copuladask predict`.

    Parameters
    ----------
    fitted : path or estimator
        The output of `fit`, a saved model, or a fitted estimator.
    data, phenotypes, samples, id_column, sheet
        As for `fit`.
    layer : str, optional
        Of an AnnData; by default, the one that was fitted.
    model : {"lasso", "signals"}
        Which model of a run. The Lasso needs only its selected features and the covariates. The
        signal model usually predicts better, and needs every feature. It gives the mean, and the
        Lasso the median.
    level : float
        Of the prediction intervals.
    out : path, optional
        A file to write as well: tab-separated, or comma-separated if it ends in ``.csv``.
    overwrite : bool
        Replace `out` even if it is not a table of predictions.
    dry_run : bool
        Give the memory and time that it would take, as text, and write nothing.

    Returns
    -------
    DataFrame
        Indexed by sample, with `prediction`, `interval_low` and `interval_high`; for a binary
        response also `probability`, which is that of the second class. For a censored time the
        prediction is the median, or NaN past the end of follow-up, beside a `risk`. A run of many
        responses gives a row for each, and is indexed by response and sample.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd
    >>> table = pd.DataFrame({"dose": range(10)})
    >>> model = cd.CopulaLasso(0.01).fit(table, table["dose"] ** 2)
    >>> predict(model, table.iloc[[3]], level=0.5)["prediction"].round().to_dict()
    {'3': 9.0}
    """
    reading = Reading(data, phenotypes, samples, id_column, layer=layer, sheet=sheet)
    level, inputs = share("level", level), reading.files()
    folder = local_path(fitted) if isinstance(fitted, str | os.PathLike) else None
    file, wants_signals = (
        None if out is None else local_path(out),
        one_of("model", model, _MODELS) == "signals",
    )
    if file:
        _check_output(out, inputs, folder, overwrite)
    fitted = _open_model(folder, wants_signals) if folder else getattr(fitted, "_models", fitted)

    from copuladask.engine.cluster import current_runner
    from copuladask.model import prediction
    from copuladask.store.tsv import write_tsv

    models, runner = prediction.Models(fitted, model), current_runner()
    new = prediction.NewSamples(reading, models)
    if dry_run:
        from copuladask.pipeline.costs import prediction_cost

        return Status(prediction_cost(len(new.ids), new.n_needed).lines(runner, file))
    table = prediction.predictions(models, new, level)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_tsv(table.reset_index(1) if models.are_many else table, file, _separator(file))
    return table


def _separator(file: Path) -> str:
    return "," if file.suffix.lower() == ".csv" else "\t"


def _check_output(name: Any, inputs: list[Path], model: Path | None, overwrite: bool) -> None:
    out = local_path(name)
    for file in inputs:
        same = out.exists() and file.exists() and out.samefile(file)
        if same or out.resolve().is_relative_to(file):
            raise InputValueError(f"`out` {name} would overwrite the input. Choose another.")
    parts = (
        *run_folder.PARTS,
        run_folder.SUMMARY,
        run_folder.PARQUET,
        run_folder.SHELF,
        "model.json",
    )
    owned = [model.resolve() / part for part in parts] if model else []
    if any(map(out.resolve().is_relative_to, owned)):
        raise InputValueError(f"`out` {name} is a part of {model}. Choose another.")
    if out.exists() and not out.is_file():
        raise InputValueError(f"`out` must name a file, and {name} is a folder or a device.")
    require_writable(out)
    if out.exists() and out.stat().st_size and not overwrite:
        with out.open("rb") as stream:
            header = stream.readline(200).decode(errors="replace").rstrip("\n")
        if [name for name in header.split(_separator(out)) if name not in _OPTIONAL] != _COLUMNS:
            raise InputValueError(
                f"{name} exists and is not a table of predictions. Choose another output, "
                "or replace it with `overwrite=True`."
            )


def _open_model(folder: Path, wants_signals: bool) -> Any:
    from copuladask.model.collection import Shelved
    from copuladask.model.storage import load_model
    from copuladask.store.shelf import Shelf

    if record := read_record(folder):
        run_folder.require_finished(folder, record)
    if shelf := run_folder.shelf_in(folder):
        return Shelved(Shelf(shelf))
    inner = model_home(folder) / run_folder.SIGNAL_MODEL
    return load_model(inner if wants_signals and inner.is_dir() else folder)
