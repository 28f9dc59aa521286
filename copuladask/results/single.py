"""The result of `fit` for one response, whether it was just made or is opened from a folder."""

import os
from abc import ABC, abstractmethod
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from copuladask.api.predict import predict
from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import WARNING, warnings_among
from copuladask.pipeline.inputs import require_writable
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path
from copuladask.store.run_folder import ABOUT, MODEL, SIGNAL_MODEL, SIGNALS, TABLE

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.estimators.lasso import CopulaLassoCV


class Finished(ABC):
    """What the results of one response and of many have in common."""

    def __init__(self, record: Record, folder: Path | None, **made: Any) -> None:
        """`made` has the parts that are at hand; the others are read from `folder` when needed."""
        self._record, self._folder = record, folder
        vars(self).update(made)

    @abstractmethod
    def _write_page(self, path: Path) -> None: ...

    @abstractmethod
    def _summarise(self) -> list[str]: ...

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

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the report, one HTML file that needs no network.

        Parameters
        ----------
        path : path
            The file to write or replace.
        """
        file = local_path(path)
        if file.is_dir():
            raise InputValueError(
                f"{path} is a folder. Name the report's file, such as report.html."
            )
        require_writable(file)
        file.parent.mkdir(parents=True, exist_ok=True)
        self._write_page(file)

    def __str__(self) -> str:
        return "\n".join(self._record.details.get("summary") or self._summarise())

    def _doubts(self) -> list[str]:
        return warnings_among(
            self._record.details.get("notes") or run_folder.notes_of(self._record)
        )

    def __repr__(self) -> str:
        return "\n\n".join([*(WARNING + doubt for doubt in self._doubts()), str(self)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


class Result(Finished):
    """What `fit` found. It prints as the command's summary.

    Attributes
    ----------
    signals : pandas.DataFrame
        `signals.tsv`, as `CopulaSuSiE.signals_`. It is empty if none was found or asked for.
    coefficients : pandas.DataFrame
        `coefficients.tsv`, indexed by feature: the columns of `CopulaLassoCV.infer`, then
        `marginal`, `marginal_p`, `pip`, `signal`, `same_as`, and whichever of `symbol`,
        `chromosome` and `position` are known.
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

    # The Lasso and the signal model, if this process made them.
    _fitted: tuple[Any, Any] | None = None

    @cached_property
    def coefficients(self) -> "pd.DataFrame":
        from copuladask.results.tables import read_coefficients

        return read_coefficients(self._path(TABLE))

    @cached_property
    def signals(self) -> "pd.DataFrame":
        from copuladask.results.tables import signal_table

        return signal_table(self._signal_model, self.coefficients)

    @cached_property
    def _signal_model(self) -> Any:
        from copuladask.model.fitted import model_of
        from copuladask.model.storage import load_model

        if not self._about["settings"].get("signals"):
            return None
        if self._fitted or "_susie" in vars(self):
            return model_of(self._fitted[1] if self._fitted else vars(self)["_susie"])
        return load_model(self._path(SIGNALS).parent / MODEL / SIGNAL_MODEL)

    @cached_property
    def _lasso(self) -> Any:
        from copuladask.model.fitted import model_of
        from copuladask.model.storage import load_model

        held = vars(self).get("model") or (self._fitted and self._fitted[0])
        return model_of(held) or load_model(self._path(MODEL))

    @cached_property
    def model(self) -> "CopulaLassoCV":
        from copuladask.estimators.loading import as_estimator

        return as_estimator(self._lasso)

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
        fitted = self._signal_model if model == "signals" and self._signal_model else self.model
        return predict(fitted, data, model=model, phenotypes=phenotypes, **options)

    def _write_page(self, path: Path) -> None:
        from copuladask.pipeline.info import write_page

        write_page(path, self._about, self._lasso, self._signal_model, self.coefficients)

    def _summarise(self) -> list[str]:
        from copuladask.report.terminal import summarise

        return summarise(self._about, self._lasso, self._signal_model, self.coefficients)
