"""What a run found, in the sentences that the terminal and the report share.

They hold no names of the user's, so that each place can set those in its own way.
"""

from typing import Any

import pandas as pd

from copuladask.display import labels
from copuladask.messages import counted
from copuladask.methods.multiplicity import significance_cut
from copuladask.model.response import headline

# At this share Holm had a false finding in a tenth of the runs planted on the HIV table, and at 0.3
# in up to a third.
LARGE_BACKGROUND = 0.1
# Enough to recognise a locus or a pathway by.
_NAMED = 5
ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}
_MARKERS = (
    "The response largely follows the table's main axes, such as cell types or ancestry, so a "
    "signal may mark a group of samples and not be a cause."
)


def sentences(about: dict[str, Any]) -> dict[str, str]:
    """Give whichever of "signals", "background", "caution", "marginal" and "accuracy" apply."""
    said = {"marginal": _marginal(about), "accuracy": _accuracy(about)}
    if found := about.get("signals"):
        share = found["background_share"]
        said["signals"] = _signals(found, about["settings"]["signal_level"], about["counts"])
        said["background"] = (
            f"{_percent(share).capitalize()} of the variance is background: relatedness, "
            "unrecorded batches, or many effects too small to find singly. "
        )
        is_doubtful = found["follows_structure"] and found["count"] and share >= LARGE_BACKGROUND
        said["background"] += _MARKERS if is_doubtful else "The signals allow for it."
        if share >= LARGE_BACKGROUND and about["counts"]["tested"]:
            said["caution"] = (
                "The background is large, and the de-biased p-values don't allow for it, nor do "
                "those of each feature by itself. Be wary of a finding that is in no signal."
            )
    return {name: text for name, text in said.items() if text}


def strongest_alone(about: dict[str, Any], features: pd.DataFrame) -> list[Any]:
    """Name the first few of the features that are associated by themselves."""
    if not (count := min(about["counts"].get("associated") or 0, _NAMED)):
        return []
    sizes = features["marginal"][features["marginal_p"].notna()].abs()
    return labels(features.loc[sizes.nlargest(count).index])


def across_responses(about: dict[str, Any]) -> dict[str, str]:
    """Give what was "found" of many responses, and how their "adjustment" is made."""
    counts, settings = about["counts"], about["settings"]
    method, fitted = ADJUSTMENTS[settings["adjust"]], counted(counts["fitted"], "response")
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


def _signals(found: dict[str, Any], level: float, counts: dict[str, Any]) -> str:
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


def _marginal(about: dict[str, Any]) -> str:
    if (count := about["counts"].get("associated")) is None:
        return ""
    fixed = "only the covariates" if about["covariates"] else "nothing"
    number = counted(count, "feature") if count else "no feature"
    echo = " Many may only echo a neighbour, or the background." if count > 1 else ""
    return f"Associated by itself, with {fixed} held fixed: {number}, after adjustment.{echo}"


def _accuracy(about: dict[str, Any]) -> str:
    def score(found: dict[str, float]) -> str:
        return "{} {:.2f}".format(*headline(found))

    held_out, parts = about.get("held_out", {}), []
    if lasso := held_out.get("lasso"):
        parts.append(f"{score(lasso)} for the Lasso, by cross-validation")
    if signals := held_out.get("signals"):
        parts.append(
            f"{score(signals)} for the signal model, by a formula that flatters small tables"
        )
    helped = ", with the covariates" if about["covariates"] else ""
    return f"Held-out accuracy{helped}: {'; '.join(parts)}." if parts else ""
