"""The block-structured Lasso, for several responses or several classes, as estimators."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets

from copuladask.errors import InputValueError
from copuladask.estimators.base import Estimator, Floats, Predictions
from copuladask.estimators.lasso import CopulaLassoCV, CrossValidated
from copuladask.model.fitting import fit_classes, fit_joint
from copuladask.model.joint import ClassModel, JointModel
from copuladask.study.response import (
    Response,
    as_problem,
    one_column,
    require_pairing,
    require_same_order,
)
from copuladask.study.variants import variants_of


class JointEstimator[Model: JointModel](CrossValidated, Estimator[Model]):
    """What the two estimators share."""

    alpha_: float
    alphas_: Floats
    cv_loss_: Floats
    cv_loss_se_: Floats
    correlation_: str
    correlation_reason_: str

    def _attributes(self, model: Model) -> dict[str, object]:
        fit = model.fit
        found = super()._attributes(model) | {
            "alpha_": fit.alpha,
            "correlation_": fit.choice.name.correlation,
            "correlation_reason_": fit.choice.reason,
            **{f"{name}_": fit.curves[name] for name in ("alphas", "cv_loss", "cv_loss_se")},
        }
        return {name: value for name, value in found.items() if name != "classes_"}

    @property
    def estimators_(self) -> list[CopulaLassoCV]:
        parameters = self.get_params(deep=False)
        return [CopulaLassoCV(**parameters)._hold(each) for each in self._fitted().members]


class CopulaMultiTaskLassoCV(RegressorMixin, JointEstimator[JointModel]):
    """Gaussian copula regression of several responses that share their selected features.

    The penalty is on the length of each feature's coefficients over the responses. Where they have
    causes in common, that finds more than a fit of each.

    Parameters
    ----------
    alphas, l1_ratio, cv, rule, random_state, correlation, ties, penalty_factor
        As for `CopulaLassoCV`. The loss is the mean over the responses.

    Attributes
    ----------
    coef_ : ndarray of shape (n_responses, n_features)
    estimators_ : list of CopulaLassoCV
        Each response's part of the fit, which has `infer` and `predict_interval`.
    alpha_, alphas_, cv_loss_, cv_loss_se_, correlation_, correlation_reason_
        As for `CopulaLassoCV`, and so are `n_features_in_` and `feature_names_in_`.

    Examples
    --------
    >>> import numpy as np
    >>> X, noise = np.split(np.random.default_rng(0).normal(size=(200, 33)), [30], axis=1)
    >>> model = CopulaMultiTaskLassoCV(rule="1se").fit(X, np.exp(X[:, [4]] * [1, -1, 2] + noise))
    >>> np.abs(model.coef_).argmax(axis=1), model.predict(X).shape
    (array([4, 4, 4]), (200, 3))
    """

    __module__ = "copuladask"  # which is what a pickle names

    def fit(self, X: object, y: object, groups: object = None) -> Self:
        """Fit the model. y has a column for each response, and they must lack the same rows."""
        problems = [as_problem(X, column, self.penalty_factor)[0] for column in _columns(y)]
        if len({None if each.rows is None else each.rows.tobytes() for each in problems}) > 1:
            raise InputValueError(
                "The columns of y must be missing in the same rows, since they share one Σ̂. Keep "
                "the rows that have them all."
            )
        options, transforms = self._options(), variants_of(X)
        model = fit_joint(None, problems, options, transforms=transforms, groups=groups)
        names = list(map(str, y.columns)) if isinstance(y, pd.DataFrame) else []
        are_distinct = len(set(names)) == len(problems)
        return self._hold(replace(model, responses=names if are_distinct else None))

    def predict(self, X: object) -> Predictions:
        """Predict each response's conditional median; shape (n_samples, n_responses)."""
        model = self._fitted()
        found = model.locate(X)
        columns = [each.response.point(each.index(found)) for each in model.members]
        are_numbers = all(column.dtype.kind in "fiu" for column in columns)
        return np.column_stack(columns if are_numbers else [c.astype(object) for c in columns])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _columns(y: object) -> list[object]:
    if y is None:
        raise InputValueError("The model requires y to be passed, but the target y is None.")
    table = y if isinstance(y, pd.DataFrame) else np.asarray(y)
    if isinstance(table, np.ndarray) and table.dtype.kind == "c":
        raise InputValueError("Complex data not supported: y must be real, since it is ranked.")
    if table.ndim != 2 or not table.shape[1]:
        raise InputValueError(
            f"y must have a column for each response, got shape {table.shape}. For one response, "
            "use CopulaLassoCV."
        )
    return [*table.T] if isinstance(table, np.ndarray) else [column for _, column in table.items()]


class CopulaLassoClassifierCV(ClassifierMixin, JointEstimator[ClassModel]):
    """A classifier for two or more unordered classes, which uses only the features' ranks.

    The classes' indicators are fitted as in `CopulaMultiTaskLassoCV`. A multinomial logistic
    regression on their held-out predictions gives the probabilities.

    Parameters
    ----------
    alphas, l1_ratio, cv, rule, random_state, correlation, ties, penalty_factor
        As for `CopulaLassoCV`. A number of folds shares out each class evenly.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (n_classes, n_features)
        Of each class against the rest. For two classes there is only the second one's row.
    estimators_ : list of CopulaLassoCV
        The part of the fit behind each of those rows.
    alpha_, alphas_, cv_loss_, cv_loss_se_, correlation_, correlation_reason_
        As for `CopulaLassoCV`, and so are `n_features_in_` and `feature_names_in_`.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(150, 20))
    >>> model = CopulaLassoClassifierCV().fit(X, np.array([*"abc"])[X[:, :3].argmax(axis=1)])
    >>> model.predict(3 * np.eye(20)[:3]).tolist()
    ['a', 'b', 'c']
    """

    __module__ = "copuladask"  # which is what a pickle names

    def _attributes(self, model: ClassModel) -> dict[str, object]:
        return super()._attributes(model) | {"classes_": model.classes}

    def fit(self, X: object, y: object, groups: object = None) -> Self:
        """Fit the model. Rows where y is missing are left out."""
        require_same_order(X, y, "y")
        column = one_column(y)
        codes, classes = pd.factorize(column.astype(object).infer_objects(), sort=True)
        labels: NDArray[np.generic] = np.array(classes)
        if labels.dtype.kind == "f" and not np.isfinite(labels).all():
            raise InputValueError("y must be classes, and has an infinite value.")
        if labels.dtype.kind != "O" or classes.inferred_type != "string":
            check_classification_targets(np.resize(labels, 2 * len(labels) + 1))
        if len(labels) < 2:
            raise InputValueError(f"y must have two classes or more, got {len(labels)} class.")
        response = Response(np.where(codes < 0, np.nan, codes), labels)
        problem = as_problem(X, response, self.penalty_factor)[0]
        options, transforms = self._options(), variants_of(X)
        return self._hold(fit_classes(None, problem, options, transforms=transforms, groups=groups))

    def predict_proba(self, X: object) -> Floats:
        """Return the probability of each of `classes_`; shape (n_samples, n_classes)."""
        model = self._fitted()
        return model.scored(model.index(model.locate(X)))

    def predict(self, X: object) -> Predictions:
        """Return each row's likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: object, y: object, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of right predictions, among the rows that have a class."""
        column, predicted = one_column(y), self.predict(X)
        require_pairing(X, (len(predicted), self.n_features_in_), y, len(column))
        present = column.notna().to_numpy()
        weights = None if sample_weight is None else np.asarray(sample_weight)[present]
        return float(np.average(column[present].to_numpy(object) == predicted[present], 0, weights))


# doctest passes over a class whose `__module__` is another.
__test__ = {kind.__name__: kind for kind in (CopulaMultiTaskLassoCV, CopulaLassoClassifierCV)}
