"""The result of `fit` for many responses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

from copuladask.checks import nearest
from copuladask.errors import InputValueError
from copuladask.io.source import DataLike
from copuladask.results.base import FitResult, StepView, TableView, paragraph
from copuladask.results.predict import PredictKeywords, predict_table
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.output import Record, read_record
from copuladask.store.run_folder import MODEL, PARQUET, SIGNALS, SUMMARY, TABLE

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.estimators.joint import CopulaLassoClassifierCV
    from copuladask.model.collection import ModelCollection
    from copuladask.report.findings import Findings
    from copuladask.store.run_info import RunInfo
    from copuladask.store.stacked import StackedReader


class MultiResult(FitResult):
    """What `fit` found for many responses or classes. It prints as the command's summary.

    ``results[name]`` is one response's whole `Result`, which is read from the run's folder if
    there is one. Iterating gives the names of the responses that were fitted.

    Attributes
    ----------
    summary : pandas.DataFrame
        `summary.tsv`, indexed by response.
    signals : pandas.DataFrame
        `signals.tsv`: `response`, then the columns of one response's.
    coefficients : pandas.DataFrame
        The rows that are selected, in a set, significant or have p below 0.001, indexed by
        response and feature.
    accuracy : pandas.DataFrame or None
        `accuracy.tsv`: `response`, then the columns of one response's. For classes, the first rows
        are those of the classifier.
    model : CopulaLassoClassifierCV
        Only if the responses are the classes of one variable.
    notes, warnings : list of str
        As for one response, and each says which responses it is of.
    info : dict
        What `run.json` holds.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"abc"])
    >>> results = cd.fit(table.assign(y1=table["a"] ** 3, y2=-table["c"]), "y*")
    >>> results.summary["top_feature"].to_dict()
    {'y1': 'a', 'y2': 'c'}
    """

    def __init__(
        self,
        record: Record,
        folder: Path | None,
        steps: Sequence[StepView],
        steps_of_each: Sequence[StepView],
        **made: object,
    ) -> None:
        super().__init__(record, folder, steps, **made)
        self._steps_of_each = steps_of_each

    @cached_property
    def summary(self) -> pd.DataFrame:
        from copuladask.results.tables import read_summary

        return read_summary(self._path(SUMMARY))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        from copuladask.results.tables import read_coefficients

        return read_coefficients(self._path(TABLE)).set_index("feature", append=True)

    @cached_property
    def signals(self) -> pd.DataFrame:
        from copuladask.results import tables

        if self._step(SIGNALS):
            stored = tables.read_coefficients(self._path(SIGNALS))
            return stored.astype({"signal": int}).reset_index()
        empty = tables.signal_table(None, self.coefficients.droplevel(0).iloc[:0])
        return empty.set_axis(empty["feature"].rename("response")).reset_index()

    @cached_property
    def _collection(self) -> ModelCollection:
        from copuladask.model.collection import ModelCollection
        from copuladask.store.blobs import BlobStore

        return ModelCollection(BlobStore(self._path(MODEL) / run_folder.COLLECTION))

    @cached_property
    def _parquet(self) -> Path | bytes:
        return self._path(PARQUET)

    @cached_property
    def _stacked(self) -> StackedReader:
        from copuladask.store.stacked import StackedReader

        return StackedReader(self._parquet)

    def _load(self) -> None:
        super()._load()
        _ = self.signals, self.coefficients, self.summary, self._collection

    def _models(self) -> ModelCollection:
        """The models and facts, which stay in the folder and must still be this run's."""
        found = self._folder and read_record(self._folder)
        if found and any(found.parts.get(p) != self._record.parts.get(p) for p in (MODEL, PARQUET)):
            raise InputValueError(
                f"{self._folder} was written again after this result was made. Open it anew with "
                "copuladask.open_run."
            )
        return self._collection

    @cached_property
    def model(self) -> CopulaLassoClassifierCV:
        from copuladask.estimators.loading import as_estimator

        if (classifier := self._models().classifier()) is None:
            raise AttributeError("model")
        return cast("CopulaLassoClassifierCV", as_estimator(classifier))

    def __iter__(self) -> Iterator[str]:
        from copuladask.report.findings import FITTED

        return iter(self.summary.index[self.summary["status"] == FITTED])

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __getitem__(self, name: str) -> Result:
        import pandas as pd

        name = str(name)
        if name not in self.summary.index:
            raise KeyError(f"There is no response {name!r}.{nearest(name, self.summary.index)}")
        models = self._models()
        if "error" in (entry := models.facts(name)):
            raise InputValueError(f"{name!r} was not fitted. {entry['error']}")
        info, table = self._whole(name)
        record = Record(*run_folder.FORMS[False], dict(info["settings"]), finished=True)
        record.details["notes"] = [*self._record.details.get("shared", ()), *entry["notes"]]
        tables = {
            step.part: cast(TableView, step).indexed(pd.DataFrame(entry["tables"][step.part]))
            for step in self._steps_of_each
            if step.part in entry.get("tables", ())
        }
        return Result(
            record,
            None,
            self._steps_of_each,
            info=info,
            coefficients=table,
            _lasso=models.model(name, "lasso"),
            _signals=models.model(name, "signals"),
            _tables=tables,
        )

    def _whole(self, name: str) -> tuple[RunInfo, pd.DataFrame]:
        """A fitted response's facts, and the rows of all its features."""
        from copuladask.results.tables import recounted, typed, without_unused

        # This comes first, since it checks that the file is the one whose footer was read.
        about = self._models().facts(name)["about"]
        table = without_unused(typed(self._stacked.read(list(self).index(name))))
        return recounted(about, table, self.info["settings"]), table

    def _findings(self, name: str) -> Findings:
        from copuladask.report.findings import Findings

        own = self.signals[self.signals["response"] == name]
        return Findings(*self._whole(name), own if self._step(SIGNALS) else None)

    # Hidden from type checkers, for which it would make any attribute valid.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            hint = f" Each response has its own, as in results[name].{name}."
            hint *= name in ("model", "signal_model")
            raise AttributeError(f"The result of many responses has no attribute {name!r}.{hint}")

    def _models_for(self, kind: str) -> object:
        return self._models()

    def predict(self, data: DataLike, **options: Unpack[PredictKeywords]) -> pd.DataFrame:
        """Predict every response of new samples, with intervals.

        Parameters
        ----------
        data, **options
            As for `copuladask.predict`, such as `phenotypes`, `model` and `level`.

        Returns
        -------
        DataFrame
            Indexed by response and sample; for classes, by sample.
        """
        return cast("pd.DataFrame", predict_table(self._models(), data, **options))

    def _write_page(self, path: Path) -> None:
        from copuladask.report.many import write_report

        models = self._models()
        fits = [models.facts(name)["about"] for name in self]
        methods = paragraph(self._steps_of_each, self.info, fits)
        write_report(path, self.info, self.summary, self.signals, self._findings, models, methods)

    def _summarise(self) -> list[str]:
        from copuladask.report.terminal import summarise_many

        return summarise_many(self.info, self.summary, self._findings)
