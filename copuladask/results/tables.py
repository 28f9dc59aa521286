"""`coefficients.tsv`, `signals.tsv` and `summary.tsv`, as they are made, written and read."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copuladask.io.alleles import ALLELES, EFFECT
from copuladask.io.annotations import HEADERS
from copuladask.io.names import text_index
from copuladask.methods.multiplicity import adjust, significance_cut
from copuladask.methods.signals.credible_sets import Sets
from copuladask.model.fitted import SignalModel
from copuladask.report.findings import features_of
from copuladask.store.run_info import RunInfo, Settings, TestedFacts
from copuladask.store.tsv import read_tsv, write_tsv

TEXT = pd.Series([""]).dtype
_TEXT_COLUMNS = ("feature", "status", "same_as", "symbol", "chromosome", *ALLELES)
# Every run has these columns. The annotations come next, then those that only some have.
_FIRST_COLUMNS = (
    *("lasso", "estimate", "std_error", "ci_low", "ci_high", "z", "p_value", "p_adjusted"),
    *("status", "marginal", "marginal_p", "pip", "signal", "same_as"),
)
_LATER_COLUMNS = (
    *("n", "marginal_q", "mixed", "mixed_p", "mixed_q", "mean_0", "mean_1"),
    *(*ALLELES, "frequency", "beta", "beta_se", "selected_share"),
)
# Those that may apply to only some responses of a run.
OPTIONAL_COLUMNS = (
    "mixed",
    "mixed_p",
    "mixed_q",
    "mean_0",
    "mean_1",
    "frequency",
    "beta",
    "beta_se",
    "selected_share",
)
_SUMMARY_TYPES = {
    "status": TEXT,
    **dict.fromkeys(("samples", "selected", "significant", "signals"), "Int64"),
    "top_feature": TEXT,
    **dict.fromkeys(("held_out", "p_value", "p_adjusted"), float),
    **{"held_out_as": TEXT, "warnings": "Int64", "top_symbol": TEXT},
}
_FEWEST_ROWS, _MOST_ROWS = 5, 50
_SUMMARY_TEXT = [name for name, kind in _SUMMARY_TYPES.items() if kind is TEXT]


def coefficient_table(columns: Mapping[str, ArrayLike], names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame({**dict.fromkeys(_FIRST_COLUMNS, np.nan), **columns})
    return table.set_axis(names.rename("feature"))


def annotated(table: pd.DataFrame, described: pd.DataFrame) -> pd.DataFrame:
    """A table with these annotations of the features, in place of any that it had."""
    first = [name for name in table if name in _FIRST_COLUMNS]
    joined = table.drop(columns=[*HEADERS, *ALLELES], errors="ignore")
    joined = joined.join(_places(described, *ALLELES))
    later = [name for name in (*HEADERS, *_LATER_COLUMNS) if name in joined]
    return joined[list(dict.fromkeys([*first, *later, *joined]))]


def without_unused(table: pd.DataFrame) -> pd.DataFrame:
    """One response's table, without the columns that it has only for the sake of the others."""
    optional = table.columns.intersection(OPTIONAL_COLUMNS)
    return table.drop(columns=[name for name in optional if table[name].isna().all()])


def recounted(info: RunInfo, table: pd.DataFrame, settings: Settings) -> RunInfo:
    """A `run.json` with the counts of a table that has the level and adjustment of `settings`."""
    features, cut = features_of(info, table), significance_cut(settings["level"])
    counts = info["counts"].copy()
    counts["selected"] = int(np.count_nonzero(features["lasso"]))
    counts["tested"] = int(features["p_value"].notna().sum())
    counts["significant"] = int((features["p_adjusted"] < cut).sum())
    counts["associated"] = None
    if "marginal_p" in features:
        adjusted = adjust(features["marginal_p"], settings["adjust"], len(features))
        counts["associated"] = int((adjusted < cut).sum())
    if "mixed_p" in features:
        adjusted = adjust(features["mixed_p"], settings["adjust"], len(features))
        counts["associated_mixed"] = int((adjusted < cut).sum())
    if "beta" in features:
        counts["allele_effects"] = int(features["beta"].notna().sum())
    if "n" in features and (lacking := counts["samples_used"] - features["n"]).any():
        counts["incomplete_features"] = int((lacking > 0).sum())
        counts["missing_values"] = int(lacking.sum())
    counts["statuses"] = features["status"].value_counts().to_dict()
    revised = info["settings"] | {"level": settings["level"], "adjust": settings["adjust"]}
    return info | {"settings": revised, "counts": counts}


def tested_facts(
    table: pd.DataFrame, p_value: str, adjusted: str, level: float
) -> TestedFacts[Any]:
    """What `run.json` has of a table of sets or curves: its counts, and its strongest rows."""
    tested = table.dropna(subset=p_value).sort_values(p_value, kind="stable")
    count = int((tested[adjusted] < significance_cut(level)).sum())
    top = tested.iloc[: min(max(count, _FEWEST_ROWS), _MOST_ROWS)].reset_index()
    rows = top.astype(object).where(top.notna(), None).to_dict("records")
    return {"tested": len(tested), "significant": count, "strongest": rows}


def typed_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with its columns in order and of their types, even where they have no value."""
    kinds = {name: kind for name, kind in _SUMMARY_TYPES.items() if name in summary}
    summary = summary[list(kinds)].astype(kinds)
    return summary.assign(**_with_nan(summary[summary.columns.intersection(_SUMMARY_TEXT)]))


def read_summary(path: Path) -> pd.DataFrame:
    return typed_summary(read_tsv(path, _SUMMARY_TEXT))


def with_places(signals: pd.DataFrame, described: pd.DataFrame) -> pd.DataFrame:
    """Add each member's annotations, from a table that is indexed by feature."""
    places = _places(described, EFFECT).reindex(signals["feature"]).set_axis(signals.index)
    joined = pd.concat([signals, places], axis="columns")
    last = [name for name in ("distinct", EFFECT) if name in joined]
    return joined[[*joined.columns.drop(last), *last]]


def _places(described: pd.DataFrame, *alleles: str) -> pd.DataFrame:
    return typed(described[[name for name in (*HEADERS, *alleles) if name in described]])


def typed(table: pd.DataFrame) -> pd.DataFrame:
    # A column with no value has no type in a file.
    kinds = {**dict.fromkeys(_TEXT_COLUMNS, TEXT), "distinct": bool, "n": np.int64}
    if "distinct" in table:
        table = table.assign(distinct=table["distinct"].astype(str) == "True")
    table = table.astype({name: kinds.get(name, float) for name in table})
    return table.assign(**_with_nan(table[table.columns.intersection(_TEXT_COLUMNS)]))


def _with_nan(text: pd.DataFrame) -> dict[str, pd.Series]:
    """Columns of text with pandas's NaN where Arrow leaves None."""
    return {str(name): cells.where(cells.notna(), np.nan) for name, cells in text.items()}


def _with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in ("signal", "position") if name in table]
    return table.astype({name: "Int64" for name in names if not (table[name] % 1).any()})


def write_coefficients(table: pd.DataFrame, path: Path) -> None:
    write_tsv(_with_whole_numbers(table), path)


def read_coefficients(path: Path) -> pd.DataFrame:
    return typed(read_tsv(path, text=_TEXT_COLUMNS))


def signal_table(model: SignalModel | None, described: pd.DataFrame | None = None) -> pd.DataFrame:
    if model is not None:
        signals = model.signals
    else:
        signals = pd.DataFrame({field.name: np.empty(0) for field in fields(Sets)})
        signals = signals.astype({"signal": np.int64}).assign(feature=text_index([]))
    return signals if described is None else with_places(signals, described)


def write_signals(signals: pd.DataFrame, path: Path) -> None:
    write_tsv(_with_whole_numbers(signals).set_index(signals.columns[0]), path)
