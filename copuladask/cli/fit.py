"""`copuladask fit`: refuse what can't work, answer at once if it is done, and else do the rest."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from copuladask.cli import paths, run_folder
from copuladask.cli.terminal import show
from copuladask.messages import note
from copuladask.store.output import local_path

_SETTINGS = ("response", "infer", "ties", "rule", "seed", "folds", "level", "adjust")


def run(options: Namespace) -> None:
    folder, settings = local_path(options.out), _settings(options)
    record = paths.earlier_output(options, run_folder.FORMAT, run_folder.VERSION, settings)
    signature = paths.signature_of(options)
    if (
        record is not None
        and record.finished
        and signature is not None
        and signature == record.signature
        and not run_folder.missing_parts(folder, record)
    ):
        if options.dry_run:
            return show(f"{options.out} is finished already: there is nothing to do.")
        note(f"{options.out} is finished already.")
    else:
        # The scientific libraries take seconds to load, and nothing above needs them.
        from copuladask.cli import analysis

        if options.dry_run:
            return show(*analysis.plan(options, record))
        record = analysis.complete(options, settings, signature)
    table, report = (Path(options.out, part) for part in (run_folder.TABLE, run_folder.REPORT))
    show(*record.details["summary"], "", f"Every feature: {table}", f"Plots and notes: {report}")


def _settings(options: Namespace) -> dict[str, Any]:
    """Give what a second run must repeat. Paths are not among it: files may move."""
    named = list(dict.fromkeys([*options.covariate, *options.categorical]))
    return {
        **{name: getattr(options, name) for name in _SETTINGS},
        "covariates": named,
        "categorical": sorted(set(options.categorical)),
        "drop": sorted(set(options.drop)),
    }
