"""What `fit` prints of its results."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from copuladask.display import display_width, format_table, labels, printable, shorten
from copuladask.messages import counted
from copuladask.methods.multiplicity import significance_cut
from copuladask.pipeline.info import in_model_order, response_of
from copuladask.report.findings import ADJUSTMENTS, sentences, strongest_alone
from copuladask.results.tables import signal_table

# What one screen of a terminal holds; the table has the rest.
_TOP_ROWS, _TOP_SIGNALS = 10, 20
_MOST_NAMES = 40
_NAME_WIDTH = 40
LINE_WIDTH = 80


def summarise(
    about: dict[str, Any], model: Any, susie: Any, coefficients: pd.DataFrame
) -> list[str]:
    table, counts, coding = (
        in_model_order(model, coefficients),
        about["counts"],
        about["covariates"],
    )
    infer, level, adjust = (about["settings"][name] for name in ("infer", "level", "adjust"))
    features, covariates = table.iloc[: counts["features"]], table.iloc[counts["features"] :]
    response, n = name_text(response_of(about)), counts["samples_used"]
    strength = features["lasso"].abs()
    selected = features.loc[
        strength[strength > 0].sort_values(ascending=False, kind="stable").index
    ]
    sizes = f"{counted(n, 'sample')}, {counted(len(features), 'feature')}"
    sizes += f", {counted(counts['events'], 'event')}" if "events" in counts else ""
    adjusted = f", adjusted for {', '.join(map(name_text, coding))}" if coding else ""
    lines = [f"Response {response}: {sizes}{adjusted}"]
    lines += [*_filled(f"Correlation: {model.fit.choice}."), ""]
    classes, said = model.response.classes, sentences(about)
    second = None if classes is None else name_text(classes[1])
    higher = model.response.direction().format(name=response, second=second)
    if susie is not None:
        signals = signal_table(susie, table)
        signals["feature"] = labels(signals, signals["feature"])
        lines += [*_filled(said["signals"]), *_signal_rows(signals, higher), ""]
    if names := strongest_alone(about, features):
        said["marginal"] += f" The strongest: {', '.join(map(name_text, names))}."
    for topic in ("background", "accuracy", "marginal"):
        lines += [*_filled(said[topic]), ""] if topic in said else []
    if len(selected):
        lines += [f"Selected {counted(len(selected), 'feature')}, the strongest first:"]
        lines += _wrapped(labels(selected))
    else:
        lines += [f"Selected no feature: none improved the prediction of {response}."]

    tested = features[features["p_value"].notna()]
    if len(tested):
        cut = significance_cut(level)
        found = int((tested["p_adjusted"] < cut).sum())
        over = "" if infer == "all" else f" over all {len(table):,}"
        top = tested.iloc[np.lexsort((-tested["z"].abs(), tested["p_value"]))[:_TOP_ROWS]]
        lines += [
            "",
            "Needed given all the others (the de-biased test):",
            f"Tested {counted(len(tested), 'feature')}: {f'{found:,}' if found else 'none'} "
            f"significant at {cut:g} after {ADJUSTMENTS[adjust]} adjustment{over}.",
            *_rows(top, "feature"),
            *([f"  and {found - len(top):,} more significant"] * (found > len(top))),
        ]
    elif len(selected):
        lines += ["", *_rows(selected.iloc[:_TOP_ROWS], "feature")]
    if len(covariates):
        lines += ["", *_rows(covariates.iloc[:_TOP_ROWS], "covariate")]
    if len(tested):
        meaning = (
            f"A positive estimate means that higher values go with {higher}, with the other "
            "features held fixed. Its unit is standard deviations on a normal scale, and ci_low "
            f"to ci_high is its {100 * level:g}% confidence interval."
        )
        meaning += " A Cox model would give the opposite sign." * ("events" in counts)
        lines += ["", *_filled(meaning)]
    if "caution" in said:
        lines += ["", *_filled(said["caution"])]
    untested = features["status"][features["p_value"].isna()].value_counts()
    if len(untested := untested.drop("not-requested", errors="ignore")):
        reasons = ", ".join(f"{count:,} {status}" for status, count in untested.items())
        lines += ["", f"Could not be tested: {reasons}."]
    return lines


def _filled(text: str) -> list[str]:
    return textwrap.wrap(text, LINE_WIDTH, break_on_hyphens=False)


def name_text(name: object) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return shorten(printable(f"{name:.0f}" if whole else name), _NAME_WIDTH)


def _signal_rows(signals: pd.DataFrame, higher: str) -> list[str]:
    rows, count = [], signals["signal"].nunique()
    for number, members in signals[signals["signal"] <= _TOP_SIGNALS].groupby("signal"):
        best, others = members.iloc[0], list(map(name_text, members["feature"].iloc[1:]))
        more = f" +{len(others) - 1:,}" if len(others) > 1 else ""
        rows.append(
            {
                "signal": number,
                "best member": name_text(best["feature"]),
                "effect": f"{best['estimate']:+.2f}",
                "probability": f"{best['probability']:.2f}",
                "evidence": f"{best['log10_bayes_factor']:.1f}",
                "or one of": others[0] + more if others else "-",
            }
        )
    if not rows:
        return []
    key = (
        f"With a positive effect, more of the feature goes with {higher}. Evidence is the log10 "
        "Bayes factor: 2 is 100 to 1."
    )
    rest = [f"  and {count - len(rows):,} more"] if count > len(rows) else []
    table = format_table(pd.DataFrame(rows).set_index("signal")).split("\n")
    return [*(f"  {line}" for line in table), *rest, *_filled(key)]


def _rows(rows: pd.DataFrame, title: str) -> list[str]:
    columns = ["lasso"]
    if rows["p_value"].notna().any():
        columns += ["estimate", "ci_low", "ci_high", "p_value", "p_adjusted"]
    if not rows["status"].isin(["ok", "not-requested"]).all():
        columns += ["status"]
    frame = rows[columns].set_axis(pd.Index(map(name_text, labels(rows)), name=title))
    return [f"  {line}" for line in format_table(frame).split("\n")]


def _wrapped(names: list[Any]) -> list[str]:
    """Fill lines with names, never breaking one."""
    words = [f"{name_text(name)}," for name in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        words.append(f"and {len(names) - _MOST_NAMES:,} more,")
    lines = [" "]
    for word in words:
        if display_width(f"{lines[-1]} {word}") > LINE_WIDTH:
            lines.append(" ")
        lines[-1] += f" {word}"
    return [*lines[:-1], lines[-1][:-1]]
