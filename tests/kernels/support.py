"""Columns of every kind, and a comparison of each kernel with the naive reference."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from copuladask.measures.kendall.concordance import count_pairs, row_scores
from copuladask.ranks.ranks import rank_columns
from tests import naive

KERNELS = ("signbits", "walk", "levels")
FEW_LEVELS = ("binary", "genotype", "eight", "constant", "infinite genotype")
MANY_LEVELS = ("continuous", "tied", "zero-inflated", "infinite")


def columns(n, kinds, missing=0.0, seed=0):
    """Give correlated columns, one of each kind."""
    rng = np.random.default_rng(seed)
    shapes = {
        "continuous": lambda z: z,
        "tied": lambda z: np.round(4 * z),
        "zero-inflated": lambda z: np.maximum(z, 0.5),
        "infinite": lambda z: np.where(np.abs(z) > 1.2, np.copysign(np.inf, z), z),
        "binary": lambda z: z > 0.3,
        "genotype": lambda z: np.digitize(z, [0, 1]),
        "eight": lambda z: np.clip(np.round(2 * z), -3, 4),
        "constant": lambda z: 0 * z,
        "infinite genotype": lambda z: np.array([-np.inf, 0.5, np.inf])[np.digitize(z, [0, 1])],
    }
    latent = rng.normal(size=(len(kinds), n)) + rng.normal(size=(len(kinds), 1)) * rng.normal(
        size=n
    )
    X = np.array([shapes[kind](z) for kind, z in zip(kinds, latent, strict=True)], float).T
    X[rng.random(X.shape) < missing] = np.nan
    return X


def kinds_for(kernel):
    return FEW_LEVELS if kernel == "levels" else FEW_LEVELS + MANY_LEVELS


def assert_matches_naive(X, Y, kernel):
    """Compare every integer, and the rows' scores. Y is None for X against itself."""
    a = rank_columns(X)
    b, Y = (a, X) if Y is None else (rank_columns(Y), Y)
    found = count_pairs(a, b, kernel)
    layers = np.broadcast_arrays(found.score, found.rows, found.untied_a, found.untied_b)
    assert_array_equal(np.dstack(layers), [[naive.counts(x, y) for y in Y.T] for x in X.T])
    weights = np.random.default_rng(0).normal(size=(len(a), len(b)))
    assert_allclose(row_scores(a, b, weights, kernel), naive.row_scores(X, Y, weights), atol=1e-9)
