"""`predict`: apply a model to the samples of a table."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask.analysis.guards import Reading, require_writable
from copuladask.analysis.statuses import Status
from copuladask.checks import brief, one_of, share
from copuladask.errors import InputTypeError, InputValueError
from copuladask.messages import counted, note, warn
from copuladask.store import run_folder
from copuladask.store.model_folder import model_home
from copuladask.store.output import local_path, read_record

if TYPE_CHECKING:
    import pandas as pd

_MODELS = ("lasso", "signals")
_COLUMNS = ("sample", "prediction", "interval_low", "interval_high")


def predict(
    fitted: Any,
    data: Any,
    *,
    phenotypes: Any = None,
    model: str = "lasso",
    level: float = 0.9,
    samples: str = "auto",
    id_column: str | None = None,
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
        response also `probability`, which is that of the second class.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd
    >>> table = pd.DataFrame({"dose": range(10)})
    >>> model = cd.CopulaLasso(0.01).fit(table, table["dose"] ** 2)
    >>> predict(model, table.iloc[[3]], level=0.5)["prediction"].round().to_dict()
    {'3': 9.0}
    """
    reading = Reading(data, phenotypes, samples, id_column, sheet=sheet)
    level = share("level", level)
    inputs = reading.files()
    folder = local_path(fitted) if isinstance(fitted, str | os.PathLike) else None
    file, wants_signals = (
        None if out is None else local_path(out),
        one_of("model", model, _MODELS) == "signals",
    )
    if file:
        _check_output(out, inputs, folder, overwrite)
    fitted = _open_model(folder, wants_signals) if folder else fitted
    if not hasattr(fitted, "_state"):
        raise InputTypeError(f"fitted must be a path or a fitted estimator, got {brief(fitted)}.")
    if wants_signals and not hasattr(fitted, "signals_"):
        raise InputValueError(
            "`model='signals'` needs a run with signals, and this one has only the Lasso. It was "
            "made with `signals=False`, or by an earlier release."
        )

    import pandas as pd

    from copuladask.engine.cluster import current_runner
    from copuladask.readers.names import listed
    from copuladask.store.tsv import write_tsv

    runner = current_runner()
    ids, values = _read(reading, fitted)
    if dry_run:
        from copuladask.fitting.forecast import estimate_prediction

        needed = len(fitted._state.fit.selected)
        return Status(estimate_prediction(runner, len(ids), needed).lines(file))
    low, high = fitted.predict_interval(values, level).T
    columns = dict(zip(_COLUMNS[1:], (fitted.predict(values), low, high), strict=True))
    if hasattr(fitted, "classes_"):
        columns["probability"] = fitted.predict_proba(values)[:, 1]
        note(f"The probability is that of {listed(fitted.classes_[1:].tolist())}.")
    table = pd.DataFrame(columns, ids.rename(_COLUMNS[0]))
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_tsv(table, file, _separator(file))
    return table


def _separator(file: Path) -> str:
    return "," if file.suffix.lower() == ".csv" else "\t"


def _check_output(name: Any, inputs: list[Path], model: Path | None, overwrite: bool) -> None:
    out = local_path(name)
    for file in inputs:
        same = out.exists() and file.exists() and out.samefile(file)
        if same or out.resolve().is_relative_to(file):
            raise InputValueError(f"`out` {name} would overwrite the input. Choose another.")
    owned = [model.resolve() / part for part in (*run_folder.PARTS, "model.json")] if model else []
    if any(map(out.resolve().is_relative_to, owned)):
        raise InputValueError(f"`out` {name} is a part of {model}. Choose another.")
    if out.exists() and not out.is_file():
        raise InputValueError(f"`out` must name a file, and {name} is a folder or a device.")
    require_writable(out)
    if out.exists() and out.stat().st_size and not overwrite:
        with out.open("rb") as stream:
            header = stream.readline(200).decode(errors="replace").rstrip("\n")
        if header.split(_separator(out)) not in ([*_COLUMNS], [*_COLUMNS, "probability"]):
            raise InputValueError(
                f"{name} exists and is not a table of predictions. Choose another output, "
                "or replace it with `overwrite=True`."
            )


def _open_model(folder: Path, wants_signals: bool) -> Any:
    from copuladask.estimators import load

    if record := read_record(folder):
        run_folder.require_finished(folder, record)
    inner = model_home(folder) / run_folder.SIGNAL_MODEL
    return load(inner if wants_signals and inner.is_dir() else folder)


def _read(reading: Reading, model: Any) -> tuple["pd.Index", Any]:
    """Give the samples' ids, and a table of at least what the model needs."""
    import pandas as pd

    from copuladask.inputs import covariates
    from copuladask.readers import load_features
    from copuladask.readers.names import listed
    from copuladask.readers.opening import open_layout

    state, coding = model._state, model._state.coding or {}
    if state.names is None:
        table = open_layout(reading.source, reading.samples, reading.id_column).table()
        for line in (*table.notes, "The model has no names, so features are matched by position."):
            note(line)
        return table.samples, table
    selected = state.names[state.fit.selected]
    needed, built = list(map(str, selected)), covariates.column_names(coding)
    ordinal = [str(state.names[position]) for position in state.categories]
    frame, notes = load_features(
        reading.source,
        names=[name for name in needed if name not in built],
        annotations=[*coding, *ordinal],
        phenotypes=reading.phenotypes,
        samples=reading.samples,
        id_column=reading.id_column,
    )
    encoded = pd.DataFrame(covariates.encode(frame, coding), frame.index, built)
    whole = pd.concat([frame.drop(columns=list(coding)), encoded], axis=1)
    values = whole[needed]
    for line in notes:
        note(line)
    absent = values.isna().to_numpy()
    if not needed:
        warn("The model selected no feature, so every sample gets the same prediction.")
    elif len(blank := frame.index[absent.all(axis=1)]):
        warn(f"These samples have none of the model's features, and get a guess: {listed(blank)}.")
    if absent.any():
        how = (
            "taken as typical"
            if hasattr(model, "signals_")
            else "filled in from the other features"
        )
        note(f"{counted(int(absent.sum()), 'missing value')} {how}.")
    return frame.index, whole if coding else values.set_axis(selected, axis="columns")
