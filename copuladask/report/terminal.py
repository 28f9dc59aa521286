"""What `fit` prints of its results."""

import textwrap
from collections.abc import Callable

import pandas as pd

from copuladask.checks import ADJUSTMENTS
from copuladask.display import display_width, format_table, labels, printable
from copuladask.io.names import listed
from copuladask.io.places import region_of
from copuladask.messages import counted
from copuladask.model.fitted import LassoModel
from copuladask.report import accuracy, findings
from copuladask.report.findings import Findings
from copuladask.report.sentences import across_responses, counted_responses, sentences
from copuladask.store.run_info import RunInfo

# What one screen of a terminal holds; the table has the rest.
_TOP_ROWS, _TOP_SIGNALS, _TOP_RESPONSES = 10, 20, 20
# Enough to recognise a locus or a pathway by.
_NAMED = 5
_MOST_NAMES = 40
_LINE_WIDTH = 80


def summarise(
    info: RunInfo, table: pd.DataFrame, model: LassoModel, signals: pd.DataFrame | None
) -> list[str]:
    """The lines for one response. `table` has the features first, and then the covariates."""
    found, counts, coding = Findings(info, table, signals), info["counts"], info["covariates"]
    said, response = sentences(found), _name_text(findings.response_of(info))
    sizes = " ".join([counted(counts["samples_used"], "sample"), *findings.design_of(info)])
    sizes += f", {counted(len(found.features), 'feature')}"
    sizes += f", {counted(counts['events'], 'event')}" if "events" in counts else ""
    adjusted = f", adjusted for {', '.join(map(_name_text, coding))}" if coding else ""
    head = [
        f"Response {response}: {sizes}{adjusted}",
        *_filled(f"Correlation: {model.fit.choice}."),
    ]

    classes = (
        [] if model.response.classes is None else list(map(_name_text, model.response.classes))
    )
    higher = model.response.direction().format(name=response, second=classes and classes[1])
    first = [_signal_lines(found, said, higher), _scan_lines(found, said, higher, classes)]
    together = [_set_lines(found, said, higher), _curve_lines(found, said)]
    tests = _test_paragraphs(found, said, table.iloc[len(found.features) :], higher)
    paragraphs = [
        head,
        _said(said, "nothing", "only_tests"),
        *(tests if found.lead == "tests" else []),
        *(together if found.lead in ("sets", "curves") else []),
        *(first[::-1] if found.lead == "scan" else first),
        *([] if found.lead in ("sets", "curves") else together),
        _said(said, "heritability", "background"),
        [*_said(said, "accuracy"), *_cohort_rows(info)],
        _selected(found.features, response),
        *([] if found.lead == "tests" else tests),
    ]
    return [line for lines in paragraphs if lines for line in ("", *lines)][1:]


def _said(said: dict[str, str], *topics: str) -> list[str]:
    return _filled(" ".join(said[topic] for topic in topics if topic in said))


def _signal_lines(found: Findings, said: dict[str, str], higher: str) -> list[str]:
    if not found.n_signals:
        # Where the scan leads, it has said why there is none.
        return _said(said, *(() if "why" in said else ("signals",)), "power")
    return [*_said(said, "signals"), *_signal_rows(found, higher), *_said(said, "distinct")]


def _scan_lines(
    found: Findings, said: dict[str, str], higher: str, classes: list[str]
) -> list[str]:
    if "scan" not in said:
        return []
    has_inflation = found.are_variants and found.mixed is not None
    rest = _said(said, "other_scan", *(["inflation"] * has_inflation))
    if found.lead == "scan" or found.is_broad:
        return [
            *_said(said, "scan"),
            *_scan_rows(found, higher, classes),
            *_said(said, "why"),
            *rest,
        ]
    names = ", ".join(map(_name_text, labels(found.associated.iloc[:_NAMED])))
    return [*_filled(said["scan"] + f" The strongest: {names}." * bool(names)), *rest]


def _set_lines(found: Findings, said: dict[str, str], higher: str) -> list[str]:
    if not (top := found.sets[:_TOP_ROWS]):
        return _said(said, "gene_sets")
    table = pd.DataFrame(top).astype({"needed_p": float}).set_index("set")
    table["leading"] = [", ".join(found.leading_of(row)[:3]) for row in top]
    key = (
        f"Up means that more of the leading members goes with {higher}. needed_p, which is not "
        "adjusted, tests that the set adds something to all the features outside it."
    )
    shown = table[["size", "direction", "p_adjusted", "needed_p", "leading"]]
    return [*_said(said, "gene_sets"), *_indented(shown), *_filled(key)]


def _curve_lines(found: Findings, said: dict[str, str]) -> list[str]:
    if not (top := found.curves[:_TOP_ROWS]):
        return _said(said, "curves")
    names = pd.Index([found.label_of(row["feature"]) for row in top], name="feature")
    return [
        *_said(said, "curves"),
        *_indented(pd.DataFrame(top, names)[["curve_p_adjusted", "shape"]]),
    ]


def _cohort_rows(info: RunInfo) -> list[str]:
    """The main measure in each cohort that was left out."""
    facts, main = info.get("validation"), accuracy.main_row(info)
    if facts is None or "by" not in facts or main is None:
        return []
    cells: dict[str, dict[str, str]] = {}
    for row in info["accuracy"]:
        if row["measure"] == main["measure"] and row["held_out"] != "all":
            cells.setdefault(_name_text(row["held_out"]), {})[row["model"]] = (
                accuracy.with_interval(row)
            )
    table = pd.DataFrame.from_dict(cells, "index").fillna("-").iloc[:_TOP_RESPONSES]
    return _indented(table.rename_axis(_name_text(facts["by"]))) if cells else []


def _selected(features: pd.DataFrame, response: str) -> list[str]:
    if not len(selected := _by_lasso(features)):
        return [f"Selected no feature: none improved the prediction of {response}."]
    start = f"Selected {counted(len(selected), 'feature')} to predict with, the strongest first:"
    return [start, *_wrapped(labels(selected))]


def _by_lasso(features: pd.DataFrame) -> pd.DataFrame:
    strength = features["lasso"].abs()
    return features.loc[strength[strength > 0].sort_values(ascending=False, kind="stable").index]


def _test_paragraphs(
    found: Findings, said: dict[str, str], covariates: pd.DataFrame, higher: str
) -> list[list[str]]:
    settings, features, tested = found.info["settings"], found.features, found.tested
    # A run of an earlier release keeps the rows that it printed, significant or not.
    top = (found.needed if "background" in found.info else tested).iloc[:_TOP_ROWS]
    count = len(found.needed)
    if len(tested):
        members = found.members().dropna(subset="p_value")
        members = members if len(members) <= _TOP_SIGNALS else members.drop_duplicates("signal")
        top = tested[tested.index.isin([*top.index, *members.index[:_TOP_SIGNALS]])]
        rest = count - int((top["p_adjusted"] < found.cut).sum())
        total = len(features) + len(covariates)
        over = "" if settings["infer"] == "all" else f" over all {total:,}"
        lines = [
            "Needed given all the others (the de-biased test):",
            f"Tested {counted(len(tested), 'feature')}: {f'{count:,}' if count else 'none'} "
            f"significant at {found.cut:g} after {ADJUSTMENTS[settings['adjust']][0]} "
            f"adjustment{over}.",
            *_rows(top, "feature"),
            *([f"  and {rest:,} more significant"] * (rest > 0)),
        ]
    else:
        lines = _rows(_by_lasso(features).iloc[:_TOP_ROWS], "feature")
    paragraphs = [lines, _rows(covariates.iloc[:_TOP_ROWS], "covariate")]
    if len(tested) and (len(top) or len(covariates)):
        meaning = (
            f"A positive estimate means that higher values go with {higher}, with the other "
            "features held fixed. Its unit is standard deviations on a normal scale, and ci_low "
            f"to ci_high is its {100 * settings['level']:g}% confidence interval."
        )
        meaning += " A Cox model would give the opposite sign." * ("events" in found.info["counts"])
        paragraphs.append(_filled(meaning))
    if "caution" in said:
        paragraphs.append([*_said(said, "caution"), *_wrapped(labels(found.unconfirmed))])
    untested = features["status"][features["p_value"].isna()].value_counts()
    if len(untested := untested.drop("not-requested", errors="ignore")):
        reasons = ", ".join(f"{count:,} {status}" for status, count in untested.items())
        paragraphs.append([f"Could not be tested: {reasons}."])
    return paragraphs


def summarise_many(
    info: RunInfo, summary: pd.DataFrame, findings_of: Callable[[str], Findings]
) -> list[str]:
    """The lines for many responses."""
    counts, said = info["counts"], across_responses(info)
    adjusted = ", ".join(map(_name_text, info["covariates"]))
    of = f" of {_name_text(info['response'])}" if "classes" in info else ""
    lines = [
        f"{counted_responses(info, counts['responses'])}{of}: "
        f"{counted(counts['samples'], 'sample')}, "
        f"{counted(counts['features'], 'feature')}{f', adjusted for {adjusted}' * bool(adjusted)}",
        "",
        *_filled(f"{said['found']} {said['classifier']}"),
        "",
    ]
    top = findings.strongest_first(info, summary).iloc[:_TOP_RESPONSES]
    each = pd.DataFrame([_glance(findings_of(name)) for name in top.index], top.index)
    columns = ["samples", "signals", "associated", "significant", "held_out", "p_adjusted"]
    shown = top.join(each)[[*columns, "top feature"]].dropna(axis="columns", how="all")
    lines += _indented(shown.set_axis(pd.Index(map(_name_text, top.index), name="response")))
    lines += [f"  and {counts['fitted'] - len(top):,} more"] * (counts["fitted"] > len(top))
    measures = " or ".join(summary["held_out_as"].dropna().unique())
    meaning = "associated counts the scan's features, and significant the de-biased test's. "
    meaning += f"held_out is the Lasso's {measures}, {said['held_out']}. " * bool(measures)
    lines += ["", *textwrap.wrap(meaning + said["adjustment"], _LINE_WIDTH)]
    if len(refused := summary.index[summary["status"] != findings.FITTED]):
        lines += ["", f"Not fitted, for the reasons in the summary: {listed(refused)}."]
    return lines


def _glance(found: Findings) -> dict[str, object]:
    return {"associated": len(found.associated), "top feature": found.top_feature or "-"}


def _filled(text: str) -> list[str]:
    return textwrap.wrap(text, _LINE_WIDTH, break_on_hyphens=False, break_long_words=False)


def _name_text(name: object) -> str:
    whole = isinstance(name, float) and name.is_integer()
    return printable(f"{name:.0f}" if whole else name)


def _indented(frame: pd.DataFrame) -> list[str]:
    return [f"  {line}" for line in format_table(frame).split("\n")]


def _signal_rows(found: Findings, higher: str) -> list[str]:
    rows, signals = [], found.signals
    has_distinct = found.is_left_out and "distinct" in signals and not signals["distinct"].all()
    for number, members in signals[signals["signal"] <= _TOP_SIGNALS].groupby("signal"):
        best, (name, *others) = (
            members.iloc[0],
            map(_name_text, labels(members, members["feature"])),
        )
        row = {"signal": number, "best member": name}
        if "effect_allele" in members:
            row["allele"] = best["effect_allele"]
        row |= {
            "effect": f"{best['estimate']:+.2f}",
            "probability": f"{best['probability']:.2f}",
            "evidence": f"{best['log10_bayes_factor']:.1f}",
        }
        if has_distinct:
            row["distinct"] = "yes" if best["distinct"] else "no"
        if found.is_mapped and found.are_variants:
            row["members"] = len(members)
        else:
            more = f" +{len(others) - 1:,}" if len(others) > 1 else ""
            row["or one of"] = others[0] + more if others else "-"
        if found.is_mapped:
            row["position"] = region_of(members) or "-"
        rows.append(row)
    what = "counted allele" if found.are_variants else "feature"
    key = (
        f"With a positive effect, more of the {what} goes with {higher}. Evidence is the log10 "
        "Bayes factor: 2 is 100 to 1."
    )
    rest = [f"  and {found.n_signals - len(rows):,} more"] * (found.n_signals > len(rows))
    return [*_indented(pd.DataFrame(rows).set_index("signal")), *rest, *_filled(key)]


def _scan_rows(found: Findings, higher: str, classes: list[str]) -> list[str]:
    top = found.associated.iloc[:_TOP_ROWS]
    shown = pd.DataFrame({"correlation": top["estimate"], "p_value": top["p_value"]})
    key = f"With a positive correlation, more of the feature goes with {higher}." * (not classes)
    if classes:
        shown["higher in"] = [classes[is_up] for is_up in (top["estimate"] > 0).tolist()]
    if classes and "mean_0" in top:
        for at, name in enumerate(classes):
            shown[f"mean in {name}"] = top[f"mean_{at}"]
    if "effect_allele" in top:
        shown["allele"] = top["effect_allele"]
    if found.are_variants and found.is_mapped:
        shown["position"] = [region_of(top.iloc[[at]]) or "-" for at in range(len(top))]
    rest = len(found.associated) - len(top)
    lines = _indented(shown.set_axis(pd.Index(map(_name_text, labels(top)), name="feature")))
    return [*lines, *([f"  and {rest:,} more"] * (rest > 0)), *_filled(key)]


def _rows(rows: pd.DataFrame, title: str) -> list[str]:
    if rows.empty:
        return []
    columns = ["lasso"]
    if rows["p_value"].notna().any():
        columns += ["estimate", "ci_low", "ci_high", "p_value", "p_adjusted"]
    if not rows["status"].isin(["ok", "not-requested"]).all():
        columns += ["status"]
    frame = rows[columns]
    if "signal" in rows and rows["signal"].notna().any():
        frame = frame.assign(signal=["-" if pd.isna(at) else f"{at:.0f}" for at in rows["signal"]])
    return _indented(frame.set_axis(pd.Index(map(_name_text, labels(rows)), name=title)))


def _wrapped(names: list[str]) -> list[str]:
    """Fill lines with names, never breaking one."""
    words = [f"{_name_text(name)}," for name in names[:_MOST_NAMES]]
    if len(names) > _MOST_NAMES:
        words.append(f"and {len(names) - _MOST_NAMES:,} more,")
    lines = [" "]
    for word in words:
        if lines[-1].strip() and display_width(f"{lines[-1]} {word}") > _LINE_WIDTH:
            lines.append(" ")
        lines[-1] += f" {word}"
    return [*lines[:-1], lines[-1][:-1]]
