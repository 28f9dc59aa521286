"""What an estimator does once it is fitted: predict and save."""

import os
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from copuladask import checks
from copuladask.errors import InputValueError
from copuladask.estimators import saving
from copuladask.fitting.problem import Problem
from copuladask.inputs import matching
from copuladask.inputs.covariates import with_indicators
from copuladask.inputs.depth import with_shares
from copuladask.inputs.response import (
    Response,
    as_known_response,
    require_pairing,
)
from copuladask.messages import note, warn
from copuladask.stats.survival import Censored, TimeLink
from copuladask.store.model_folder import require_free, write_model


class FittedModel(RegressorMixin, BaseEstimator):
    """The base of the estimators, which differ only in how they fit."""

    _KIND: str

    def predict(self, X: Any) -> np.ndarray:
        """Predict y: the Lasso gives its conditional median, and `CopulaSuSiE` its mean.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            With names, features are matched by name and only the selected ones are needed.
            The Lasso fills in a missing value from the row's other selected features. A model from
            `copuladask.fit` takes its text covariates as they were written.

        Returns
        -------
        ndarray of shape (n_samples,)
            The Lasso's are within the range of the training response. For a binary one, the
            likelier class. For a censored time, the median, or NaN if that is past follow-up.

        Examples
        --------
        >>> from copuladask import CopulaLasso
        >>> x = np.arange(10.0)[:, None]
        >>> CopulaLasso(alpha=0.01).fit(x, x[:, 0] ** 2).predict([[3.0], [8.0]]).round()
        array([ 9., 64.])
        """
        return self._point_at(self._index(X))

    def _point_at(self, index: np.ndarray) -> np.ndarray:
        return self._labelled(self._state.link.point(index))

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give a range that holds each row's response with probability `level`.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        level : float

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The low and high ends, on the scale of y. The training range holds (n − 1)/(n + 1) of a
            continuous response, and a higher `level` gets a note.

        Examples
        --------
        >>> from copuladask import CopulaLassoCV
        >>> from copuladask.datasets import make_copula_regression
        >>> data = make_copula_regression(200, 20)
        >>> CopulaLassoCV().fit(data.X, data.y).predict_interval(data.X[:3]).shape
        (3, 2)
        """
        level = checks.share("level", level)
        return self._interval_at(self._index(X), level)

    def _interval_at(self, index: np.ndarray, level: float) -> np.ndarray:
        predictor = self._state.link
        if level > (highest := predictor.highest_level()):
            note(
                f"The range of the training response holds only about {100 * highest:.4g}% of new "
                f"values, not the {100 * level:g}% asked for, and past it intervals are unsure. "
                "Lower the level, or fit to more samples.",
                important=True,
            )
        return self._labelled(predictor.interval(index, level))

    @available_if(lambda self: hasattr(self, "classes_"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """Give the probability of each of `classes_`, after a fit to a binary response.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, 2)

        Examples
        --------
        >>> from copuladask import CopulaLasso
        >>> x = np.arange(40.0)[:, None]
        >>> model = CopulaLasso().fit(x, x[:, 0] > 20)
        >>> model.predict_proba([[0.0], [39.0]]).round(1)
        array([[1., 0.],
               [0., 1.]])
        """
        second = self._state.fit.predictor.probability(self._index(X))
        return np.column_stack([1 - second, second])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give R² over the rows that have a response; for a binary one, of the probabilities."""
        self._require_uncensored("score")
        index, predictor = self._index(X), self._state.fit.predictor
        binary = len(predictor.probit) > 0
        observed = as_known_response(y, self.classes_ if binary else self._state.labels)
        require_pairing(X, (len(index), self.n_features_in_), y, len(observed))
        predicted = predictor.probability(index) if binary else predictor.point(index)
        present = ~np.isnan(observed)
        weights = None if sample_weight is None else np.asarray(sample_weight)[present]
        return float(r2_score(observed[present], predicted[present], sample_weight=weights))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a folder, for `copuladask.load`.

        Parameters
        ----------
        path : path
            A new or empty folder, or a saved model to replace.

        Examples
        --------
        >>> import tempfile
        >>> from copuladask import CopulaLasso, load
        >>> x = np.arange(10.0)[:, None]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     CopulaLasso(alpha=0.25).fit(x, x[:, 0]).save(folder)
        ...     load(folder).coef_
        array([0.75])
        """
        check_is_fitted(self)
        self._write(require_free(path))

    def _write(self, folder: Path) -> None:
        write_model(folder, *self._encoded())

    def _encoded(self) -> tuple[dict[str, Any], dict[str, Any]]:
        header, arrays = saving.encode(self._state, self.get_params(deep=False))
        return {"estimator": self._KIND, **header}, arrays

    def _require_uncensored(self, method: str) -> None:
        check_is_fitted(self)
        if self._state.times:
            raise InputValueError(
                f"This model is of a censored time, and {method} would take every time for that "
                "of an event. The result of copuladask.fit has its tests and its accuracy."
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _keep(self, fit: Any, problem: Problem, response: Response, folds: Any = None) -> Self:
        source = problem.source
        if problem.covariates is not None:
            _warn_of_lost_covariates(np.setdiff1d(problem.covariates, fit.selected), source.names)
        declared = source.categories or {}
        categories = {at: declared[at] for at in fit.selected.tolist() if at in declared}
        data = source.shape[1], source.names, categories, response.labels
        state = saving.State(fit, *data, problem.factors, folds)
        if problem.censored:
            state.times = TimeLink.of(problem.censored, fit.held_out_index)
            fit.curves |= self._curves_of_times(problem.censored, state.times, fit.held_out_index)
        return self._adopt(state)

    def _curves_of_times(
        self, response: Censored, link: TimeLink, index: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Give the times, the events and the held-out risks, in place of scores."""
        raise NotImplementedError

    def _adopt(self, state: saving.State) -> Self:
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

    def _index(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        state = self._state
        model = state.names, state.n_features, state.fit.selected, state.categories, self._KIND
        return self._index_at(matching.locate(self._coded(X), *model))

    def _coded(self, X: Any) -> Any:
        """Give a table as the analysis that fitted this model would have."""
        state = self._state
        if state.also_totalled is not None:
            X = with_shares(X, state.totalled, state.also_totalled)
        return with_indicators(X, state.coding)

    def _index_at(self, found: matching.Located) -> np.ndarray:
        raise NotImplementedError

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        labels = self._state.labels
        if labels is None:
            return values
        seen = self._state.fit.predictor.response.values
        return labels[values.clip(seen[0], seen[-1]).round().astype(int)]


def _warn_of_lost_covariates(lost: np.ndarray, names: pd.Index | None) -> None:
    if len(lost):
        warn(
            "These covariates got no coefficient: "
            f"{checks.listed((lost if names is None else names[lost]).tolist())}. One that is "
            "constant, more than half missing or a repeat of another is left out of the model."
        )
