"""The report of many responses: an overview, and a little of each."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import pandas as pd

from copuladask.display import labels
from copuladask.flags import in_command_words
from copuladask.messages import Note, warnings_among
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.report import findings
from copuladask.report.figures import draw_glance
from copuladask.report.rendering import render
from copuladask.report.rows import signal_rows
from copuladask.store.run_info import RunInfo

# These keep the page under a few megabytes: the responses listed, described, and drawn.
_LISTED, _DETAILED, _PICTURED = 2000, 200, 6
# Of one response, and of the features that recur.
_MOST_SIGNALS, _MOST_TESTS, _MOST_SHARED = 6, 5, 15
# What is said of each response. None of it changes with the level or the adjustment.
_TOPICS = ("signals", "background", "caution", "accuracy")


def write_report(
    path: Path,
    info: RunInfo,
    summary: pd.DataFrame,
    coefficients: pd.DataFrame,
    signals: pd.DataFrame,
    models: ModelCollection,
    methods: Sequence[str],
) -> None:
    ranked, short = findings.strongest_first(summary), dict(iter(coefficients.groupby(level=0)))
    details = []
    for place, name in enumerate(ranked.index[:_DETAILED]):
        table = short.get(name, coefficients.iloc[:0]).droplevel("response")
        own = signals[signals["response"] == name]
        details.append(_detail(name, models, table, own, is_drawn=place < _PICTURED))
    render(
        path,
        "many.html",
        info,
        methods,
        counts=info["counts"],
        has_signals=bool(info["settings"].get("signals")),
        cut=significance_cut(info["settings"]["level"]),
        facts=findings.listed_settings(info),
        said=findings.across_responses(info),
        rows=[
            (name, row.astype(object).where(row.notna(), None), findings.top_label(row))
            for name, row in ranked.iloc[:_LISTED].iterrows()
        ],
        refused=list(summary["status"][summary["status"] != findings.FITTED].items())[:_LISTED],
        details=details,
        shared=_shared(signals),
    )


def _detail(
    name: str, models: ModelCollection, table: pd.DataFrame, signals: pd.DataFrame, is_drawn: bool
) -> dict[str, object]:
    """What the page shows of one response, from its rows of the short tables."""
    entry = models.facts(name)
    info, said = entry["about"], findings.sentences(entry["about"])
    warnings = warnings_among(map(Note.from_line, entry["notes"]))
    tested = findings.features_of(info, table).dropna(subset="p_value")
    tested = tested.nsmallest(_MOST_TESTS, "p_value")
    shown = signal_rows(signals[signals["signal"] <= _MOST_SIGNALS])
    images = []
    if is_drawn:
        lasso, signal_model = models.model(name, "lasso"), models.model(name, "signals")
        images = draw_glance(
            name, signals, cast(LassoModel, lasso), cast(SignalModel | None, signal_model)
        )
    return {
        "name": name,
        "classes": info.get("classes"),
        "is_time": "events" in info["counts"],
        "sentences": [said[topic] for topic in _TOPICS if topic in said],
        "warnings": list(map(in_command_words, warnings)),
        "signals": shown,
        "more_signals": signals["signal"].nunique() - len(shown),
        "tests": list(zip(labels(tested), tested.itertuples(), strict=True)),
        "images": images,
    }


def _shared(signals: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """The features that are the best member of a signal for more than one response."""
    best = signals.drop_duplicates(["response", "signal"])
    best = best.assign(feature=labels(best, best["feature"])).drop_duplicates(
        ["response", "feature"]
    )
    found = [(name, rows["response"].tolist()) for name, rows in best.groupby("feature")]
    found = sorted((pair for pair in found if len(pair[1]) > 1), key=lambda pair: -len(pair[1]))
    return found[:_MOST_SHARED]
