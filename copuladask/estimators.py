"""The copula Lasso, as scikit-learn estimators."""

import os
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from copuladask.engine import fit as fitting
from copuladask.interface import checks, intervals, matching, saving
from copuladask.interface.folds import as_alphas, as_folds
from copuladask.interface.response import (
    Response,
    as_known_response,
    as_problem,
    require_pairing,
    tell_of_response,
)
from copuladask.messages import note, warn
from copuladask.stats import multiplicity
from copuladask.store.model import read_model, write_model


class _CopulaModel(RegressorMixin, BaseEstimator):
    """What the two estimators do once fitted."""

    def predict(self, X: Any) -> np.ndarray:
        """Predict the conditional median, on the scale of y.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            With names, features are matched by name and only the selected ones are needed.
            A missing value is filled in from the row's other selected features.

        Returns
        -------
        ndarray of shape (n_samples,)
            Within the range of the training response. For a binary one, the likelier class.

        Examples
        --------
        >>> x = np.arange(10.0)[:, None]
        >>> CopulaLasso(alpha=0.01).fit(x, x[:, 0] ** 2).predict([[3.0], [8.0]]).round()
        array([ 9., 64.])
        """
        index = self._index(X)
        return self._labelled(self._state.fit.predictor.median(index))

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Give a range that holds each row's response with probability `level`.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        level : float

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The low and high ends, on the scale of y and within its training range. That range
            holds (n − 1)/(n + 1) of a continuous response, and a higher `level` gets a note.

        Examples
        --------
        >>> from copuladask.datasets import make_copula_regression
        >>> data = make_copula_regression(200, 20)
        >>> CopulaLassoCV().fit(data.X, data.y).predict_interval(data.X[:3]).shape
        (3, 2)
        """
        level, index = checks.share("level", level), self._index(X)
        predictor = self._state.fit.predictor
        if level > (highest := predictor.highest_level()):
            note(
                "Intervals stay within the range of the training response, which holds only about "
                f"{100 * highest:.4g}% of new values, not the {100 * level:g}% asked for. Lower "
                "the level, or fit to more samples.",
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
        >>> x = np.arange(40.0)[:, None]
        >>> model = CopulaLasso(ties="latent").fit(x, x[:, 0] > 20)
        >>> model.predict_proba([[0.0], [39.0]]).round(1)
        array([[1., 0.],
               [0., 1.]])
        """
        second = self._state.fit.predictor.probability(self._index(X))
        return np.column_stack([1 - second, second])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give R² over the rows that have a response; for a binary one, of the probabilities."""
        index, predictor = self._index(X), self._state.fit.predictor
        binary = len(predictor.probit) > 0
        observed = as_known_response(y, self.classes_ if binary else self._state.labels)
        require_pairing(X, (len(index), self.n_features_in_), y, len(observed))
        predicted = predictor.probability(index) if binary else predictor.median(index)
        present = ~np.isnan(observed)
        weights = None if sample_weight is None else np.asarray(sample_weight)[present]
        return float(r2_score(observed[present], predicted[present], sample_weight=weights))

    def infer(
        self,
        X: Any,
        y: Any,
        *,
        features: Any = None,
        level: float = 0.95,
        method: str = "nodewise",
        adjust: str = "holm",
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        mu: float | None = None,
        a: float | None = None,
        b: float | None = None,
    ) -> pd.DataFrame:
        """De-bias coefficients, and give their confidence intervals and p-values.

        Parameters
        ----------
        X, y
            The data that the model was fitted to.
        features : names, positions or "selected", optional
            All by default. P-values are adjusted over all of X's features in every case.
        level : float
            The confidence level.
        method : {"nodewise", "paper"}
            "paper" solves the paper's program (19). It is slow and less well calibrated.
        adjust : {"holm", "bh", "by"}
            Holm, Benjamini–Hochberg or Benjamini–Yekutieli.
        out : path, optional
            A folder for the work and the table. Calling again does only what is missing.
        overwrite : bool
            Start `out` afresh if it holds an earlier output of this package.
        mu, a, b : float, optional
            The constants of program (19); by default ½√(log p / n), 1/13 and 10.

        Returns
        -------
        DataFrame
            Indexed by feature, with columns `lasso`, `estimate`, `std_error`, `ci_low`, `ci_high`,
            `z`, `p_value`, `p_adjusted` and `status`, which is "ok" or says what is wrong.

        Examples
        --------
        >>> from copuladask.datasets import make_copula_regression
        >>> data = make_copula_regression(400, 50, n_informative=3)
        >>> table = CopulaLassoCV().fit(data.X, data.y).infer(data.X, data.y)
        >>> np.array_equal(table["p_adjusted"] < 0.001, data.coef != 0)
        True
        """
        problem = self._problem_of(X, y)
        state = self._state
        names = state.names if problem.source.names is None else problem.source.names
        if names is not state.names:
            state = saving.State(**{**vars(state), "names": names})
        positions = matching.requested_positions(
            features, names, state.n_features, state.fit.selected
        )
        request = intervals.Request(positions, level, method, adjust, {"mu": mu, "a": a, "b": b})
        if out is None:
            return intervals.table(state, problem, request)
        return intervals.stored_table(state, problem, request, out, overwrite)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a folder, for `copuladask.load`.

        Parameters
        ----------
        path : path
            A new or empty folder, or a saved model to replace.

        Examples
        --------
        >>> import tempfile
        >>> x = np.arange(10.0)[:, None]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     CopulaLasso(alpha=0.25).fit(x, x[:, 0]).save(folder)
        ...     load(folder).coef_
        array([0.75])
        """
        check_is_fitted(self)
        header, arrays = saving.encode(self._state, self.get_params(deep=False))
        write_model(path, {"estimator": self._KIND, **header}, arrays)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _problem_of(self, X: Any, y: Any) -> fitting.Problem:
        """Check that data can be those of the fit."""
        check_is_fitted(self)
        state = self._state
        problem = as_problem(X, y, state.ties, None)[0]
        matching.require_width(problem.source.shape[1], state.n_features, self._KIND)
        ours, theirs = state.names, problem.source.names
        if ours is not None and theirs is not None and not matching.same_names(ours, theirs):
            raise ValueError(
                "X must have the features that the model was fitted to, in that order."
            )
        problem.factors = state.factors
        return problem

    def _keep(
        self, fit: fitting.Fit, problem: fitting.Problem, response: Response, folds: Any = None
    ) -> Self:
        source = problem.source
        if problem.covariates is not None:
            _warn_of_lost_covariates(np.setdiff1d(problem.covariates, fit.selected), source.names)
        declared = source.categories or {}
        categories = {at: declared[at] for at in fit.selected.tolist() if at in declared}
        data = source.shape[1], source.names, categories, response.labels
        return self._adopt(saving.State(fit, *data, problem.ties, problem.factors, folds))

    def _adopt(self, state: saving.State) -> Self:
        fit, self._state = state.fit, state
        self.alpha_, self.n_features_in_ = fit.alpha, state.n_features
        self.coef_ = np.zeros(state.n_features)
        self.coef_[fit.selected] = fit.predictor.beta
        for stale in ("feature_names_in_", "classes_"):
            self.__dict__.pop(stale, None)
        if state.names is not None and state.names.inferred_type == "string":
            self.feature_names_in_ = state.names.to_numpy(object)
        if len(fit.predictor.probit):
            self.classes_ = self._labelled(fit.predictor.response.values)
        for name, values in fit.curves.items():
            setattr(self, f"_{name}" if name.startswith("path") else f"{name}_", values)
        return self

    def _index(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        state = self._state
        values = matching.selected_values(
            X, state.names, state.n_features, state.fit.selected, state.categories, self._KIND
        )
        return state.fit.predictor.index(values)

    def _labelled(self, values: np.ndarray) -> np.ndarray:
        labels = self._state.labels
        return values if labels is None else labels[values.round().astype(int)]


class CopulaLasso(_CopulaModel):
    """Gaussian copula regression with an L1 penalty of a given size.

    The coefficients minimise ½βᵀΣ̂_XXβ − Σ̂_YXβ + alpha·‖β‖₁, where Σ̂ comes from Kendall's tau.
    They are on the latent normal scale, so no increasing transformation of a column changes them.

    Parameters
    ----------
    alpha : float
        The penalty λ. One too small for an indefinite Σ̂ is an error that names the least usable.
    ties : {"tau-b", "latent"}
        Use "latent" for counts, genotypes or a binary response.
    penalty_factor : array of shape (n_features,), optional
        A weight on each feature's penalty; 0 keeps a covariate in the model.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    alpha_ : float
    n_features_in_ : int
    feature_names_in_ : ndarray of str, if X had names
    classes_ : ndarray of shape (2,), if y had two values

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 5))
    >>> np.flatnonzero(CopulaLasso(alpha=0.2).fit(X, np.exp(X[:, 1] - X[:, 3])).coef_)
    array([1, 3])
    """

    _KIND = "CopulaLasso"

    def __init__(
        self, alpha: float = 0.1, *, ties: str = "tau-b", penalty_factor: Any = None
    ) -> None:
        self.alpha = alpha
        self.ties = ties
        self.penalty_factor = penalty_factor

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out."""
        alpha = checks.non_negative("alpha", self.alpha, "a number")
        if alpha.ndim:
            raise ValueError(f"alpha must be one number, got {checks.brief(self.alpha)}.")
        problem, response = as_problem(X, y, self.ties, self.penalty_factor)
        tell_of_response(problem, response)
        return self._keep(fitting.fit(problem, alpha[None]), problem, response)


class CopulaLassoCV(_CopulaModel):
    """Gaussian copula regression, with the penalty chosen by cross-validation.

    Parameters
    ----------
    alphas : int or array
        The number of penalties, or the penalties. The path ends early where it runs away, or once
        the held-out loss has clearly turned up or, on a wide table, levelled off.
    cv : int, splitter or iterable of splits
        As in scikit-learn. A number gives shuffled folds, stratified for a binary response.
    rule : {"min", "1se"}
        The least loss, or the largest penalty within one standard error of it.
    random_state : int or None
        The seed of the shuffle.
    ties, penalty_factor
        As for `CopulaLasso`.

    Attributes
    ----------
    alphas_, cv_loss_, cv_loss_se_ : ndarray of shape (n_alphas,)
        The penalties tried, the held-out squared error of normal scores, and its standard error.
    coef_path_ : ndarray of shape (n_features, n_alphas)
    cv_observed_, cv_predicted_ : ndarray of shape (n_samples,)
        The response and its held-out predictions; for a binary one, 0 or 1 and a probability.
    coef_, alpha_, n_features_in_, feature_names_in_, classes_
        As for `CopulaLasso`.

    Examples
    --------
    >>> from copuladask.datasets import make_copula_regression
    >>> data = make_copula_regression(300, 1000, n_informative=4)
    >>> model = CopulaLassoCV().fit(data.X, data.y)
    >>> bool(model.coef_[data.coef != 0].all())
    True
    """

    _KIND = "CopulaLassoCV"

    def __init__(
        self,
        *,
        alphas: Any = 50,
        cv: Any = 5,
        rule: str = "min",
        random_state: Any = 0,
        ties: str = "tau-b",
        penalty_factor: Any = None,
    ) -> None:
        self.alphas = alphas
        self.cv = cv
        self.rule = rule
        self.random_state = random_state
        self.ties = ties
        self.penalty_factor = penalty_factor

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the model. `groups` goes to a splitter that keeps related samples in one fold."""
        alphas, rule = as_alphas(self.alphas), checks.one_of("rule", self.rule, ("min", "1se"))
        problem, response = as_problem(X, y, self.ties, self.penalty_factor)
        folds = as_folds(self.cv, self.random_state, problem, response.values, groups)
        tell_of_response(problem, response)
        result = fitting.fit(problem, alphas, folds, rule)
        if isinstance(self.cv, Integral | None):
            return self._keep(result, problem, response)
        rows = np.arange(len(response.values)) if problem.rows is None else problem.rows
        return self._keep(result, problem, response, [(rows[a], rows[b]) for a, b in folds])

    @property
    def coef_path_(self) -> np.ndarray:
        # Built when asked for: at a million features it is far larger than the rest of the model.
        path = np.zeros((self.n_features_in_, len(self.alphas_)))
        path[self._path_features] = self._path_values
        return path


def _warn_of_lost_covariates(lost: np.ndarray, names: pd.Index | None) -> None:
    if len(lost):
        warn(
            "These covariates got no coefficient: "
            f"{checks.listed((lost if names is None else names[lost]).tolist())}. One that is "
            "constant, more than half missing or a repeat of another is left out of the model."
        )


def load(path: str | os.PathLike[str]) -> CopulaLasso | CopulaLassoCV:
    """Open a model written by `save`, or the one in a folder written by `copuladask fit`.

    Parameters
    ----------
    path : path

    Returns
    -------
    CopulaLasso or CopulaLassoCV

    Examples
    --------
    >>> import tempfile
    >>> x = np.arange(10.0)[:, None]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     CopulaLasso(alpha=0.2).fit(x, x[:, 0]).save(folder)
    ...     load(folder)
    CopulaLasso(alpha=0.2)
    """
    header, arrays = read_model(path)
    try:
        state, parameters = saving.decode(header, arrays)
        kinds: dict[str, Any] = {"CopulaLasso": CopulaLasso, "CopulaLassoCV": CopulaLassoCV}
        return kinds[header["estimator"]](**parameters)._adopt(state)
    except (KeyError, TypeError, IndexError) as error:
        raise ValueError(f"The model at {path} is damaged: {error!r}.") from error


def power(effect: Any, std_error: Any, alpha: float = 0.05, *, n_samples: int | None = None) -> Any:
    """Give the chance that a two-sided test detects a coefficient (the paper's Corollary 3.2).

    Parameters
    ----------
    effect : float or array
        The true coefficient, on the latent scale.
    std_error : float or array
        Its standard error, as `infer` gives. It shrinks as 1/√n.
    alpha : float
        The level of the test. Divide it by the number of features to allow for adjustment.
    n_samples : int, optional
        The number of rows. With it, the power is that of the test in `infer`, which asks for more
        evidence from few rows. Without it, the result is the paper's limit for many rows, which is
        too hopeful at a small `alpha`.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> round(float(power(0.28, std_error=0.1)), 2)
    0.8
    >>> round(float(power(0.5, std_error=0.1, alpha=0.05 / 4000, n_samples=100)), 2)
    0.43
    """
    if n_samples is None:
        return multiplicity.power(effect, std_error, alpha)
    if isinstance(n_samples, bool) or not isinstance(n_samples, Integral) or int(n_samples) < 1:
        raise ValueError(f"n_samples must be a whole number of at least 1, got {n_samples!r}.")
    return multiplicity.power(effect, std_error, alpha, int(n_samples))
