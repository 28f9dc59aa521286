"""The copula Lasso, as scikit-learn estimators."""

from typing import Any, Self

from copuladask.checks import brief
from copuladask.errors import InputValueError
from copuladask.estimators.inference import LassoEstimator
from copuladask.estimators.models import LassoCVModel
from copuladask.measures import as_name
from copuladask.methods.algorithms import estimate
from copuladask.methods.prepared import prepare
from copuladask.study.penalties import non_negative
from copuladask.study.response import as_problem, tell_of_response


class CopulaLasso(LassoEstimator):
    """Gaussian copula regression with an L1 penalty of a given size.

    The coefficients minimise ½βᵀΣ̂_XXβ − Σ̂_YXβ + alpha·‖β‖₁, where Σ̂ comes from the ranks.
    They are on a normal scale, so no increasing transformation of a column changes them.

    Parameters
    ----------
    alpha : float
        The penalty λ. One too small for an indefinite Σ̂ is an error that names the least usable.
    correlation : {"auto", "kendall", "normal-scores", "spearman"}
        The measure behind Σ̂. "auto" takes Kendall's tau, or normal scores if the response, a
        covariate or over 8% of the features are heavily tied, as genotypes and counts are. A fit
        that can't be trusted gives a `DataWarning`.
    ties : {"tau-b", "latent"}, optional
        The form of Kendall's tau, and so a request for it. "latent" takes each column for a normal
        variable cut into levels, which real genotypes and mutations are not.
    penalty_factor : array of shape (n_features,), optional
        A weight on each feature's penalty; 0 keeps a covariate in the model.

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

    _KIND = "CopulaLasso"

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        correlation: str = "auto",
        ties: str | None = None,
        penalty_factor: Any = None,
    ) -> None:
        self.alpha = alpha
        self.correlation = correlation
        self.ties = ties
        self.penalty_factor = penalty_factor

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out."""
        alpha = non_negative("alpha", self.alpha, "a number")
        if alpha.ndim:
            raise InputValueError(f"alpha must be one number, got {brief(self.alpha)}.")
        asked = as_name(self.correlation, self.ties)
        problem, response = as_problem(X, y, self.penalty_factor)
        tell_of_response(problem, response)
        with prepare(problem) as table:
            return self._keep(estimate(table, problem, asked, alpha[None], []), problem, response)


class CopulaLassoCV(LassoCVModel, LassoEstimator):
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
    correlation, ties, penalty_factor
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

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the model. `groups` goes to a splitter that keeps related samples in one fold."""
        return self._fit(*as_problem(X, y, self.penalty_factor), groups)
