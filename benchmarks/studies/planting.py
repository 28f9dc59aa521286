"""Responses with known causes, planted on the columns of real tables."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from benchmarks.studies.data import FOLDER, own_generator, real_table

R_SQUARED = 0.5
NEAR_COPY = 0.95
# A signal is planted on a feature with more than this share of its samples off the median.
COMMON = 0.1


def _csv(file, **options):
    return lambda: pd.read_csv(FOLDER / file, index_col="sample", **options).to_numpy(np.float32)


def _single_cells():
    import anndata

    with warnings.catch_warnings(action="ignore"):
        return anndata.read_h5ad(FOLDER / "formats/pbmc68k_reduced.h5ad").raw.X.toarray()


def _communities():
    table = pd.read_csv(FOLDER / "crime.csv.gz", na_values="?").iloc[:, 5:]
    return table.dropna(axis=1).to_numpy(float)


_READERS = {
    "HIV": _csv("hiv_mutations.csv.gz"),
    "Mice": _csv("mice_genotypes.csv.gz"),
    "Wheat": _csv("wheat_markers.csv.gz"),
    "PBMC": _single_cells,
    "Communities": _communities,
    "TCGA proteins": _csv("tcga_proteins.csv.gz", usecols=lambda name: name != "cancer"),
    "OneK1K": _csv("onek1k_counts.csv.gz"),
    "NCI-60": _csv("nci60_genes.csv.gz"),
    "Riboflavin": lambda: real_table("riboflavin")[0].to_numpy(),
    "Rat eye": lambda: real_table("rat eye")[0].to_numpy(),
}


@cache
def columns_of(name):
    return _READERS[name]()


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def normal_scores(values):
    return standardised(ndtri(rankdata(values, axis=0) / (len(values) + 1)))


def thinned(X, width):
    """Keep the first `width` columns that vary and are no near copy of one kept before."""
    X = X[:, np.ptp(X, axis=0) > 0]
    scores, kept = normal_scores(X), []
    close = np.abs(scores.T @ scores) > NEAR_COPY * len(X)
    for column in range(X.shape[1]):
        if len(kept) < width and not close[column, kept].any():
            kept.append(column)
    return X[:, kept]


def is_common(X):
    return (np.median(X, axis=0) != X).mean(axis=0) > COMMON


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    coef: np.ndarray


def plant(X, support, generator, scale=normal_scores, sizes=1):
    """Give some columns effects of random sign and these relative sizes, and add normal noise."""
    columns, signs = scale(X[:, support]), generator.choice([-1.0, 1.0], len(support)) * sizes
    coef, noise = np.zeros(X.shape[1]), generator.standard_normal(len(X))
    if not len(support):
        return Data(X, noise, coef)
    coef[support] = signs * np.sqrt(R_SQUARED) / (columns @ signs).std()
    return Data(X, columns @ coef[support] + np.sqrt(1 - R_SQUARED) * noise, coef)


@dataclass(frozen=True)
class Planted:
    """A table, or n of its rows, with p neighbouring columns from a random start, and s signals."""

    table: str
    n: int | None = None
    p: int = 300
    s: int = 5
    missing: float = 0.0
    binary: bool = False
    linear: bool = False  # in the values as they stand, and not in their normal scores

    def features(self, generator):
        whole = columns_of(self.table)
        rows = np.sort(generator.permutation(len(whole))[: self.n])
        # Thinning takes over half of the mouse genotypes.
        span = 3 * self.p + 20
        start = generator.integers(max(whole.shape[1] - span, 0) + 1)
        return thinned(whole[rows, start : start + span].astype(float), self.p)

    def draw(self, seed):
        generator = own_generator(seed)
        X = self.features(generator)
        support = generator.choice(np.flatnonzero(is_common(X)), self.s, replace=False)
        data = plant(X, support, generator, standardised if self.linear else normal_scores)
        X[generator.random(X.shape) < self.missing] = np.nan
        return data._replace(y=1.0 * (data.y > 0)) if self.binary else data

    def __str__(self):
        return "{} ({}, {}, {})".format(self.table, *self.features(own_generator(0)).shape, self.s)


TIED = {name: Planted(name) for name in ("HIV", "Mice", "Wheat", "PBMC")}
CONTINUOUS = {
    "Riboflavin": Planted("Riboflavin", s=4),
    "Rat eye": Planted("Rat eye"),
    "NCI-60": Planted("NCI-60", s=4),
    "Communities": Planted("Communities", 300),
    "All communities": Planted("Communities"),
}
