"""How well some held-out predictions do."""

from typing import Any

import numpy as np

from copuladask.methods.survival import concordance


def accuracy(observed: np.ndarray, predicted: np.ndarray, binary: bool) -> dict[str, float]:
    """Give R², and the AUC or else the rank correlation and median errors; nothing if flat.

    Examples
    --------
    >>> accuracy(np.array([0, 0, 1, 1]), np.array([0, 0.5, 0.5, 1]), binary=True)
    {'r2': 0.5, 'auc': 0.875}
    """
    pairs = np.array([observed, predicted], dtype=float)
    observed, predicted = pairs[:, np.isfinite(pairs).all(axis=0)]
    if len(np.unique(observed)) < 2 or len(np.unique(predicted)) < 2:
        return {}
    # Dividing first keeps the squares of huge values finite.
    scale, ranks = np.abs(observed).max(), _mid_ranks(predicted)
    found = {
        "r2": 1 - np.mean((observed / scale - predicted / scale) ** 2) / np.var(observed / scale)
    }
    if binary:
        cases = observed == 1
        found["auc"] = (ranks[cases].mean() - (cases.sum() + 1) / 2) / (~cases).sum()
    else:
        found["spearman"] = np.corrcoef(_mid_ranks(observed), ranks)[0, 1]
        found["error"] = np.median(np.abs(observed - predicted))
        found["baseline"] = np.median(np.abs(observed - np.median(observed)))
    return {name: float(value) for name, value in found.items()}


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    """Rank from 1, with ties at their mean. SciPy's `stats` takes a second to import."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") + 1) / 2


def _concordance(times: np.ndarray, events: np.ndarray, risk: np.ndarray) -> dict[str, float]:
    index = concordance(times, events, risk) if np.ptp(risk) else np.nan
    return {} if np.isnan(index) else {"concordance": index}


def lasso_accuracy(model: Any) -> dict[str, float]:
    # With no feature, predictions differ only by fold, and any score of their order is an artefact.
    if not model.coef_.any():
        return {}
    if hasattr(model, "cv_events_"):
        return _concordance(model.cv_observed_, model.cv_events_, model.cv_risk_)
    return accuracy(model.cv_observed_, model.cv_predicted_, hasattr(model, "classes_"))


def signal_accuracy(model: Any) -> dict[str, float]:
    curves = model._state.fit.curves
    if "events" in curves:
        return _concordance(curves["observed"], curves["events"], curves["left_out"])
    return accuracy(curves["observed"], curves["left_out"], hasattr(model, "classes_"))


def headline(found: dict[str, float]) -> tuple[str, float]:
    """Give the name and the value of the one score that suits the kind of response.

    Examples
    --------
    >>> headline({"r2": 0.5, "auc": 0.875})
    ('AUC', 0.875)
    """
    names = {"concordance": "concordance", "auc": "AUC", "r2": "R²"}
    return next((name, found[key]) for key, name in names.items() if key in found)
