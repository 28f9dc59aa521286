"""The result of `fit`, whether it was just made or is opened from a folder."""

import os
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask.analysis.guards import require_writable
from copuladask.analysis.predicting import predict
from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import WARNING, warn, warnings_among
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path, read_record
from copuladask.store.run_folder import ABOUT, MODEL, SIGNAL_MODEL, SIGNALS, TABLE

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.estimators import CopulaLassoCV


class Result:
    """What `fit` found. It prints as the command's summary.

    Attributes
    ----------
    signals : pandas.DataFrame
        `signals.tsv`, as `CopulaSuSiE.signals_`. It is empty if none was found or asked for.
    coefficients : pandas.DataFrame
        `coefficients.tsv`, indexed by feature: the columns of `CopulaLassoCV.infer`, then
        `marginal`, `marginal_p`, `pip`, `signal` and `same_as`.
    notes : list of str
        What was read, matched and left out, and the warnings, which begin with "Warning: ".
    model : CopulaLassoCV
        Fitted, and whole in itself: it knows how its covariates are coded.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"aby"])
    >>> result = cd.fit(table.assign(y=table["a"] + table["y"]), "y")
    >>> result.predict(table).columns.tolist()
    ['prediction', 'interval_low', 'interval_high']
    """

    def __init__(self, record: Record, folder: Path | None, **made: Any) -> None:
        """`made` has the parts that are at hand; the others are read from `folder` when needed."""
        self._record, self._folder = record, folder
        vars(self).update(made)

    @cached_property
    def coefficients(self) -> "pd.DataFrame":
        from copuladask.analysis.columns import read_coefficients

        return read_coefficients(self._path(TABLE))

    @cached_property
    def signals(self) -> "pd.DataFrame":
        from copuladask.analysis.columns import signal_table

        return signal_table(self._susie)

    @cached_property
    def _susie(self) -> Any:
        from copuladask.estimators import load

        if not self._about["settings"].get("signals"):
            return None
        return load(self._path(SIGNALS).parent / MODEL / SIGNAL_MODEL)

    @cached_property
    def model(self) -> "CopulaLassoCV":
        from copuladask.estimators import load

        return load(self._path(MODEL))  # type: ignore[return-value]

    @cached_property
    def notes(self) -> list[str]:
        return list(self._record.details.get("notes") or self._about["notes"])

    @cached_property
    def _about(self) -> dict[str, Any]:
        return run_folder.read_about(self._path(ABOUT).parent)

    def _path(self, part: str) -> Path:
        assert self._folder is not None
        is_known = part in self._record.details.get("steps", {})
        if is_known and not run_folder.is_intact(self._folder, self._record, part):
            raise InputValueError(
                f"{self._folder / part} is missing, or was changed after the run wrote it. "
                "Run the same fit again to restore it."
            )
        if not (self._folder / part).exists():
            raise InputNotFoundError(f"{self._folder} is not a whole run: it has no {part}.")
        return self._folder / part

    def predict(
        self, data: Any, *, phenotypes: Any = None, model: str = "lasso", **options: Any
    ) -> "pd.DataFrame":
        """Predict the response of new samples, with intervals.

        Parameters
        ----------
        data, phenotypes, model, **options
            As for `copuladask.predict`.

        Returns
        -------
        DataFrame
            Indexed by sample.
        """
        fitted = self._susie if model == "signals" and self._susie else self.model
        return predict(fitted, data, model=model, phenotypes=phenotypes, **options)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report, one HTML file that needs no network.

        Parameters
        ----------
        path : path
            The file to write or replace.
        """
        from copuladask.analysis.about import write_page

        file = local_path(path)
        if file.is_dir():
            raise InputValueError(
                f"{path} is a folder. Name the report's file, such as report.html."
            )
        require_writable(file)
        file.parent.mkdir(parents=True, exist_ok=True)
        write_page(file, self._about, self.model, self._susie, self.coefficients)

    def __str__(self) -> str:
        if not (lines := self._record.details.get("summary")):
            from copuladask.analysis.summary import summarise

            lines = summarise(self._about, self.model, self._susie, self.coefficients)
        return "\n".join(lines)

    def __repr__(self) -> str:
        doubts = warnings_among(run_folder.notes_of(self._record))
        return "\n\n".join([*(WARNING + doubt for doubt in doubts), str(self)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Open the output of a finished `fit`, of this release or an earlier one.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Result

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
        record = Record(run_folder.FORMAT, run_folder.VERSION, finished=True)
    run_folder.require_finished(path, record)
    result = Result(record, path)
    # All is read now, so that the result outlasts its folder.
    _ = result._about, result.model, result.signals, result.coefficients
    said = warnings_among(run_folder.notes_of(record))
    for doubt in said or result._about.get("warnings", ()):
        warn(doubt)
    return result
