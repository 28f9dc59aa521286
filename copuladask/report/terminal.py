"""What `fit` prints of its results."""

import textwrap

import numpy as np
import pandas as pd

from copuladask.checks import ADJUSTMENTS
from copuladask.display import display_width, format_table, labels, printable, shorten
from copuladask.io.names import listed
from copuladask.messages import counted
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.fitted import LassoModel
from copuladask.report import findings
from copuladask.store.run_info import RunInfo

# What one screen of a terminal holds; the table has the rest.
_TOP_ROWS, _TOP_SIGNALS, _TOP_RESPONSES = 10, 20, 20
_MOST_NAMES = 40
_NAME_WIDTH = 40
_LINE_WIDTH = 80


def summarise(
    info: RunInfo, table: pd.DataFrame, model: LassoModel, signals: pd.DataFrame | None
) -> list[str]:
    """The lines for one response. `table` has the features first, and then the covariates."""
    counts, coding, settings = info["counts"], info["covariates"], info["settings"]
    infer, level, adjust = settings["infer"], settings["level"], settings["adjust"]
    features, covariates = table.iloc[: counts["features"]], table.iloc[counts["features"] :]
    response, n = _name_text(findings.response_of(info)), counts["samples_used"]
    strength = features["lasso"].abs()
    selected = features.loc[
        strength[strength > 0].sort_values(ascending=False, kind="stable").index
    ]
    sizes = " ".join([counted(n, "sample"), *findings.design_of(info)])
    sizes += f", {counted(len(features), 'feature')}"
    sizes += f", {counted(counts['events'], 'event')}" if "events" in counts else ""
    adjusted = f", adjusted for {', '.join(map(_name_text, coding))}" if coding else ""
    lines = [f"Response {response}: {sizes}{adjusted}"]
    lines += [*_filled(f"Correlation: {model.fit.choice}."), ""]
    classes, said = model.response.classes, findings.sentences(info)
    second = None if classes is None else _name_text(classes[1])
    higher = model.response.direction().format(name=response, second=second)
    if signals is not None:
        signals = signals.assign(feature=labels(signals, signals["feature"]))
        lines += [*_filled(said["signals"]), *_signal_rows(signals, higher), ""]
    if names := findings.strongest_alone(info, features):
        said["marginal"] += f" The strongest: {', '.join(map(_name_text, names))}."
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
            f"significant at {cut:g} after {ADJUSTMENTS[adjust][0]} adjustment{over}.",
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


def summarise_many(info: RunInfo, summary: pd.DataFrame) -> list[str]:
    """The lines for many responses."""
    counts, said = info["counts"], findings.across_responses(info)
    adjusted = ", ".join(map(_name_text, info["covariates"]))
    lines = [
        f"{counted(counts['responses'], 'response')}: {counted(counts['samples'], 'sample')}, "
        f"{counted(counts['features'], 'feature')}{f', adjusted for {adjusted}' * bool(adjusted)}",
        "",
        *textwrap.wrap(said["found"], _LINE_WIDTH),
        "",
    ]
    top = findings.strongest_first(summary).iloc[:_TOP_RESPONSES]
    shown = top[["samples", "signals", "significant", "held_out", "p_adjusted"]]
    shown = shown.dropna(axis="columns", how="all")
    shown["top feature"] = [_name_text(findings.top_label(row)) for _, row in top.iterrows()]
    table = format_table(shown.set_axis(pd.Index(map(_name_text, top.index), name="response")))
    lines += [f"  {line}" for line in table.split("\n")]
    lines += [f"  and {counts['fitted'] - len(top):,} more"] * (counts["fitted"] > len(top))
    measures = " or ".join(summary["held_out_as"].dropna().unique())
    meaning = f"held_out is the Lasso's {measures}, by cross-validation. " * bool(measures)
    lines += ["", *textwrap.wrap(meaning + said["adjustment"], _LINE_WIDTH)]
    if len(refused := summary.index[summary["status"] != findings.FITTED]):
        lines += ["", f"Not fitted, for the reasons in the summary: {listed(refused)}."]
    return lines


def _filled(text: str) -> list[str]:
    return textwrap.wrap(text, _LINE_WIDTH, break_on_hyphens=False)


def _name_text(name: object) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return shorten(printable(f"{name:.0f}" if whole else name), _NAME_WIDTH)


def _signal_rows(signals: pd.DataFrame, higher: str) -> list[str]:
    rows, count = [], signals["signal"].nunique()
    for number, members in signals[signals["signal"] <= _TOP_SIGNALS].groupby("signal"):
        best, others = members.iloc[0], list(map(_name_text, members["feature"].iloc[1:]))
        more = f" +{len(others) - 1:,}" if len(others) > 1 else ""
        rows.append(
            {
                "signal": number,
                "best member": _name_text(best["feature"]),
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
    frame = rows[columns].set_axis(pd.Index(map(_name_text, labels(rows)), name=title))
    return [f"  {line}" for line in format_table(frame).split("\n")]


def _wrapped(names: list[str]) -> list[str]:
    """Fill lines with names, never breaking one."""
    words = [f"{_name_text(name)}," for name in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        words.append(f"and {len(names) - _MOST_NAMES:,} more,")
    lines = [" "]
    for word in words:
        if display_width(f"{lines[-1]} {word}") > _LINE_WIDTH:
            lines.append(" ")
        lines[-1] += f" {word}"
    return [*lines[:-1], lines[-1][:-1]]
