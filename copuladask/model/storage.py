"""A fitted estimator's state as the plain values and arrays of a saved model."""

from dataclasses import dataclass, fields, is_dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from copuladask._version import __version__
from copuladask.measures import as_name
from copuladask.measures.choice import Choice
from copuladask.methods.prediction import DensePredictor, Predictor
from copuladask.methods.problem import Fit
from copuladask.methods.signals.credible_sets import Sets
from copuladask.methods.signals.fit import SignalFit
from copuladask.methods.survival import TimeLink
from copuladask.ranks.margins import Knots, Margins
from copuladask.study.covariates import Coding, column_names


@dataclass
class State:
    """Everything that a fit leaves, from which an estimator's attributes follow."""

    fit: Any  # a `Fit`, or a `SignalFit`
    n_features: int
    names: pd.Index | None
    categories: dict[int, list[str]]  # of the selected features that are ordered categoricals
    labels: np.ndarray | None  # of the response's codes
    factors: np.ndarray | None
    folds: list[tuple[np.ndarray, np.ndarray]] | None = None  # if a splitter object made them
    coding: Coding | None = None  # of the covariates, if the analysis made their columns
    times: TimeLink | None = None  # if the response was censored
    # If the features are shares of a total: those that count in it and are not in the model.
    also_totalled: list[str] | None = None
    layer: str | None = None  # of the AnnData that was fitted

    @property
    def totalled(self) -> list[str]:
        """All the features that count in a sample's total."""
        assert self.names is not None
        n_features = len(self.names) - len(column_names(self.coding or {}))
        return [*self.names[:n_features].tolist(), *(self.also_totalled or ())]

    @property
    def link(self) -> Any:
        """What turns an index into predictions."""
        return self.times or self.fit.predictor

    @property
    def scale(self) -> float:
        """What the fit's coefficients are divided by, to be those of the response."""
        return self.times.scale if self.times else 1.0


def encode(state: State, parameters: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the header and the arrays."""
    fit, predictor = state.fit, state.fit.predictor
    arrays = {"selected": fit.selected, **{f"curve.{k}": v for k, v in fit.curves.items()}}
    arrays |= _arrays_of(predictor)
    if isinstance(fit, SignalFit):
        own = {"facts": fit.facts}
        arrays |= {"pip": fit.pip, **_arrays_of(fit.sets, "sets.")}
    else:
        own = {"alpha": fit.alpha, "data_digest": fit.data_digest, "doubts": fit.doubts}
        own |= {**fit.choice.name._asdict(), "reason": fit.choice.reason}
    if state.times is not None:
        arrays |= _arrays_of(state.times, "times.")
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
        **own,
        "stepwise": bool(predictor.stepwise),
        "n_features": state.n_features,
        "labels": _plain(state.labels),
        "categories": state.categories,
        "names": _plain(state.names),
        "coding": None if state.coding is None else list(state.coding.items()),
        "also_totalled": state.also_totalled,
        "layer": state.layer,
    }
    return header, arrays


def decode(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[State, dict[str, Any]]:
    """Give the state and the estimator's parameters."""
    names, labels = header["names"], header["labels"]
    state = State(
        fit=_fit_of(header, arrays),
        n_features=header["n_features"],
        names=None if names is None else pd.Index(list(map(_hashable, names))),
        categories={int(position): order for position, order in header["categories"].items()},
        labels=None if labels is None else np.array(pd.Index(labels)),
        factors=arrays.get("factors"),
        coding=dict(header.get("coding") or ()),
        times=_part(TimeLink, arrays, "times") if "times.steps" in arrays else None,
        also_totalled=header.get("also_totalled"),
        layer=header.get("layer"),
    )
    if isinstance(state.fit, SignalFit):
        return state, header["parameters"]
    return state, {**header["parameters"], "penalty_factor": state.factors}


def _part(kind: Any, arrays: dict[str, Any], prefix: str) -> Any:
    return kind(*(arrays[f"{prefix}.{field.name}"] for field in fields(kind)))


def _fit_of(header: dict[str, Any], arrays: dict[str, Any]) -> Fit | SignalFit:
    link = {name: arrays[name] for name in ("beta", "residuals", "probit")}
    link |= {"response": _part(Margins, arrays, "response"), "stepwise": header["stepwise"]}
    curves = {k.removeprefix("curve."): v for k, v in arrays.items() if k.startswith("curve.")}
    if "pip" in arrays:
        link |= {name: arrays[name] for name in ("errors", "own_beta", "own_scale")}
        dense = DensePredictor(**link, knots=_part(Knots, arrays, "knots"))
        sets = _part(Sets, arrays, "sets")
        return SignalFit(arrays["selected"], dense, arrays["pip"], sets, header["facts"], curves)
    return Fit(
        Choice(as_name(header["correlation"], header["ties"]), header["reason"]),
        header["alpha"],
        arrays["selected"],
        Predictor(**link, sigma=arrays["sigma"], features=_part(Margins, arrays, "features")),
        header["data_digest"],
        curves,
        header["doubts"],
    )


def _arrays_of(holder: Any, prefix: str = "") -> dict[str, np.ndarray]:
    """Name the arrays of a dataclass, and of those within it."""
    arrays: dict[str, np.ndarray] = {}
    for name, value in vars(holder).items():
        if is_dataclass(value):
            arrays |= _arrays_of(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            arrays[prefix + name] = value
    return arrays


def _plain(value: Any) -> Any:
    """Give what JSON can hold; a name of another type, such as a date, is kept as its text."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, pd.Index) and value.inferred_type == "string" and not value.hasnans:
        return value.tolist()
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
        return [_plain(item) for item in value]
    return str(value)


def _hashable(name: Any) -> Any:
    return tuple(name) if isinstance(name, list) else name
