"""The findings in the sentences that the terminal and the report share.

They hold no names of the user's, so that each place can set those in its own way.
"""

from copuladask.checks import ADJUSTMENTS
from copuladask.io.places import is_placed
from copuladask.messages import counted
from copuladask.methods.multiplicity import significance_cut
from copuladask.report import accuracy
from copuladask.report.findings import LARGE_BACKGROUND, Findings, Scan
from copuladask.store.run_info import RunInfo

_MARKERS = (
    "The response largely follows the table's main axes, such as cell types or ancestry, so a "
    "signal may mark a group of samples and not be a cause."
)
_CURVED = " Some effect is clearly curved, as a recessive allele's is; --curves shows how."
_TUNED = ". It is tuned, and so too high; --validate nested gives a figure to publish"
_PARTS = {
    "chromosomes": "chromosome",
    "clusters": "cluster of correlated features",
    "region": "region",
}


def sentences(found: Findings) -> dict[str, str]:
    """What there is to say of one response, by topic. A topic that does not apply is absent."""
    said = {
        "nothing": _nothing(found),
        "only_tests": _only_tests(found),
        "signals": _signals(found),
        "distinct": _distinct(found),
        "gene_sets": _gene_sets(found),
        "curves": _curves(found),
        "power": _power(found),
        "scan": _scan(found),
        "why": _why(found),
        "other_scan": _other_scan(found),
        "inflation": _inflation(found),
        "heritability": _heritability(found),
        "background": _background(found),
        "accuracy": accuracy.sentence(found.info),
        "caution": _caution(found),
    }
    return {topic: text for topic, text in said.items() if text}


def title(found: Findings) -> str:
    """The conclusion, in words that the response's name ends."""
    if found.lead == "signals":
        return f"{counted(found.n_signals, 'signal')}{_chromosomes(found)} for"
    if found.lead == "scan":
        return f"{_are(len(found.associated), _noun(found))} associated with"
    if found.lead == "tests":
        return f"{_are(len(found.needed), _noun(found))} significant, given the others, for"
    if found.lead == "sets":
        return f"{_are(found.info['gene_sets']['significant'], 'set')} associated with"
    if found.lead == "curves":
        return f"{counted(found.info['curves']['significant'], 'curved effect')} on"
    if found.lead == "lasso":
        return "Features selected to predict"
    if found.is_heritable:
        return f"No single {_noun(found)} stands out for"
    return f"No {_noun(found)} was found to be associated with"


def counted_responses(info: RunInfo, count: int) -> str:
    return f"{count:,} classes" if "classes" in info else counted(count, "response")


def across_responses(info: RunInfo) -> dict[str, str]:
    """What was "found" of many responses, their "adjustment", and how they were "held_out"."""
    counts, settings = info["counts"], info["settings"]
    method, fitted = ADJUSTMENTS[settings["adjust"]][0], counted_responses(info, counts["fitted"])
    found, adjustment = [], ""
    if settings.get("signals"):
        found.append(f"Signals were found for {counts['with_signals']:,} of {fitted}.")
        adjustment = "Each response's signals are as in a run of its own, with no such adjustment."
    if count := counts.get("only_associated"):
        which = f"{count:,} with no signal" if settings.get("signals") else f"{count:,} of {fitted}"
        found.append(f"For {which}, the scan finds features that are associated by themselves.")
    if counts["tested"]:
        found.append(
            f"For {counts['significant']:,} of {fitted}, some feature is needed given all the "
            f"others, at {significance_cut(settings['level']):g} across responses."
        )
        adjustment = (
            f"A response's p_value is the least of its features', after {method} adjustment over "
            f"them. Its p_adjusted is that value after {method} adjustment over the {fitted}. "
            f"Its counts of features are within it alone. {adjustment}"
        )
    else:
        adjustment = "No feature was tested, so nothing is adjusted across responses."
    how = "in outer folds that repeat the fit"
    if "validation" not in info:
        how = "by cross-validation" + _TUNED * ("validate" in settings)
    return {
        "found": " ".join(found) or f"Fitted {fitted}.",
        "adjustment": adjustment.strip(),
        "held_out": how,
        "classifier": accuracy.sentence(info) if "classes" in info else "",
    }


def _chromosomes(found: Findings) -> str:
    """How many chromosomes the signals are on, if each has a place."""
    best = found.signals.drop_duplicates("signal")
    if found.n_signals == 1 or not found.are_variants or not is_placed(best).all():
        return ""
    return f" on {counted(best['chromosome'].nunique(), 'chromosome')}"


def _noun(found: Findings) -> str:
    return "variant" if found.are_variants else "feature"


def _are(count: int, noun: str) -> str:
    return f"{counted(count, noun)} {'is' if count == 1 else 'are'}"


def _percent(share: float) -> str:
    if share > 0.9:
        return "nearly all"
    return "under 1%" if share < 0.01 else f"about {share:.0%}"


def _nothing(found: Findings) -> str:
    if found.lead != "nothing":
        return ""
    if found.is_heritable:
        return (
            f"No single {_noun(found)} stands out, though together they explain part of the "
            "response: its causes may be many and small."
        )
    return f"Nothing was found: no {_noun(found)} stands out from chance."


def _only_tests(found: Findings) -> str:
    if found.lead != "tests" or found.scan is None:
        return ""
    others = "the scan and the signals do" if found.were_signals_sought else "the scan does"
    return (
        f"Only the de-biased test finds something, and {others} not confirm it. That can be "
        "chance, or an effect that shows only once other features are held fixed."
    )


def _signals(found: Findings) -> str:
    if not found.were_signals_sought:
        return ""
    noun = _noun(found)
    if not found.n_signals:
        return (
            f"Found no signal: no {noun}, and no set of {noun}s that move together, has enough "
            "evidence of an effect of its own. That does not show that none matters."
        )
    is_curved = "curved" in (found.info["signals"] or ())
    members = "linked variants" if found.are_variants else "features that move together"
    return (
        f"Found {counted(found.n_signals, 'signal')}. A signal is a set of {members}, and with "
        f"probability {100 * found.info['settings']['signal_level']:g}% one of them has an effect "
        f"of its own.{_CURVED * (is_curved and 'curves' not in found.info)}"
    )


def _distinct(found: Findings) -> str:
    if not (found.n_signals and found.is_left_out and "distinct" in found.signals):
        return ""
    total, count = found.n_signals, int(found.signals.drop_duplicates("signal")["distinct"].sum())
    is_locus, part = found.background["kind"] != "clusters", _PARTS[found.background["kind"]]
    around = f"the rest of the {part}" if is_locus else f"the whole {part}"
    if count == total:
        return f"{'It' if total == 1 else 'Each'} is distinct, and stands out even from {around}."
    if count:
        which = "1 is distinct, and stands" if count == 1 else f"{count:,} are distinct, and stand"
        rest = "other" if total - count == 1 else f"other {total - count:,}"
        start = f"Of the signals, {which} out even from {around}. For the {rest},"
    else:
        start = f"{'It is not' if total == 1 else 'None is'} distinct from {around}:"
    real = "the locus is real" if is_locus else "the association is real"
    return (
        f"{start} {real}, but it may be many small {'linked' if is_locus else 'correlated'} "
        "causes, so its members' probabilities may be too sure."
    )


def _gene_sets(found: Findings) -> str:
    if (facts := found.info.get("gene_sets")) is None:
        return ""
    count, method = facts["significant"], ADJUSTMENTS[found.info["settings"]["adjust"]][0]
    against = "chance allows" if found.background.get("kind") == "none" else "the table at large"
    text = (
        f"Of {counted(facts['tested'], 'set')}, {f'{count:,}' if count else 'none'} "
        f"{'are' if count > 1 else 'is'} more associated with the response than {against}, after "
        f"{method} adjustment."
    )
    if found.lead == "sets":
        text += f" No single {_noun(found)} stands out, but the members do together."
    return text + " Sets that share members may be one finding." * (count > 1)


def _curves(found: Findings) -> str:
    if (facts := found.info.get("curves")) is None:
        return ""
    count, method = facts["significant"], ADJUSTMENTS[found.info["settings"]["adjust"]][0]
    if not facts["tested"]:
        return f"No {_noun(found)} has enough distinct values for a curve."
    what = "dominance" if found.are_variants else "a curved effect"
    return (
        f"Of {counted(facts['tested'], _noun(found))}, {f'{count:,}' if count else 'none'} "
        f"{'show' if count > 1 else 'shows'} {what}, after {method} adjustment."
        + " Some may only echo a neighbour's curve."
        * (count > 1)
    )


def _power(found: Findings) -> str:
    if found.n_signals or not (facts := found.info.get("signals")):
        return ""
    # The figure is for a feature that is unrelated to the rest. One that explains more, and is in
    # no signal, shows that it does not hold in this table.
    tables = [found.needed, *(scan.table for scan in (found.marginal, found.mixed) if scan)]
    share = facts["detectable_share"]
    if found.is_broad or any((rows["estimate"] ** 2 >= share).any() for rows in tables):
        return ""
    return (
        f"With {counted(found.info['counts']['samples_used'], 'sample')}, a {_noun(found)} must "
        f"explain {_percent(share)} of the variance to be in a signal 4 times in 5."
    )


def _passing(scan: Scan, found: Findings) -> str:
    """How many features a scan finds, and by which rule."""
    method, count = found.info["settings"]["adjust"], len(scan.found)
    rate = f"at a false discovery rate of {100 * found.cut:g}%"
    after = f"after {ADJUSTMENTS[method][0]} adjustment"
    if not count:
        return f"no {_noun(found)}, {after}"
    number = f"{count:,} of {counted(len(scan.table), _noun(found))}"
    if found.are_variants and found.is_mapped:
        number += f", on {counted(scan.found['chromosome'].nunique(), 'chromosome')},"
    if scan.is_by_fdr:
        return f"{number} {rate}, though none {after}"
    more = f", and {scan.discoveries:,} {rate}" * (scan.discoveries > count and method != "bh")
    return f"{number} {after}{more}"


def _result_of(scan: Scan, found: Findings) -> str:
    if scan.is_mixed:
        held = "relatedness" if found.are_variants else "the background"
        return f"The mixed-model scan, which allows for {held}, finds {_passing(scan, found)}."
    fixed = "only the covariates" if found.info["covariates"] else "nothing"
    return f"Associated by itself, with {fixed} held fixed: {_passing(scan, found)}."


def _scan(found: Findings) -> str:
    if (scan := found.scan) is None:
        return ""
    may_echo = len(scan.found) > 1 and not scan.is_mixed and not _why(found)
    return (
        _result_of(scan, found) + " Many may only echo a neighbour, or the background." * may_echo
    )


def _why(found: Findings) -> str:
    """Why the features that lead are in no signal."""
    if found.lead != "scan" or not found.were_signals_sought:
        return ""
    if found.n_signals:
        start = "The strongest of them is in no signal"
    elif len(found.needed) or len(found.associated) == 1:
        start = "There is no signal"
    else:
        start = f"No one {_noun(found)} is singled out as a cause"
    facts, strongest = found.info.get("signals"), found.associated.index[0]
    is_absorbed = facts and facts["background_share"] >= LARGE_BACKGROUND
    if found.mixed is not None:
        is_absorbed = is_absorbed and strongest not in found.mixed.found.index
    if not is_absorbed:
        return (
            f"{start}, because the evidence is too weak for that, or is shared among "
            f"{_noun(found)}s that are too loosely correlated to make one set."
        )
    if not found.is_broad:
        return f"{start}, because the rest of the table together explains much the same."
    return (
        f"{start}, because the response goes with a broad change in the table: what each of these "
        "features says of it, the others together say too. A disease or a cell type can make such "
        "a change, and so can relatedness or an unrecorded batch."
    )


def _other_scan(found: Findings) -> str:
    marginal, mixed = found.marginal, found.mixed
    if marginal is None or mixed is None or not len(marginal.found):
        return ""
    if found.scan is marginal:
        is_absorbed = found.is_broad and not len(mixed.found)
        usual = " That is usual for a broad response, since the background holds the change itself."
        return _result_of(mixed, found) + usual * is_absorbed
    if len(marginal.found) <= len(mixed.found):
        return ""
    return (
        f"With no allowance for relatedness, {len(marginal.found):,} would be associated "
        f"(λ = {marginal.inflation:.2f}), so use mixed_p and not marginal_p."
    )


def _inflation(found: Findings) -> str:
    if (scan := found.mixed or found.marginal) is None:
        return ""
    if found.is_left_out and scan.is_mixed:
        meaning = (
            f"Each {_noun(found)}'s own {_PARTS[found.background['kind']]} is left out of the "
            "background, so a response with many causes lifts it above 1 without any confounding."
        )
    elif scan.is_mixed:
        meaning = "Well above 1, it suggests confounding that the background misses."
    else:
        meaning = "Many real effects lift it, and so do relatedness and unrecorded batches."
    return (
        f"{'The mixed-model scan' if scan.is_mixed else 'The scan'} has λ = {scan.inflation:.2f}: "
        f"its median test statistic, over that of pure noise. {meaning}"
    )


def _heritability(found: Findings) -> str:
    if "heritability" not in (facts := found.background):
        return ""
    share = f"{facts['heritability']:.0%} (standard error {facts['heritability_se']:.0%})"
    variance = "the variance" + " within batches" * ("batches" in found.info["counts"])
    variance += " that the covariates leave" * bool(found.info["covariates"])
    if is_genetic := facts["kind"] == "given" or found.are_variants:
        source = (
            "The given kinship explains"
            if facts["kind"] == "given"
            else "All variants together explain"
        )
        text = f"{source} {share} of {variance}: that is the heritability."
    else:
        text = f"All features together explain {share} of {variance}."
        text += " If they are genotypes, that is the heritability." * (
            "frequency" in found.features
        )
    if is_genetic and found.info.get("classes"):
        text += " It is on the observed scale of the two classes, not that of liability."
    return text + " That can't be told from none." * (not found.is_heritable)


def _background(found: Findings) -> str:
    if not (facts := found.info.get("signals")) or found.background.get("kind") == "none":
        return ""
    share, whole, parts = facts["background_share"], found.background.get("heritability"), []
    # Without signals it is a second estimate of the same share, which would only confuse.
    if whole is None or (found.n_signals and share <= whole):
        size = _percent(share)
        size = f"Beside the signals, {size}" if found.n_signals else size.capitalize()
        parts.append(
            f"{size} of the variance is background: relatedness, unrecorded batches, or many "
            "effects too small to find singly."
        )
    if found.n_signals and facts["follows_structure"] and share >= LARGE_BACKGROUND:
        parts.append(_MARKERS)
    return " ".join(parts)


def _caution(found: Findings) -> str:
    """A warning of `unconfirmed`, whose names must follow it."""
    if not (count := len(found.unconfirmed)):
        return ""
    missed = " and not found by the mixed-model scan" * (found.mixed is not None)
    return (
        "The background is large, and the de-biased p-values don't allow for it. Be wary of the "
        f"{f'{count:,} that are' if count > 1 else 'one that is'} in no signal{missed}:"
    )
