"""Credible sets over a background, as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np

from copuladask.engine.raw import sum_over_columns
from copuladask.estimators.fitted import FittedModel
from copuladask.estimators.models import SignalModel
from copuladask.study import matching
from copuladask.study.response import as_problem


class CopulaSuSiE(SignalModel, FittedModel):
    """A sum of single effects over a dense background, on the normal scores of the ranks.

    Where features move together, it finds sets of which one member is very likely a cause. The
    background takes up relatedness, unrecorded batches and many tiny effects.

    Parameters
    ----------
    max_signals : int or "auto"
        The most effects. "auto" has room for 10, and for up to 40 while all are in use.
    level : float
        The probability that a set holds its cause.
    purity : float
        A set is reported only if all its members correlate at least this much, in either sign.
    background : bool
        Without it there is more power on unrelated samples, and false sets on structured ones.
    covariates : names or positions, optional
        Columns of X that are held fixed, and are in no set.

    Attributes
    ----------
    signals_ : DataFrame
        A row for each member of a set: `signal` (1, 2, … by evidence), `feature`, the
        `probability` that it is the set's cause, its `estimate` if so, and the set's `purity` and
        `log10_bayes_factor`.
    pip_ : ndarray of shape (n_features,)
        The probability that a feature has an effect of its own; 0 for a covariate.
    coef_ : ndarray of shape (n_features,)
        Posterior means on the normal scale, with the background's.
    background_share_ : float
        The share of the response's variance, on that scale, that is in the background.
    n_features_in_, feature_names_in_, classes_
        As for `CopulaLasso`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 30))
    >>> X[:, 8] = np.exp(X[:, 3])
    >>> y = X[:, 3] + np.random.default_rng(1).normal(size=200)
    >>> CopulaSuSiE().fit(X, y).signals_[["signal", "feature", "probability"]].round(2)
       signal  feature  probability
    0       1        3          0.5
    1       1        8          0.5
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out."""
        problem, response = as_problem(X, y, None)
        if self.covariates is not None:
            names, p = problem.source.names, problem.source.shape[1]
            problem.factors = np.ones(p)
            problem.factors[matching.positions_of(self.covariates, names, p, "covariates")] = 0
        return self._fit(problem, response)

    def _index_at(self, found: matching.Located) -> np.ndarray:
        part, index = self._state.fit.predictor.part, np.zeros((found.source.shape[0], 3))
        sum_over_columns(found.runner, found.source, found.positions, part, index)
        return index
