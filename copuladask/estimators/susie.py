"""Credible sets over a background, as a scikit-learn estimator."""

from typing import Self

import numpy as np
import pandas as pd

from copuladask.estimators.base import Floats, Regressor
from copuladask.io.table import Table
from copuladask.model.fitted import SignalModel
from copuladask.model.fitting import SuSiEOptions, fit_signals
from copuladask.study import matching
from copuladask.study.response import as_problem
from copuladask.study.variants import variants_of


class CopulaSuSiE(Regressor[SignalModel]):
    """A sum of single effects over a dense background, on the normal scores of the ranks.

    Where features move together, it finds sets of which one member is very likely a cause. The
    background takes up relatedness, unrecorded batches and many tiny effects.

    Parameters
    ----------
    max_signals : int or "auto"
        The most effects. There is room for 10, and for more while all are in use: with "auto" up to
        200, or 40 over the whole background.
    level : float
        The probability that a set holds its cause.
    purity : float
        A set is reported only if all its members correlate at least this much, in either sign.
    background : {True, "auto", "whole", False}
        True is "auto": each feature's background leaves out its own chromosome or cluster. Over
        the "whole" one, only the effects that stand out from all others are found. With none,
        related samples and hidden batches give false sets.
    covariates : names or positions, optional
        Columns of X that are held fixed, and are in no set. A row that lacks one is left out.

    Attributes
    ----------
    signals_ : DataFrame
        A row for each member of a set: `signal` (1, 2, … by evidence), `feature`, the
        `probability` that it is the set's cause, its `estimate` if so, and the set's `purity` and
        `log10_bayes_factor`. With a background, `distinct` is true for a set that the whole one
        leaves too.
    log_bayes_factors_ : ndarray of shape (n_signals, n_features)
        Each signal's natural log Bayes factor for every feature, as coloc takes them; −inf for a
        feature that it can't be. A model that release 0.2 fitted has none.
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

    __module__ = "copuladask"  # which is what a pickle names

    signals_: pd.DataFrame
    pip_: Floats
    log_bayes_factors_: Floats
    background_share_: float

    def __init__(
        self,
        *,
        max_signals: int | str = "auto",
        level: float = 0.95,
        purity: float = 0.5,
        background: bool | str = True,
        covariates: object = None,
    ) -> None:
        self.max_signals = max_signals
        self.level = level
        self.purity = purity
        self.background = background
        self.covariates = covariates

    def fit(self, X: object, y: object, chromosomes: object = None) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out.

        For genotypes, `chromosomes` names each feature's. A `Table` of genotypes knows its own.
        """
        if chromosomes is None and isinstance(X, Table) and X._is_genotypes:
            chromosomes = X.feature_annotations.get("chromosome")
        problem = as_problem(X, y, None)[0]
        if self.covariates is not None:
            names, factors = problem.source.names, np.ones(problem.source.shape[1])
            factors[matching.positions_of(self.covariates, names, len(factors), "covariates")] = 0
            problem = as_problem(problem.source, y, factors)[0]
        options = SuSiEOptions(
            max_signals=self.max_signals,
            level=self.level,
            purity=self.purity,
            background=self.background,
            covariates=self.covariates,
        )
        return self._hold(
            fit_signals(None, problem, options, chromosomes=chromosomes, transforms=variants_of(X))
        )

    def _attributes(self, model: SignalModel) -> dict[str, object]:
        factors = model.fit.log_bayes_factors
        return super()._attributes(model) | {
            **({} if factors is None else {"log_bayes_factors_": factors.astype(float)}),
            "signals_": model.signals,
            "pip_": model.fit.pip,
            "background_share_": model.background_share,
        }


# doctest passes over a class whose `__module__` is another.
__test__ = {"CopulaSuSiE": CopulaSuSiE}
