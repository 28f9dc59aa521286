"""Slow, obvious versions of the method. Nothing here may import the package."""

from itertools import combinations

import numpy as np
from scipy import stats


def signs(column):
    """Give sgn(x_t − x_s) for every two rows, and 0 where either is missing."""
    return (column[:, None] > column).astype(np.int8) - (column[:, None] < column)


def counts(x, y):
    """Give concordant − discordant, the shared rows, and the pairs untied in x and in y."""
    shared = (x == x) & (y == y)
    a, b = signs(x[shared]), signs(y[shared])
    return (a * b).sum() // 2, shared.sum(), np.count_nonzero(a) // 2, np.count_nonzero(b) // 2


def tau(X, Y=None, variant="b"):
    """Give Kendall's tau of each column of X with each of Y, over the rows that both have."""
    first, second = np.triu_indices(len(X), 1)

    def pairs(table):
        a, b = table[first], table[second]
        return (a > b) * 1.0 - (a < b), ((a == a) & (b == b)) * 1.0

    (x, has_x), (y, has_y) = pairs(X), pairs(X if Y is None else Y)
    untied = (np.abs(x).T @ has_y) * (has_x.T @ np.abs(y))
    denominator = np.sqrt(untied) if variant == "b" else has_x.T @ has_y
    return x.T @ y / np.where(untied > 0, denominator, np.nan)


def sigma(X, Y=None):
    """Give equation (7), with 0 for a pair that holds no information."""
    return np.nan_to_num(np.sin(np.pi / 2 * tau(X, Y)))


def row_scores(X, Y, weights):
    return np.array(
        [
            sum(w * (signs(x) * signs(y)).sum(axis=1) for w, y in zip(row, Y.T, strict=True))
            for row, x in zip(weights, X.T, strict=True)
        ]
    )


def kkt_violation(square, target, beta, penalties):
    """Give the worst breach of the optimality conditions of equation (9)."""
    gradient = target - square @ beta
    inactive = np.maximum(np.abs(gradient) - penalties, 0)
    return np.where(beta == 0, inactive, np.abs(gradient - penalties * np.sign(beta))).max()


def lasso_path(square, target, alphas):
    """Give (p, len(alphas)) solutions of (9), by coordinate descent with warm starts.

    Once an indefinite problem fits more than all of the variance, the last solution stands.
    """
    convex = np.linalg.eigvalsh(square)[0] > 0
    beta, path = np.zeros(len(target)), [np.zeros(len(target))]
    for alpha in alphas:
        while kkt_violation(square, target, beta, alpha) > 1e-10 and np.abs(beta).max() < 100:
            over = np.abs(target - square @ beta) > alpha
            for j in np.flatnonzero(over | (beta != 0)):
                pull = target[j] - square[j] @ beta + beta[j]
                beta[j] = np.sign(pull) * max(abs(pull) - alpha, 0)
        if not convex and 1 - 2 * target @ beta + beta @ square @ beta < 0:
            break
        path.append(beta.copy())
    return np.column_stack([path[min(step + 1, len(path) - 1)] for step in range(len(alphas))])


def normal_scores(X):
    """Give Φ⁻¹(mid-rank / (n + 1)) down each column, and 0 for a missing value."""
    ranks = stats.rankdata(X, axis=0, nan_policy="omit")
    return np.nan_to_num(stats.norm.ppf(ranks / ((~np.isnan(X)).sum(axis=0) + 1)))


def standard_scores(X):
    """Give normal scores with mean 0 and variance 1 where they are present, and else 0."""
    scores = np.ma.masked_array(normal_scores(X), np.isnan(X))
    spread = np.where(np.ptp(scores, axis=0) > 0, scores.std(axis=0), np.inf)
    return ((scores - scores.mean(axis=0)) / spread).filled(0)


def cross_validation_loss(X, y, alphas, folds, correlation=None):
    """Give the held-out squared error of normal scores, with Σ̂ from training rows alone."""
    Z, errors = np.column_stack([y, X]), []
    scores = standard_scores(Z) if correlation else normal_scores(Z)
    for train, test in folds:
        whole = product_moment(Z[train], correlation) if correlation else sigma(Z[train])
        np.fill_diagonal(whole, 1)
        path = lasso_path(whole[1:, 1:], whole[1:, 0], alphas)
        errors.append(scores[test, :1] - scores[test, 1:] @ path)
    return (np.concatenate(errors) ** 2).mean(axis=0)


def literal_variance(Z, u, v):
    """Give x̂(u)ᵀ Σ̂_hZ x̂(u) with the d² × d² matrix formed. Z is the response, then X."""
    n, d = Z.shape
    h = np.zeros((n, d, d))
    for t, s in combinations(range(n), 2):
        direction = np.sign(Z[t] - Z[s])
        h[[t, s]] += np.outer(direction, direction) / (n - 1)
    covariance = np.cov(h.reshape(n, d * d), rowvar=False, bias=True)
    x = (np.outer(np.concatenate([[0], u]), v) * np.cos(np.pi / 2 * tau(Z))).ravel()
    return x @ covariance @ x


def influence(Z, v):
    """Give the n × p matrix W under tau-b. Z is the response, then X."""
    n, d = Z.shape
    W = np.zeros((n, d))
    for j, k in np.ndindex(d, d):
        score, m, untied_j, untied_k = counts(Z[:, j], Z[:, k])
        if j != k and untied_j and untied_k:
            shared = ~np.isnan(Z[:, j]) & ~np.isnan(Z[:, k])
            h = (signs(Z[shared, j]) * signs(Z[shared, k])).sum(axis=1) / (m - 1)
            root = np.sqrt(untied_j * untied_k)
            slope = np.cos(np.pi / 2 * score / root) * m * (m - 1) / 2 / root
            W[shared, j] += v[k] * slope * (h - h.mean()) * n / m
    return W[:, 1:]


def _weighted_mid_ranks(column, weights):
    return np.where(np.isnan(column), np.nan, signs(column) @ weights)


def _weighted_pearson(Z, weights):
    """Give each pair's correlation on the rows that it has, or 0 if one is constant there."""
    out = np.empty((Z.shape[1],) * 2)
    for j, column in enumerate(Z.T):
        shared = ~np.isnan(column)[:, None] & ~np.isnan(Z)
        w = shared * weights[:, None]
        w /= np.maximum(w.sum(axis=0), 1e-300)
        a, b = (np.where(shared, side, 0) for side in (column[:, None], Z))
        a, b = (side - (w * side).sum(axis=0) for side in (a, b))
        spread = np.sqrt((w * a**2).sum(axis=0) * (w * b**2).sum(axis=0))
        out[j] = (w * a * b).sum(axis=0) / np.where(spread > 1e-9, spread, np.inf)
    np.fill_diagonal(out, 1)
    return out


def product_moment(Z, correlation, weights=None, indicators=()):
    """Give Σ̂ of "normal-scores" or "spearman". Row weights move the ranks of the second alone."""
    weights = np.ones(len(Z)) if weights is None else weights
    if correlation == "normal-scores":
        return _weighted_pearson(np.where(np.isnan(Z), np.nan, normal_scores(Z)), weights)
    ranks = np.column_stack([_weighted_mid_ranks(column, weights) for column in Z.T])
    rho, marked = _weighted_pearson(ranks, weights), np.isin(range(Z.shape[1]), indicators) * 1
    with_one = np.sign(rho) * np.sqrt(2 * np.sin(np.pi / 6 * rho**2))
    return np.choose(marked[:, None] + marked, [2 * np.sin(np.pi / 6 * rho), with_one, rho])


def product_moment_influence(Z, v, correlation, indicators=()):
    """Give W, n × p, by changing the weight of each row in turn. Z is the response, then X."""
    n, step, rows = len(Z), 1e-4, []
    for change in step * np.eye(n):
        up, down = (product_moment(Z, correlation, 1 + d, indicators) for d in (change, -change))
        rows.append((up - down)[1:] @ v * n / (2 * step * np.pi))
    return np.array(rows)


def nodewise_direction(G, i, n):
    """Give u = e_i − γ, for the scaled Lasso of feature i in the correlation G of normal scores."""
    p, others = len(G), np.delete(np.arange(len(G)), i)
    chance, u = stats.norm.isf(min(10 / p, 0.5) / 2) / np.sqrt(n), np.eye(len(G))[i]
    for _ in range(8):
        penalty = chance * np.sqrt(u @ G @ u)
        u[others] = -lasso_path(G[np.ix_(others, others)], G[others, i], [penalty])[:, 0]
    return u


def nodewise_row(i, u, beta, whole, W, G, floor):
    """Give steps 2 to 4 of docs/method.md for feature i: the estimate, its error and z.

    `whole` is Σ̂ with the response first, and `floor` the share of the error under independence
    that the score's error is kept above.
    """
    n, v, square = len(W), np.r_[1, -beta], whole[1:, 1:]
    rest = np.setdiff1d(np.flatnonzero(beta), [i])
    refit = np.linalg.solve(square[np.ix_(rest, rest)], square[rest, i])
    freedom = 1 - np.count_nonzero(beta) / n
    slope = max(u @ (square[:, i] - square[:, rest] @ refit), G[i] @ u * freedom / 4)
    estimate = beta[i] + u @ whole[1:] @ v / slope
    error = np.pi * np.sqrt(np.mean((W @ u) ** 2) / n)
    error = max(error, floor * np.sqrt(u @ G @ u * (v @ whole @ v) / n)) / slope / freedom**0.25
    t = estimate / error
    return estimate, error, t / np.sqrt(1 + 1.5 * t**2 / n)


def _cells(column):
    """Give the share of each level, and the normal cuts around them."""
    sizes = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return sizes / sizes.sum(), stats.norm.ppf(np.cumsum([0, *sizes]) / sizes.sum())


def rare_column_weight(column):
    """Give √12 · sd(mid-ranks / n) / (√π · |A_01|)."""
    shares, cuts = _cells(column)
    a_01 = shares @ signs(np.arange(len(shares))) @ -np.diff(stats.norm.pdf(cuts))
    return np.sqrt(1 - (shares**3).sum()) / (np.sqrt(np.pi) * abs(a_01))


def population_tau_a(x, y, rho):
    """Give tau-a of two few-level columns that are cut from normals with correlation rho."""
    cuts = [np.clip(_cells(column)[1], -9, 9) for column in (x, y)]
    grid = np.stack(np.meshgrid(*cuts, indexing="ij"), axis=-1)
    below = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(grid)
    cells = np.diff(np.diff(below, axis=0), axis=1)
    order_x, order_y = (signs(np.arange(size)) for size in cells.shape)
    return np.einsum("lm,ab,la,mb->", cells, cells, order_x, order_y)
