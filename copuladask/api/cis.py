"""`cis`: check the options, then map whichever stretches the output does not already hold."""

import os
from collections.abc import Iterable, Sequence
from typing import Literal, TypedDict, Unpack, overload

from copuladask.errors import InputTypeError
from copuladask.io.source import Codes, DataLike, TableLike
from copuladask.messages import collecting, note, warn
from copuladask.pipeline.folder import cis_result_in, missing_parts, patterns_of
from copuladask.results.cis import CisResult
from copuladask.results.status import Status, nothing_to_do
from copuladask.store.output import local_path
from copuladask.store.run_folder import CIS, CIS_VERSION
from copuladask.store.scratch import Scratch
from copuladask.study.inputs import Reading, earlier_output
from copuladask.study.options import CisOptions


class _Keywords(TypedDict, total=False):
    """The keywords of `cis`, for its overloads."""

    covariates: TableLike | None
    categorical: Iterable[str]
    annotations: TableLike | Sequence[TableLike] | None
    window: int
    min_frequency: float
    group: str | None
    kinship: TableLike | None
    region: str | Iterable[str]
    drop: Iterable[str]
    signals: bool
    signal_level: float
    seed: int
    samples: str
    id_column: str | None
    sheet: str | None
    missing_values: Codes
    out: str | os.PathLike[str] | None
    overwrite: bool


@overload
def cis(
    genotypes: DataLike,
    phenotypes: TableLike,
    *,
    dry_run: Literal[False] = False,
    **options: Unpack[_Keywords],
) -> CisResult: ...
@overload
def cis(
    genotypes: DataLike,
    phenotypes: TableLike,
    *,
    dry_run: Literal[True],
    **options: Unpack[_Keywords],
) -> Status: ...
@overload
def cis(
    genotypes: DataLike, phenotypes: TableLike, *, dry_run: bool, **options: Unpack[_Keywords]
) -> CisResult | Status: ...
def cis(
    genotypes: DataLike,
    phenotypes: TableLike,
    *,
    covariates: TableLike | None = None,
    categorical: Iterable[str] = (),
    annotations: TableLike | Sequence[TableLike] | None = None,
    window: int = 1_000_000,
    min_frequency: float = 0.0,
    group: str | None = None,
    kinship: TableLike | None = None,
    region: str | Iterable[str] = (),
    drop: Iterable[str] = (),
    signals: bool = True,
    signal_level: float = 0.95,
    seed: int = 0,
    samples: str = "auto",
    id_column: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> CisResult | Status:
    """Map each gene against the variants near it (cis-QTL). This is `copuladask cis`.

    It runs on the active Dask client, or else on this process's threads.

    Parameters
    ----------
    genotypes : path, DataFrame or Table
        Counts or dosages of alleles, in any format that `read_table` reads. A list or a pattern of
        paths joins files of the same samples, such as one for each chromosome.
    phenotypes : path, DataFrame, AnnData or Table
        The genes, or any other traits that have a place: a BED file as tensorQTL and QTLtools
        take, or any table with `annotations`. Each is replaced by its normal scores.
    covariates : path or DataFrame, optional
        With samples in rows or columns. All are used, as they are; text becomes indicators.
    categorical : names
        Covariates whose numbers are only labels.
    annotations : path or DataFrame, or a list of them, optional
        The genes' `chromosome`, `start`, and optionally `end` and `symbol`; and the places of
        variants, if their format has none.
    window : int
        A gene is tested against the variants within this many bases of it.
    min_frequency : float
        Leave out the variants whose minor allele is rarer than this in a gene's samples.
    group : str, optional
        The variable of `covariates` that names each sample's donor. Each donor has a random
        intercept, and the genotypes and the kinship may go by the donors' ids.
    kinship : path or DataFrame, optional
        A relatedness matrix, as for `fit`.
    region : str or list of str
        Map only the genes that start in these regions, each like ``"7"`` or ``"chr7:1-2000000"``.
    drop : names
        Genes, samples or covariates to leave out.
    signals : bool
        Find credible sets too, and their Bayes factors.
    signal_level : float
        The probability that a set holds its cause.
    seed : int
        Of the permutations.
    samples, id_column, sheet, missing_values
        As for `read_table`, of the genotypes.
    out : path, optional
        A folder for the results and the work. Calling again does only what is missing. Without
        it, the large tables are in a scratch folder that lasts as long as the result.
    overwrite, dry_run : bool
        As for `fit`.

    Returns
    -------
    CisResult, or for a dry run Status

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> random = np.random.default_rng(0)
    >>> ids = pd.Index([f"s{i}" for i in range(200)], name="sample")
    >>> genotypes = pd.DataFrame(random.binomial(2, 0.3, (200, 3)), ids, ["rs1", "rs2", "rs3"])
    >>> genes = pd.DataFrame({"G": genotypes["rs2"] + random.normal(size=200)})
    >>> places = pd.DataFrame({"id": ["rs1", "rs2", "rs3", "G"], "chr": 1, "pos": [10, 20, 30, 15]})
    >>> cis(genotypes, genes, annotations=places).genes.query("qval < 0.05")["variant_id"].tolist()
    ['rs2']
    """
    for name, table in (("phenotypes", phenotypes), ("covariates", covariates)):
        if isinstance(table, list | tuple) or (table is None and name == "phenotypes"):
            raise InputTypeError(
                f"{name} must be one table or its path, got {type(table).__name__}."
            )
    reading = Reading(
        genotypes,
        phenotypes,
        samples,
        id_column,
        drop,
        None,
        annotations,
        sheet,
        kinship,
        missing_values=missing_values,
        covariates=covariates,
    )
    options = CisOptions.of(reading, locals())
    with collecting():
        if out is not None:
            return _to_folder(options, out, overwrite, dry_run)
        reading.files()
        from copuladask.pipeline import cis as pipeline

        if dry_run:
            return pipeline.plan(options, None, None)
        scratch = Scratch()
        result = pipeline.in_folder(options, scratch.path / "cis", reading.signature(), False)
        result._scratch = scratch
        return result


def _to_folder(
    options: CisOptions, out: str | os.PathLike[str], overwrite: bool, dry_run: bool
) -> CisResult | Status:
    folder, settings, form = local_path(out), options.settings(), (CIS, CIS_VERSION)
    files = patterns_of(CIS, settings)
    record = earlier_output(options.reading, out, form, settings, overwrite, dry_run, files)
    signature = options.reading.signature()
    is_same = record and signature and signature == record.signature
    if record and is_same and record.finished and not missing_parts(folder, record):
        if dry_run:
            return nothing_to_do(out)
        note(f"{out} is finished already.")
        result = cis_result_in(folder, record)
    else:
        from copuladask.pipeline import cis as pipeline

        if dry_run:
            return pipeline.plan(options, folder, record)
        result = pipeline.in_folder(options, out, signature, overwrite)
    # The warnings of a stored result hold as much as when it was new.
    for text in result.warnings:
        warn(text)
    return result
