"""What is said of many responses together: the short tables, the notes and the summary."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from copuladask.display import format_table, label
from copuladask.errors import InputValueError
from copuladask.flags import in_command_words
from copuladask.io.names import listed
from copuladask.messages import WARNING, counted, said_of, warnings_among
from copuladask.methods.multiplicity import adjust, significance_cut
from copuladask.model.response import headline
from copuladask.pipeline import info
from copuladask.report.findings import across_responses
from copuladask.report.terminal import LINE_WIDTH, name_text
from copuladask.results import tables as columns
from copuladask.store.output import Record
from copuladask.study.cohort import Cohort

OK = "ok"
# A row of the short table that is neither selected nor in a set has a p-value below this.
_WORTH_READING = 0.001
_COUNTS = ("samples", "selected", "significant", "signals")
_COLUMNS = ("status", *_COUNTS, "top_feature", "held_out", "p_value", "p_adjusted")
_MORE_COLUMNS = ("held_out_as", "warnings", "top_symbol")
SUMMARY_TEXT = ("status", "top_feature", "held_out_as", "top_symbol")
_TOP_ROWS, _MOST_NOTES = 20, 40


class Overview:
    """Gathers a few rows of each response."""

    def __init__(self, cohort: Cohort, record: Record) -> None:
        self._cohort, self._record = cohort, record
        self._rows: dict[str, dict[str, Any]] = {}
        self._short: dict[str, pd.DataFrame] = {}
        self._signals: dict[str, pd.DataFrame] = {}
        self._said: dict[str, list[str]] = {}

    def add_refusal(self, name: str, reason: str) -> None:
        self._rows[name] = {"status": in_command_words(reason)}
        self._said.setdefault(f"{WARNING}Not fitted. {reason}", []).append(name)

    def add(
        self,
        name: str,
        facts: dict[str, Any],
        table: pd.DataFrame,
        signals: pd.DataFrame,
        notes: list[str],
    ) -> None:
        counts, features = facts["counts"], info.features_of(facts, table)
        is_kept = (table["lasso"] != 0) | table["signal"].notna()
        self._short[name] = table[is_kept | (table["p_value"] < _WORTH_READING)].copy()
        self._signals[name] = signals
        measure, score = headline(lasso) if (lasso := facts["held_out"]["lasso"]) else (None, None)
        self._rows[name] = {
            "status": OK,
            "samples": counts["samples_used"],
            "selected": counts["selected"],
            "significant": counts["significant"] if counts["tested"] else None,
            "signals": facts["signals"] and facts["signals"]["count"],
            "top_feature": _top_feature(features, signals),
            "held_out": score,
            "p_value": features["p_adjusted"].min(),
            "held_out_as": measure,
            "warnings": len(warnings_among(notes)),
        }
        for line in dict.fromkeys(notes):
            self._said.setdefault(line, []).append(name)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give the "summary", the "coefficients" worth reading, and the "signals"."""
        if not self._short:
            reason = next(iter(self._rows.values()))["status"]
            raise InputValueError(f"None of the responses can be fitted. {reason}")
        described, settings = self._cohort.described, self._record.settings
        summary = pd.DataFrame(self._rows.values(), pd.Index(list(self._rows), name="response"))
        summary["p_adjusted"] = adjust(summary["p_value"], settings["adjust"], len(self._short))
        if "symbol" in described:
            summary["top_symbol"] = described["symbol"].reindex(summary["top_feature"]).array
        signals = pd.concat(
            {name: rows for name, rows in self._signals.items() if len(rows)}
            or {"": columns.signal_table(None)},
            names=["response"],
        )
        signals = columns.with_places(signals.reset_index(0).reset_index(drop=True), described)
        return {
            "summary": typed_summary(
                summary[[c for c in _COLUMNS + _MORE_COLUMNS if c in summary]]
            ),
            "coefficients": columns.typed(pd.concat(self._short, names=["response"])),
            "signals": signals,
        }

    def notes(self) -> list[str]:
        """Give the warnings and then the notes of all responses, each once, with whose it is."""
        lines = []
        for line, names in sorted(self._said.items(), key=lambda pair: -len(pair[1])):
            is_common = len(names) == len(self._short) > 1 and names[0] in self._short
            lines.append(said_of("every response" if is_common else listed(names), line))
        lines.sort(key=lambda line: not line.startswith(WARNING))
        if rest := lines[_MOST_NOTES:]:
            more = f"{len(rest):,} more notes on single responses are in each one's own result."
            return [*lines[:_MOST_NOTES], WARNING * rest[0].startswith(WARNING) + more]
        return lines

    def describe(self, summary: pd.DataFrame) -> dict[str, Any]:
        """Give the content of `run.json`."""
        cohort, notes = self._cohort, [*self._cohort.notes, *self.notes()]
        cut = significance_cut(self._record.settings["level"])
        facts = {
            **info.of_any_run(cohort.request.reading, self._record, notes),
            "responses": summary.index.tolist(),
            "covariates": list(cohort.study.covariates),
            "counts": {
                "samples": cohort.study.table.shape[0],
                "features": cohort.study.table.shape[1],
                "responses": len(summary),
                "fitted": len(self._short),
                "tested": int(summary["p_value"].notna().sum()),
                "significant": int((summary["p_adjusted"] < cut).sum()),
                "with_signals": int((summary["signals"] > 0).sum()),
            },
        }
        return facts | {"adjustment": across_responses(facts)["adjustment"]}


def typed_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Give each column its type, even if it has no value."""
    kinds: dict[str, Any] = dict.fromkeys(summary, float) | dict.fromkeys(
        SUMMARY_TEXT, columns.TEXT
    )
    kinds |= dict.fromkeys([*_COUNTS, "warnings"], "Int64")
    summary = summary.astype({name: kinds[name] for name in summary})
    text = summary.columns.intersection(SUMMARY_TEXT)
    return summary.assign(**columns.with_nan(summary[text]))


def _top_feature(features: pd.DataFrame, signals: pd.DataFrame) -> str | None:
    """Give the first signal's best member, or else the best by its test, or else by the Lasso."""
    if len(signals):
        return signals["feature"].iloc[0]
    if features["z"].notna().any():
        return str(features["z"].abs().idxmax())
    return str(features["lasso"].abs().idxmax()) if features["lasso"].any() else None


def strongest_first(summary: pd.DataFrame) -> pd.DataFrame:
    fitted = summary[summary["status"] == OK]
    has_none = fitted["signals"].fillna(0).to_numpy(int) == 0
    return fitted.iloc[np.lexsort((-fitted["held_out"], has_none, fitted["p_value"]))]


def top_label(row: Any) -> str:
    return "-" if pd.isna(row["top_feature"]) else label(row["top_feature"], row.get("top_symbol"))


def summarise(facts: dict[str, Any], summary: pd.DataFrame) -> list[str]:
    """Give what `fit` prints."""
    counts, said = facts["counts"], across_responses(facts)
    adjusted = ", ".join(map(name_text, facts["covariates"]))
    lines = [
        f"{counted(counts['responses'], 'response')}: {counted(counts['samples'], 'sample')}, "
        f"{counted(counts['features'], 'feature')}{f', adjusted for {adjusted}' * bool(adjusted)}",
        "",
        *textwrap.wrap(said["found"], LINE_WIDTH),
        "",
    ]
    top = strongest_first(summary).iloc[:_TOP_ROWS]
    shown = top[["samples", "signals", "significant", "held_out", "p_adjusted"]]
    shown = shown.dropna(axis="columns", how="all")
    shown["top feature"] = [name_text(top_label(row)) for _, row in top.iterrows()]
    table = format_table(shown.set_axis(pd.Index(map(name_text, top.index), name="response")))
    lines += [f"  {line}" for line in table.split("\n")]
    lines += [f"  and {counts['fitted'] - len(top):,} more"] * (counts["fitted"] > len(top))
    measures = " or ".join(summary["held_out_as"].dropna().unique())
    meaning = f"held_out is the Lasso's {measures}, by cross-validation. " * bool(measures)
    lines += ["", *textwrap.wrap(meaning + said["adjustment"], LINE_WIDTH)]
    if len(refused := summary.index[summary["status"] != OK]):
        lines += ["", f"Not fitted, for the reasons in the summary: {listed(refused)}."]
    return lines
