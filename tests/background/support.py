"""A small cohort of siblings, with linked variants on several chromosomes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import copuladask as cd

strict = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::copuladask.DataWarning")


@dataclass
class Cohort:
    genotypes: pd.DataFrame
    traits: pd.DataFrame
    places: pd.DataFrame

    @property
    def chromosomes(self):
        return self.places["chromosome"].to_numpy()

    def fit(self, response="y", **options):
        defaults = {
            "validate": "none",
            "annotations": self.places,
            "infer": "none",
            "signals": False,
        }
        return cd.fit(self.genotypes, response, phenotypes=self.traits, **defaults | options)

    def write(self):
        """Write the files, and give the command's arguments that name them."""
        for name in "genotypes", "traits", "places":
            getattr(self, name).to_csv(f"{name}.csv")
        return "genotypes.csv", "--phenotypes", "traits.csv", "--annotations", "places.csv"


def siblings(families=40, chromosomes=5, each=24, seed=0):
    """Four siblings inherit each chromosome whole. `y` rises with v5 and falls with v30.

    It also has many small causes. `z` rises with v55, and `home` is only shared by each family.
    """
    generator, p = np.random.default_rng(seed), chromosomes * each
    latent = generator.normal(size=(families, 2, 2, p))
    for j in np.flatnonzero(np.arange(p) % each):
        latent[..., j] = 0.8 * latent[..., j - 1] + 0.6 * latent[..., j]
    haplotypes, family = latent > generator.uniform(-0.6, 0.6, p), np.arange(4 * families) // 4
    n = len(family)
    taken = generator.integers(2, size=(n, 2, 1, chromosomes)).repeat(each, axis=3)
    X = np.take_along_axis(haplotypes[family], taken, axis=2).sum(axis=(1, 2))
    small, noise = X @ generator.normal(size=p), generator.normal(size=(4, n))
    sex, age = generator.integers(2, size=n), generator.normal(50, 9, n)
    y = X[:, 5] - X[:, 30] + 0.5 * small / small.std() + 0.5 * sex + age / 30 + 0.7 * noise[0]
    traits = {"y": y, "z": X[:, 55] + 0.7 * noise[1], "home": noise[2][family] + noise[3]}
    traits |= {"case": 1 * (y > np.median(y)), "sex": sex, "age": age}
    traits |= {"family": [f"f{i}" for i in family], "plate": generator.choice(["a", "b"], n)}
    ids = pd.Index([f"s{i}" for i in range(n)], name="sample")
    names = pd.Index([f"v{j}" for j in range(p)], name="feature")
    places = {"chromosome": 1 + np.arange(p) // each, "position": 1000 * (1 + np.arange(p) % each)}
    return Cohort(
        pd.DataFrame(X, ids, names.rename(None)),
        pd.DataFrame(traits, ids),
        pd.DataFrame(places, names),
    )


def scores(values, batches=None):
    """Give normal scores within each batch, which are 0 where a value is missing.

    A column with missing values has the nearest of the probabilities that a complete one can have.
    """
    columns = np.asarray(values, float).reshape(len(values), -1)
    batches = np.zeros(len(values)) if batches is None else np.asarray(batches)
    out = np.zeros(columns.shape)
    for label in np.unique(batches):
        ranks = stats.rankdata(columns[batches == label], axis=0, nan_policy="omit")
        stretch = (len(ranks) + 1) / (np.isfinite(ranks).sum(axis=0) + 1)
        z = stats.norm.ppf(np.floor(2 * ranks * stretch + 0.5) / (2 * len(ranks) + 2))
        out[batches == label] = np.nan_to_num((z - np.nanmean(z, axis=0)) / np.nanstd(z, axis=0))
    return out.reshape(np.shape(values))


def fixed_of(traits, covariates=()):
    return np.column_stack([np.ones(len(traits)), *(scores(traits[name]) for name in covariates)])


def assert_same_run(found, expected, tolerance=1e-4):
    close = {"rtol": 10 * tolerance, "atol": tolerance, "check_dtype": False}
    assert_frame_equal(found.coefficients, expected.coefficients, **close)
    assert found.info["background"] == pytest.approx(expected.info["background"])
    if expected.signal_model is not None:
        assert len(expected.signals)
        assert_frame_equal(found.signals, expected.signals, **close)
