"""The methods paragraph of a report, for pasting into a paper.

It is written from `run.json` alone, so it tells what the run did even if another release opens it.
What an earlier release did not record is left unsaid.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import cast

from copuladask.checks import ADJUSTMENTS
from copuladask.display import shorten
from copuladask.measures import AUTO, as_name, measure_named
from copuladask.messages import counted
from copuladask.methods.background.kinship import LEADING_AXES, MOST_SAMPLES
from copuladask.methods.multiplicity import significance_cut
from copuladask.report.findings import coding_of, response_of
from copuladask.store.run_info import Counts, RunInfo, Settings
from copuladask.study.counts import TOTAL

# A measure that is not here goes by its title.
_MEASURES = {
    "tau-b": "Kendall's tau-b, as sin(πτ/2)",
    "latent": "Kendall's tau-a, inverted as for normal variables that are cut into levels",
    "normal-scores": "the normal scores of the ranks (Klaassen and Wellner 1997)",
    "spearman": "Spearman's rho, as 2 sin(πρ/6)",
}
_RULES = {
    "min": "the penalty that had the least held-out error",
    "1se": "the largest penalty within one standard error of the least held-out error",
}
_LEFT_OUT = {
    "covariate": "in which a covariate was missing",
    "group": "with no known group",
    "batch": "with no known batch",
    "constant batch": "from batches within which the response did not vary",
}
_POOLED = {"counts": "summing the counts", "scores": "averaging the features' normal scores"}
_LIBRARIES = {
    "python": "Python",
    "numpy": "NumPy",
    "scipy": "SciPy",
    "pandas": "pandas",
    "scikit-learn": "scikit-learn",
    "numba": "Numba",
    "dask": "Dask",
}
# What each kind of background leaves out, for a feature that is tested.
_BACKGROUNDS = {
    "chromosomes": (
        "each feature was judged against a background that left out its own chromosome (Yang et "
        "al. 2014)"
    ),
    "clusters": (
        "the features were clustered by correlation (average linkage), whole clusters were packed "
        "into {parts}, and each feature was judged against a background that left out its own part "
        "but kept any leading principal components that could be hidden factors"
    ),
    "region": "the background was made of the features outside the region that was analysed",
    "whole": "the background held all features, including the one being judged",
}
# These only bound the page.
_MOST_NAMES, _NAME_WIDTH = 15, 1000


def paragraph(info: RunInfo, fits: Sequence[RunInfo], of_steps: Iterable[str]) -> list[str]:
    """All the sentences, around those of the steps. `fits` has each response that was fitted."""
    data = [*_data(info, fits), *_preparation(info["settings"])]
    data += [*_missing(fits), *_design(info["settings"], fits), *_model(fits)]
    return [*data, *of_steps, software(info, fits)]


def _data(info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
    counts = info["counts"]
    if "confusion" in info:
        subject = (
            f"each of the {len(fits):,} classes of {_name(info['response'])}, against the rest,"
        )
    elif "responses" in info:
        subject = "each of " * (len(fits) > 1) + counted(len(fits), "response")
    else:
        subject = _name(response_of(info))
        if len(classes := info.get("classes", [])) == 2:
            subject += f" ({_name(classes[1])} against {_name(classes[0])})"
    yield (
        f"We related {subject} to {_count(fits, 'features', 'feature')} in "
        f"{_count(fits, 'samples_used', 'sample')} by high-dimensional Gaussian copula regression "
        "(Cai and Zhang 2018), which uses only the ranks of each variable."
    )
    if "responses" in info:
        if refused := counts["responses"] - counts["fitted"]:
            yield f"Another {counted(refused, 'response')} could not be fitted."
        if any(_without_response(fit["counts"]) for fit in fits):
            yield "Each response was fitted to the samples in which it was known."
    elif lacking := _without_response(counts):
        yield f"We left out another {counted(lacking, 'sample')} with no known response."


def _without_response(counts: Counts) -> int:
    used = counts.get("pooled", counts["samples_used"])
    return counts["samples"] - used - sum(counts.get("left_out", {}).values())


def _missing(fits: Sequence[RunInfo]) -> Iterable[str]:
    for reason, clause in _LEFT_OUT.items():
        if any(counts := [fit["counts"].get("left_out", {}).get(reason, 0) for fit in fits]):
            yield f"We left out {_range(counts, 'sample')} {clause}."
    if any("missing_values" in fit["counts"] for fit in fits):
        yield (
            f"Values were missing in {_count(fits, 'incomplete_features', 'feature')} "
            f"({_count(fits, 'missing_values', 'value')} in all). The Lasso and its "
            "tests used the samples that had both of each pair of variables. The other analyses "
            "gave a missing value the mean score, or for the features of a credible set imputed it "
            "from correlated features."
        )


def _design(settings: Settings, fits: Sequence[RunInfo]) -> Iterable[str]:
    if batched := [fit for fit in fits if "batches" in fit["counts"]]:
        yield (
            f"Variables were ranked within each {_name(settings['batch'])} "
            f"({_count(batched, 'batches', 'value')}), which allows each its own increasing "
            "transformation of every variable."
        )
    for kind, how in _POOLED.items():
        if pooled := [fit for fit in fits if fit.get("pseudobulk") == kind]:
            which = f"For {counted(len(pooled), 'response')} that did not vary" * (len(fits) > 1)
            if kind == "scores" and "batch" in settings:
                how += f" (made within each {_name(settings['batch'])})"
            means = " and averaging the covariates" * bool(pooled[0]["covariates"])
            yield (
                f"{which or 'As the response did not vary'} within any {_name(settings['group'])}, "
                f"{_count(pooled, 'pooled', 'row')} were pooled into one sample for each "
                f"(pseudobulk), by {how}{means}."
            )
    if grouped := [fit for fit in fits if "groups" in fit["counts"]]:
        which = f"For {counted(len(grouped), 'response')}, each" * (len(grouped) < len(fits))
        yield (
            f"{which or 'Each'} {_name(settings['group'])} ({_count(grouped, 'groups', 'group')}) "
            "had a random intercept, whose variance was estimated by restricted maximum "
            "likelihood, and the scores were transformed to independence by it (generalised least "
            "squares). Folds kept each group whole, and marginal tests had Satterthwaite's degrees "
            "of freedom (Satterthwaite 1946)."
        )


def _preparation(settings: Settings) -> Iterable[str]:
    for name, values in settings.get("where", {}).items():
        yield f"Only samples whose {_name(name)} was {_names(values, 'or')} were used."
    if order := settings.get("order"):
        yield f"The order of the response's values was {_names(order)}."
    if layer := settings.get("layer"):
        yield f"Values were taken from the layer {_name(layer)}."
    if settings["drop"]:
        yield f"We excluded {_names(settings['drop'])} beforehand."
    if share := settings.get("min_varying"):
        yield (
            f"Features were kept if at least {_percent(share)} of the samples differed from their "
            "commonest value."
        )
    if settings.get("per_total"):
        yield "Counts were divided by each sample's total."


def _model(fits: Sequence[RunInfo]) -> Iterable[str]:
    coding = {name: levels for fit in fits for name, levels in coding_of(fit).items()}
    if coding:
        names = [
            "the total count" if name == TOTAL else _name(name) + " (categorical)" * bool(levels)
            for name, levels in coding.items()
        ]
        yield f"We adjusted for {_joined(names)}, with no penalty."
    if "events" in fits[0]["counts"]:
        yield (
            f"Times were right-censored ({_count(fits, 'events', 'event')}), and each was replaced "
            "by its expected normal score under the Kaplan–Meier curve (Kaplan and Meier 1958). "
            "This assumes that censoring is independent of the time and the features, and a "
            "positive coefficient means a longer time."
        )


def lasso(info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
    settings = info["settings"]
    # Release 0.1 had only Kendall's tau, and recorded only its form.
    used = Counter(as_name(fit.get("correlation", "kendall"), settings["ties"]) for fit in fits)
    titles = [
        _MEASURES.get(name.key, measure_named(name).title)
        + f" for {counted(count, 'response')}" * (len(used) > 1)
        for name, count in used.items()
    ]
    yield f"Correlations were estimated from {', and from '.join(titles)}."
    if as_name(settings.get("correlation", "kendall"), settings["ties"]) == AUTO:
        reasons = {fit["correlation_reason"] for fit in fits}
        why = (
            f"because {reasons.pop()}"
            if len(reasons) == 1
            else "by the ties and by how the features vary together"
        )
        yield f"The measure was chosen automatically, before any fit, {why}."
    penalty = f"λ = {fits[0]['alpha']:.3g}; " * (len(fits) == 1)
    kind = "A Lasso (Tibshirani 1996)"
    if "l1_ratio" in settings:
        kind = f"An elastic net (Zou and Hastie 2005) with an L1 ratio of {settings['l1_ratio']:g}"
    yield (
        f"{kind} was fitted with {_RULES[settings['rule']]} in "
        f"{settings['folds']}-fold cross-validation ({penalty}random seed {settings['seed']})."
    )
    if fits[0].get("is_joint"):
        yield (
            "The responses were fitted jointly, with the penalty on the length of each feature's "
            "coefficients, so that all had the same features (Yuan and Lin 2006)."
        )
    if "confusion" in info:
        yield (
            "The classes' probabilities came from a multinomial logistic regression on the "
            "held-out linear predictors."
        )


def validation(info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
    if not (validated := [fit for fit in fits if "validation" in fit]):
        return
    facts = validated[0]["validation"]
    folds = _range([fit["validation"]["folds"] for fit in validated], "outer fold")
    how = f"leaving out each {_name(facts['by'])} in turn ({folds})" if "by" in facts else folds
    within = ", and samples were compared within batches" * ("batches" in validated[0]["counts"])
    yield (
        f"Predictive accuracy was estimated by nested cross-validation, with {how}. The ranking, "
        f"the selection of features and all tuning were repeated without each{within}. Its 95% "
        "intervals were from the samples' influences on each measure, widened for the training "
        "samples that the folds share."
    )


def tests(info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
    settings = info["settings"]
    if any(fit["counts"]["tested"] for fit in fits):
        is_all = all(fit["counts"]["tested"] == fit["counts"]["features"] for fit in fits)
        number = _count(fits, "tested", "feature")
        if settings["infer"] == "selected":
            tested = f"the {number} that it selected and that could be tested"
        else:
            tested = "every feature" if is_all else f"the {number} that could be tested"
        yield (
            f"For {tested}, we computed {_percent(settings['level'])} confidence intervals and "
            "two-sided p-values, conditional on all other features, by de-biasing the Lasso with "
            "node-wise regressions (Zhang and Zhang 2014) and a degrees-of-freedom adjustment "
            "(after Bellec and Zhang 2022)."
        )
        over = "all features" + " and covariates" * any(fit["covariates"] for fit in fits)
        _, rate, citation = ADJUSTMENTS[settings["adjust"]]
        yield (
            f"P-values were adjusted over {over} to control {rate} ({citation}), "
            f"and called significant below {significance_cut(settings['level']):g}."
        )
        if len(fits) > 1:
            yield (
                "Each response's least adjusted p-value was then adjusted over the "
                f"{len(fits):,} responses by the same method."
            )
        elif (among := info.get("one_of_responses", 1)) > 1:
            yield f"They were not adjusted for the {among:,} responses that were analysed."
    else:
        yield "No de-biased intervals or p-values were computed."


def background(fits: Sequence[RunInfo]) -> Iterable[str]:
    if not (having := _with_background(fits)):
        return
    facts = [fit["background"] for fit in having]
    kinds = Counter(each["kind"] for each in facts)
    source = "a kinship matrix (the cross-products of all features' normal scores)"
    yield (
        "To allow for relatedness, unrecorded batches and many small effects, the response's "
        "normal scores had a random effect, the background, whose covariance was proportional to "
        f"{'a supplied kinship matrix' if 'given' in kinds else source}, with variance components "
        "by restricted maximum likelihood (after Zhou et al. 2013)."
    )
    for kind, clause in _BACKGROUNDS.items():
        if kind in kinds:
            which = f"For {counted(kinds[kind], 'response')}, " * (kinds[kind] < len(fits))
            parts = [each.get("parts", 0) for each in facts if each["kind"] == kind]
            sentence = which + clause.format(parts=_range(parts, "part"))
            yield f"{sentence[0].upper()}{sentence[1:]}."
    largest = max(fit["counts"]["samples_used"] for fit in having)
    if largest > MOST_SAMPLES and "given" not in kinds:
        pairs = [each["related_pairs"] for each in facts if "related_pairs" in each]
        close = ""
        if pairs:
            close = f", with a sparse matrix for {_range(pairs, 'pair')} of close relatives"
            close += " (after Jiang et al. 2019)"
        yield (
            f"With more than {MOST_SAMPLES:,} samples, the kinship matrix was approximated by up "
            f"to {LEADING_AXES} leading eigenvectors{close}."
        )
    if estimated := [each for each in facts if "heritability" in each]:
        is_genetic = (
            kinds.keys() & {"given", "chromosomes"} or "allele_effects" in fits[0]["counts"]
        )
        value = ""
        if len(fits) == 1:
            value = " as {heritability:.2f} (standard error {heritability_se:.2f})".format(
                **estimated[0]
            )
        yield (
            "The share of variance that the whole kinship matrix explained"
            f"{' after the covariates' * any(fit['covariates'] for fit in fits)}"
            f"{' (for genotypes, the heritability)' * bool(is_genetic)} was estimated{value} in a "
            "model with no single effects; its error is from the Fisher information."
        )


def _with_background(fits: Sequence[RunInfo]) -> list[RunInfo]:
    """The fits that had the background as a step, as those of releases 0.1 and 0.2 did not."""
    return [fit for fit in fits if fit.get("background", {}).get("kind", "none") != "none"]


def scan(fits: Sequence[RunInfo]) -> Iterable[str]:
    if fits[0]["counts"].get("associated") is None:
        return
    fixed = ", adjusted for the covariates alone" * any(fit["covariates"] for fit in fits)
    yield f"Marginal associations were correlations of normal scores{fixed}."
    if "background" not in fits[0]:
        return
    if is_mixed := bool(_with_background(fits)):
        yield (
            "In a mixed-model scan, each feature's normal scores had a generalised least-squares "
            "t-test, with the variance components fixed at their estimates under no association "
            "(Kang et al. 2010)."
        )
    yield (
        f"False discovery rates (q-values) were computed over the features"
        f"{' for each scan' * is_mixed} (Benjamini and Hochberg 1995)."
    )
    if any(fit["counts"].get("allele_effects") for fit in fits):
        how = "generalised least squares under the same background" if is_mixed else "least squares"
        yield (
            "The effect of one copy of the counted allele, in standard deviations of the "
            f"response's normal scores, was estimated from the allele counts by {how}, with a "
            "missing count taken as the mean."
        )


def signals(settings: Settings, fits: Sequence[RunInfo]) -> Iterable[str]:
    if "background" not in fits[0]:
        over = (
            "with a dense random effect of all features (after Zhou et al. 2013) to allow for "
            "relatedness and unrecorded batches"
        )
    else:
        over = "over that background" if _with_background(fits) else "with no background"
    yield (
        f"We sought {_percent(settings['signal_level'])} credible sets with a "
        f"sum-of-single-effects model (SuSiE; Wang et al. 2020) on normal scores, {over}, and kept "
        "the sets whose members all had an absolute correlation of at least 0.5."
    )
    if any("parts" in fit.get("background", {}) for fit in fits):
        yield (
            "A set was called distinct if it shared a member with a set that was found over a "
            "background of all features."
        )
    if any("curved" in (fit.get("signals") or ()) for fit in fits):
        yield "The sets allowed for any clearly curved effect of their best members."
    if fits[0].get("one_of_responses", len(fits)) > 1:
        yield "The sets were not adjusted for the number of responses."


def gene_sets(settings: Settings, fits: Sequence[RunInfo]) -> Iterable[str]:
    count = _range([fit["gene_sets"]["tested"] for fit in fits], "set")
    against = (
        "no association" if settings["background"] == "none" else "that of all features together"
    )
    yield (
        f"We tested {count} of features with a variance-component score statistic, compared with "
        f"{against}, with p-values by a saddlepoint approximation (Kuonen 1999) and "
        f"{ADJUSTMENTS[settings['adjust']][0]} adjustment over the sets. For the strongest, up to "
        "ten principal components were de-biased together, given all features outside the set."
    )


def curves() -> Iterable[str]:
    yield (
        "Each feature's departure from a straight line had a score test on the response's latent "
        "scale, given the strongest selected features, with Hermite polynomials of degree two and "
        "three or, for genotypes, a dominance term. Curves have simultaneous (Scheffé) bands."
    )


def software(info: RunInfo, fits: Sequence[RunInfo]) -> str:
    every = [info.get("first_versions"), *(fit["versions"] for fit in fits), info["versions"]]
    first, *later = dict.fromkeys(map(_release, filter(None, every)))
    if not later:
        return f"The analysis used {first}."
    return f"The analysis was begun with {first}, and completed or revised with {_joined(later)}."


def _release(versions: dict[str, str]) -> str:
    others = [f"{title} {versions[name]}" for name, title in _LIBRARIES.items() if name in versions]
    return f"copuladask {versions['copuladask']}" + f" ({', '.join(others)})" * bool(others)


def _count(fits: Sequence[RunInfo], key: str, noun: str) -> str:
    """One of the `Counts`, or its range over the responses."""
    return _range([cast(int, fit["counts"].get(key, 0)) for fit in fits], noun)


def _range(counts: Sequence[int], noun: str) -> str:
    return f"{min(counts):,} to " * (min(counts) < max(counts)) + counted(max(counts), noun)


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _name(name: object) -> str:
    return f"“{shorten(str(name), _NAME_WIDTH)}”"


def _names(names: Sequence[object], word: str = "and") -> str:
    return _joined(list(map(_name, names)), word)


def _joined(parts: list[str], word: str = "and") -> str:
    if len(parts) > _MOST_NAMES:
        parts = [*parts[: _MOST_NAMES - 1], f"{len(parts) - _MOST_NAMES + 1:,} others"]
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else parts[0]
