"""What the two Lasso estimators share: `infer`, and the index of new rows."""

import os
from typing import Any

import numpy as np
import pandas as pd

from copuladask.engine.raw import take_columns
from copuladask.errors import InputValueError
from copuladask.estimators.fitted import FittedModel
from copuladask.estimators.models import LassoModel
from copuladask.methods.problem import Problem
from copuladask.model import intervals, storage
from copuladask.study import matching
from copuladask.study.response import as_problem, require_same_order


class LassoEstimator(LassoModel, FittedModel):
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
        problem = self._problem_of(X, y)
        state = self._state
        names = state.names if problem.source.names is None else problem.source.names
        if names is not state.names:
            state = storage.State(**{**vars(state), "names": names})
        positions = matching.requested_positions(
            features, names, state.n_features, state.fit.selected
        )
        request = intervals.Request(positions, level, method, adjust, {"mu": mu, "a": a, "b": b})
        if out is None:
            return intervals.table(state, problem, request)
        return intervals.stored_table(state, problem, request, out, overwrite)

    def _problem_of(self, X: Any, y: Any) -> Problem:
        """Check that data can be those of the fit."""
        self._require_uncensored("infer")
        state = self._state
        if (coded := self._coded(X)) is not X:
            require_same_order(X, y, "y")
        problem = as_problem(coded, y, None)[0]
        matching.require_width(problem.source.shape[1], state.n_features, self._KIND)
        ours, theirs = state.names, problem.source.names
        if ours is not None and theirs is not None and not matching.same_names(ours, theirs):
            raise InputValueError(
                "X must have the features that the model was fitted to, in that order."
            )
        problem.factors = state.factors
        return problem

    def _index_at(self, found: matching.Located) -> np.ndarray:
        values = take_columns(found.runner, found.source, found.positions)
        return self._state.fit.predictor.index(values)
