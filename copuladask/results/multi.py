"""The result of `fit` for many responses, and opening a run of either kind."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask.api.predict import predict
from copuladask.checks import nearest
from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import warn
from copuladask.results.single import Finished, Result
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path, read_record
from copuladask.store.run_folder import ABOUT, MODEL, PARQUET, SIGNALS, SUMMARY, TABLE

if TYPE_CHECKING:
    import pandas as pd


class Results(Finished):
    """What `fit` found for many responses. It prints as the command's summary.

    ``results[name]`` is one response's whole `Result`, which is read from the run's folder if
    there is one. Iterating gives the names of the responses that were fitted.

    Attributes
    ----------
    summary : pandas.DataFrame
        `summary.tsv`, indexed by response.
    signals : pandas.DataFrame
        `signals.tsv`: `response`, then the columns of one response's.
    coefficients : pandas.DataFrame
        The rows that are selected, in a set or have p below 0.001, indexed by response and feature.
    notes : list of str
        As for one response, and each says which responses it is of.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"abc"])
    >>> results = cd.fit(table.assign(y1=table["a"] ** 3, y2=-table["c"]), "y*")
    >>> results.summary["top_feature"].to_dict()
    {'y1': 'a', 'y2': 'c'}
    """

    @cached_property
    def summary(self) -> "pd.DataFrame":
        from copuladask.pipeline.overview import SUMMARY_TEXT, typed_summary
        from copuladask.store.tsv import read_tsv

        return typed_summary(read_tsv(self._path(SUMMARY), SUMMARY_TEXT))

    @cached_property
    def coefficients(self) -> "pd.DataFrame":
        from copuladask.results.tables import read_coefficients

        return read_coefficients(self._path(TABLE)).set_index("feature", append=True)

    @cached_property
    def signals(self) -> "pd.DataFrame":
        from copuladask.results import tables

        if self._about["settings"].get("signals"):
            return (
                tables.read_coefficients(self._path(SIGNALS)).astype({"signal": int}).reset_index()
            )
        empty = tables.signal_table(None, self.coefficients.droplevel(0).iloc[:0])
        return empty.set_axis(empty["feature"].rename("response")).reset_index()

    @cached_property
    def _models(self) -> Any:
        from copuladask.model.collection import Shelved
        from copuladask.store.shelf import Shelf

        return Shelved(Shelf(self._path(MODEL) / run_folder.SHELF))

    @cached_property
    def _parquet(self) -> Path | bytes:
        return self._path(PARQUET)

    def _require_same_folder(self) -> None:
        """Models and tables are read when they are asked for, and must still be this run's."""
        found = self._folder and read_record(self._folder)
        if found and not run_folder.has_same_parts(found, self._record, (MODEL, PARQUET)):
            raise InputValueError(
                f"{self._folder} was written again after this result was made. Open it anew with "
                "copuladask.open_run."
            )

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary.index[self.summary["status"] == "ok"])

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __getitem__(self, name: str) -> Result:
        from copuladask.pipeline.info import recounted
        from copuladask.results.tables import typed
        from copuladask.store.stacked import read_stacked

        name, fitted = str(name), list(self)
        if name not in self.summary.index:
            raise KeyError(f"There is no response {name!r}.{nearest(name, self.summary.index)}")
        self._require_same_folder()
        entry = self._models.facts(name)
        if "error" in entry:
            raise InputValueError(f"{name!r} was not fitted. {entry['error']}")
        table = typed(read_stacked(self._parquet, fitted.index(name)))
        facts = recounted(entry["about"], table, self._about["settings"])
        record = Record(*run_folder.FORMS[False], facts["settings"], finished=True)
        record.details["notes"] = [*self._record.details.get("shared", ()), *entry["notes"]]
        models = self._models.model(name, "lasso"), self._models.model(name, "signals")
        return Result(record, None, coefficients=table, _about=facts, _fitted=models)

    def __getattr__(self, name: str) -> Any:
        hint = " Each response has its own, as in results[name].model." * (name == "model")
        raise AttributeError(f"The result of many responses has no attribute {name!r}.{hint}")

    def predict(
        self, data: Any, *, phenotypes: Any = None, model: str = "lasso", **options: Any
    ) -> "pd.DataFrame":
        """Predict every response of new samples, with intervals.

        Parameters
        ----------
        data, phenotypes, model, **options
            As for `copuladask.predict`.

        Returns
        -------
        DataFrame
            Indexed by response and sample.
        """
        self._require_same_folder()
        return predict(self._models, data, model=model, phenotypes=phenotypes, **options)

    def _write_page(self, path: Path) -> None:
        from copuladask.report.pages import write_overview

        write_overview(path, self)

    def _summarise(self) -> list[str]:
        from copuladask.pipeline.overview import summarise

        return summarise(self._about, self.summary)


def result_in(folder: Path, record: Record) -> Result | Results:
    return (Results if record.format == run_folder.MANY else Result)(record, folder)


def open_run(folder: str | os.PathLike[str]) -> Any:
    """Open the output of a finished `fit`, of this release or an earlier one.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Result
        As `fit` gave it. That of many responses goes on reading each one's from the folder.

    Raises
    ------
    InputError
        If the run is unfinished, or its table or model was changed since.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd, tempfile
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"aby"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = cd.fit(table, "y", out=folder)
    ...     open_run(folder).coefficients.index.tolist()
    ['a', 'b']
    """
    path = local_path(folder)
    if not path.exists():
        raise InputNotFoundError(f"There is no file or folder {folder}.")
    if (record := read_record(path)) is None:
        # Copying a folder's visible files loses the record, and not the run.
        if not (path / ABOUT).is_file():
            raise InputValueError(f"{folder} is not the output of a fit: it has no {ABOUT}.")
        record = Record(
            *run_folder.FORMS["responses" in run_folder.read_about(path)], finished=True
        )
    run_folder.require_finished(path, record)
    result = result_in(path, record)
    # All that is small is read now, so that it outlasts the folder.
    _ = result._about, result.signals, result.coefficients
    _ = result.model if isinstance(result, Result) else (result.summary, result._models)
    for doubt in result._doubts() or result._about.get("warnings", ()):
        warn(doubt)
    return result
