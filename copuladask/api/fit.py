"""`fit`: check the options, then run whichever steps the output does not already hold."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypedDict, Unpack, overload

from copuladask import compat
from copuladask.io.source import Codes, DataLike, TableLike
from copuladask.messages import collecting, note, warn
from copuladask.pipeline.folder import missing_parts, patterns_of, result_in
from copuladask.results.multi import MultiResult
from copuladask.results.single import Result
from copuladask.results.status import Status, nothing_to_do
from copuladask.store import run_folder
from copuladask.store.output import local_path, read_record
from copuladask.study.inputs import earlier_output
from copuladask.study.options import FitOptions


class _Keywords(TypedDict, total=False):
    """The keywords of `fit`, for its overloads."""

    phenotypes: TableLike | Sequence[TableLike] | None
    covariates: Iterable[str]
    categorical: Iterable[str]
    group: str | None
    batch: str | None
    drop: Iterable[str]
    event: str | Iterable[str]
    where: Mapping[str, object] | None
    reference: object
    per_total: bool
    min_varying: float | None
    annotations: TableLike | None
    background: str
    kinship: TableLike | None
    validate: str
    l1_ratio: float
    joint: bool
    order: str | Iterable[object] | None
    region: str | Iterable[str]
    gene_sets: TableLike | Mapping[str, Iterable[str]] | None
    curves: bool
    signals: bool
    signal_level: float
    infer: str
    correlation: str
    ties: str | None
    rule: str
    adjust: str
    level: float
    folds: int
    seed: int
    samples: str
    id_column: str | None
    layer: str | None
    sheet: str | None
    missing_values: Codes
    out: str | os.PathLike[str] | None
    overwrite: bool


@overload
def fit(
    data: DataLike, response: str, *, dry_run: Literal[False] = False, **options: Unpack[_Keywords]
) -> Result: ...
@overload
def fit(
    data: DataLike,
    response: list[str] | tuple[str, ...],
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_Keywords],
) -> MultiResult: ...
@overload
def fit(
    data: DataLike,
    response: Iterable[str],
    *,
    dry_run: Literal[True],
    **options: Unpack[_Keywords],
) -> Status: ...
@overload
def fit(
    data: DataLike, response: Iterable[str], *, dry_run: bool = False, **options: Unpack[_Keywords]
) -> Result | MultiResult | Status: ...
def fit(
    data: DataLike,
    response: str | Iterable[str],
    *,
    phenotypes: TableLike | Sequence[TableLike] | None = None,
    covariates: Iterable[str] = (),
    categorical: Iterable[str] = (),
    group: str | None = None,
    batch: str | None = None,
    drop: Iterable[str] = (),
    event: str | Iterable[str] = (),
    where: Mapping[str, object] | None = None,
    reference: object = None,
    per_total: bool = False,
    min_varying: float | None = None,
    annotations: TableLike | None = None,
    background: str = "auto",
    kinship: TableLike | None = None,
    validate: str = "auto",
    l1_ratio: float = 1.0,
    joint: bool = False,
    order: str | Iterable[object] | None = None,
    region: str | Iterable[str] = (),
    gene_sets: TableLike | Mapping[str, Iterable[str]] | None = None,
    curves: bool = False,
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
    missing_values: Codes = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Result | MultiResult | Status:
    """Find the features that drive a response, and test each one. This is `copuladask fit`.

    It runs on the active Dask client, or else on this process's threads.

    Parameters
    ----------
    data : path, DataFrame, AnnData, xarray.DataArray or Table
        The features. A path is anything that `read_table` reads, and a list or a pattern of paths
        joins files of the same samples, such as one for each chromosome.
    response : str or names
        The name of the variable to explain: in `phenotypes`, among the data's columns, or among
        its annotations, such as an AnnData's `obs`. A list, or a pattern such as ``"drug_*"``,
        fits many in one run, and none of them is a feature for another. A single response of
        three or more words is fitted as unordered classes.
    phenotypes : path, DataFrame, Series, AnnData or Table, or a list of them, optional
        The response and covariates, joined to the data by sample id and never by position.
    covariates : names
        Variables that are always in the model. Text becomes indicators, and a sample that lacks
        one is left out. A pattern such as ``"PC*"`` stands for all that it fits, but for the
        responses, events, group, batch, ids and dropped names.
    categorical : names
        Covariates whose numbers are only labels, such as batch 1, 2, 3. These may be patterns too.
    group : str, optional
        Samples with the same value of this come from one donor, patient or cage. If the response
        is constant within each group, the group becomes one sample (pseudobulk). Otherwise each
        group has a random intercept.
    batch : str, optional
        Rank every column within each value of this: a cohort, platform, plate or tissue.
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
        The features' `symbol`, `chromosome`, `position`, `effect_allele` and `other_allele`,
        beyond what the format has.
    background : {"auto", "whole", "none"}
        The random effect of all features, over which signals are sought and the mixed-model scan
        is made. "auto" leaves out each feature's own chromosome, or its own cluster.
    kinship : path or DataFrame, optional
        A relatedness matrix, as the background: a square table with ids on both sides, PLINK's
        square .rel or .king, or GCTA's .grm.bin. It implies "whole".
    validate : {"auto", "nested", "none"} or str
        Measure accuracy in outer folds that repeat the whole fit: at random for "nested", or by
        leaving out each value of a variable in turn. "auto" is "nested" for one response with up
        to 1,000 samples and 100,000 features.
    l1_ratio : float
        Below 1, the elastic net, which keeps correlated features together.
    joint : bool
        Many responses share one set of selected features. They must have the same samples.
    order : list, or str with commas, optional
        The values of a response that is written in words, from the least to the most.
    region : str or list of str
        Use only the features in these regions, each like ``"7"`` or ``"chr7:1000000-2000000"``.
        The features outside them make the background.
    gene_sets : path, DataFrame or dict, optional
        Sets of features to test: GMT, a table of set and feature, regions in BED, or a dict of
        lists. A member is a feature's name or its symbol.
    curves : bool
        Test and draw each feature's departure from a straight line on the normal scale.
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
    samples, id_column, layer, sheet, missing_values
        As for `read_table`.
    out : path, optional
        A folder for the results and the work. Calling again does only what is missing, and a new
        `adjust` or `level` needs no refit, nor do `annotations` that move no genotype to another
        chromosome. Without it, nothing is kept on disk.
    overwrite : bool
        Start `out` afresh. Only the files that its earlier output wrote are removed.
    dry_run : bool
        Return the blocks, memory, disk and time that the run would take, and write nothing.

    Returns
    -------
    Result, MultiResult or Status
        A `Result` for one response, a `MultiResult` for a list, a pattern or classes, and for a dry
        run the plan, as text. Type checkers take any str for one response, so put a pattern in a
        list for them.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> values = np.random.default_rng(0).normal(size=(200, 4))
    >>> table = pd.DataFrame(values, columns=["a", "b", "c", "weight"])
    >>> table["weight"] += table["b"]
    >>> fit(table, "weight").coefficients.query("p_adjusted < 0.01").index.tolist()
    ['b']
    """
    options = FitOptions.of(locals())
    with collecting():
        if out is not None:
            return _fit_to_folder(options, out, overwrite, dry_run)
        options.reading.files()
        from copuladask.pipeline import run

        return run.plan(options, None, None) if dry_run else run.in_memory(options)


def _fit_to_folder(
    options: FitOptions, out: str | os.PathLike[str], overwrite: bool, dry_run: bool
) -> Result | MultiResult | Status:
    found, settings = read_record(folder := local_path(out)), dict(options.settings())
    if is_old := not overwrite and compat.is_first_release_run(found):
        measure, settings = compat.first_release_settings(options.measure, settings)
        options = replace(options, measure=measure, signals=False)
    if not overwrite and compat.is_older_run(found) and options.background != "none":
        options = replace(options, is_older_run=True, background="whole")
        del settings["background"]
        if options.validate in ("auto", "none"):
            del settings["validate"]
    # Only the table can tell a pattern or classes, so until it is read the folder is believed.
    was_many = found is not None and found.format == run_folder.MANY
    is_repeated = found is not None and found.settings.get("response") == options.response
    form = run_folder.FORMS[
        isinstance(options.response, list) or (was_many and (options.may_be_many or is_repeated))
    ]
    earlier, files = run_folder.as_recorded(folder, settings), patterns_of(form[0], settings)
    record = earlier_output(options.reading, out, form, earlier, overwrite, dry_run, files)
    signature = options.reading.signature()
    is_same = record and signature and signature == record.signature and earlier == settings
    if record and is_same and record.finished and not missing_parts(folder, record):
        if dry_run:
            return nothing_to_do(out)
        note(f"{out} is finished already.")
        result = result_in(folder, record)
    else:
        from copuladask.pipeline import run

        if dry_run:
            return run.plan(options, folder, record)
        result = run.in_folder(options, out, settings, signature, overwrite)
    # The warnings of a stored result hold as much as when it was new.
    for text in result.warnings:
        warn(text)
    if options.is_older_run and options.covariates:
        from copuladask.pipeline import run

        run.review_old_covariates(result)
    if is_old:
        from copuladask.pipeline import run

        run.review_old_run(options)
    return result
