"""What every estimator does once it is fitted: predict, score, save and pickle."""

import os
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from copuladask import checks, compat
from copuladask.errors import InputValueError
from copuladask.model import storage
from copuladask.model.fitted import FittedModel, ModelHolder
from copuladask.model.joint import ClassModel
from copuladask.model.response import Binary, CensoredTime
from copuladask.store.model_folder import require_free
from copuladask.study.response import as_known_response, require_pairing

Floats = NDArray[np.float64]
# Numbers, or the labels of a binary response.
type Predictions = np.ndarray[tuple[int], np.dtype[np.generic[object]]]


class Estimator[Model: FittedModel](ModelHolder, BaseEstimator):
    """The base of the estimators, which holds a model, and saves and pickles it."""

    coef_: Floats
    n_features_in_: int
    feature_names_in_: NDArray[np.object_]
    classes_: NDArray[np.generic]

    def _attributes(self, model: Model) -> dict[str, object]:
        """Return the public attributes that follow from a model."""
        found: dict[str, object] = {"n_features_in_": model.n_features, "coef_": model.coef}
        if model.names is not None and model.names.inferred_type == "string":
            found["feature_names_in_"] = model.names.to_numpy(object)
        if model.response.classes is not None:
            found["classes_"] = model.response.classes
        return found

    def _unfitted(self) -> dict[str, object]:
        fitted = {"_model", *(self._attributes(self._fitted()) if self._model else ())}
        return {name: value for name, value in vars(self).items() if name not in fitted}

    def _hold(self, model: Model) -> Self:
        """Take on a model, and forget all of an earlier one."""
        self.__dict__ = self._unfitted() | self._attributes(model) | {"_model": model}
        return self

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return cast(Model, self._model)

    def __sklearn_is_fitted__(self) -> bool:
        return self._model is not None

    def __getstate__(self) -> dict[str, object]:
        """Pickle the model in its stored form, which has a version and names no class."""
        if (model := self._model) is None:
            return self._unfitted()
        header, arrays = storage.encode(model)
        header |= {"names": model.names, "labels": model.response.labels}
        header |= {"classes": model.classes} if isinstance(model, ClassModel) else {}
        return self._unfitted() | {"_stored": (header, arrays)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        names = (kind.__name__ for kind in type(self).__mro__ if kind.__module__ == "copuladask")
        self.__dict__ = dict(compat.current_pickle(state, next(names)))
        if stored := self.__dict__.pop("_stored", None):
            header, arrays = stored
            self._hold(cast(Model, storage.decode(header, arrays, "this pickle")))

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
        storage.save_model(self._fitted(), require_free(path))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


class Regressor[Model: FittedModel](RegressorMixin, Estimator[Model]):
    """An estimator of one response."""

    def predict(self, X: object) -> Predictions:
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
        model = self._fitted()
        return model.response.point(model.index(model.locate(X)))

    def predict_interval(self, X: object, level: float = 0.9) -> np.ndarray:
        """Return a range that holds each row's response with probability `level`.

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
        level, model = checks.share("level", level), self._fitted()
        return model.response.interval(model.index(model.locate(X)), level)

    def predict_proba(self, X: object) -> Floats:
        """Return the probability of each of `classes_`, after a fit to a binary response.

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
        model = self._fitted()
        assert isinstance(model.response, Binary)
        second = model.response.probability(model.index(model.locate(X)))
        return np.column_stack([1 - second, second])

    if not TYPE_CHECKING:  # the decorator has no types
        predict_proba = available_if(lambda self: "classes_" in vars(self))(predict_proba)

    def score(self, X: object, y: object, sample_weight: ArrayLike | None = None) -> float:
        """Return R² over the rows that have a response; for a binary one, of the probabilities."""
        model = self._uncensored("score")
        index, kind = model.index(model.locate(X)), model.response
        if isinstance(kind, Binary):
            observed, predicted = as_known_response(y, kind.classes), kind.probability(index)
        else:
            observed, predicted = as_known_response(y, kind.labels), kind.values(index)
        require_pairing(X, (len(index), model.n_features), y, len(observed))
        present = ~np.isnan(observed)
        weights = None if sample_weight is None else np.asarray(sample_weight)[present]
        return float(r2_score(observed[present], predicted[present], sample_weight=weights))

    def _uncensored(self, method: str) -> Model:
        if isinstance((model := self._fitted()).response, CensoredTime):
            raise InputValueError(
                f"This model is of a censored time, and {method} would take every time for that "
                "of an event. The result of copuladask.fit has its tests and its accuracy."
            )
        return model
