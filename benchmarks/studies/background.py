"""Many causes, relatives and hidden factors, over a background that leaves out a chromosome."""

import gzip
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import chi2

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import FOLDER, own_generator
from benchmarks.studies.planting import columns_of, is_common, normal_scores, standardised
from benchmarks.studies.signals import judged, sets_of
from benchmarks.studies.trials import mean, ratio

PARTS, MARKERS, SIBLINGS = 10, 3000, 4


@cache
def haplotypes():
    """Give GEUVADIS's 716 haplotypes of chromosome 22, at evenly spaced common variants."""
    rows = []
    with gzip.open(FOLDER / "formats/geuvadis_chr22.vcf.gz", "rt") as file:
        for number, line in enumerate(file):
            if number % 10 == 0 and not line.startswith("#"):
                rows.append([call[at] == "1" for call in line.split("\t")[9:] for at in (0, 2)])
    alleles = np.array(rows, np.int8)
    common = alleles[np.abs(alleles.mean(axis=1) - 0.5) < 0.45]
    return common[np.linspace(0, len(common) - 1, MARKERS).astype(int)].T


def siblings(n, generator):
    """Give the genotypes, chromosomes and families of siblings. Ten parts are inherited apart."""
    pool, families = haplotypes(), np.arange(n) // SIBLINGS
    parts = np.arange(MARKERS) * PARTS // MARKERS
    X = np.zeros((n, MARKERS), np.int8)
    for part in range(PARTS):
        for parent in generator.integers(len(pool), size=(2, families[-1] + 1, 2)):
            X[:, parts == part] += pool[:, parts == part][
                parent[families, generator.integers(2, size=n)]
            ]
    return X, parts + 1, families


@cache
def mice():
    names = pd.read_csv(FOLDER / "mice_map.csv.gz", dtype=str)["chromosome"]
    cages = pd.read_csv(FOLDER / "mice_phenotypes.csv")["cage"]
    return columns_of("Mice").astype(np.int8), pd.factorize(names)[0] + 1, pd.factorize(cages)[0]


@dataclass(frozen=True)
class Cohort:
    """The mice, or so many siblings, with causes that explain a share of the variance."""

    n: int | None
    causes: int
    share: float = 0.5
    family_share: float = 0.0  # then the causes are on odd chromosomes only

    def draw(self, seed):
        generator = own_generator(seed)
        X, chromosomes, families = siblings(self.n, generator) if self.n else mice()
        allowed = is_common(X) & ((chromosomes % 2 == 1) | (not self.family_share))
        support = generator.choice(np.flatnonzero(allowed), self.causes, replace=False)
        effects = normal_scores(X[:, support]) @ generator.choice([-1, 1], self.causes)
        home, noise = generator.standard_normal((2, len(X)))
        y = (
            np.sqrt(self.share) * standardised(effects)
            + np.sqrt(self.family_share) * home[families]
        )
        return X, y + np.sqrt(1 - self.share - self.family_share) * noise, chromosomes, support

    def __str__(self):
        return f"{f'{self.n:,} siblings' if self.n else 'Mice'}, {self.causes} causes"


def many_trial(seed, cohort, background=True):
    X, y, chromosomes, support = cohort.draw(seed)
    model = cd.CopulaSuSiE(background=background).fit(X, y, chromosomes)
    found = judged(sets_of(model), support)
    if "distinct" in model.signals_:
        found["distinct"] = model.signals_.query("distinct")["signal"].nunique()
    return found


MANY = {
    Cohort(None, 20): 12,
    Cohort(None, 40): 12,
    Cohort(3000, 20): 10,
    Cohort(3000, 40): 10,
    Cohort(12000, 40, 0.2): 4,
}


def many_tables(runs):
    rows = []
    for stream, (cohort, count) in enumerate(MANY.items(), 810):
        found = runs(many_trial, stream, count, cohort=cohort)
        plain = runs(many_trial, stream, count, cohort=cohort, background=False)
        held = (ratio(each["true"], each["sets"]).percent for each in (found, plain))
        powers = (f"{each['found'].mean() / cohort.causes:.2f}" for each in (found, plain))
        distinct = f"{found['distinct'].sum() / found['sets'].sum():.2f}"
        rows.append([cohort, len(found), "; ".join(held), "; ".join(powers), distinct])
    header = ["Table", "Runs", "Sets with a cause, %: `auto`; `none`", "Power: `auto`; `none`"]
    yield "many-causes", markdown_table([*header, "Share distinct"], rows)


def inflation(p_values):
    return chi2.isf(np.nanmedian(p_values), 1) / chi2.isf(0.5, 1)


def family_trial(seed, cohort):
    X, y, chromosomes, support = cohort.draw(seed)
    table = pd.DataFrame(X).add_prefix("m")
    places = pd.DataFrame({"feature": table.columns, "chromosome": chromosomes})
    # The Lasso plays no part here, so it gets the least work.
    quick = {"infer": "none", "folds": 2, "rule": "1se", "validate": "none"}
    result = cd.fit(table.assign(y=y), "y", annotations=places, **quick)
    even = result.coefficients[chromosomes % 2 == 0]
    return {
        "false": result.signals["feature"].isin(even.index).any(),
        "power": result.coefficients["signal"].iloc[support].notna().mean(),
        "mixed": inflation(even["mixed_p"]),
        "marginal": inflation(even["marginal_p"]),
    }


FAMILIES = {
    Cohort(None, 20, 0.3, 0.2): 25,
    Cohort(3000, 20, 0.3, 0.2): 25,
    Cohort(12000, 20, 0.1, 0.3): 13,
}


def family_tables(runs):
    rows = []
    for stream, (cohort, count) in enumerate(FAMILIES.items(), 820):
        found = runs(family_trial, stream, count, cohort=cohort)
        lambdas = (f"{mean(found[key]):.2f}" for key in ("mixed", "marginal"))
        false = f"{found['false'].sum()} of {len(found)}"
        rows.append([cohort, false, f"{found['power'].mean():.2f}", *lambdas])
    header = ["Table", "Runs with a set on an even chromosome", "Power", "λ there: mixed"]
    yield "families", markdown_table([*header, "Marginal"], rows)
