"""The summary, the short tables and the notes of many responses, from a few rows of each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from copuladask.errors import InputValueError
from copuladask.flags import in_command_words
from copuladask.io.names import listed
from copuladask.messages import Level, Note, said_of, warnings_among
from copuladask.methods.multiplicity import adjust, significance_cut
from copuladask.model.response import headline
from copuladask.report.findings import FITTED, Findings, features_of, validated
from copuladask.report.sentences import across_responses
from copuladask.results import tables
from copuladask.store.run_folder import ACCURACY, SIGNALS
from copuladask.store.run_info import RunInfo, ValidationFacts
from copuladask.study.prepared import PreparedStudy

# A row of the short table is selected, in a set or significant, or has a p-value below this.
_WORTH_READING = 0.001
_MOST_NOTES = 40


class Brief(NamedTuple):
    """What the overview keeps of one response."""

    row: dict[str, object]  # of the summary
    short: pd.DataFrame
    others: dict[str, pd.DataFrame]
    notes: Sequence[Note]
    validation: ValidationFacts | None
    is_only_associated: bool


def brief_of(
    info: RunInfo,
    table: pd.DataFrame,
    columns: Mapping[str, Mapping[str, list[object]]],
    notes: Sequence[Note],
    level: float,
) -> Brief:
    """Shorten a response's coefficients. `columns` has those of its other tables, by file."""
    counts, features = info["counts"], features_of(info, table)
    is_kept = (table["lasso"] != 0) | table["signal"].notna() | (table["p_value"] < _WORTH_READING)
    is_kept |= table["p_adjusted"] < significance_cut(level)
    others = {part: pd.DataFrame(each) for part, each in columns.items()}
    lasso = validated(info, "lasso") or info["held_out"]["lasso"]
    measure, score = headline(lasso) if lasso else (None, None)
    row: dict[str, object] = {
        "status": FITTED,
        "samples": counts["samples_used"],
        "selected": counts["selected"],
        "significant": counts["significant"] if counts["tested"] else None,
        "signals": info["signals"] and info["signals"]["count"],
        "top_feature": _top_feature(features, others[SIGNALS]),
        "held_out": score,
        "p_value": features["p_adjusted"].min(),
        "held_out_as": measure,
        "warnings": len(warnings_among(notes)),
    }
    is_associated = not row["signals"] and len(Findings(info, table, None).associated) > 0
    return Brief(row, table[is_kept].copy(), others, notes, info.get("validation"), is_associated)


class Overview:
    def __init__(self, inputs: PreparedStudy) -> None:
        self._inputs, self._cut = inputs, significance_cut(inputs.options.level)
        self._rows: dict[str, dict[str, object]] = {}
        self._short: dict[str, pd.DataFrame] = {}
        self._others: dict[str, dict[str, pd.DataFrame]] = {}
        self._whose: dict[Note, list[str]] = {}
        self._only_associated = 0
        self._classes: RunInfo = {}
        self._validation: ValidationFacts | None = None

    def add_classes(self, facts: RunInfo) -> None:
        """Add what is known of the responses together, if they are the classes of one."""
        self._classes = facts

    def add_refusal(self, name: str, reason: str) -> None:
        self._rows[name] = {"status": in_command_words(reason)}
        self._whose.setdefault(Note(f"Not fitted. {reason}", Level.WARNING), []).append(name)

    def add(self, name: str, brief: Brief) -> None:
        self._short[name], self._rows[name] = brief.short, brief.row
        for part, table in brief.others.items():
            self._others.setdefault(part, {})[name] = table
        self._validation = self._validation or brief.validation
        self._only_associated += brief.is_only_associated
        for each in dict.fromkeys(brief.notes):
            self._whose.setdefault(each, []).append(name)

    def _require_a_fit(self) -> None:
        if not self._short:
            reason = next(iter(self._rows.values()))["status"]
            raise InputValueError(f"None of the responses can be fitted. {reason}")

    def summary(self) -> pd.DataFrame:
        self._require_a_fit()
        described, method = self._inputs.described, self._inputs.options.adjust
        summary = pd.DataFrame(self._rows.values(), pd.Index(list(self._rows), name="response"))
        summary["p_adjusted"] = adjust(summary["p_value"], method, len(self._short))
        if "symbol" in described:
            summary["top_symbol"] = described["symbol"].reindex(summary["top_feature"]).array
        return tables.typed_summary(summary)

    def coefficients(self) -> pd.DataFrame:
        return tables.typed(pd.concat(self._short, names=["response"]))

    def signals(self) -> pd.DataFrame:
        return tables.with_places(
            self.stacked(SIGNALS, tables.signal_table(None)), self._inputs.described
        )

    def has(self, part: str) -> bool:
        return part in self._others

    def stacked(self, part: str, empty: pd.DataFrame | None = None) -> pd.DataFrame:
        """One table of every response, after a column `response`. `empty` has its types."""
        self._require_a_fit()
        each = self._others[part]
        filled = [(name, rows) for name, rows in each.items() if len(rows)]
        if part == ACCURACY and "accuracy" in self._classes:
            filled.insert(0, (self._classes["response"], pd.DataFrame(self._classes["accuracy"])))
        names, parts = zip(
            *filled or (each.items() if empty is None else [("", empty)]), strict=True
        )
        whole = pd.concat(parts, keys=names, names=["response"])
        return whole.reset_index(0).reset_index(drop=True)

    def notes(self) -> list[Note]:
        """The warnings and then the notes of all responses, each once, with whose it is."""
        notes = []
        for each, names in sorted(self._whose.items(), key=lambda pair: -len(pair[1])):
            is_common = len(names) == len(self._short) > 1 and names[0] in self._short
            notes.append(said_of("every response" if is_common else listed(names), each))
        notes.sort(key=lambda each: each.level != Level.WARNING)
        if rest := notes[_MOST_NOTES:]:
            more = f"{len(rest):,} more notes on single responses are in each one's own result."
            return [*notes[:_MOST_NOTES], Note(more, rest[0].level)]
        return notes

    def with_counts(self, info: RunInfo, summary: pd.DataFrame) -> RunInfo:
        """Add to `run.json` what only a run of many has."""
        study = self._inputs.study
        info["responses"], info["covariates"] = summary.index.tolist(), list(study.covariates)
        info["counts"] = {
            "samples": study.table.shape[0],
            "features": study.table.shape[1],
            "responses": len(summary),
            "fitted": len(self._short),
            "tested": int(summary["p_value"].notna().sum()),
            "significant": int((summary["p_adjusted"] < self._cut).sum()),
            "with_signals": int((summary["signals"] > 0).sum()),
            "only_associated": self._only_associated,
        }
        if self._validation:
            info["validation"] = self._validation
        info |= self._classes
        info["adjustment"] = across_responses(info)["adjustment"]
        return info


def _top_feature(features: pd.DataFrame, signals: pd.DataFrame) -> str | None:
    """The first signal's best member, or else the best by its test, or else by the Lasso."""
    if len(signals):
        return signals["feature"].iloc[0]
    if features["z"].notna().any():
        return str(features["z"].abs().idxmax())
    return str(features["lasso"].abs().idxmax()) if features["lasso"].any() else None
