"""The report of many responses: an overview, and a little of each."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

import pandas as pd

from copuladask.display import label, labels
from copuladask.flags import in_command_words
from copuladask.messages import Note, warnings_among
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import LassoModel, SignalModel
from copuladask.report import accuracy, findings
from copuladask.report.figures import draw_glance
from copuladask.report.findings import Findings
from copuladask.report.rendering import render
from copuladask.report.rows import curve_rows, debiased_rows, scan_rows, set_rows, signal_rows
from copuladask.report.sentences import across_responses, counted_responses, sentences
from copuladask.store.run_info import RunInfo

# These keep the page under a few megabytes: the responses listed, described, and drawn.
_LISTED, _DETAILED, _PICTURED = 2000, 200, 6
# The responses that are described share these rows of signals, and each has at least so many.
_SIGNAL_ROWS, _FEWEST_SIGNALS = 1200, 6
# Of one signal, of one response, and of the features that recur.
_MOST_MEMBERS, _MOST_ROWS, _MOST_SHARED = 12, 10, 15
# What is said of a response before its tables, by what leads; and what is said after them.
_FIRST = {
    "signals": ("signals", "distinct"),
    "scan": ("scan", "why"),
    "tests": ("only_tests",),
    "sets": ("gene_sets",),
    "curves": ("curves",),
    "nothing": ("nothing", "power"),
}
_LATER = ("scan", "gene_sets", "curves", "heritability", "background", "accuracy")


def write_report(
    path: Path,
    info: RunInfo,
    summary: pd.DataFrame,
    signals: pd.DataFrame,
    findings_of: Callable[[str], Findings],
    models: ModelCollection,
    methods: Sequence[str],
) -> None:
    ranked = findings.strongest_first(info, summary)
    names, tuned = ranked.index[:_DETAILED], info.get("held_out", {}).get("lasso", {})
    most = max(_SIGNAL_ROWS // len(names), _FEWEST_SIGNALS)
    details = [
        _detail(name, findings_of(name), models, most, is_drawn=place < _PICTURED)
        for place, name in enumerate(names)
    ]
    render(
        path,
        "many.html",
        info,
        methods,
        counts=info["counts"],
        has_signals=bool(info["settings"].get("signals")),
        n_signals=int(ranked["signals"].sum()),
        cut=significance_cut(info["settings"]["level"]),
        facts=findings.listed_settings(info),
        said=across_responses(info),
        rows=[
            (name, row.astype(object).where(row.notna(), None), _top_label(row))
            for name, row in ranked.iloc[:_LISTED].iterrows()
        ],
        refused=list(summary["status"][summary["status"] != findings.FITTED].items())[:_LISTED],
        details=details,
        shared=_shared(signals),
        responses=counted_responses(info, info["counts"]["responses"]),
        **{key: info.get(key) for key in ("response", "classes", "confusion", "validation")},
        share_right=(findings.validated(info, "lasso") or tuned).get("accuracy"),
        accuracy_table=accuracy.table_of(info),
    )


def _top_label(row: pd.Series) -> str:
    return "–" if pd.isna(row["top_feature"]) else label(row["top_feature"], row.get("top_symbol"))


def _detail(
    name: str, found: Findings, models: ModelCollection, most_signals: int, is_drawn: bool
) -> dict[str, object]:
    """What the page shows of one response."""
    info, said, first = found.info, sentences(found), _FIRST.get(found.lead, ())
    warnings = warnings_among(map(Note.from_line, models.facts(name)["notes"]))
    needed, members = found.needed.iloc[:_MOST_ROWS], found.members().dropna(subset="p_value")
    tests = pd.concat(
        [needed, members[members["signal"] <= most_signals].drop_duplicates("signal")]
    )
    best, images = found.signals.drop_duplicates("signal"), []
    if is_drawn:
        lasso, signal_model = models.model(name, "lasso"), models.model(name, "signals")
        images = draw_glance(
            found, name, cast(LassoModel, lasso), cast(SignalModel | None, signal_model)
        )
    return {
        "name": name,
        "classes": info.get("classes"),
        "is_time": "events" in info["counts"],
        "lead": found.lead,
        "sets": set_rows(found)[: min(len(found.sets), _MOST_ROWS)],
        "curves": curve_rows(found)[:_MOST_ROWS],
        "top": found.top_feature or "–",
        "distinct": int(best["distinct"].sum())
        if found.is_left_out and "distinct" in best
        else None,
        "n_associated": len(found.associated) if found.scan else None,
        "background": found.background,
        "are_variants": found.are_variants,
        "first": [said[topic] for topic in first if topic in said],
        "later": [said[topic] for topic in _LATER if topic in said and topic not in first],
        "caution": said.get("caution"),
        "unconfirmed": labels(found.unconfirmed.iloc[:_MOST_ROWS]),
        "n_unconfirmed": len(found.unconfirmed),
        "warnings": list(map(in_command_words, warnings)),
        "signals": signal_rows(found, _MOST_MEMBERS)[:most_signals],
        "more_signals": max(found.n_signals - most_signals, 0),
        "associated": scan_rows(found, _MOST_ROWS * (found.lead == "scan" or found.is_broad)),
        "tests": debiased_rows(tests[~tests.index.duplicated()]),
        "is_open": is_drawn,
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
