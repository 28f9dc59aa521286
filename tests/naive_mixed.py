"""The linear mixed model with explicit n × n matrices. Nothing here may import the package.

`fixed` has a column for the intercept and each covariate, and V is (1 − h)·I + h·K.
"""

import numpy as np
from scipy import linalg, optimize, stats

from tests.naive_signals import SHARES


def kinship(Z):
    return Z @ Z.T / Z.shape[1]


def covariance(K, share):
    return (1 - share) * np.eye(len(K)) + share * K


def deviance(y, fixed, V):
    """Give −2 times the restricted log-likelihood, with the scale of V profiled out."""
    root = linalg.cholesky(V, lower=True)
    y, fixed = (linalg.solve_triangular(root, each, lower=True) for each in (y, fixed))
    left = y - fixed @ np.linalg.lstsq(fixed, y)[0]
    logs = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(fixed.T @ fixed)[1]
    return logs + (len(y) - fixed.shape[1]) * np.log(left @ left)


def reml_share(y, fixed, K, on_grid=False):
    """Give the best h: of all, or of the grid that the package searches."""

    def cost(share):
        return deviance(y, fixed, covariance(K, share))

    if on_grid:
        return min(SHARES, key=cost)
    return optimize.minimize_scalar(cost, bounds=(0, 0.98), options={"xatol": 1e-4}).x


def heritability(y, fixed, K):
    """Give K's share of the variance after the covariates, and its error by the delta method."""
    share, kept = reml_share(y, fixed, K), linalg.null_space(fixed.T)
    parts = [kept.T @ K @ kept, np.eye(kept.shape[1])]
    inverse = np.linalg.inv(covariance(parts[0], share))
    information = [[np.trace(inverse @ a @ inverse @ b) / 2 for a in parts] for b in parts]
    traces = np.trace(parts, axis1=1, axis2=2)
    total = traces @ [share, 1 - share]
    slope = traces.prod() * np.array([1 - share, -share]) / total**2
    return share * traces[0] / total, np.sqrt(slope @ np.linalg.solve(information, slope))


def gls(X, y, fixed, V):
    """Give each column's coefficient, its error, its partial correlation and its p-value."""
    inverse, freedom = np.linalg.inv(V), len(y) - fixed.shape[1] - 1
    P = inverse - inverse @ fixed @ np.linalg.solve(fixed.T @ inverse @ fixed, fixed.T @ inverse)
    score, information, total = y @ P @ X, (X * (P @ X)).sum(axis=0), y @ P @ y
    beta = score / information
    error = np.sqrt((total - beta * score) / freedom / information)
    p_value = 2 * stats.t.sf(np.abs(beta / error), freedom)
    return np.array([beta, error, score / np.sqrt(information * total), p_value])


def scan(X, Z, y, fixed, chromosomes=None, refit=False):
    """Test X's columns over the kinship of Z's, less each one's own chromosome if those are given.

    The variance components are those of the whole kinship, unless each chromosome has a `refit`.
    """
    share = None if refit else reml_share(y, fixed, kinship(Z), on_grid=True)
    if chromosomes is None:
        return gls(X, y, fixed, covariance(kinship(Z), share))
    out = np.empty((4, X.shape[1]))
    for name in np.unique(chromosomes):
        own = chromosomes == name
        K = kinship(Z * ~own)
        V = covariance(K, reml_share(y, fixed, K) if refit else share)
        out[:, own] = gls(X[:, own], y, fixed, V)
    return out


def agreement(found, expected):
    """Give the correlation of two scans' −log10 p, and the slope of the first on the second."""
    line = stats.linregress(-np.log10(expected), -np.log10(found))
    return line.rvalue, line.slope


def inflation(p_value):
    return stats.chi2.isf(np.median(p_value), 1) / stats.chi2.isf(0.5, 1)
