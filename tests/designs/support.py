"""A small study of donors in cohorts, and what its tests share."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.results.base import paragraph

COHORTS = np.array(["east", "north", "west"])
KINDS = {
    "continuous": {"response": "y"},
    "binary": {"response": "case"},
    "censored": {"response": "time", "event": "event"},
}
DESIGNS = {
    "batch": {"batch": "cohort"},
    "group": {"group": "donor"},
    "nested": {"group": "donor", "batch": "cohort"},
    "crossed": {"group": "donor", "batch": "plate"},
}
ignore_warnings = pytest.mark.filterwarnings("ignore::copuladask.DataWarning")


def study(donors=36, each=4, p=10, seed=0):
    """Give features and phenotypes, with the rows in no order.

    Each donor is of one cohort, and has samples on both plates. `y`, `case` and `time` rise with g0
    and fall with g1. `trait` and `ill` are the donor's own, and rise with the donor's level of g2.
    """
    generator = np.random.default_rng(seed)
    sizes = each + np.arange(donors) % 5 // 2 - 1
    donor = generator.permutation(np.repeat(np.arange(donors), sizes))
    n, levels = len(donor), generator.normal(size=(donors, p + 3))
    z = 0.7 * levels[donor] + 0.7 * generator.normal(size=(n, p + 3))
    y = z[:, 0] - z[:, 1] + 0.4 * z[:, p] + 0.6 * z[:, p + 1]
    trait = (levels[:, 2] + 0.3 * levels[:, p + 2])[donor]
    ids = pd.Index([f"s{row}" for row in range(n)], name="sample")
    traits = {
        "y": y,
        "case": 1 * (y > 0),
        "time": np.exp(y),
        "event": 1 * (generator.random(n) < 0.75),
        "trait": trait,
        "ill": 1 * (trait > 0),
        "age": 50 + 10 * z[:, p],
        "sex": generator.integers(2, size=n),
        "donor": [f"d{number}" for number in donor],
        "cohort": COHORTS[donor % 3],
        "plate": np.array(["one", "two"])[pd.Series(donor).groupby(donor).cumcount() % 2],
    }
    return pd.DataFrame(z[:, :p], ids, [f"g{j}" for j in range(p)]), pd.DataFrame(traits, ids)


def counts_of(features, seed=0):
    generator = np.random.default_rng(seed)
    depths = generator.uniform(10, 60, (len(features), 1))
    return features.assign(**dict.fromkeys(features, 0)) + generator.poisson(
        depths * np.exp(0.5 * features)
    )


def distorted(frame, batches, seed=0):
    """Give each column another increasing transformation in each batch."""
    generator, out = np.random.default_rng(seed), frame.astype(float)
    for label in np.unique(batches):
        rows = np.asarray(batches == label)
        for name in frame:
            bend = [np.cbrt, np.arcsinh, lambda x: x**3][generator.integers(3)]
            shift, scale = generator.uniform(1, 20, 2)
            out.loc[rows, name] = shift + scale * bend(out.loc[rows, name])
    return out


def fit(features, traits, response="y", **options):
    return cd.fit(features, response, phenotypes=traits, **{"validate": "none"} | options)


def assert_same_findings(found, expected, tolerance=1e-6, ignored=()):
    close = {"rtol": 10 * tolerance, "atol": tolerance, "check_dtype": False}
    assert_frame_equal(found.coefficients, expected.coefficients.drop(columns=[*ignored]), **close)
    assert_frame_equal(found.signals, expected.signals, **close)


def said(result):
    return "\n".join(result.notes)


def methods_of(result):
    return " ".join(paragraph(result._steps, result.info, [result.info]))
