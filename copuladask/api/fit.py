"""`fit`: refuse what can't work, answer at once if it is done, and else do the rest."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from copuladask.api.status import nothing_to_do
from copuladask.measures import AUTO, TAU_B, as_name
from copuladask.messages import collecting, note, warn
from copuladask.pipeline.inputs import Reading, earlier_output
from copuladask.pipeline.options import FitRequest
from copuladask.results.multi import result_in
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path, read_record


def fit(
    data: Any,
    response: str | Iterable[str],
    *,
    phenotypes: Any = None,
    covariates: Iterable[str] = (),
    categorical: Iterable[str] = (),
    drop: Iterable[str] = (),
    event: str | Iterable[str] = (),
    where: Mapping[str, Any] | None = None,
    reference: Any = None,
    per_total: bool = False,
    min_varying: float | None = None,
    annotations: Any = None,
    signals: bool = True,
    signal_level: float = 0.95,
    infer: str = "all",
    correlation: str = "auto",
    ties: str | None = None,
    rule: str = "min",
    adjust: str = "holm",
    level: float = 0.95,
    folds: int = 5,
    seed: int = 0,
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Any:
    """Find the features that drive a response, and test each one. This is `copuladask fit`.

    It runs on the active Dask client, or else on this process's threads.

    Parameters
    ----------
    data : path, DataFrame, AnnData, xarray.DataArray or Table
        The features. A path is anything that `read_table` reads.
    response : str or names
        The name of the variable to explain: in `phenotypes`, among the data's columns, or among
        its annotations, such as an AnnData's `obs`. A list, or a pattern such as ``"drug_*"``,
        fits many in one run, and none of them is a feature for another.
    phenotypes : path, DataFrame, Series, AnnData or Table, or a list of them, optional
        The response and covariates, joined to the data by sample id and never by position.
    covariates : names
        Variables that are always in the model. Text becomes indicators.
    categorical : names
        Covariates whose numbers are only labels, such as batch 1, 2, 3.
    drop : names
        Features or samples to leave out, or variables that a pattern should pass over.
    event : str or names, optional
        The response is a time, and this variable says whether the event was seen. Codes that are
        not plain are named after an equals sign, as in ``"status=2"``. For many responses, give
        one for all or one for each.
    where : dict, optional
        Use only the samples in which each variable has this value, or one of these.
    reference : optional
        The class of a binary response that is coded 0. By default it is the first in order.
    per_total : bool
        For raw counts: divide by each sample's total, and keep that total as a covariate.
    min_varying : float, optional
        Leave out the features with a smaller share of samples off their commonest value.
    annotations : path or DataFrame, optional
        The features' `symbol`, `chromosome` and `position`, beyond what the format has.
    signals : bool
        Find credible sets too, with `CopulaSuSiE`.
    signal_level : float
        The probability that a set holds its cause.
    infer : {"all", "selected", "none"}
        The features to test.
    correlation, ties, rule
        As for `CopulaLassoCV`.
    adjust : {"holm", "bh", "by"}
        The adjustment for many tests.
    level : float
        Of the confidence intervals. A feature is significant below 1 − `level`.
    folds, seed : int
        The number of folds of cross-validation, and the seed that draws them.
    samples, id_column, layer, sheet
        As for `read_table`.
    out : path, optional
        A folder for the results and the work. Calling again does only what is missing, and a new
        `adjust`, `level` or `annotations` needs no refit. Without it, nothing is kept on disk.
    overwrite : bool
        Start `out` afresh. Only the files that its earlier output wrote are removed.
    dry_run : bool
        Give the blocks, memory, disk and time that the run would take, and write nothing.

    Returns
    -------
    Result
        With `signals`, `coefficients`, `notes`, `model`, `predict` and `report`. That of many
        responses has a `summary`, and ``result[name]`` is one response's, with its `model`. For a
        dry run, the plan, as text.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> values = np.random.default_rng(0).normal(size=(200, 4))
    >>> table = pd.DataFrame(values, columns=["a", "b", "c", "weight"])
    >>> table["weight"] += table["b"]
    >>> fit(table, "weight").coefficients.query("p_adjusted < 0.01").index.tolist()
    ['b']
    """
    reading = Reading(data, phenotypes, samples, id_column, drop, layer, annotations, sheet)
    request = FitRequest(
        reading=reading,
        response=response,
        covariates=covariates,
        categorical=categorical,
        event=event,
        where=where,
        reference=reference,
        per_total=per_total,
        min_varying=min_varying,
        measure=as_name(correlation, ties),
        infer=infer,
        rule=rule,
        adjust=adjust,
        level=level,
        folds=folds,
        seed=seed,
        signals=signals,
        signal_level=signal_level,
    )
    with collecting():
        if out is not None:
            return _fit_to_folder(request, out, overwrite, dry_run)
        reading.files()
        from copuladask.pipeline import run as steps

        return steps.plan(request, None, None) if dry_run else steps.in_memory(request)


def _fit_to_folder(request: FitRequest, out: Any, overwrite: bool, dry_run: bool) -> Any:
    folder = local_path(out)
    found = read_record(folder)
    is_old = not overwrite and _is_of_version_1(found)
    if is_old and request.measure == AUTO:
        request.measure = TAU_B
    request.signals &= not is_old
    settings = request.settings(1 if is_old else run_folder.VERSION)
    # Only the table can tell a pattern from a name, so until it is read the folder is believed.
    was_many = found is not None and found.format == run_folder.MANY
    is_many = isinstance(request.response, list) or (request.may_be_many and was_many)
    earlier = run_folder.as_recorded(folder, settings)
    record = earlier_output(
        request.reading, out, run_folder.FORMS[is_many], earlier, overwrite, dry_run
    )
    signature = request.reading.signature()
    is_same = record is not None and signature is not None and signature == record.signature
    is_same &= earlier == settings
    if record and is_same and record.finished and not run_folder.missing_parts(folder, record):
        if dry_run:
            return nothing_to_do(out)
        note(f"{out} is finished already.")
        result = result_in(folder, record)
    else:
        from copuladask.pipeline import run as steps

        if dry_run:
            return steps.plan(request, folder, record)
        result = steps.in_folder(request, out, settings, signature, overwrite)
    # A stored result is as doubtful as it was when it was new.
    for doubt in result._doubts():
        warn(doubt)
    if is_old:
        from copuladask.pipeline import run as steps

        steps.review_old_run(request)
    return result


def _is_of_version_1(record: Record | None) -> bool:
    """Tell whether a run was begun when Kendall's tau, with tau-b by default, was all there was."""
    return record is not None and record.version == 1 and record.fingerprint is not None
