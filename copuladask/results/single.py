"""The result of `fit` for one response, whether it was just made or is opened from a folder."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

from copuladask.io.source import DataLike
from copuladask.results.base import FitResult, paragraph
from copuladask.results.predict import PredictKeywords, predict_table
from copuladask.store.run_folder import (
    BATCHES,
    CURVE_POINTS,
    HELD_OUT,
    MODEL,
    SIGNAL_MODEL,
    SIGNALS,
    TABLE,
)

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.estimators.lasso import CopulaLassoCV
    from copuladask.estimators.susie import CopulaSuSiE
    from copuladask.model.fitted import LassoModel, SignalModel


class Result(FitResult):
    """What `fit` found. It prints as the command's summary.

    Attributes
    ----------
    signals : pandas.DataFrame
        `signals.tsv`, as `CopulaSuSiE.signals_`. It is empty if none was found or asked for.
    coefficients : pandas.DataFrame
        `coefficients.tsv`, indexed by feature: the columns of `CopulaLassoCV.infer`, then
        `marginal`, `marginal_p`, `pip`, `signal`, `same_as`, and whichever of `symbol`,
        `chromosome` and `position` are known.
    accuracy : pandas.DataFrame or None
        `accuracy.tsv`: each model's accuracy in outer folds, with intervals.
    gene_sets, curves : pandas.DataFrame or None
        `gene_sets.tsv` and `curves.tsv`, if they were asked for.
    notes : list of str
        What was read, matched and left out, and the warnings, which begin with "Warning: ".
    warnings : list of str
        The warnings alone, without that word.
    info : dict
        What `run.json` holds: the settings, versions, counts and held-out accuracy.
    model : CopulaLassoCV
        Fitted, and whole in itself: it knows how its covariates are coded.
    signal_model : CopulaSuSiE or None
        The same for the signals, or None if they were not asked for.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"aby"])
    >>> result = cd.fit(table.assign(y=table["a"] + table["y"]), "y")
    >>> result.predict(table).columns.tolist()
    ['prediction', 'interval_low', 'interval_high']
    """

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        from copuladask.results.tables import read_coefficients

        return read_coefficients(self._path(TABLE))

    @cached_property
    def signals(self) -> pd.DataFrame:
        from copuladask.results.tables import signal_table

        return signal_table(self._signals, self.coefficients)

    @cached_property
    def model(self) -> CopulaLassoCV:
        from copuladask.estimators.loading import as_estimator

        return cast("CopulaLassoCV", as_estimator(self._lasso))

    @cached_property
    def signal_model(self) -> CopulaSuSiE | None:
        from copuladask.estimators.loading import as_estimator

        return as_estimator(self._signals) if self._signals else None

    @cached_property
    def _lasso(self) -> LassoModel:
        from copuladask.model.storage import load_model

        return cast("LassoModel", load_model(self._path(MODEL)))

    @cached_property
    def _signals(self) -> SignalModel | None:
        from copuladask.model.storage import load_model

        if not self._step(SIGNALS):
            return None
        return cast("SignalModel", load_model(self._path(SIGNALS).parent / MODEL / SIGNAL_MODEL))

    def _load(self) -> None:
        super()._load()
        _ = self.signals, self._lasso

    def _models_for(self, kind: str) -> object:
        return (kind == "signals" and self._signals) or self._lasso

    def predict(self, data: DataLike, **options: Unpack[PredictKeywords]) -> pd.DataFrame:
        """Predict the response of new samples, with intervals.

        Parameters
        ----------
        data, **options
            As for `copuladask.predict`, such as `phenotypes`, `model` and `level`.

        Returns
        -------
        DataFrame
            Indexed by sample.
        """
        models = self._models_for(options.get("model", "lasso"))
        return cast("pd.DataFrame", predict_table(models, data, **options))

    def _in_model_order(self) -> pd.DataFrame:
        """The coefficients with the covariates last, wherever the input had them."""
        return self.coefficients.loc[self._lasso.names].rename_axis("feature")

    def _write_page(self, path: Path) -> None:
        from copuladask.report.page import write_report

        methods = paragraph(self._steps, self.info, [self.info])
        write_report(
            path,
            self.info,
            self._in_model_order(),
            self._lasso,
            self._signals,
            None if self._signals is None else self.signals,
            methods,
            self._table(BATCHES),
            self._table(HELD_OUT),
            self.curves,
            self._table(CURVE_POINTS),
        )

    def _summarise(self) -> list[str]:
        from copuladask.report.terminal import summarise

        signals = None if self._signals is None else self.signals
        return summarise(self.info, self._in_model_order(), self._lasso, signals)
