"""What `cis` says of its results: on the terminal, on a page, and in a methods paragraph."""

import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from copuladask.display import format_table, labels
from copuladask.messages import counted
from copuladask.methods.cis.gene_test import DRAWS
from copuladask.store.run_info import RunInfo

_STATUSES = {
    "no-position": "no chromosome or position is known",
    "no-variants": "no variant in the window varies enough",
    "too-few-samples": "too few samples have a value",
    "constant": "the same value in every sample",
    "determined": "the covariates determine it",
}
# Genes on the terminal and on the page, and those that are drawn.
_PRINTED, _LISTED, _DRAWN = 10, 1000, 6
# Most variants that act on a gene are this near to its start.
_NEAR = 100_000


def _found(info: RunInfo, genes: pd.DataFrame) -> pd.DataFrame:
    """The genes that are found, the strongest first."""
    return genes.sort_values(["pval_beta", "pval_nominal"]).iloc[: info["counts"]["significant"]]


def _sentences(info: RunInfo, genes: pd.DataFrame) -> dict[str, str]:
    counts, settings, found = info["counts"], info["settings"], _found(info, genes)
    tested = counted(counts["tested"], "gene")
    said = {
        "found": f"{len(found):,} of {tested} {'has' if len(found) == 1 else 'have'} a variant "
        "nearby that goes with its level, at a false discovery rate of 5%."
    }
    if not len(found):
        said["found"] = (
            f"None of the {tested} has a variant nearby that stands out from chance, at a false "
            "discovery rate of 5%. That does not show that there is none. Swapped sample ids give "
            "this too, and so can strong hidden factors that no covariate stands for."
        )
        return said | _untested(info)
    distances = found["start_distance"].abs()
    said["distance"] = (
        f"The best variant is a median of {distances.median() / 1e3:,.0f} kb from the gene's "
        f"start, and within {_NEAR // 1000} kb for {(distances <= _NEAR).mean():.0%} of them."
    )
    if settings["signals"]:
        several = int((found["signals"] > 1).sum())
        said["signals"] = (
            f"Of those genes, {counts['with_signals']:,} have a signal, and {several:,} more than "
            f"one. A signal is a set of linked variants, and with probability "
            f"{100 * settings['signal_level']:g}% one of them has an effect of its own."
        )
    return said | _untested(info)


def _untested(info: RunInfo) -> dict[str, str]:
    statuses = info["counts"]["statuses"]
    parts = [
        f"{statuses[name]:,} {name} ({why})" for name, why in _STATUSES.items() if name in statuses
    ]
    return {"untested": f"Genes that were not tested: {'; '.join(parts)}."} if parts else {}


def _extent(info: RunInfo) -> str:
    counts, covariates = info["counts"], len(info["covariates"])
    donors = f" of {counted(counts['groups'], 'donor')}" if "groups" in counts else ""
    return (
        f"{counted(counts['samples_used'], 'sample')}{donors}, {counted(counts['genes'], 'gene')}, "
        f"{counted(counts['pairs'], 'pair')} within {info['settings']['window']:,} bases"
        + f", {counted(covariates, 'covariate')}"
        * bool(covariates)
    )


def summarise(info: RunInfo, genes: pd.DataFrame) -> list[str]:
    lines, top = [_extent(info)], _found(info, genes).iloc[:_PRINTED]
    for sentence in _sentences(info, genes).values():
        lines += ["", *textwrap.wrap(sentence, 80)]
    if len(top):
        shown = ["variant_id", "effect_allele", "start_distance", "slope", "qval"]
        table = top.filter(shown + ["signals"] * info["settings"]["signals"])
        table = table.rename(columns={"effect_allele": "allele", "start_distance": "distance"})
        title = "The strongest genes. The slope is for one copy of the allele, on a normal scale:"
        lines += [
            "",
            title,
            *format_table(table.set_axis(pd.Index(labels(top), name="gene"))).split("\n"),
        ]
    return lines


def _methods(info: RunInfo) -> Iterator[str]:
    from copuladask.report.methods import software

    counts, settings = info["counts"], info["settings"]
    rare = f" with a minor allele frequency of at least {settings['min_frequency']:g}"
    yield (
        f"We tested {counted(counts['tested'], 'gene')} in up to "
        f"{counted(counts['samples_used'], 'sample')} against the variants"
        f"{rare * bool(settings['min_frequency'])} within {settings['window']:,} bases."
    )
    covariates = f" and {counted(len(info['covariates']), 'covariate')}" * bool(info["covariates"])
    yield (
        f"Each gene's normal scores were regressed on the allele count{covariates}, with missing "
        "genotypes set to their mean."
    )
    parts = ["a random intercept for each donor"] * ("groups" in counts)
    parts += ["a random effect whose covariance was proportional to a kinship matrix"] * settings[
        "kinship"
    ]
    if parts:
        yield (
            f"The model had {' and '.join(parts)}, with variance components estimated for each "
            "gene without any variant, by restricted maximum likelihood (Kang et al. 2010)."
        )
    draws = (
        "whitened residuals"
        if parts
        else "residuals, or random directions where those were near normal"
    )
    yield (
        f"A gene's p-value compared its best variant with {DRAWS:,} permutations of its {draws}, "
        "through a beta approximation (Ongen et al. 2016), and q-values were computed over genes "
        "(Storey et al. 2004)."
    )
    if settings["signals"]:
        yield (
            f"Credible sets of {100 * settings['signal_level']:g}% and a purity of at least 0.5 "
            "were found with a sum of up to ten single effects (Wang et al. 2020)."
        )
    yield software(info, [])


def write_report(
    path: Path,
    info: RunInfo,
    genes: pd.DataFrame,
    signals: pd.DataFrame,
    pairs_of: Callable[[str], pd.DataFrame],
) -> None:
    from copuladask.plots import cis as plots
    from copuladask.report.images import as_image
    from copuladask.report.rendering import render

    found, settings = _found(info, genes), info["settings"]
    images = {"p_values": as_image(partial(plots.draw_p_values, genes["pval_beta"]), (4.9, 2.4))}
    if len(found):
        draw = partial(plots.draw_distances, found["start_distance"], settings["window"])
        images["distances"] = as_image(draw, (4.9, 2.4))
    listed, loci = found.iloc[:_LISTED], []
    for label, (name, gene) in zip(labels(listed), found.iloc[:_DRAWN].iterrows(), strict=False):
        members = signals[signals["phenotype_id"] == name]
        loci.append(
            (label, as_image(partial(plots.draw_window, pairs_of(name), members, gene), (3.2, 2.4)))
        )
    sizes = (
        signals[signals["phenotype_id"].isin(listed.index)]
        .groupby(["phenotype_id", "signal"])
        .size()
    )
    members = sizes.groupby("phenotype_id").agg(lambda each: ", ".join(map(str, each)))
    listed = listed.assign(
        label=labels(listed), members=[members.get(name, "–") for name in listed.index]
    )
    files = {role.title(): Path(str(name)).name for role, name in info["input"].items()}
    facts = {"Group": settings["group"], "Region": ", ".join(settings["region"])}
    facts["Least allele frequency"] = str(settings["min_frequency"] or "")
    render(
        path,
        "cis.html",
        info,
        list(_methods(info)),
        counts=info["counts"],
        has_signals=settings["signals"],
        extent=_extent(info),
        said=_sentences(info, genes),
        images=images,
        loci=loci,
        rows=listed.to_dict("records"),
        facts=files | {name: text for name, text in facts.items() if text},
    )
