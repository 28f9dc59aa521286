"""`predict`: apply a model to the samples of a table."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, Unpack, overload

from copuladask.io.source import Codes, DataLike, TableLike
from copuladask.results.base import FitResult
from copuladask.results.predict import PredictKeywords, predict_table
from copuladask.results.status import Status

if TYPE_CHECKING:
    import pandas as pd


@overload
def predict(
    fitted: object,
    data: DataLike,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[PredictKeywords],
) -> pd.DataFrame: ...
@overload
def predict(
    fitted: object, data: DataLike, *, dry_run: Literal[True], **options: Unpack[PredictKeywords]
) -> Status: ...
@overload
def predict(
    fitted: object, data: DataLike, *, dry_run: bool, **options: Unpack[PredictKeywords]
) -> pd.DataFrame | Status: ...
def predict(
    fitted: object,
    data: DataLike,
    *,
    phenotypes: TableLike | Sequence[TableLike] | None = None,
    model: str = "lasso",
    level: float = 0.9,
    batch: str | None = None,
    new_batch: bool = False,
    at: float | None = None,
    response: str | Iterable[str] = (),
    event: str | Iterable[str] = (),
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> pd.DataFrame | Status:
    """Predict the response of new samples, with intervals. This is `copuladask predict`.

    Parameters
    ----------
    fitted : path, Result, MultiResult or estimator
        The output or the result of `fit`, a saved model, or a fitted estimator.
    data, phenotypes, samples, id_column, sheet, missing_values
        As for `fit`.
    layer : str, optional
        Of an AnnData; by default, the one that was fitted.
    model : {"lasso", "signals"}
        Which model of a run. The Lasso needs only its selected features and the covariates. The
        signal model usually predicts better, and needs every feature. It gives the mean, and the
        Lasso the median.
    level : float
        Of the prediction intervals.
    batch : str, optional
        Rank the samples within each value of this variable. A batch that the model knows uses its
        training values instead.
    new_batch : bool
        Rank all the samples among themselves, as those of another platform need.
    at : float, optional
        For a censored time: also give `survival`, the chance of no event by then.
    response, event : str or names, optional
        Score the predictions against this variable, with its events if it is a time. The scores
        are in the table's ``attrs["accuracy"]``, as dicts like the rows of `accuracy.tsv`. For a
        run of many, name those of its responses that are to be scored.
    out : path, optional
        A file to write as well: tab-separated, or comma-separated if it ends in ``.csv``.
    overwrite : bool
        Replace `out` even if it is not a table of predictions.
    dry_run : bool
        Return the memory and time that it would take, as text, and write nothing.

    Returns
    -------
    DataFrame
        Indexed by sample, with `prediction`, `interval_low` and `interval_high`; for a binary
        response also `probability`, which is that of the second class. For a censored time the
        prediction is the median, or NaN past the end of follow-up, beside a `risk`. A run of many
        responses gives a row for each, and is indexed by response and sample. One of classes gives
        `prediction`, and ``probability[CLASS]`` for each.

    Warns
    -----
    DataWarning
        If the values seem to be on another scale than in training, or features that carry much of
        the model's weight are absent.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd
    >>> table = pd.DataFrame({"dose": range(10)})
    >>> model = cd.CopulaLasso(0.01).fit(table, table["dose"] ** 2)
    >>> predict(model, table.iloc[[3]], level=0.5)["prediction"].round().to_dict()
    {'3': 9.0}
    """
    if isinstance(fitted, FitResult):
        fitted = fitted._models_for(model)
    return predict_table(**locals())
