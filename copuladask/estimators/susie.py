"""Credible sets over a background, as a scikit-learn estimator."""

from contextlib import nullcontext
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from copuladask.checks import brief, share, whole
from copuladask.engine.raw import sum_over_columns
from copuladask.errors import InputValueError
from copuladask.estimators import saving
from copuladask.estimators.fitted import FittedModel
from copuladask.fitting.prepared import PreparedTable, prepare
from copuladask.fitting.problem import Problem
from copuladask.fitting.signals import Wishes, find_signals
from copuladask.inputs import matching
from copuladask.inputs.response import Response, as_problem, tell_of_response
from copuladask.stats.survival import Censored, TimeLink


class CopulaSuSiE(FittedModel):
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

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model. X may be in memory, Dask or Zarr; rows where y is NaN are left out."""
        problem, response = as_problem(X, y, None)
        if self.covariates is not None:
            names, p = problem.source.names, problem.source.shape[1]
            problem.factors = np.ones(p)
            problem.factors[matching.positions_of(self.covariates, names, p, "covariates")] = 0
        return self._fit(problem, response)

    def _fit(
        self, problem: Problem, response: Response, table: PreparedTable | None = None
    ) -> Self:
        wishes = self._wishes()
        tell_of_response(problem, response)
        with nullcontext(table) if table else prepare(problem) as ready:
            return self._keep(find_signals(ready, problem, wishes), problem, response)

    def _wishes(self) -> Wishes:
        is_auto = isinstance(self.max_signals, str) and self.max_signals == "auto"
        room = None if is_auto else whole('max_signals, unless "auto",', self.max_signals, 1)
        if not isinstance(self.purity, Real) or not 0 <= float(self.purity) <= 1:
            raise InputValueError(f"purity must be a number from 0 to 1, got {brief(self.purity)}.")
        if not isinstance(self.background, bool | np.bool_):
            raise InputValueError(
                f"background must be True or False, got {brief(self.background)}."
            )
        return Wishes(room, share("level", self.level), float(self.purity), bool(self.background))

    def _adopt(self, state: saving.State) -> Self:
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

    def _index_at(self, found: matching.Located) -> np.ndarray:
        part, index = self._state.fit.predictor.part, np.zeros((found.source.shape[0], 3))
        sum_over_columns(found.runner, found.source, found.positions, part, index)
        return index
