"""`copuladask status`: say what is done of any output, and what is left."""

from argparse import Namespace
from pathlib import Path

from copuladask.cli import run_folder
from copuladask.cli.terminal import show
from copuladask.messages import counted
from copuladask.store.lock import is_in_use
from copuladask.store.output import Record, local_path, read_record, require_version

_FINISHED = "Finished."
_UNFINISHED = "Unfinished: run the same command again to go on."


def run(options: Namespace) -> None:
    folder = local_path(options.path)
    if not folder.exists():
        raise FileNotFoundError(f"There is no file or folder {options.path}.")
    record = read_record(folder)
    if record is None:
        lines = _describe_model(folder, options.path)
    elif record.format == run_folder.FORMAT:
        lines = describe_run(folder, record)
    elif record.format == "matrix":
        from copuladask.engine.matrix import describe_store

        lines = describe_store(folder)
    elif record.format == "table of intervals":
        lines = _describe_intervals(folder, record)
    else:
        from copuladask.readers import describe_conversion

        lines = describe_conversion(options.path)
    if record is not None and not record.finished and is_in_use(folder):
        lines = [line for line in lines if "the same command again" not in line]
        lines.append("Unfinished: a run is at work on it now.")
    show(*lines)


def describe_run(folder: Path, record: Record) -> list[str]:
    require_version(folder, record.version, run_folder.VERSION)
    missing = run_folder.missing_parts(folder, record)
    lines = [f"Fit of {record.settings.get('response')!r}"]
    if run_folder.ABOUT not in missing:
        counts = run_folder.read_about(folder)["counts"]
        lines[0] += (
            f": {counted(counts['samples_used'], 'sample')}, "
            f"{counted(counts['features'], 'feature')}, {counts['selected']:,} selected"
        )
    absent = "missing or changed" if record.finished else "left to do"
    lines += [f"{part}: {absent if part in missing else 'done'}" for part in run_folder.PARTS]
    if record.finished and not missing:
        return [*lines, _FINISHED]
    return [*lines, *_work(folder), _UNFINISHED]


def _describe_intervals(folder: Path, record: Record) -> list[str]:
    from copuladask.interface.intervals import VERSION, _checksum

    require_version(folder, record.version, VERSION)
    table, settings = folder / run_folder.TABLE, record.settings
    title = f"Table of intervals (method {settings['method']}, level {settings['level']:g})"
    if record.finished and _checksum(table) == record.details.get("checksum"):
        return [title, _FINISHED]
    return [title, *_work(folder), "Unfinished: make the same call to infer again to go on."]


def _work(folder: Path) -> list[str]:
    from copuladask.engine.workspace import describe_work

    return describe_work(folder / run_folder.WORK)


def _describe_model(folder: Path, name: str) -> list[str]:
    if not any((place / "model.json").exists() for place in (folder, folder / run_folder.MODEL)):
        raise ValueError(
            f"{name} is not an output of copuladask. Name the --out of fit or corr, a converted "
            "table, or a saved model."
        )
    from copuladask.estimators import load

    model = load(folder)
    return [
        f"Saved {type(model).__name__}: {int((model.coef_ != 0).sum()):,} of "
        f"{counted(model.n_features_in_, 'feature')} selected at alpha {model.alpha_:.3g}",
        _FINISHED,
    ]
