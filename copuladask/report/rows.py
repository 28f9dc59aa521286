"""The rows of the coefficient table that fit in a report."""

import json
from operator import call

import numpy as np
import pandas as pd

from copuladask.display import labels, number_text, printable, shorten
from copuladask.io.places import is_placed, region_of
from copuladask.report.findings import Findings

NUMBER_COLUMNS = [
    "lasso",
    "estimate",
    "std_error",
    "ci_low",
    "ci_high",
    "z",
    "p_value",
    "p_adjusted",
]
# Those of a run's table, with their headings.
MORE_COLUMNS = {
    "marginal_p": "p by itself",
    "mixed_p": "Mixed p",
    "pip": "PIP",
    "signal": "Signal",
    "selected_share": "Selected share",
}
# A signal's row names so many members at once, or so many beside its place. Others are folded away.
_OPEN_MEMBERS, _OPEN_BESIDE_PLACE = 12, 1
_MOST_BATCHES = 12
# Room for every human protein-coding gene, with the whole file under 5 MB.
MAX_ROWS = 25_000
MAX_BYTES = 3_000_000
# No real name is as long. It only bounds the page.
MAX_NAME_WIDTH = 1000


def top_rows(table: pd.DataFrame, found: Findings) -> list[list[str]]:
    """The cells of the best rows: by what leads, by p-value, and by the Lasso coefficient's size.

    Where the table must be cut, the features that are selected, in a signal or significant are the
    last to go.
    """
    sizes = table["lasso"].fillna(0).abs().to_numpy()
    keys = [-sizes, table["p_value"].to_numpy(float)]
    if found.scan and found.lead in ("signals", "scan"):
        keys.append(found.scan.table["p_value"].reindex(table.index).to_numpy(float))
    if found.lead == "signals":
        keys += [-table["pip"].where(table["signal"].notna()), table["signal"]]
    order = np.lexsort(keys)
    is_wanted = (sizes > 0) | (table["p_adjusted"] < found.cut).to_numpy()
    is_wanted |= table.index.isin(found.signals["feature"])
    ranks = np.argsort(~is_wanted[order], kind="stable")[:MAX_ROWS]
    part = table.iloc[order[ranks]]
    columns = [*NUMBER_COLUMNS, *more_columns(table)]
    numbers = part[columns].to_numpy(float).tolist()
    styles = [_whole if column == "signal" else number_text for column in columns]
    same_as = part["same_as"] if "same_as" in part else [None] * len(part)
    if "symbol" in part:
        known = table[table.index.isin(same_as)]
        same_as = part["same_as"].map(dict(zip(known.index, labels(known), strict=True)))
    names = labels(part)
    statuses = map(_status, part["status"], names, same_as, strict=False)
    rows, room = {}, MAX_BYTES
    for rank, name, values, status in zip(ranks, names, numbers, statuses, strict=True):
        row = [_name(name), *map(call, styles, values, strict=False), status]
        room -= len(script_json(row).encode()) + 1
        if room < 0:
            break
        rows[rank] = row
    return [rows[rank] for rank in sorted(rows)]


def more_columns(table: pd.DataFrame) -> dict[str, str]:
    return {k: text for k, text in MORE_COLUMNS.items() if k in table and table[k].notna().any()}


def _whole(number: float) -> str:
    return number_text(number) if np.isnan(number) else f"{number:.0f}"


def _name(name: object) -> str:
    return shorten(printable(name), MAX_NAME_WIDTH)


def _status(status: str, name: object, same_as: object) -> str:
    if pd.isna(same_as):
        return str(status)
    return f"{status}: " + ("stands for its twins" if same_as == name else f"see {_name(same_as)}")


def signal_rows(found: Findings, most_members: int) -> list[dict[str, object]]:
    """For each signal, its place, the numbers of its best member, and its first members."""
    rows, of_allele = [], [name for name in ("beta", "beta_se") if name in found.features]
    for _, members in found.signals.groupby("signal"):
        first, place = members.iloc[:most_members], region_of(members) * found.is_mapped
        names = map(_name, labels(first, first["feature"]))
        listed = list(zip(names, first["probability"], first["estimate"], strict=True))
        count = _OPEN_BESIDE_PLACE if place and found.are_variants else _OPEN_MEMBERS
        best = members.iloc[0].dropna().to_dict()
        if found.are_variants:
            best |= found.features.loc[best["feature"], of_allele].dropna().to_dict()
        if not found.is_left_out:
            best.pop("distinct", None)
        best |= {"place": place} if place else {}
        more = len(members) - len(first)
        rows.append(best | {"members": listed[:count], "folded": listed[count:], "more": more})
    return rows


def scan_rows(found: Findings, most: int) -> list[dict[str, object]]:
    """The strongest features of the scan, each with those of its cells that are known."""
    top, rows = found.associated.iloc[:most], []
    for at, name in enumerate(labels(top)):
        row = top.iloc[at].dropna().to_dict() | {"name": _name(name)}
        if found.are_variants and is_placed(own := top.iloc[[at]])[0]:
            row["place"] = region_of(own)
        rows.append(row)
    return rows


def debiased_rows(rows: pd.DataFrame) -> list[dict[str, object]]:
    """The de-biased tests of some features."""
    named = zip(labels(rows), rows.to_dict("records"), strict=True)
    return [row | {"name": _name(name)} for name, row in named]


def batch_rows(by_batch: pd.DataFrame, table: pd.DataFrame) -> dict[str, object] | None:
    """The largest batches, and each finding's correlation in those; None with no finding."""
    if by_batch.empty:
        return None
    sizes = by_batch.groupby("batch", sort=False)["n"].max()
    shown, rows = sizes[sizes.index.isin(sizes.nlargest(_MOST_BATCHES).index)], []
    for feature, own in by_batch.groupby("feature", sort=False):
        r, n = (own.set_index("batch")[name].astype(float) for name in ("correlation", "n"))
        # By Fisher's transformation, at 5%.
        is_clear = np.arctanh(r.abs().clip(upper=0.999)) * np.sqrt((n - 3).clip(lower=0)) > 1.96
        kinds = pd.Series(np.where(is_clear, np.where(r > 0, "up", "down"), "flat"), r.index)
        rows.append(
            {
                "name": _name(labels(table.loc[[feature]])[0]),
                "is_alone": own["held_fixed"].iloc[0] == "covariates",
                "cells": [(None if np.isnan(r[at]) else r[at], kinds[at]) for at in shown.index],
                "agreeing": int((r * np.sign((r * n).sum()) > 0).sum()),
                "measured": int(r.notna().sum()),
            }
        )
    return {"batches": list(shown.items()), "more": len(sizes) - len(shown), "rows": rows}


def script_json(value: object) -> str:
    """JSON that can't close or comment out the script element that holds it."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def set_rows(found: Findings) -> list[dict[str, object]]:
    """The strongest gene sets, significant or not."""
    rows = found.info["gene_sets"]["strongest"] if "gene_sets" in found.info else []
    return [{**row, "leading": found.leading_of(row)} for row in rows]


def curve_rows(found: Findings) -> list[dict[str, object]]:
    return [{**row, "feature": found.label_of(row["feature"])} for row in found.curves]
