"""Fitting a model and holding its attributes: the part of each estimator that an analysis needs.

Importing scikit-learn takes longer than a small fit does. So these classes do without it, and the
public estimators add its base classes and the methods that take new data.
"""

import inspect
from contextlib import nullcontext
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from copuladask.checks import brief, listed, one_of, share, whole
from copuladask.errors import InputValueError
from copuladask.measures import as_name
from copuladask.messages import warn
from copuladask.methods.algorithms import estimate
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.methods.problem import Problem
from copuladask.methods.signals.fit import SignalOptions, find_signals
from copuladask.methods.survival import Censored, TimeLink
from copuladask.model import storage
from copuladask.store.model_folder import write_model
from copuladask.study.folds import as_folds
from copuladask.study.penalties import as_alphas
from copuladask.study.response import Response, tell_of_response


class Model:
    # The name of the public estimator, which a saved model records.
    _KIND: str

    def _keep(self, fit: Any, problem: Problem, response: Response, folds: Any = None) -> Self:
        source = problem.source
        if problem.covariates is not None:
            _warn_of_lost_covariates(np.setdiff1d(problem.covariates, fit.selected), source.names)
        declared = source.categories or {}
        categories = {at: declared[at] for at in fit.selected.tolist() if at in declared}
        data = source.shape[1], source.names, categories, response.labels
        state = storage.State(fit, *data, problem.factors, folds)
        if problem.censored:
            state.times = TimeLink.of(problem.censored, fit.held_out_index)
            fit.curves |= self._curves_of_times(problem.censored, state.times, fit.held_out_index)
        return self._adopt(state)

    def _curves_of_times(
        self, response: Censored, link: TimeLink, index: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Give the times, the events and the held-out risks, in place of scores."""
        raise NotImplementedError

    def _adopt(self, state: storage.State) -> Self:
        fit, self._state = state.fit, state
        self.n_features_in_ = state.n_features
        self.coef_ = np.zeros(state.n_features)
        self.coef_[fit.selected] = fit.predictor.beta / state.scale
        for stale in ("feature_names_in_", "classes_"):
            self.__dict__.pop(stale, None)
        if state.names is not None and state.names.inferred_type == "string":
            self.feature_names_in_ = state.names.to_numpy(object)
        if len(fit.predictor.probit) and not state.times:
            self.classes_ = self._labelled(fit.predictor.response.values)
        return self

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        labels = self._state.labels
        if labels is None:
            return values
        seen = self._state.fit.predictor.response.values
        return labels[values.clip(seen[0], seen[-1]).round().astype(int)]

    def _write(self, folder: Path) -> None:
        write_model(folder, *self._encoded())

    def _encoded(self) -> tuple[dict[str, Any], dict[str, Any]]:
        names = sorted(inspect.signature(type(self)).parameters)
        header, arrays = storage.encode(self._state, {name: getattr(self, name) for name in names})
        return {"estimator": self._KIND, **header}, arrays


class LassoModel(Model):
    def _adopt(self, state: storage.State) -> Self:
        fit = state.fit
        self.alpha_ = fit.alpha
        self.correlation_, self.correlation_reason_ = fit.choice.name.correlation, fit.choice.reason
        for name, values in fit.curves.items():
            setattr(self, f"_{name}" if name.startswith("path") else f"{name}_", values)
        if "path_values" in fit.curves:
            self._path_values = fit.curves["path_values"] / state.scale
        return super()._adopt(state)

    def _curves_of_times(
        self, response: Censored, link: TimeLink, index: np.ndarray
    ) -> dict[str, np.ndarray]:
        predicted = {
            "cv_predicted": link.point(index[:, None]),
            "cv_risk": link.risk(index[:, None]),
        }
        return {"cv_observed": response.times, "cv_events": response.events, **predicted}


class LassoCVModel(LassoModel):
    _KIND = "CopulaLassoCV"
    alphas_: np.ndarray
    _path_features: np.ndarray

    def __init__(
        self,
        *,
        alphas: Any = 50,
        cv: Any = 5,
        rule: str = "min",
        random_state: Any = 0,
        correlation: str = "auto",
        ties: str | None = None,
        penalty_factor: Any = None,
    ) -> None:
        self.alphas = alphas
        self.cv = cv
        self.rule = rule
        self.random_state = random_state
        self.correlation = correlation
        self.ties = ties
        self.penalty_factor = penalty_factor

    def _fit(
        self,
        problem: Problem,
        response: Response,
        groups: Any = None,
        table: PreparedTable | None = None,
    ) -> Self:
        alphas, rule = as_alphas(self.alphas), one_of("rule", self.rule, ("min", "1se"))
        asked = as_name(self.correlation, self.ties)
        folds = as_folds(self.cv, self.random_state, problem, response.values, groups)
        tell_of_response(problem, response)
        is_shuffled = isinstance(self.cv, Integral | None)
        with nullcontext(table) if table else prepare(problem) as ready:
            result = estimate(ready, problem, asked, alphas, folds, rule, is_shuffled)
        if is_shuffled:
            return self._keep(result, problem, response)
        rows = np.arange(len(response.values)) if problem.rows is None else problem.rows
        return self._keep(result, problem, response, [(rows[a], rows[b]) for a, b in folds])

    @property
    def coef_path_(self) -> np.ndarray:
        # Built when asked for: at a million features it is far larger than the rest of the model.
        path = np.zeros((self.n_features_in_, len(self.alphas_)))
        path[self._path_features] = self._path_values
        return path


class SignalModel(Model):
    _KIND = "CopulaSuSiE"

    def __init__(
        self,
        *,
        max_signals: int | str = "auto",
        level: float = 0.95,
        purity: float = 0.5,
        background: bool = True,
        covariates: Any = None,
    ) -> None:
        self.max_signals = max_signals
        self.level = level
        self.purity = purity
        self.background = background
        self.covariates = covariates

    def _fit(
        self, problem: Problem, response: Response, table: PreparedTable | None = None
    ) -> Self:
        wishes = self._wishes()
        tell_of_response(problem, response)
        with nullcontext(table) if table else prepare(problem) as ready:
            return self._keep(find_signals(ready, problem, wishes), problem, response)

    def _wishes(self) -> SignalOptions:
        is_auto = isinstance(self.max_signals, str) and self.max_signals == "auto"
        room = None if is_auto else whole('max_signals, unless "auto",', self.max_signals, 1)
        if not isinstance(self.purity, Real) or not 0 <= float(self.purity) <= 1:
            raise InputValueError(f"purity must be a number from 0 to 1, got {brief(self.purity)}.")
        if not isinstance(self.background, bool | np.bool_):
            raise InputValueError(
                f"background must be True or False, got {brief(self.background)}."
            )
        return SignalOptions(
            room, share("level", self.level), float(self.purity), bool(self.background)
        )

    def _adopt(self, state: storage.State) -> Self:
        fit = state.fit
        self.pip_, self.background_share_ = fit.pip, fit.facts["background_share"]
        self.signals_ = pd.DataFrame(vars(fit.sets))
        self.signals_["estimate"] /= state.scale
        if state.names is not None:
            self.signals_["feature"] = state.names[fit.sets.feature].to_flat_index()
        return super()._adopt(state)

    def _curves_of_times(
        self, response: Censored, link: TimeLink, index: np.ndarray
    ) -> dict[str, np.ndarray]:
        risk = link.risk(index[:, None])
        # With nothing found, a left-out index is the others' mean, which orders the rows backwards.
        risk *= np.corrcoef(index, response.scores)[0, 1] > 0 if np.ptp(index) else 0
        return {"observed": response.times, "events": response.events, "left_out": risk}


def _warn_of_lost_covariates(lost: np.ndarray, names: pd.Index | None) -> None:
    if len(lost):
        warn(
            "These covariates got no coefficient: "
            f"{listed((lost if names is None else names[lost]).tolist())}. One that is "
            "constant, more than half missing or a repeat of another is left out of the model."
        )
