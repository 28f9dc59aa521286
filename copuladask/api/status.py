"""`status`: what is done of any output, and what is left."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from copuladask.checks import listed
from copuladask.display import printable
from copuladask.errors import InputError, InputNotFoundError, InputValueError
from copuladask.messages import counted
from copuladask.store import run_folder
from copuladask.store.atomic import file_digest
from copuladask.store.lock import is_in_use
from copuladask.store.output import Record, local_path, read_record, require_version

_AGAIN = "the same call again"
_FINISHED = "Finished."
_UNFINISHED = f"Unfinished: run {_AGAIN} to go on."


class Status(str):
    """Some lines about an output or a plan, and whether that output is `finished`."""

    finished: bool

    def __new__(cls, lines: Iterable[str], finished: bool = False) -> Self:
        text = super().__new__(cls, "\n".join(map(printable, lines)))
        text.finished = finished
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        return Status, (self.split("\n"), self.finished)

    def __repr__(self) -> str:
        return str(self)


def nothing_to_do(out: Any) -> Status:
    return Status([f"{out} is finished already: there is nothing to do."], finished=True)


def status(path: str | os.PathLike[str]) -> Status:
    """Say what is done of a run, a matrix, a table or a model. This is `copuladask status`.

    Parameters
    ----------
    path : path

    Returns
    -------
    str
        With an attribute `finished`, which is false if any part is missing or was changed.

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
    if record.format in (run_folder.FORMAT, run_folder.MANY):
        lines = describe_run(folder, record)
    elif record.format == "matrix":
        from copuladask.methods.matrices import describe_store

        lines = describe_store(folder)
    elif record.format == "table of intervals":
        lines = _describe_intervals(folder, record)
    else:
        from copuladask.io import conversion_state

        state = conversion_state(path)
        lines = state.lines()
        if record.finished:
            return Status(lines, state.is_complete)
    if not record.finished and is_in_use(folder):
        done = [line for line in lines if _AGAIN not in line]
        return Status([*done, "Unfinished: a run is at work on it now."])
    # Each kind of output ends by saying how to go on, if anything is left or damaged.
    return Status(lines, record.finished and _AGAIN not in lines[-1])


def describe_run(folder: Path, record: Record) -> list[str]:
    require_version(folder, record.version, run_folder.VERSION)
    missing = run_folder.missing_parts(folder, record)
    asked = record.settings.get("response")
    lines = [f"Fit of {listed(asked if isinstance(asked, list) else [asked])}"]
    if record.format == run_folder.MANY:
        lines += _describe_responses(folder)
    elif run_folder.ABOUT not in missing:
        counts = run_folder.read_about(folder)["counts"]
        lines[0] += (
            f": {counted(counts['samples_used'], 'sample')}, "
            f"{counted(counts['features'], 'feature')}, {counts['selected']:,} selected"
        )
    absent = "missing or changed" if record.finished else "left to do"
    lines += [
        f"{part}: {absent if part in missing else 'done'}" for part in run_folder.parts_of(record)
    ]
    if record.finished and not missing:
        return [*lines, _FINISHED]
    return [*lines, *_work(folder), _UNFINISHED]


def _describe_responses(folder: Path) -> list[str]:
    from copuladask.model.collection import Shelved
    from copuladask.store.shelf import Shelf

    if (file := run_folder.shelf_in(folder)) is None:
        return []
    try:
        models = Shelved(Shelf(file))
        done = sum(name in models for name in models.responses)
    except (InputError, OSError):
        # It is being written just now, or the next line will call it changed.
        return []
    return [f"Responses: {done:,} of {len(models.responses):,} done"]


def _describe_intervals(folder: Path, record: Record) -> list[str]:
    from copuladask.model.intervals import VERSION

    require_version(folder, record.version, VERSION)
    table, settings = folder / run_folder.TABLE, record.settings
    title = f"Table of intervals (method {settings['method']}, level {settings['level']:g})"
    if record.finished and file_digest(table) == record.details.get("checksum"):
        return [title, _FINISHED]
    return [title, *_work(folder), _UNFINISHED]


def _work(folder: Path) -> list[str]:
    from copuladask.engine.workspace import describe_work

    return describe_work(folder / run_folder.WORK)


def _describe_model(folder: Path, name: Any) -> list[str]:
    if lines := _describe_responses(folder):
        return ["Saved models of many responses", *lines]
    if not any((place / "model.json").exists() for place in (folder, folder / run_folder.MODEL)):
        raise InputValueError(
            f"{name} is not an output of copuladask. Name the `out` of fit or corr, a converted "
            "table, or a saved model."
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
