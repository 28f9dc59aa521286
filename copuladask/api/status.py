"""`status`: what is done of any output, and what is left."""

import os
from pathlib import Path

from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import counted
from copuladask.pipeline.folder import describe_responses, describe_run, with_work
from copuladask.results.status import Status
from copuladask.store import run_folder
from copuladask.store.atomic import file_digest
from copuladask.store.lock import is_in_use
from copuladask.store.output import Progress, Record, local_path, read_record, require_version

_FINISHED = "Finished."


def status(path: str | os.PathLike[str]) -> Status:
    """Say what is done of a run, a matrix, a table or a model. This is `copuladask status`.

    Parameters
    ----------
    path : path

    Returns
    -------
    Status
        Text, whose attribute `finished` is false if any part is missing or was changed.

    Examples
    --------
    >>> import copuladask as cd, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = cd.kendall_tau([[1, 2], [2, 1], [3, 3]], out=folder)
    ...     status(folder).finished
    True
    """
    folder = local_path(path)
    if not folder.exists():
        raise InputNotFoundError(f"There is no file or folder {path}.")
    if (record := read_record(folder)) is None:
        return Status(_describe_model(folder, path), finished=True)
    if record.format in (run_folder.FORMAT, run_folder.MANY, run_folder.CIS):
        progress = describe_run(folder, record)
    elif record.format == "matrix":
        from copuladask.methods.matrices import describe_store

        progress = describe_store(folder)
    elif record.format == "table of intervals":
        progress = _describe_intervals(folder, record)
    else:
        from copuladask.io.conversion import describe_conversion

        progress = describe_conversion(path)
    if not record.finished and is_in_use(folder):
        return Status([*progress.lines, "Unfinished: a run is at work on it now."])
    return Status(progress, progress.finished)


def _describe_intervals(folder: Path, record: Record) -> Progress:
    from copuladask.model.intervals import VERSION

    require_version(folder, record.version, VERSION)
    table, settings = folder / run_folder.TABLE, record.settings
    title = f"Table of intervals (method {settings['method']}, level {settings['level']:g})"
    finished = record.finished and file_digest(table) == record.details.get("checksum")
    return with_work(folder, [title], finished)


def _describe_model(folder: Path, name: object) -> list[str]:
    if lines := describe_responses(folder):
        return ["Saved models of many responses", *lines]
    if not any((place / "model.json").exists() for place in (folder, folder / run_folder.MODEL)):
        raise InputValueError(
            f"{name} is not an output of copuladask. Name the `out` of fit, cis or corr, a "
            "converted table, or a saved model."
        )
    from copuladask.model.fitted import LassoModel, SignalModel
    from copuladask.model.storage import load_model

    model = load_model(folder)
    features = counted(model.n_features, "feature")
    if isinstance(model, SignalModel):
        found = counted(model.signals["signal"].nunique(), "signal")
        return [f"Saved CopulaSuSiE: {found} in {features}", _FINISHED]
    assert isinstance(model, LassoModel)
    return [
        f"Saved {model.estimator}: {int((model.coef != 0).sum()):,} of {features} selected at "
        f"alpha {model.fit.alpha:.3g}",
        f"Correlation: {model.fit.choice}.",
        _FINISHED,
    ]
