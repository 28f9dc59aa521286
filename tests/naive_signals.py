"""The signal model with dense matrices and no rotation, from its definition."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit, logit, logsumexp, ndtri
from scipy.stats import rankdata

SHARES = [0, *expit(np.linspace(logit(1e-4), logit(0.98), 131))]
PRIORS = np.geomspace(1e-3, 1, 13)


def scores(values):
    z = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    return (z - z.mean(axis=0)) / z.std(axis=0)


def contrasts(n, covariates=None):
    """Give orthonormal columns that are orthogonal to the intercept and the covariates."""
    return null_space(
        np.column_stack([np.ones(n), *([] if covariates is None else [covariates])]).T
    )


def _shapes(kinship, y):
    """Give each h's precision, and for each k the projector on K's k leading axes."""
    n, (values, axes) = len(kinship), np.linalg.eigh(kinship)
    precisions = np.linalg.inv([(1 - h) * np.eye(n) + h * kinship for h in SHARES])
    tops = [axes[:, n - k :] @ axes[:, n - k :].T for k in range(min(10, n // 10) + 1)]
    tops = tops[:1] if y @ tops[-1] @ y > y @ y / 2 else tops
    rests = [np.eye(n) - top for top in tops]
    sizes = [
        np.linalg.slogdet(rest @ precisions @ rest + top)[1]
        for top, rest in zip(tops, rests, strict=True)
    ]
    return precisions, tops, rests, sizes, values[-1]


def _variance(moment, shapes, with_background):
    """Give the best expected log-likelihood, with its precision, its white noise and its k."""
    (precisions, tops, rests, sizes, largest), n, options = shapes, len(moment), []
    for k, (top, rest) in enumerate(zip(tops, rests, strict=True)):
        noise = np.einsum("hij,ij->h", precisions, rest @ moment @ rest) / (n - k)
        along = (top * moment).sum() / k if k else 1
        fits = (sizes[k] - (n - k) * np.log(noise) - k * np.log(along) - n) / 2
        if k:
            is_larger = along > noise * (1 + np.array(SHARES) * (largest - 1))
            fits = np.where(is_larger, fits - np.log(20), -np.inf)
        at = int(fits.argmax()) if with_background else 0
        precision = rest @ precisions[at] @ rest / noise[at] + top / along
        options.append((fits[at], precision, noise[at] * (1 - SHARES[at]), k))
    return max(options, key=lambda option: option[0]) if with_background else options[0]


def _one_start(Z, y, shapes, starts_dense, room):
    n, p = Z.shape
    alpha, mean, second = np.zeros((3, room, p))

    def variance(with_background):
        fitted = (alpha * mean) @ Z.T
        residual = y - fitted.sum(axis=0)
        moment = np.outer(residual, residual) - fitted.T @ fitted
        moment += (Z * (alpha * second).sum(axis=0)) @ Z.T
        return _variance(moment, shapes, with_background)

    precision = variance(starts_dense)[1]
    for with_background in [True] if starts_dense else [False, True]:
        bound, earlier = np.inf, 0
        while abs(bound - earlier) > 1e-7:
            weighted, divergence = Z.T @ precision, 0
            information = np.einsum("ji,ij->j", weighted, Z)
            for effect in range(room):
                alpha[effect] = 0
                s = weighted @ (y - Z @ (alpha * mean).sum(axis=0))
                u = 1 / (1 / PRIORS[:, None] + information)
                factors = (s**2 * u + np.log(u / PRIORS[:, None])) / 2
                totals = logsumexp(factors, axis=1)
                if totals[best := totals.argmax()] - np.log(p) >= 0.1:
                    a, m, u = np.exp(factors[best] - totals[best]), u[best] * s, u[best]
                    alpha[effect], mean[effect], second[effect] = a, m, m**2 + u
                    normal = (np.log(PRIORS[best] / u) + (m**2 + u) / PRIORS[best] - 1) / 2
                    divergence += a @ (np.log(np.maximum(a * p, 1e-300)) + normal)
            fit, precision, white, factors = variance(with_background)
            earlier, bound = bound, fit - divergence
    sparse = (alpha * mean).sum(axis=0)
    background = (np.eye(n) - white * precision) @ (y - Z @ sparse)
    dense = np.linalg.lstsq(Z, background)[0]
    return bound, 1 - np.prod(1 - alpha, axis=0), sparse + dense, factors


def fit(X, y, covariates=None, room=10):
    """Give the better start's probabilities, the two starts' mean coefficients, and its factors."""
    kept = contrasts(len(y), None if covariates is None else scores(covariates))
    Z, z = kept.T @ scores(X), kept.T @ scores(y)
    shapes = _shapes(Z @ Z.T / Z.shape[1], z)
    starts = [_one_start(Z, z, shapes, dense, room) for dense in (False, True)]
    _, pip, _, factors = max(starts, key=lambda start: start[0])
    return pip, (starts[0][2] + starts[1][2]) / 2, factors
