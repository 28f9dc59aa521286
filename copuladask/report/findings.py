"""What a run found, in the sentences and lists that the terminal and the report share.

The sentences hold no names of the user's, so that each place can set those in its own way.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from copuladask.checks import ADJUSTMENTS
from copuladask.display import label, labels
from copuladask.messages import counted
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.response import headline
from copuladask.store.run_info import Counts, RunInfo, SignalFacts
from copuladask.study.covariates import Coding, column_names

# At this share Holm had a false finding in a tenth of the runs planted on the HIV table, and at 0.3
# in up to a third.
LARGE_BACKGROUND = 0.1
# Enough to recognise a locus or a pathway by.
_NAMED = 5
# The status in `summary.tsv` of a response that was fitted.
FITTED = "ok"
_MARKERS = (
    "The response largely follows the table's main axes, such as cell types or ancestry, so a "
    "signal may mark a group of samples and not be a cause."
)


def response_of(info: RunInfo) -> str:
    """The response as the table spells it. Format 1 has only the name that was asked for."""
    return info.get("response", str(info["settings"]["response"]))


def coding_of(info: RunInfo) -> Coding:
    """The covariates of one response, with their levels."""
    coding = info["covariates"]
    assert isinstance(coding, dict)
    return coding


def features_of(info: RunInfo, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a response's table that are not covariates."""
    return table[~table.index.isin(column_names(coding_of(info)))]


def strongest_first(summary: pd.DataFrame) -> pd.DataFrame:
    """The responses that were fitted, by p-value, then by having a signal, then by accuracy."""
    fitted = summary[summary["status"] == FITTED]
    has_none = fitted["signals"].fillna(0).to_numpy(int) == 0
    return fitted.iloc[np.lexsort((-fitted["held_out"], has_none, fitted["p_value"]))]


def top_label(row: pd.Series) -> str:
    return "-" if pd.isna(row["top_feature"]) else label(row["top_feature"], row.get("top_symbol"))


def listed_settings(info: RunInfo, correlation: str = "") -> dict[str, str]:
    """What a report lists of the inputs and the settings, by label."""
    settings = info["settings"]
    files = {role.title(): info["input"].get(role) or "" for role in ("phenotypes", "annotations")}
    where = [f"{name} is {' or '.join(kept)}" for name, kept in settings.get("where", {}).items()]
    listed = {
        **{k: ", ".join(Path(path).name for path in v.split(", ")) for k, v in files.items()},
        "Layer": settings.get("layer"),
        "Samples where": "; ".join(where),
        "Event": ", ".join(settings.get("event", ())),
        "Covariates": ", ".join(info["covariates"]),
        "Group": settings.get("group"),
        "Batch": settings.get("batch"),
        "Correlation": correlation,
        "Cross-validation": "{folds} folds, rule {rule}, seed {seed}".format(**settings),
        "Features tested": settings["infer"],
    }
    return {name: text for name, text in listed.items() if text}


def design_of(info: RunInfo) -> list[str]:
    """A few words on the groups and the batches, to follow the number of samples."""
    counts, words = info["counts"], []
    if "pooled" in counts:
        words.append(f"pooled from {counts['pooled']:,}")
    if "groups" in counts:
        words.append(f"in {counted(counts['groups'], 'group')}")
    if "batches" in counts:
        words.append(f"in {counts['batches']:,} batches")
    return words


def sentences(info: RunInfo) -> dict[str, str]:
    """Whichever of "signals", "background", "caution", "marginal" and "accuracy" apply."""
    said = {"marginal": _marginal(info), "accuracy": _accuracy(info)}
    if found := info.get("signals"):
        share = found["background_share"]
        said["signals"] = _signals(found, info["settings"]["signal_level"], info["counts"])
        said["background"] = (
            f"{_percent(share).capitalize()} of the variance is background: relatedness, "
            "unrecorded batches, or many effects too small to find singly. "
        )
        may_be_markers = found["follows_structure"] and found["count"] and share >= LARGE_BACKGROUND
        said["background"] += _MARKERS if may_be_markers else "The signals allow for it."
        if share >= LARGE_BACKGROUND and info["counts"]["tested"]:
            said["caution"] = (
                "The background is large, and the de-biased p-values don't allow for it, nor do "
                "those of each feature by itself. Be wary of a finding that is in no signal."
            )
    return {name: text for name, text in said.items() if text}


def strongest_alone(info: RunInfo, features: pd.DataFrame) -> list[str]:
    """Name the first few of the features that are associated by themselves."""
    if not (count := min(info["counts"].get("associated") or 0, _NAMED)):
        return []
    sizes = features["marginal"][features["marginal_p"].notna()].abs()
    return labels(features.loc[sizes.nlargest(count).index])


def across_responses(info: RunInfo) -> dict[str, str]:
    """What was "found" of many responses, and how their "adjustment" is made."""
    counts, settings = info["counts"], info["settings"]
    method, fitted = ADJUSTMENTS[settings["adjust"]][0], counted(counts["fitted"], "response")
    found, adjustment = [], ""
    if settings.get("signals"):
        found.append(f"Signals were found for {counts['with_signals']:,} of {fitted}.")
        adjustment = "Each response's signals are as in a run of its own, with no such adjustment."
    if counts["tested"]:
        found.append(
            f"For {counts['significant']:,} of {fitted}, some feature is needed given all the "
            f"others, at {significance_cut(settings['level']):g} across responses."
        )
        adjustment = (
            f"A response's p_value is the least of its features', after {method} adjustment over "
            f"them. Its p_adjusted is that value after {method} adjustment over the {fitted}. "
            f"Its count of significant features is within it alone. {adjustment}"
        )
    else:
        adjustment = "No feature was tested, so nothing is adjusted across responses."
    return {"found": " ".join(found) or f"Fitted {fitted}.", "adjustment": adjustment.strip()}


def _percent(share: float) -> str:
    if share > 0.9:
        return "nearly all"
    return "under 1%" if share < 0.01 else f"about {share:.0%}"


def _signals(found: SignalFacts, level: float, counts: Counts) -> str:
    if count := found["count"]:
        return (
            f"Found {counted(count, 'signal')}. A signal is a set of features that move together, "
            f"and with probability {100 * level:g}% one of them has an effect of its own."
        )
    size, samples = found["detectable_share"], counted(counts["samples_used"], "sample")
    return (
        "Found no signal: no feature, and no set of features that move together, stands out "
        f"enough. That does not show that none matters. With {samples}, a feature must explain "
        f"{_percent(size)} of the variance to be found 4 times in 5."
    )


def _marginal(info: RunInfo) -> str:
    if (count := info["counts"].get("associated")) is None:
        return ""
    fixed = "only the covariates" if info["covariates"] else "nothing"
    number = counted(count, "feature") if count else "no feature"
    echo = " Many may only echo a neighbour, or the background." if count > 1 else ""
    return f"Associated by itself, with {fixed} held fixed: {number}, after adjustment.{echo}"


def _accuracy(info: RunInfo) -> str:
    def score(found: dict[str, float]) -> str:
        return "{} {:.2f}".format(*headline(found))

    held_out, parts = info.get("held_out", {}), []
    if lasso := held_out.get("lasso"):
        parts.append(f"{score(lasso)} for the Lasso, by cross-validation")
    if signals := held_out.get("signals"):
        parts.append(
            f"{score(signals)} for the signal model, by a formula that flatters small tables"
        )
    helped = ", with the covariates" if info["covariates"] else ""
    helped += ", within batches" * ("batches" in info["counts"])
    helped += ", for new groups" * ("groups" in info["counts"])
    return f"Held-out accuracy{helped}: {'; '.join(parts)}." if parts else ""
