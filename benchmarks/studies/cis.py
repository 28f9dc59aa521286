"""cis-QTL mapping on GEUVADIS: permuted genes, relatives, repeated donors and planted causes."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.stats import kstest

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import FOLDER
from benchmarks.studies.planting import normal_scores
from benchmarks.studies.trials import ratio

FILES = [
    FOLDER / "formats" / f"geuvadis_{name}.gz"
    for name in ("chr22.vcf", "chr22_genes.bed", "covariates.txt")
]
# Genes in one run, which share their permutations and some of their variants.
GENES = 100


@cache
def geuvadis():
    covariates = pd.read_csv(FILES[2], sep=" ", index_col=0).T.rename_axis("sample")
    return cd.read_table(FILES[0]), cd.read_table(FILES[1]), covariates


def table_of(values, like, ids):
    return cd.Table(values, ids, like.features, feature_annotations=like.feature_annotations)


def some_genes(random, count):
    genes = geuvadis()[1]
    return genes.take(np.sort(random.choice(genes.shape[1], count, replace=False)))


def permuted(seed, kind, count=GENES, window=1_000_000):
    """Shuffle each real gene's samples, after making it tied or sparse."""
    random, (variants, _, covariates) = np.random.default_rng(seed), geuvadis()
    genes = some_genes(random, count)
    values = random.permuted(genes.values, axis=0)
    ranks = pd.DataFrame(values).rank(method="first", pct=True).to_numpy()
    if kind == "counts":
        values = random.poisson(0.5 * np.exp(2 * ranks - 1)).astype(float)
    elif kind == "missing":
        values[random.random(values.shape) < 0.2] = np.nan
    elif kind != "real":
        values = np.where(ranks > 1 - kind, values - values.min() + 1, 0)
    options = {"covariates": covariates, "signals": False, "window": window, "seed": seed}
    return {
        "p": cd.cis(variants, table_of(values, genes, genes.samples), **options).genes["pval_beta"]
    }


def _siblings(random, founders, families, size):
    """Give children whose parents are real people, each passing on one strand without crossing."""
    first = np.where(founders == 1, random.integers(2, size=founders.shape), founders // 2)
    strands = np.stack([first, founders - first]).astype(np.int8)
    parents = random.permutation(len(founders))[: 2 * families].reshape(2, families)
    blocks = np.arange(founders.shape[1]) // 2000
    children = np.zeros((families * size, founders.shape[1]), np.int8)
    for side in np.repeat(parents, size, axis=1):
        chosen = random.integers(2, size=(len(side), blocks.max() + 1)).astype(bool)[:, blocks]
        children += np.where(chosen, strands[0, side], strands[1, side])
    family = np.repeat(np.arange(families), size)
    return children, (np.eye(len(family)) + (family[:, None] == family)) / 2


def related(seed, design, allowed=True, cause=0.0, sparse=False, count=GENES, window=1_000_000):
    """Draw genes with a heritable part among siblings, or a donor's part in repeated samples."""
    random, variants = np.random.default_rng(seed), geuvadis()[0]
    genes = some_genes(random, count)
    families, size, repeats = {"siblings": (80, 5, 1), "donors": (60, 1, 5), "both": (40, 4, 2)}[
        design
    ]
    counts, kinship = _siblings(random, variants.values, families, size)
    donors = pd.Index([f"d{i}" for i in range(len(counts))])
    donor_of = np.repeat(np.arange(len(donors)), repeats)
    ids = (
        pd.Index([f"s{i}" for i in range(len(donor_of))], name="sample") if repeats > 1 else donors
    )
    own = np.linalg.cholesky(0.6 * kinship + 0.1 * np.eye(len(donors))) @ random.normal(
        size=(len(donors), count)
    )
    if cause:
        nearest = variants.feature_annotations["position"].searchsorted(
            genes.feature_annotations["position"]
        )
        x = counts[:, nearest.clip(max=counts.shape[1] - 1)]
        own += np.sqrt(cause / (1 - cause)) * (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-9)
    values = own[donor_of] + np.sqrt(0.3) * random.normal(size=(len(ids), count))
    values = np.maximum(values - np.quantile(values, 0.8, axis=0), 0) if sparse else values
    options = {"signals": False, "window": window, "seed": seed}
    if allowed and size > 1:
        options["kinship"] = pd.DataFrame(kinship, donors, donors)
    if allowed and repeats > 1:
        options |= {"covariates": pd.DataFrame({"donor": donors[donor_of]}, ids), "group": "donor"}
        genotypes = table_of(counts, variants, donors)
    else:
        genotypes = table_of(counts[donor_of], variants, ids)
    return {"p": cd.cis(genotypes, table_of(values, genes, ids), **options).genes["pval_beta"]}


def planted(seed, causes, count=GENES, window=1_000_000):
    """Plant causes of 5 to 15% each in real windows, on real genes whose samples are shuffled."""
    random, (variants, _, covariates) = np.random.default_rng(seed), geuvadis()
    genes, positions = some_genes(random, count), variants.feature_annotations["position"]
    noise = random.permuted(normal_scores(genes.values), axis=0)
    values, truth = (noise - noise.mean(axis=0)) / noise.std(axis=0), {}
    for at, (gene, start) in enumerate(genes.feature_annotations["position"].items()):
        near = np.flatnonzero((positions - start).abs() <= window)
        chosen = random.choice(near, min(causes, len(near)), replace=False)
        x, shares = variants.values[:, chosen], random.uniform(0.05, 0.15, len(chosen))
        effects = random.choice([-1, 1], len(chosen)) * np.sqrt(shares / (1 - shares.sum()))
        values[:, at] += (x - x.mean(axis=0)) / x.std(axis=0) @ effects
        truth[gene] = set(variants.features[chosen])
    table = table_of(values, genes, genes.samples)
    result = cd.cis(variants, table, covariates=covariates, window=window, seed=seed)
    sets = result.signals.groupby(["phenotype_id", "signal"])["variant_id"].agg(set)
    held = [(gene, members & truth[gene]) for (gene, _), members in sets.items()]
    return {
        "sets": len(sets),
        "true": sum(bool(inside) for _, inside in held),
        "causes": sum(map(len, truth.values())),
        "found": len({(gene, cause) for gene, inside in held for cause in inside}),
        "genes": (result.genes["qval"] <= 0.05).mean(),
    }


def _p_values(trials):
    return pd.concat(trials["p"].tolist()).dropna()


def _uniformity(p):
    shares = (f"{100 * (p < cut).mean():.1f}" for cut in (0.01, 0.05, 0.5))
    return [len(p), *shares, f"{kstest(p, 'uniform').pvalue:.2f}"]


def tables(runs):
    header, rows = ["Genes", "p < 0.01, %", "p < 0.05, %", "p < 0.5, %", "Kolmogorov–Smirnov p"], []
    kinds = {
        "As measured": "real",
        "Poisson counts, half of them 0": "counts",
        "90% zeros": 0.1,
        "98% zeros": 0.02,
        "A fifth missing": "missing",
    }
    for stream, (title, kind) in enumerate(kinds.items(), 900):
        rows.append([title, *_uniformity(_p_values(runs(permuted, stream, 6, kind=kind)))])
    yield "cis-permuted", markdown_table(["Shuffled genes", *header], rows)

    rows = []
    designs = {
        "80 families of 5, `--kinship`": {"design": "siblings"},
        "The same, 80% zeros": {"design": "siblings", "sparse": True},
        "60 donors × 5, `--group`": {"design": "donors"},
        "160 siblings × 2, both": {"design": "both"},
    }
    for stream, (title, design) in enumerate(designs.items(), 910):
        null = _p_values(runs(related, stream, 6, **design))
        ignored, caused = (
            _p_values(runs(partial(related, count=50), stream, 2, **design, **more))
            for more in ({"allowed": False}, {"cause": 0.1})
        )
        shares = (f"{100 * (p < 0.05).mean():.0f}" for p in (ignored, caused))
        rows.append([title, *_uniformity(null), *shares])
    more = ["p < 0.05 without the option, %", "Power, %"]
    yield "cis-related", markdown_table(["Design", *header, *more], rows)

    rows = []
    for causes in (1, 2, 3):
        t = runs(planted, 920 + causes, 4, causes=causes)
        shares = ratio(t["true"], t["sets"]).percent, ratio(t["found"], t["causes"]).percent
        rows.append([causes, t["sets"].sum(), *shares, f"{100 * t['genes'].mean():.0f}"])
    header = ["Causes", "Sets", "Hold a cause, %", "Causes in a set, %", "Genes found, %"]
    yield "cis-planted", markdown_table(header, rows)
