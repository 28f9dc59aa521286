"""Loading what `cis` maps: genotypes and genes with their places, and a table of covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from copuladask.errors import InputError, InputValueError
from copuladask.io.annotation_files import annotation_columns, read_annotations
from copuladask.io.annotations import HEADERS, join_annotations
from copuladask.io.layout.layout import Layout
from copuladask.io.names import key_of
from copuladask.io.phenotypes.id_matching import Ids, match_ids
from copuladask.io.phenotypes.join import COVARIATE, JoinedTables
from copuladask.io.places import is_mapped
from copuladask.io.reading import open_layout
from copuladask.io.source import Source, TableLike
from copuladask.io.table import Table
from copuladask.messages import hushed

_ENDS = ("end", "chromend", "endposition", "geneend", "geneendbp", "stop")


@dataclass(frozen=True)
class CisTables:
    """The covariates and groups are of the genes' samples, and `ends` of the genes, where known."""

    genotypes: Table
    genes: Table
    ends: pd.Series
    covariates: pd.DataFrame
    groups: pd.Series | None


def load_cis(
    genotypes: Source,
    genes: object,
    covariates: TableLike | None,
    annotations: Sequence[TableLike],
    *,
    group: str | None,
    categorical: Sequence[str],
    drop: Sequence[str],
    samples: str,
    id_column: str | None,
) -> CisTables:
    """Read the tables. `samples` and `id_column` are for the genotypes, and `drop` the genes."""
    variants = open_layout(genotypes, samples, id_column)
    ids = variants.samples if variants.is_side_known else variants.samples.append(variants.features)
    named = [*categorical, *([] if group is None else [group])]
    joined = JoinedTables(
        Source.of_data(genes, " of genes").with_missing(Source.of_data(genotypes).missing),
        covariates,
        "auto",
        None,
        variables=named,
        covariates=["*"] * (covariates is not None),
        drop=drop,
        count_known=partial(_count_among, ids),
    )
    layout = joined.layout
    if not variants.is_side_known:
        as_rows, as_columns = (
            _count_among(axis, layout.samples, True)
            for axis in (variants.samples, variants.features)
        )
        variants = (
            open_layout(genotypes, "columns", id_column) if as_columns > as_rows else variants
        )
    for each in (variants, layout):
        if not each.has_ids:
            raise InputValueError(
                f"{each.sheet.source} has no sample ids, and genes are never joined to genotypes "
                "by position. Put the ids in its header or its first column."
            )
    groups = None if group is None else joined.take({group: "The group"})[0]
    names = [] if covariates is None else [*joined.others(named), *categorical]
    columns = joined.take(dict.fromkeys(names, COVARIATE))
    table = layout.table()
    frame = pd.DataFrame({column.name: column for column in columns}, index=table.samples)
    tables = CisTables(variants.table(), table, _own_ends(layout, table), frame, groups)
    for file in annotations:
        tables = _annotated(tables, Source.of_data(file, " of annotations"))
    return tables


def _count_among(known: pd.Index, names: pd.Index, loosely: bool) -> int:
    return match_ids(Ids(names), Ids(known), loosely).count


def _end_column(columns: Mapping[str, list[str]]) -> list[str] | None:
    return next((cells for header, cells in columns.items() if key_of(header) in _ENDS), None)


def _own_ends(layout: Layout, table: Table) -> pd.Series:
    sheet = layout.sheet
    cells = _end_column({sheet.columns[at]: cells for at, cells in sheet.written_columns.items()})
    if cells is None or layout.in_rows:
        return pd.Series(np.nan, table.features)
    # featureCounts lists every exon's.
    last = pd.Series(cells)[layout.feature_kept].str.rpartition(";")[2]
    return pd.to_numeric(last, errors="coerce").set_axis(table.features)


def _annotated(tables: CisTables, source: Source) -> CisTables:
    """Annotate the genes, and the variants if they have no places. One of them must be there."""
    variants, genes, is_used = tables.genotypes, tables.genes, False
    if not is_mapped(variants.feature_annotations):
        try:
            described = read_annotations(source, variants.feature_annotations)
        except InputError:
            pass
        else:
            tables, is_used = (
                replace(tables, genotypes=replace(variants, feature_annotations=described)),
                True,
            )
    try:
        columns = annotation_columns(source)
        described = join_annotations(source, dict(columns), genes.feature_annotations)
    except InputError:
        if not is_used:
            raise
        return tables
    old, new = (
        each.reindex(columns=["position"]) for each in (genes.feature_annotations, described)
    )
    ends = tables.ends.where(old["position"] == new["position"])
    if (cells := _end_column(columns)) is not None:
        others = {k: v for k, v in columns.items() if key_of(k) not in HEADERS["position"]}
        with hushed():
            own = genes.feature_annotations[[]]
            ends = join_annotations(source, others | {"position": cells}, own)["position"].fillna(
                ends
            )
    return replace(tables, genes=replace(genes, feature_annotations=described), ends=ends)
