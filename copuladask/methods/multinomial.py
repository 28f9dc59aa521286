"""The probabilities of several classes, by multinomial logistic regression on a held-out index."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, softmax

# Ridges keep the fit finite where the classes are separated, or a batch lacks one.
_RIDGE, _INTERCEPT_RIDGE = 0.5, 0.01


@dataclass
class ClassLink:
    weights: np.ndarray  # (columns of the index, classes)
    intercepts: np.ndarray

    def probabilities(self, index: np.ndarray) -> np.ndarray:
        return softmax(index[:, : len(self.weights)] @ self.weights + self.intercepts, axis=1)


def fit_class_links(
    index: np.ndarray, classes: np.ndarray, count: int, batches: np.ndarray | None = None
) -> list[ClassLink]:
    """Return a link for each batch. They share their weights.

    The batches and the `count` classes are numbered from 0.

    Examples
    --------
    >>> index = np.repeat([-1.0, 1.0], 20)[:, None]
    >>> (link,) = fit_class_links(index, 1 * (index[:, 0] > 0), 2)
    >>> link.probabilities(np.array([[0.0], [1.0]])).round(1).tolist()
    [[0.5, 0.5], [0.0, 1.0]]
    """
    from scipy.optimize import minimize

    batches = np.zeros(len(index), int) if batches is None else batches
    design = np.column_stack([index, batches[:, None] == np.arange(batches.max() + 1)])
    targets, width = classes[:, None] == np.arange(count), index.shape[1]
    ridges = np.where(np.arange(design.shape[1]) < width, _RIDGE, _INTERCEPT_RIDGE)[:, None]
    shape = design.shape[1], targets.shape[1]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(shape)
        logs = log_softmax(design @ weights, axis=1)
        slope = design.T @ (np.exp(logs) - targets) + ridges * weights
        return (ridges * weights**2).sum() / 2 - logs[targets].sum(), slope.ravel()

    found = minimize(loss, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", tol=1e-13).x
    weights, intercepts = np.split(found.reshape(shape), [width])
    return [ClassLink(weights, each) for each in intercepts]
