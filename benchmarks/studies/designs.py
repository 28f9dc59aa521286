"""Repeated samples of a donor, batches on their own scales, and incomplete covariates."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import FOLDER, own_generator
from benchmarks.studies.planting import Planted, columns_of, is_common, normal_scores, thinned
from benchmarks.studies.trials import covers, mean

RUNS = 100
TESTS_ONLY = {"signals": False, "background": "none"}
FALSE = ("tests", "signals", "scan", "mixed")


class Study(NamedTuple):
    X: np.ndarray
    variables: dict  # the response "y", and whichever of "donor", "site", "seen" and "age"
    coef: np.ndarray
    options: dict


@cache
def donors_of(name):
    values, samples, column = {
        "HMP2": ("hmp2_species.csv.gz", "hmp2_samples.csv", "subject"),
        "OneK1K": ("onek1k_counts.csv.gz", "onek1k_cells.csv.gz", "donor"),
    }[name]
    X = pd.read_csv(FOLDER / values, index_col=0)
    donors = pd.read_csv(FOLDER / samples, index_col=0).loc[X.index, column]
    return X.to_numpy(np.float32), pd.factorize(donors)[0]


@cache
def cancers():
    return pd.factorize(pd.read_csv(FOLDER / "tcga_proteins.csv.gz")["cancer"])[0]


def outcome(study, **options):
    """Score one run. The scan can only be false where there is no cause."""
    X, real = pd.DataFrame(study.X).add_prefix("f"), study.coef != 0
    result = cd.fit(X.assign(**study.variables), "y", validate="none", **study.options | options)
    table = result.coefficients.loc[X.columns]
    found, covered = table.p_adjusted <= 0.05, covers(table.ci_low, table.ci_high, study.coef)
    sets = result.signals.groupby("signal")["feature"].agg(lambda f: f.isin(X.columns[real]).any())
    counts = result.info["counts"]
    return {
        "tests": found[~real].any(),
        "signals": not sets.all(),
        "scan": np.nan if real.any() else bool(counts["associated"]),
        "power": found[real].mean() if real.any() else np.nan,
        "non-zero": covered[real].mean() if real.any() else np.nan,
        "zero": covered[~real & table.p_value.notna()].mean(),
        "mixed": np.nan if real.any() else bool(counts.get("associated_mixed")),
    }


def _effects(scores, common, count, share, generator):
    """Draw coefficients of equal size, with which some columns explain a share of the variance."""
    coef = np.zeros(scores.shape[1])
    coef[generator.choice(np.flatnonzero(common), count, False)] = generator.choice([-1, 1], count)
    return coef * np.sqrt(share) / ((scores @ coef).std() or 1)


def _observed(y, kind, generator, cut=0):
    if kind == "censored":
        ends = generator.normal(0.5, 1, len(y))
        return {"y": np.exp(np.minimum(y, ends)), "seen": y < ends}, {"event": "seen"}
    return {"y": 1 * (y > cut) if kind == "binary" else y}, {}


@dataclass(frozen=True)
class Labelled:
    """Each donor has a random label."""

    table: str

    def draw(self, seed):
        X, donors = donors_of(self.table)
        y = own_generator(seed).permutation(donors.max() + 1)[donors] % 2
        options = {"per_total": self.table == "OneK1K"}
        return Study(X, {"y": y, "donor": donors}, np.zeros(X.shape[1]), options)


@dataclass(frozen=True)
class Repeated:
    """Causes that explain a `share` of the variance; half of the rest is the donors' own level."""

    table: str
    layout: str = "all"
    causes: int = 5
    share: float = 0.1
    kind: str = "continuous"

    def samples(self, generator):
        if self.table == "Simulated":
            donors, between = np.arange(600) % 12, generator.uniform(0, 0.9, 100)
            X = np.sqrt(between) * generator.standard_normal((12, 100))[donors]
            return X + np.sqrt(1 - between) * generator.standard_normal((600, 100)), donors
        X, donors = donors_of(self.table)
        order = generator.permutation(len(X))[: 2000 if self.table == "OneK1K" else None]
        X, donors = X[order, :300], donors[order]
        sizes, place = np.bincount(donors), pd.Series(donors).groupby(donors).cumcount().to_numpy()
        large = generator.permutation(np.flatnonzero(sizes >= 15))
        rows = {
            "all": place >= 0,
            "12 donors": np.isin(donors, large[:12]),
            "pairs": (place < 2) & (sizes[donors] >= 2),
            "unequal": np.isin(donors, large[:8]) | (place < 1),
        }[self.layout]
        return thinned(X[rows].astype(float), 150), pd.factorize(donors[rows])[0]

    def draw(self, seed):
        generator = own_generator(seed)
        X, donors = self.samples(generator)
        scores, share = normal_scores(X), self.share * (self.causes > 0)
        coef = _effects(scores, is_common(X), self.causes, share, generator)
        rest = generator.standard_normal(len(X)) + generator.standard_normal(len(X))[donors]
        y = scores @ coef + np.sqrt((1 - share) / 2) * rest
        variables, options = _observed((y - y.mean()) / y.std(), self.kind, generator)
        return Study(X, variables | {"donor": donors}, coef / y.std(), options)


GROUPS = {
    "HMP2, a label for each person": Labelled("HMP2"),
    "OneK1K, a label for each donor": Labelled("OneK1K"),
    "HMP2, 12 people, no cause": Repeated("HMP2", "12 donors", causes=0),
    "HMP2, binary, no cause": Repeated("HMP2", causes=0, kind="binary"),
    "HMP2, 5 causes": Repeated("HMP2"),
    "HMP2, 20 causes": Repeated("HMP2", causes=20, share=0.3),
    "HMP2, 12 people": Repeated("HMP2", "12 donors", share=0.3),
    "HMP2, pairs": Repeated("HMP2", "pairs", share=0.3),
    "HMP2, 8 large groups and 122 single samples": Repeated("HMP2", "unequal", share=0.3),
    "HMP2, binary": Repeated("HMP2", share=0.15, kind="binary"),
    "HMP2, censored": Repeated("HMP2", kind="censored"),
    "OneK1K, 2,000 cells": Repeated("OneK1K", share=0.04),
    "Simulated, 12 donors × 50": Repeated("Simulated", share=0.15),
}


def group_trial(seed, design, is_named=True):
    options = {"group": "donor"} if is_named else {"drop": "donor", **TESTS_ONLY}
    return outcome(design.draw(seed), **options)


def _percent(values):
    return "" if values.isna().all() else f"{100 * values.astype(float).mean():.0f}"


def _coverage(found, design):
    # A binary response's coefficients are not those of the latent one.
    real = "" if getattr(design, "kind", "") == "binary" else _percent(found["non-zero"])
    return "; ".join(filter(None, [_percent(found["zero"]), real]))


def _power(found):
    return "" if found["power"].isna().all() else f"{found['power'].mean():.2f}"


def group_tables(runs):
    rows = []
    for stream, (title, design) in enumerate(GROUPS.items(), 740):
        found = runs(group_trial, stream, RUNS, design=design)
        count = RUNS if found["power"].notna().any() else RUNS // 10
        plain = runs(group_trial, stream, count, design=design, is_named=False)
        false = "; ".join(filter(None, (_percent(found[key]) for key in FALSE)))
        without = "; ".join(filter(None, [_percent(plain["tests"]), _power(plain)]))
        rows.append([title, false, _coverage(found, design), _power(found), without])
    header = [
        "Design",
        "False: tests; signals; marginal; mixed, %",
        "Covered: zero; non-zero, %",
        "Power",
    ]
    yield "groups", markdown_table([*header, "Without: false, %; power"], rows)


def _within(values, batches):
    scores = np.zeros(values.shape)
    for batch in np.unique(batches):
        scores[batches == batch] = np.nan_to_num(normal_scores(values[batches == batch]))
    return scores


@dataclass(frozen=True)
class Batched:
    """Each batch shifts and stretches every column. The undistorted study comes with it."""

    table: str
    causes: int = 5
    share: float = 0.3
    kind: str = "continuous"
    are_uneven: bool = False  # whether the causes' sizes differ between batches
    size: int | None = None  # of small batches, which only shift

    def samples(self, generator):
        if self.table == "TCGA proteins":
            return columns_of(self.table).astype(float), cancers()
        X = Planted(self.table, 360 if self.size else 1500).features(generator)
        return X, generator.permutation(len(X)) % (len(X) // self.size if self.size else 4)

    def draw(self, seed):
        generator = own_generator(seed)
        X, batches = self.samples(generator)
        count, p = batches.max() + 1, X.shape[1]
        scores = _within(X, batches * (self.table == "TCGA proteins"))
        coef = _effects(scores, is_common(X), self.causes, self.share, generator)
        sizes = (
            generator.permutation(np.linspace(0.3, 1.7, count)) if self.are_uneven else [1] * count
        )
        y = scores @ coef * np.take(sizes, batches) + generator.normal(
            0, (1 - self.share) ** 0.5, len(X)
        )
        # From a tenth of a batch to nine tenths are cases.
        cuts = generator.permutation(np.linspace(-1.28, 1.28, count))[batches]
        plain, options = _observed(y, self.kind, generator, cuts)
        shifts = generator.normal(0, 0.5 if self.size else 1, (count, p + 1))[batches]
        scales = np.exp(generator.normal(0, 0 if self.size else 0.5, (count, p + 1)))[batches]
        variables = dict(plain, site=batches)
        if self.kind == "continuous":
            variables["y"] = y * scales[:, 0] + shifts[:, 0]
        distorted = Study(scores * scales[:, 1:] + shifts[:, 1:], variables, coef, options)
        # The share of cases is the response's own, and a covariate allows for it.
        held = {"site": batches} if self.kind == "binary" else {}
        fixed = options | {"categorical": list(held)}
        return distorted, Study(scores, plain | held, coef, fixed)


BATCHES = {
    "Communities, 5 causes": Batched("Communities"),
    "Communities, 20 causes": Batched("Communities", 20, 0.6),
    "Communities, 10% to 90% cases": Batched("Communities", share=0.5, kind="binary"),
    "Communities, causes of uneven size": Batched("Communities", are_uneven=True),
    "Communities, censored": Batched("Communities", kind="censored"),
    "TCGA proteins, 5 causes": Batched("TCGA proteins", share=0.03),
    "TCGA proteins, 10% to 90% cases": Batched("TCGA proteins", share=0.06, kind="binary"),
}
WAYS = {
    "ranked within": (0, {"batch": "site"}),
    "no batch effect": (1, TESTS_ONLY),
    "covariate": (0, {"categorical": "site", **TESTS_ONLY}),
}


def batch_trial(seed, design, way, **options):
    which, chosen = WAYS[way]
    return outcome(design.draw(seed)[which], **chosen | options)


def batch_tables(runs):
    rows = []
    for stream, (title, design) in enumerate(BATCHES.items(), 760):
        found, plain = (runs(batch_trial, stream, RUNS, design=design, way=w) for w in [*WAYS][:2])
        false = "; ".join(_percent(found[key]) for key in FALSE[:2])
        rows.append([title, false, _percent(found["zero"]), _power(found), _power(plain)])
    header = ["Design", "False: tests; signals, %", "Zero covered, %", "Power"]
    yield "within-batches", markdown_table([*header, "Power with no batch effect"], rows)


def small_batch_tables(runs):
    sizes, rows = (3, 4, 6, 10, 20), []
    for way in ("ranked within", "covariate"):
        designs = (Batched("Communities", share=0.6, size=size) for size in sizes)
        found = [runs(batch_trial, 770, RUNS, design=d, way=way, **TESTS_ONLY) for d in designs]
        rows.append([way.capitalize(), *(f"{_percent(f['tests'])}; {_power(f)}" for f in found)])
    yield "small-batches", markdown_table(["False, %; power", *map(str, sizes)], rows)


def covariate_trial(seed, table, n, causes):
    """The covariate is the table's first principal axis, and a third of it is then blanked."""
    generator = own_generator(seed)
    X = Planted(table, n).features(generator)
    scores = normal_scores(X)
    age = normal_scores(np.linalg.svd(scores, full_matrices=False)[0][:, 0])
    coef = _effects(scores, is_common(X), causes, 0.25, generator)
    y = np.sqrt(0.5) * age + scores @ coef + generator.normal(0, 0.5, len(X))
    age[generator.permutation(len(X))[: len(X) // 3]] = np.nan
    return outcome(Study(X, {"y": y, "age": age}, coef / y.std(), {"covariates": "age"}))


def covariate_tables(runs):
    rows = []
    for stream, (table, n) in enumerate([("Rat eye", None), ("TCGA proteins", 900)], 780):
        null, found = (
            runs(covariate_trial, stream, RUNS, table=table, n=n, causes=s) for s in (0, 2)
        )
        false = "; ".join(_percent(null[key]) for key in FALSE)
        rows.append([table, false, mean(found["tests"]).percent, _power(found)])
    header = [
        "Table",
        "No cause. False: tests; signals; marginal; mixed, %",
        "Two causes. False, %",
        "Power",
    ]
    yield "incomplete", markdown_table(header, rows)
