"""What `fit` prints of its results."""

import textwrap
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from copuladask.cli.dataset import Dataset
from copuladask.messages import counted
from copuladask.text import display_width, format_table, printable, shorten

_TOP_ROWS = 10
_MOST_NAMES = 200
_NAME_WIDTH = 40
_LINE_WIDTH = 80
_ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}


def summarise(options: Namespace, data: Dataset, model: Any, table: pd.DataFrame) -> list[str]:
    features, covariates = table.iloc[: data.n_features], table.iloc[data.n_features :]
    response, n = _name(data.response.name), data.problem.response.n_rows
    strength = features["lasso"].abs()
    selected = features.loc[
        strength[strength > 0].sort_values(ascending=False, kind="stable").index
    ]
    sizes = f"{counted(n, 'sample')}, {counted(len(features), 'feature')}"
    adjusted = f", adjusted for {', '.join(map(_name, data.coding))}" if data.coding else ""
    lines = [f"Response {response}: {sizes}{adjusted}", ""]
    if len(selected):
        lines += [f"Selected {counted(len(selected), 'feature')}, the strongest first:"]
        lines += _wrapped(selected.index)
    else:
        lines += [f"Selected no feature: none improved the prediction of {response}."]

    tested = features[features["p_value"].notna()]
    if len(tested):
        cut = round(1 - options.level, 12)
        found = int((tested["p_adjusted"] < cut).sum())
        over = "" if options.infer == "all" else f" over all {len(table):,}"
        top = tested.iloc[np.lexsort((-tested["z"].abs(), tested["p_value"]))[:_TOP_ROWS]]
        lines += [
            "",
            f"Tested {counted(len(tested), 'feature')}: {f'{found:,}' if found else 'none'} "
            f"significant at {cut:g} after {_ADJUSTMENTS[options.adjust]} adjustment{over}.",
            *_rows(top, "feature"),
        ]
    elif len(selected):
        lines += ["", *_rows(selected.iloc[:_TOP_ROWS], "feature")]
    if len(covariates):
        lines += ["", *_rows(covariates.iloc[:_TOP_ROWS], "covariate")]
    if len(tested):
        classes = getattr(model, "classes_", None)
        higher = f"higher {response}" if classes is None else f"{response} = {_name(classes[1])}"
        meaning = (
            f"A positive estimate means that higher values go with {higher}, with the other "
            "features held fixed. Its unit is standard deviations on a normal scale, and ci_low "
            f"to ci_high is its {100 * options.level:g}% confidence interval."
        )
        lines += ["", *textwrap.wrap(meaning, _LINE_WIDTH, break_on_hyphens=False)]
    untested = features["status"][features["p_value"].isna()].value_counts()
    if len(untested := untested.drop("not-requested", errors="ignore")):
        reasons = ", ".join(f"{count:,} {status}" for status, count in untested.items())
        lines += ["", f"Could not be tested: {reasons}."]
    return lines


def _name(name: object) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return shorten(printable(f"{name:.0f}" if whole else name), _NAME_WIDTH)


def _rows(rows: pd.DataFrame, title: str) -> list[str]:
    columns = ["lasso"]
    if rows["p_value"].notna().any():
        columns += ["estimate", "ci_low", "ci_high", "p_value", "p_adjusted"]
    if not rows["status"].isin(["ok", "not-requested"]).all():
        columns += ["status"]
    frame = rows[columns].set_axis(pd.Index(map(_name, rows.index), name=title))
    return [f"  {line}" for line in format_table(frame).split("\n")]


def _wrapped(names: pd.Index) -> list[str]:
    """Fill lines with names, never breaking one."""
    words = [f"{_name(name)}," for name in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        words.append(f"and {len(names) - _MOST_NAMES:,} more,")
    lines = [" "]
    for word in words:
        if display_width(f"{lines[-1]} {word}") > _LINE_WIDTH:
            lines.append(" ")
        lines[-1] += f" {word}"
    return [*lines[:-1], lines[-1][:-1]]
