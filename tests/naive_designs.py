"""Slow, obvious versions of batches and groups. Nothing here may import the package."""

import numpy as np
from scipy import linalg, optimize, stats

from tests import naive


def batch_scores(X, batches, normal=True):
    """Give normal scores, or mid-ranks, of mean 0 and variance 1 in each batch; 0 if missing."""
    out = np.zeros(X.shape)
    for label in np.unique(batches):
        for j, column in enumerate(X.T):
            rows = (batches == label) & ~np.isnan(column)
            if len(np.unique(column[rows])) > 1:
                shares = stats.rankdata(column[rows]) / (rows.sum() + 1)
                out[rows, j] = stats.zscore(stats.norm.ppf(shares) if normal else shares)
    return out


def batch_tau(X, batches):
    """Give tau-b from the pairs of one batch, each weighted by 1 / (the batch's rows − 1)."""
    out = np.empty((X.shape[1],) * 2)
    for j, k in np.ndindex(out.shape):
        each = [naive.counts(*X[batches == label][:, [j, k]].T) for label in np.unique(batches)]
        score, _, a, b = sum(np.array(counts) / max(counts[1] - 1, 1) for counts in each)
        out[j, k] = score / np.sqrt(a * b) if a * b else np.nan
    return out


def indicators(labels):
    return 1.0 * (np.asarray(labels)[:, None] == np.unique(labels))


def covariance(groups, ratio):
    """Give V, the covariance of a random intercept, in units of the variance within groups."""
    return np.eye(len(groups)) + ratio * indicators(groups) @ indicators(groups).T


def inverse_root(V):
    return linalg.inv(linalg.sqrtm(V)).real


def residuals(Y, fixed):
    return Y - fixed @ np.linalg.lstsq(fixed, Y)[0]


def whitened_scores(X, batches, groups, ratio):
    """Give V^(−½) times the scores, less their regression on the batches' whitened intercepts."""
    root = inverse_root(covariance(groups, ratio))
    return residuals(root @ batch_scores(X, batches), root @ indicators(batches))


def reml_ratio(y, fixed, groups):
    """Maximise the restricted likelihood, with the residual variance profiled out."""

    def deviance(log_ratio):
        V = covariance(groups, np.exp(log_ratio))
        inverse = np.linalg.inv(V)
        information = fixed.T @ inverse @ fixed
        left = y - fixed @ np.linalg.solve(information, fixed.T @ inverse @ y)
        logs = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
        return logs + (len(y) - fixed.shape[1]) * np.log(left @ inverse @ left)

    return np.exp(optimize.minimize_scalar(deviance, bounds=(-14, 10), method="bounded").x)


def gls_tests(X, y, fixed, V):
    """Give each column's partial correlation with y, and its p-value, by generalised LS."""
    root = inverse_root(V)
    X, y = residuals(root @ X, root @ fixed), residuals(root @ y, root @ fixed)
    r, freedom = y @ X / np.sqrt((y @ y) * (X**2).sum(axis=0)), len(y) - fixed.shape[1] - 1
    return r, 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
