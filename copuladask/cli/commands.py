"""Each subcommand: one public call, and the lines to print of it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import copuladask as cd
from copuladask.cli import terminal

# These say where and how loudly the work runs. Every other option is a keyword of the call.
_NOT_OF_THE_ANALYSIS = ("command", "workers", "memory_limit", "scheduler", "scratch", "quiet")
_SHOWN_ROWS = 5


def _keywords(options: Namespace, *others: str) -> dict[str, Any]:
    return {k: v for k, v in vars(options).items() if k not in (*_NOT_OF_THE_ANALYSIS, *others)}


def fit(options: Namespace) -> list[str]:
    result = cd.fit(**_keywords(options))
    if options.dry_run:
        return terminal.lines_of(result)
    signals = Path(options.out, "signals.tsv")
    return [
        *str(result).split("\n"),
        "",
        *([f"Every signal: {signals}"] if options.signals and signals.exists() else []),
        f"Every feature: {Path(options.out, 'coefficients.tsv')}",
        f"Plots and notes: {Path(options.out, 'report.html')}",
    ]


def predict(options: Namespace) -> list[str]:
    table = cd.predict(**_keywords(options))
    if options.dry_run:
        return terminal.lines_of(table)
    return [
        *terminal.rows_of(table.iloc[:_SHOWN_ROWS]),
        "",
        f"Predictions for {len(table):,} sample{'s' * (len(table) != 1)}, with "
        f"{100 * options.level:g}% intervals: {options.out}",
    ]


def corr(options: Namespace) -> list[str]:
    lines = terminal.lines_of(cd.corr(**_keywords(options)))
    return lines if options.dry_run else [f"{lines[0]}: {options.out}"]


def convert(options: Namespace) -> list[str]:
    return terminal.lines_of(cd.convert(store=options.out, **_keywords(options, "out")))


def status(options: Namespace) -> list[str]:
    return terminal.lines_of(cd.status(options.path))
