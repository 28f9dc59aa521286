"""A fitted estimator's state as the plain values and arrays of a saved model."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from copuladask._version import __version__
from copuladask.engine.fit import Fit
from copuladask.stats.margins import Margins
from copuladask.stats.prediction import Predictor

_MARGINS = ("features", "response")


@dataclass
class State:
    """Everything that a fit leaves, from which an estimator's attributes follow."""

    fit: Fit
    n_features: int
    names: pd.Index | None
    categories: dict[int, list[str]]  # of the selected features that are ordered categoricals
    labels: np.ndarray | None  # of the response's codes
    ties: str
    factors: np.ndarray | None
    folds: list[tuple[np.ndarray, np.ndarray]] | None = None  # if a splitter object made them


def encode(state: State, parameters: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the header and the arrays."""
    fit, predictor = state.fit, state.fit.predictor
    arrays = {"selected": fit.selected, **{f"curve.{k}": v for k, v in fit.curves.items()}}
    for name in ("beta", "sigma", "residuals", "probit"):
        arrays[name] = getattr(predictor, name)
    for side in _MARGINS:
        arrays |= {f"{side}.{k}": v for k, v in vars(getattr(predictor, side)).items()}
    if state.factors is not None:
        arrays["factors"] = state.factors
    plain = {name: _plain(value) for name, value in parameters.items() if name != "penalty_factor"}
    if state.folds is not None:
        # A splitter is code, so the folds that it gave are kept instead.
        plain["cv"] = [[side.tolist() for side in fold] for fold in state.folds]
    if not isinstance(parameters.get("random_state"), Integral | None):
        plain["random_state"] = None
    header = {
        "release": __version__,
        "parameters": plain,
        "alpha": fit.alpha,
        "data_digest": fit.data_digest,
        "stepwise": bool(predictor.stepwise),
        "ties": state.ties,
        "n_features": state.n_features,
        "labels": _plain(state.labels),
        "categories": state.categories,
        "names": _plain(state.names),
    }
    return header, arrays


def decode(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """Give the state and the estimator's parameters."""
    margins: dict[str, Any] = {
        side: Margins(*(arrays[f"{side}.{part.name}"] for part in fields(Margins)))
        for side in _MARGINS
    }
    numbers = {name: arrays[name] for name in ("beta", "sigma", "residuals", "probit")}
    predictor = Predictor(stepwise=header["stepwise"], **margins, **numbers)
    curves = {k.removeprefix("curve."): v for k, v in arrays.items() if k.startswith("curve.")}
    names, labels = header["names"], header["labels"]
    state = State(
        fit=Fit(header["alpha"], arrays["selected"], predictor, header["data_digest"], curves),
        n_features=header["n_features"],
        names=None if names is None else pd.Index([_hashable(name) for name in names]),
        categories={int(position): order for position, order in header["categories"].items()},
        labels=None if labels is None else np.array(pd.Index(labels)),
        ties=header["ties"],
        factors=arrays.get("factors"),
    )
    return state, {**header["parameters"], "penalty_factor": state.factors}


def _plain(value: Any) -> Any:
    """Give what JSON can hold; a name of another type, such as a date, is kept as its text."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
        return [_plain(item) for item in value]
    return str(value)


def _hashable(name: Any) -> Any:
    return tuple(name) if isinstance(name, list) else name
