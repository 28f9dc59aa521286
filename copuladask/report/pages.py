"""Handing the report of many responses what it shows."""

from pathlib import Path
from typing import Any

from copuladask.flags import in_command_words
from copuladask.messages import warnings_among
from copuladask.pipeline import info, overview
from copuladask.report import findings, methods
from copuladask.report.many import DETAILED, PICTURED, Detail, write_many

# What is said of each response. None of it changes with the level or the adjustment.
_TOPICS = ("signals", "background", "caution", "accuracy")


def write_overview(path: Path, results: Any) -> None:
    facts, summary = results._about, results.summary
    ranked, signals = overview.strongest_first(summary), results.signals
    short = dict(iter(results.coefficients.groupby(level="response")))
    details = []
    for place, name in enumerate(ranked.index[:DETAILED]):
        entry, table = results._models.facts(name), short.get(name, results.coefficients.iloc[:0])
        said = findings.sentences(entry["about"])
        kinds = ("lasso", "signals") if place < PICTURED else ()
        details.append(
            Detail(
                name,
                classes=entry["about"].get("classes"),
                is_time="events" in entry["about"]["counts"],
                sentences=[said[topic] for topic in _TOPICS if topic in said],
                warnings=list(map(in_command_words, warnings_among(entry["notes"]))),
                signals=signals[signals["response"] == name],
                table=info.features_of(entry["about"], table.droplevel("response")),
                models=[results._models.model(name, kind) for kind in kinds],
            )
        )
    rows = [(name, row, overview.top_label(row)) for name, row in ranked.iterrows()]
    refused = summary["status"][summary["status"] != overview.OK].to_dict()
    said = findings.across_responses(facts)
    labelled = info.labelled_facts(facts)
    paragraph = methods.paragraph(facts, [results._models.facts(name)["about"] for name in results])
    write_many(path, facts, labelled, said, rows, refused, details, signals, paragraph)
