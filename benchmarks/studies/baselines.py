"""The linear Lasso, its de-biased form and least squares, which the copula model is set beside."""

import numpy as np
from scipy.special import ndtri, stdtrit
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import KFold

FOLDS = KFold(5, shuffle=True, random_state=0)
_PATIENCE = 10


def penalties(X, y, lowest=1e-3, count=50):
    """Give a geometric grid, down from the penalty at which the first feature enters."""
    return np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, lowest, count)


def _path(X, y, gram, products, alphas, start=None):
    options = {"precompute": gram, "Xy": products, "coef_init": start, "check_input": False}
    return lasso_path(X, y, alphas=alphas, copy_X=False, **options)[1]


class LinearLasso:
    """`LassoCV` on standardised columns, made cheap enough for thousands of runs.

    The folds share one Gram matrix, and the path ends ten penalties past the least held-out loss.
    `coef` is on the scale of the columns as given.
    """

    def __init__(self, X, y):
        self.scales = X.std(axis=0)
        self.X, self.y = np.asfortranarray((X - X.mean(axis=0)) / self.scales), y - y.mean()
        self.gram, products = np.ascontiguousarray(self.X.T @ self.X), self.X.T @ self.y
        alphas = penalties(self.X, self.y)
        folds = [self._held_out_losses(*rows, alphas) for rows in FOLDS.split(X)]
        losses = []
        for pieces in zip(*folds, strict=True):
            losses.extend(np.mean(pieces, axis=0))
            if len(losses) - np.argmin(losses) > _PATIENCE:
                break
        self.beta = _path(self.X, self.y, self.gram, products, alphas[: np.argmin(losses) + 1])
        self.beta = self.beta[:, -1]
        self.coef = self.beta / self.scales

    def _held_out_losses(self, train, test, alphas):
        """Yield one fold's losses, a few penalties at a time."""
        held, centre, level = self.X[test], self.X[train].mean(axis=0), self.y[train].mean()
        X, y = np.asfortranarray(self.X[train] - centre), self.y[train] - level
        gram = self.gram - held.T @ held - len(train) * np.outer(centre, centre)
        products, start = X.T @ y, None
        for piece in np.array_split(alphas, 17):
            path = _path(X, y, gram, products, piece, start)
            start = path[:, -1].copy()
            yield np.square((held - centre) @ path + level - self.y[test, None]).mean(axis=0)

    def intervals(self, features):
        """Give the ends of de-biased 95% intervals.

        The score is the residual of a Lasso of the feature on the others, at ½√(log p / n). The
        correction and its standard error are divided by 1 − ŝ/n.
        """
        n, p = self.X.shape
        residual = self.y - self.X @ self.beta
        freedom = max(n - np.count_nonzero(self.beta), 1) / n
        penalty, ends = np.array([0.5 * np.sqrt(np.log(p) / n)]), []
        for feature in features:
            column, gram = self.X[:, feature], self.gram.copy()
            products = gram[feature].copy()
            gram[feature] = gram[:, feature] = products[feature] = 0
            score = column - self.X @ _path(self.X, column, gram, products, penalty)[:, 0]
            slope = score @ column * freedom
            estimate = self.beta[feature] + score @ residual / slope
            half = ndtri(0.975) * residual.std() * np.linalg.norm(score) / slope
            ends.append(np.array([estimate - half, estimate + half]) / self.scales[feature])
        return np.transpose(ends)


def least_squares_intervals(X, y):
    """Give the ends of the 95% intervals that are exact for normal data with n > p + 1."""
    X, y = X - X.mean(axis=0), y - y.mean()
    inverse, freedom = np.linalg.inv(X.T @ X), len(y) - X.shape[1] - 1
    beta = inverse @ (X.T @ y)
    variance = np.square(y - X @ beta).sum() / freedom
    half = stdtrit(freedom, 0.975) * np.sqrt(variance * inverse.diagonal())
    return np.array([beta - half, beta + half])


def lasso_cv_predictions(X, y, X_new, standardise=True, **grid):
    """Predict with scikit-learn's own `LassoCV`."""
    centre, scales = X.mean(axis=0), X.std(axis=0) if standardise else 1.0
    scales = np.where(scales > 0, scales, 1)
    X, X_new = (X - centre) / scales, (X_new - centre) / scales
    model = LassoCV(alphas=penalties(X, y, **grid), cv=FOLDS).fit(X, y)
    return model.predict(X_new), model.alpha_ == model.alphas_.min()
