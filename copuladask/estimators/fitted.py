"""What an estimator does once it is fitted: predict and save."""

import os
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from copuladask import checks, compat
from copuladask.errors import InputValueError
from copuladask.estimators.models import Model
from copuladask.messages import note
from copuladask.model import storage
from copuladask.store.model_folder import require_free
from copuladask.study import matching
from copuladask.study.counts import with_shares
from copuladask.study.covariates import with_indicators
from copuladask.study.response import (
    as_known_response,
    require_pairing,
)


class FittedModel(Model, RegressorMixin, BaseEstimator):
    """The base of the estimators, which differ only in how they fit."""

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

    def _require_uncensored(self, method: str) -> None:
        check_is_fitted(self)
        if self._state.times:
            raise InputValueError(
                f"This model is of a censored time, and {method} would take every time for that "
                "of an event. The result of copuladask.fit has its tests and its accuracy."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not isinstance(state.get("_state"), storage.State):
            state = compat.current_pickle(state, self._KIND)
        stored = state.pop("_stored", None)
        vars(self).update(state)
        if stored:
            self._adopt(storage.decode(compat.current_header(stored[0]), stored[1])[0])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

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
