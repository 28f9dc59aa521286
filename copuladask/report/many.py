"""The report of many responses: an overview, and a little of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from copuladask.display import labels
from copuladask.methods.multiplicity import significance_cut
from copuladask.report.citations import references_of
from copuladask.report.figures import draw_glance
from copuladask.report.rendering import MAX_NOTES, render
from copuladask.report.rows import signal_rows

# These keep the page under a few megabytes: the responses listed, described, and drawn.
_LISTED, DETAILED, PICTURED = 2000, 200, 6
# Of one response, and of the features that recur.
_MOST_SIGNALS, _MOST_TESTS, _MOST_SHARED = 6, 5, 15


@dataclass
class Detail:
    """One response. `table` has its rows worth reading, and `models` are given if it is drawn."""

    name: str
    classes: list[str]
    is_time: bool
    sentences: list[str]
    warnings: list[str]
    signals: pd.DataFrame
    table: pd.DataFrame
    models: list[Any]


def write_many(
    path: Path,
    about: Mapping[str, Any],
    facts: Mapping[str, str],
    said: Mapping[str, str],
    rows: Sequence[tuple[str, pd.Series, str]],
    refused: Mapping[str, str],
    details: Sequence[Detail],
    signals: pd.DataFrame,
    methods: Sequence[str],
) -> None:
    """`rows` are each fitted response's name, summary and top feature, the best first."""
    render(
        path,
        "many.html",
        source=Path(about["input"]["data"]).name,
        counts=about["counts"],
        has_signals=bool(about["settings"].get("signals")),
        level=f"{100 * about['settings']['level']:g}%",
        cut=significance_cut(about["settings"]["level"]),
        warnings=about["warnings"],
        notes=about["notes"][:MAX_NOTES],
        n_notes=len(about["notes"]),
        facts=facts,
        said=said,
        rows=[
            (name, row.astype(object).where(row.notna(), None), top)
            for name, row, top in rows[:_LISTED]
        ],
        refused=list(refused.items())[:_LISTED],
        details=list(map(_shown, details)),
        shared=_shared(signals),
        methods=methods,
        references=references_of(methods),
    )


def _shown(detail: Detail) -> dict[str, Any]:
    tested = detail.table.dropna(subset="p_value").nsmallest(_MOST_TESTS, "p_value")
    signals = signal_rows(detail.signals[detail.signals["signal"] <= _MOST_SIGNALS])
    return vars(detail) | {
        "signals": signals,
        "more_signals": detail.signals["signal"].nunique() - len(signals),
        "tests": list(zip(labels(tested), tested.itertuples(), strict=True)),
        "images": draw_glance(detail.name, detail.signals, *detail.models) if detail.models else [],
    }


def _shared(signals: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Give the features that are the best member of a signal for more than one response."""
    best = signals.drop_duplicates(["response", "signal"])
    best = best.assign(feature=labels(best, best["feature"])).drop_duplicates(
        ["response", "feature"]
    )
    found = [(name, rows["response"].tolist()) for name, rows in best.groupby("feature")]
    found = sorted((pair for pair in found if len(pair[1]) > 1), key=lambda pair: -len(pair[1]))
    return found[:_MOST_SHARED]
