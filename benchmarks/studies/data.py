"""The simulated designs and the real tables of the studies."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT
from copuladask.datasets import make_copula_regression

FOLDER = ROOT.parent / "shared" / "data"
R_SQUARED = 0.6
# The file, the response, and the column of sample names.
_TABLES = {
    "crime": ("crime_pa.csv", "FemalePctDiv", None),
    "riboflavin": ("riboflavin.csv.gz", "y", "sample"),
    "eyedata": ("eyedata.csv", "TRIM32", None),
    "rat eye": ("rat_eye.csv.gz", "TRIM32", None),
}
_NAMES = {"ar1": "AR(1)", "block": "Blocks", "factor": "Factors"}


@cache
def real_table(name):
    file, response, samples = _TABLES[name]
    frame = pd.read_csv(FOLDER / file, index_col=samples)
    X = frame.drop(columns=response)
    return pd.DataFrame(X.to_numpy(float), columns=X.columns), frame[response].to_numpy(float)


@cache
def _gene_correlation(p):
    genes = real_table("riboflavin")[0].to_numpy()[:, :p]
    return 0.9 * np.corrcoef(genes.T) + 0.1 * np.eye(p)


def own_generator(seed):
    """Give random numbers that are independent of the simulator's for the same seed."""
    return np.random.default_rng([seed, 1])


def plant(data, support, correlation, generator):
    """Give AR(1) data a new response, with equal effects of random sign at chosen places."""
    signs = generator.choice([-1.0, 1.0], len(support))
    variance = signs @ correlation ** np.abs(support[:, None] - support) @ signs
    coef = np.zeros(len(data.coef))
    coef[support] = signs * np.sqrt(R_SQUARED / variance)
    latent_y = data.latent_X @ coef + generator.normal(0, np.sqrt(1 - R_SQUARED), len(data.y))
    return replace(data, y=np.exp(latent_y), coef=coef, latent_y=latent_y)


@dataclass(frozen=True)
class Design:
    """The arguments of `make_copula_regression`, with "gene-like" and adjacent signals added."""

    kind: str
    n: int
    p: int
    s: int = 5
    correlation: float | None = None
    adjacent: bool = False
    margins: str | None = None
    response: str = "exp"
    missing: float = 0.0

    def draw(self, seed):
        data = make_copula_regression(
            self.n,
            self.p,
            self.s,
            design=_gene_correlation(self.p) if self.kind == "gene-like" else self.kind,
            correlation=self.correlation,
            margins=self.margins,
            response=self.response,
            missing=self.missing,
            random_state=seed,
        )
        if not self.adjacent:
            return data
        generator = own_generator(seed)
        support = generator.integers(self.p - self.s + 1) + np.arange(self.s)
        data = plant(data, support, self.correlation, generator)
        return replace(data, y=1.0 * (data.latent_y > 0)) if self.response == "binary" else data

    def __str__(self):
        name = _NAMES.get(self.kind, self.kind.capitalize())
        strength = "" if self.correlation is None else f" {self.correlation}"
        return f"{name}{strength}{', adjacent' * self.adjacent} ({self.n}, {self.p}, {self.s})"
