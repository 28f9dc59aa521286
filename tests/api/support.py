"""Small simulated problems, made without the package, and checks of its tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copuladask.measures import NAMES

NUMBERS = ["lasso", "estimate", "std_error", "ci_low", "ci_high", "z", "p_value", "p_adjusted"]
# A measure that is added to the package's table is tested wherever this mark stands.
MEASURES = {name.key: name.settings() for name in NAMES}
every_measure = pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)


def regression(n=100, p=8, seed=0, noise=0.7):
    """Give AR(1) features, and a response that rises with the first and falls with the last."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = 0.4 * X[:, j - 1] + np.sqrt(0.84) * X[:, j]
    return X, X[:, 0] - (p > 1) * X[:, -1] + noise * rng.normal(size=n)


def named(X):
    return pd.DataFrame(X, columns=[f"g{j}" for j in range(X.shape[1])])


def with_ties(X):
    """Turn three columns in four into genotypes, zero-inflated values and rounded values."""
    X = X.copy()
    X[:, 0::4] = np.digitize(X[:, 0::4], [-0.3, 0.8])
    X[:, 1::4] = np.maximum(X[:, 1::4], 0)
    X[:, 2::4] = np.round(3 * X[:, 2::4])
    return X


def with_holes(X, share=0.1):
    return np.where(np.random.default_rng(99).random(X.shape) < share, np.nan, X)


def assert_same_table(found, expected):
    assert_array_equal(found["status"], expected["status"])
    assert_allclose(found[NUMBERS], expected[NUMBERS], rtol=0, atol=1e-8)


def assert_matches_stored(found, stored):
    """Compare a table computed now with one that an earlier release stored.

    Its de-biasing directions came from float32 sums, in an order that followed the CPU. That
    leaves a few times 1.2e-7, float32's precision, in everything but the Lasso's coefficients.
    """
    assert_array_equal(found["status"], stored["status"])
    assert_allclose(found["lasso"], stored["lasso"], rtol=0, atol=1e-8)
    assert_allclose(found[NUMBERS], stored[NUMBERS], rtol=0, atol=1e-6)


def assert_valid(table):
    """Every row has numbers that agree with each other, or a status that says why not."""
    assert list(table.columns) == [*NUMBERS, "status"]
    assert np.isfinite(table["lasso"]).all()
    good = table[table["status"].isin(["ok", "mu-raised", "norm-bound"])]
    assert np.isfinite(good[NUMBERS]).all(axis=None)
    assert ((good["ci_low"] < good["estimate"]) & (good["estimate"] < good["ci_high"])).all()
    assert (good["p_value"] > 0).all()
    assert good["p_adjusted"].between(good["p_value"], 1).all()
    assert table.drop(good.index)[["p_value", "p_adjusted"]].isna().all(axis=None)
