"""Each subcommand: one public call, and the lines to print of it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import copuladask as cd
from copuladask.cli import terminal

# These say where and how loudly the work runs. Every other option is a keyword of the call.
_NOT_OF_THE_ANALYSIS = ("command", "workers", "memory_limit", "scheduler", "scratch", "quiet")
_SHOWN_ROWS = 5
_FILES_OF_ONE = {
    "Every signal": "signals.tsv",
    "Every feature": "coefficients.tsv",
    "Plots and notes": "report.html",
}
_FILES_OF_MANY = {
    "Every response": "summary.tsv",
    "Every signal": "signals.tsv",
    "The features worth reading": "coefficients.tsv",
    "Every feature": "coefficients.parquet",
    "Plots and notes": "report.html",
}
_FILES_OF_CIS = {
    "Every gene": "genes.tsv",
    "Every pair": "pairs.parquet",
    "Every signal": "signals.tsv",
    "Bayes factors for coloc": "log_bayes_factors.parquet",
    "Plots and notes": "report.html",
}
_FILES_OF_SOME = {
    "Every set": "gene_sets.tsv",
    "Every curve": "curves.tsv",
    "Accuracy": "accuracy.tsv",
    "Weights for plink2 --score": "weights.tsv",
}


def _keywords(options: Namespace, *others: str) -> dict[str, Any]:
    return {k: v for k, v in vars(options).items() if k not in (*_NOT_OF_THE_ANALYSIS, *others)}


def fit(options: Namespace) -> list[str]:
    names = options.response
    result = cd.fit(
        response=names if len(names) > 1 else names[0], **_keywords(options, "response")
    )
    if options.dry_run:
        return terminal.lines_of(result)
    files = _FILES_OF_MANY if isinstance(result, cd.MultiResult) else _FILES_OF_ONE
    paths = {title: Path(options.out, name) for title, name in files.items()}
    if not options.signals or not paths["Every signal"].exists():
        del paths["Every signal"]
    if options.batch is not None:
        paths["Each finding in each batch"] = Path(options.out, "batches.tsv")
    optional = {title: Path(options.out, name) for title, name in _FILES_OF_SOME.items()}
    paths |= {title: path for title, path in optional.items() if path.exists()}
    return [*str(result).split("\n"), "", *(f"{title}: {path}" for title, path in paths.items())]


def cis(options: Namespace) -> list[str]:
    result = cd.cis(options.data, **_keywords(options, "data"))
    if options.dry_run:
        return terminal.lines_of(result)
    paths = {title: Path(options.out, name) for title, name in _FILES_OF_CIS.items()}
    listed = (f"{title}: {path}" for title, path in paths.items() if path.exists())
    return [*str(result).split("\n"), "", *listed]


def predict(options: Namespace) -> list[str]:
    table = cd.predict(**_keywords(options))
    if options.dry_run:
        return terminal.lines_of(table)
    counts = [(table.index.unique(name).size, name) for name in table.index.names]
    extent = " and ".join(f"{count:,} {name}{'s' * (count != 1)}" for count, name in counts)
    extent += f", with {100 * options.level:g}% intervals" * ("interval_low" in table)
    return [
        *terminal.rows_of(table.iloc[:_SHOWN_ROWS].reset_index(table.index.names[1:])),
        "",
        *_accuracy_lines(table.attrs.get("accuracy", [])),
        f"Predictions for {extent}: {options.out}",
    ]


def _accuracy_lines(rows: list[dict[str, object]]) -> list[str]:
    import pandas as pd

    if not rows:
        return []
    table = pd.DataFrame(rows).drop(columns="model").rename(columns={"held_out": "samples"})
    title = "Accuracy in these samples, with 95% confidence intervals:"
    return [title, *terminal.rows_of(table.set_index(table.columns[0])), ""]


def corr(options: Namespace) -> list[str]:
    lines = terminal.lines_of(cd.corr(**_keywords(options)))
    return lines if options.dry_run else [f"{lines[0]}: {options.out}"]


def convert(options: Namespace) -> list[str]:
    return terminal.lines_of(cd.convert(store=options.out, **_keywords(options, "out")))


def status(options: Namespace) -> list[str]:
    return terminal.lines_of(cd.status(options.path))


def example(options: Namespace) -> list[str]:
    return str(cd.datasets.write_example(options.folder, seed=options.seed)).split("\n")
