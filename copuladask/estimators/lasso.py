"""The copula Lasso, as scikit-learn estimators."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from copuladask.errors import InputValueError
from copuladask.estimators.base import Floats, Regressor
from copuladask.methods.problem import Problem
from copuladask.model import intervals, joint_tests
from copuladask.model.fitted import LassoModel
from copuladask.model.fitting import LassoCVOptions, LassoOptions, fit_lasso
from copuladask.study import matching
from copuladask.study.response import as_problem, require_same_order
from copuladask.study.transforms import transformed
from copuladask.study.variants import variants_of


class LassoEstimator(Regressor[LassoModel]):
    """What the two Lasso estimators share."""

    alpha_: float
    correlation_: str
    correlation_reason_: str

    def _attributes(self, model: LassoModel) -> dict[str, object]:
        fit = model.fit
        return super()._attributes(model) | {
            "alpha_": fit.alpha,
            "correlation_": fit.choice.name.correlation,
            "correlation_reason_": fit.choice.reason,
            **{f"{name}_": curve for name, curve in fit.curves.items() if "path" not in name},
        }

    def infer(
        self,
        X: object,
        y: object,
        *,
        features: object = None,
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

        Warns
        -----
        DataWarning
            If the fit was doubtful, or normal scores don't bear out what another measure finds.

        Examples
        --------
        >>> from copuladask import CopulaLassoCV
        >>> from copuladask.datasets import make_copula_regression
        >>> data = make_copula_regression(400, 50, n_informative=3)
        >>> table = CopulaLassoCV().fit(data.X, data.y).infer(data.X, data.y)
        >>> np.array_equal(table["p_adjusted"] < 0.001, data.coef != 0)
        True
        """
        model, problem = self._to_test("infer", X, y)
        positions = matching.requested_positions(
            features, model.names, model.n_features, model.fit.selected
        )
        request = intervals.Request(positions, level, method, adjust, {"mu": mu, "a": a, "b": b})
        if out is None:
            return intervals.table(model, problem, request)
        return intervals.stored_table(model, problem, request, out, overwrite)

    def contrast(
        self, X: object, y: object, weights: object, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate weighted sums of coefficients, with confidence intervals and p-values.

        The sum of two correlated features' effects can be clear where neither of them is.

        Parameters
        ----------
        X, y
            The data that the model was fitted to.
        weights : dict, Series, array or DataFrame
            Weights by feature, of which those not named are 0. For several contrasts, a table with
            a row for each.
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each contrast, with `estimate`, `std_error`, `ci_low`, `ci_high`, `z` and
            `p_value`, which is not adjusted. That of one feature is its row of `infer`.

        Examples
        --------
        >>> from copuladask import CopulaLassoCV
        >>> random = np.random.default_rng(0)
        >>> X = pd.DataFrame(random.normal(size=(300, 3)), columns=["a", "b", "c"])
        >>> y = X["a"] + X["b"] + random.normal(size=300)
        >>> weights = pd.DataFrame({"a": [1, 1], "b": [1, -1]}, ["sum", "difference"])
        >>> (CopulaLassoCV().fit(X, y).contrast(X, y, weights)["p_value"] < 0.01).tolist()
        [True, False]
        """
        return joint_tests.contrast_table(*self._to_test("contrast", X, y), weights, level)

    def test_sets(
        self, X: object, y: object, sets: Mapping[Any, Iterable[object]], *, adjust: str = "holm"
    ) -> pd.DataFrame:
        """Test that each set of features is needed, given every feature outside it.

        Parameters
        ----------
        X, y
            The data that the model was fitted to.
        sets : dict
            Each set's features, as names or positions. Sets may overlap.
        adjust : {"holm", "bh", "by"}
            The adjustment over the sets.

        Returns
        -------
        DataFrame
            Indexed by set, with `size`, `p_value` and `p_adjusted`. A set has no p-value if none of
            its features can be tested, or if those outside it determine them.

        Examples
        --------
        >>> from copuladask import CopulaLassoCV
        >>> random = np.random.default_rng(0)
        >>> X = pd.DataFrame(random.normal(size=(300, 4)), columns=["a", "b", "c", "d"])
        >>> y = X["a"] + random.normal(size=300)
        >>> sets = {"first": ["a", "b"], "second": ["c", "d"]}
        >>> (CopulaLassoCV().fit(X, y).test_sets(X, y, sets)["p_adjusted"] < 0.01).tolist()
        [True, False]
        """
        return joint_tests.set_table(*self._to_test("test_sets", X, y), sets, adjust)

    def _to_test(self, method: str, X: object, y: object) -> tuple[LassoModel, Problem]:
        model = self._uncensored(method)
        if model.has_design:
            raise InputValueError(
                f"This model was fitted with `group` or `batch`, and {method} would take the "
                "samples for independent draws from one population. The result of copuladask.fit "
                "has its tests."
            )
        problem = _training_problem(model, X, y)
        if problem.source.names is not None:
            model = replace(model, names=problem.source.names)
        return model, problem


def _training_problem(model: LassoModel, X: object, y: object) -> Problem:
    """Check that data can be those of the fit."""
    if samples := transformed(X, model.transforms):
        require_same_order(X, y, "y")
    problem = as_problem(samples.table if samples else X, y, None)[0]
    matching.require_width(problem.source.shape[1], model.n_features, model.estimator)
    ours, theirs = model.names, problem.source.names
    if ours is not None and theirs is not None and not matching.same_names(ours, theirs):
        raise InputValueError(
            "X must have the features that the model was fitted to, in that order."
        )
    # Releases 0.1 and 0.2 fitted the rows that lack a covariate too.
    has_all = model.fit.predictor.response.sizes.sum() == problem.response.n_rows
    return as_problem(problem.source, y, model.factors, keeps_incomplete=bool(has_all))[0]


class CopulaLasso(LassoEstimator):
    """Gaussian copula regression with an L1 penalty of a given size.

    The coefficients minimise ½βᵀΣ̂_XXβ − Σ̂_YXβ + alpha·‖β‖₁, where Σ̂ comes from the ranks.
    They are on a normal scale, so no increasing transformation of a column changes them.

    Parameters
    ----------
    alpha : float
        The penalty λ. One too small for an indefinite Σ̂ is an error that names the least usable.
    l1_ratio : float
        Below 1, the elastic net, whose penalty is alpha·(l1_ratio·‖β‖₁ + ½(1 − l1_ratio)·‖β‖²). It
        keeps correlated features together, where the Lasso takes one of them.
    correlation : {"auto", "kendall", "normal-scores", "spearman"}
        The measure behind Σ̂. "auto" takes Kendall's tau, or normal scores if the response, a
        covariate or over 8% of the features are heavily tied, as genotypes and counts are, or if
        the features depart from a Gaussian copula. A fit that can't be trusted gives a
        `DataWarning`.
    ties : {"tau-b", "latent"}, optional
        The form of Kendall's tau, and so a request for it. "latent" takes each column for a normal
        variable cut into levels, which real genotypes and mutations are not.
    penalty_factor : array of shape (n_features,), optional
        A weight on each feature's penalty; 0 keeps a covariate in the model, and leaves out the
        rows that lack it.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    alpha_ : float
    correlation_, correlation_reason_ : str
        The measure that was used, and why.
    n_features_in_ : int
    feature_names_in_ : ndarray of str, if X had names
    classes_ : ndarray of shape (2,), if y had two values

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 5))
    >>> np.flatnonzero(CopulaLasso(alpha=0.2).fit(X, np.exp(X[:, 1] - X[:, 3])).coef_)
    array([1, 3])
    """

    __module__ = "copuladask"  # which is what a pickle names

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        l1_ratio: float = 1.0,
        correlation: str = "auto",
        ties: str | None = None,
        penalty_factor: ArrayLike | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.correlation = correlation
        self.ties = ties
        self.penalty_factor = penalty_factor

    def fit(self, X: object, y: object) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out."""
        options = LassoOptions(
            alpha=self.alpha, l1_ratio=self.l1_ratio, correlation=self.correlation, ties=self.ties
        )
        problem = as_problem(X, y, self.penalty_factor)[0]
        return self._hold(fit_lasso(None, problem, options, transforms=variants_of(X)))


class CrossValidated:
    """The arguments of the estimators that choose their penalty by cross-validation."""

    def __init__(
        self,
        *,
        alphas: ArrayLike = 50,
        l1_ratio: float = 1.0,
        cv: object = 5,
        rule: str = "min",
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        correlation: str = "auto",
        ties: str | None = None,
        penalty_factor: ArrayLike | None = None,
    ) -> None:
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.cv = cv
        self.rule = rule
        self.random_state = random_state
        self.correlation = correlation
        self.ties = ties
        self.penalty_factor = penalty_factor

    def _options(self) -> LassoCVOptions:
        return LassoCVOptions(
            alphas=self.alphas,
            l1_ratio=self.l1_ratio,
            cv=self.cv,
            rule=self.rule,
            random_state=self.random_state,
            correlation=self.correlation,
            ties=self.ties,
        )


class CopulaLassoCV(CrossValidated, LassoEstimator):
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
    l1_ratio, correlation, ties, penalty_factor
        As for `CopulaLasso`.

    Attributes
    ----------
    alphas_, cv_loss_, cv_loss_se_ : ndarray of shape (n_alphas,)
        The penalties tried, the held-out squared error of normal scores, and its standard error.
    coef_path_ : ndarray of shape (n_features, n_alphas)
    cv_observed_, cv_predicted_ : ndarray of shape (n_samples,)
        The response and its held-out predictions; for a binary one, 0 or 1 and a probability.
    coef_, alpha_, correlation_, correlation_reason_, n_features_in_, feature_names_in_, classes_
        As for `CopulaLasso`.

    Examples
    --------
    >>> from copuladask.datasets import make_copula_regression
    >>> data = make_copula_regression(300, 1000, n_informative=4)
    >>> model = CopulaLassoCV().fit(data.X, data.y)
    >>> bool(model.coef_[data.coef != 0].all())
    True
    """

    __module__ = "copuladask"  # which is what a pickle names

    alphas_: Floats
    cv_loss_: Floats
    cv_loss_se_: Floats
    cv_observed_: Floats
    cv_predicted_: Floats
    # For a censored time.
    cv_events_: NDArray[np.bool_]
    cv_risk_: Floats

    def fit(self, X: object, y: object, groups: object = None) -> Self:
        """Fit the model. `groups` goes to a splitter that keeps related samples in one fold."""
        problem = as_problem(X, y, self.penalty_factor)[0]
        options, transforms = self._options(), variants_of(X)
        return self._hold(fit_lasso(None, problem, options, transforms=transforms, groups=groups))

    @property
    def coef_path_(self) -> Floats:
        # Built when asked for: at a million features it is far larger than the rest of the model.
        path = np.zeros((self.n_features_in_, len(self.alphas_)))
        features, values = self._fitted().path
        path[features] = values
        return path


# doctest passes over a class whose `__module__` is another.
__test__ = {"CopulaLasso": CopulaLasso, "CopulaLassoCV": CopulaLassoCV}
