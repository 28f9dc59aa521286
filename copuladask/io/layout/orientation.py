"""Whether the rows are samples or features."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.layout.id_columns import holds_text
from copuladask.io.names import (
    are_among,
    fullmatches,
    header_kind,
    heads_features,
    key_of,
    shown,
    text_index,
)
from copuladask.io.sheet import Sheet

# Counts the names that have phenotypes: as they are, or also as a tool may have altered them.
CountKnown = Callable[[pd.Index, bool], int]

BY_DEFAULT = "by default (if they are the columns, use `samples='columns'`)"
_ASK = "Say which with `samples='rows'` or `samples='columns'`."
_ACCESSION = (
    r"(GSM|[SED]RR|SAMN)\d{4,}.*|(TCGA|GTEX|TARGET)[-.].+"
    r"|.+\.(bam|CEL|cel|raw|mzML|wiff)(\.gz)?"
)
# Guides and k-mers look the same as a cell's barcode, which so never outweighs a header.
_BARCODE = r"(.*[_:-])?[ACGT]{12,40}([_.-]\w+)?"
_FEATURE_LIKE = (
    r"ENS[A-Z]*[GTP]\d{11}.*|rs\d+(_\w+)?|.+_at|ILMN_\d+|cg\d{8}|[NX][MR]_\d{6,}(\.\d+)?"
    r"|[dk]__.+|(?i:z?otu|asv)_?\d+|[ACGT]{60,}|[a-z]{3}-(miR|mir|let)-.+|UniRef\d+_.+"
)
# Text under these headers is never said of samples.
_OF_FEATURES = ("taxonomy", "consensuslineage", "genename", "genesymbol", "genebiotype", "strand")
# Other spellings are sought among no more names than this.
_MOST_RESPELLED = 20_000


def choose_orientation(
    sheet: Sheet,
    samples: str,
    label_column: int | None,
    wanted: Sequence[str],
    count_known: CountKnown | None,
    dropped: Sequence[str] = (),
) -> tuple[str, str]:
    """Decide whether the samples are the "rows" or the "columns"; also return the reason.

    `wanted` are names of features, and `count_known` counts the ids that have phenotypes.
    """
    if samples != "auto":
        if sheet.side and sheet.side[0] == "rows" and samples == "columns":
            raise InputValueError(
                f"{sheet.source} has its samples in rows, as the {sheet.side[1]} format always "
                "does. Leave out `samples`."
            )
        return samples, "as asked"
    if sheet.side:
        return sheet.side[0], f"as the {sheet.side[1]} format has them"
    labels = sheet.labels(label_column)
    header = "" if label_column is None else sheet.columns[label_column]
    columns = sheet.columns if label_column is None else sheet.columns.delete(label_column)
    if count_known and not (sheet.is_matrix and labels is None):
        in_rows, in_columns = _count_ids(
            count_known, columns[:0] if labels is None else labels, columns
        )
        if in_rows and in_columns and header_kind(header) != "sample":
            if min(in_rows, in_columns) > max(in_rows, in_columns) / 10:
                raise InputValueError(
                    f"The phenotypes' ids match {in_rows:,} rows and {in_columns:,} columns of "
                    f"{sheet.source}, so either could be the samples. {_ASK}"
                )
        elif in_rows and in_columns:
            in_columns = 0
        if in_rows or in_columns:
            return "rows" if in_rows > in_columns else "columns", "which match the phenotypes' ids"
    if labels is None:
        return "rows", "since the rows have no names that could be features"
    if wanted:
        as_column, as_row = _count_found(wanted, columns), _count_found(wanted, labels)
        if as_column != as_row:
            side, other = ("rows", "column") if as_column > as_row else ("columns", "row")
            return side, f"since {shown(wanted[0])} is a {other}"
        if as_column and header_kind(header) != "sample" and not heads_features(header):
            raise InputValueError(
                f"{shown(wanted[0])} names both a row and a column of {sheet.source}, so either "
                f"could be the samples. {_ASK}"
            )
    return _side_by_names(sheet, header, labels, columns) or _side_by_text(sheet, dropped)


def _count_ids(count_known: CountKnown, *axes: pd.Index) -> list[int]:
    """Count the ids along each axis. Features X1 and X2 must not pass for R's samples 1 and 2."""
    exact = [count_known(names, False) for names in axes]
    if any(2 * count > len(names) for count, names in zip(exact, axes, strict=True)):
        return exact
    loose = [count_known(names[:_MOST_RESPELLED], True) for names in axes]
    return loose if max(loose) > 2 * max(exact) else exact


def _count_found(wanted: Sequence[str], names: pd.Index) -> int:
    exact = np.count_nonzero(are_among(text_index(wanted), names))
    return int(exact or are_among(text_index(wanted).str.lower(), names.str.lower()).sum())


def _side_by_names(
    sheet: Sheet, header: str, labels: pd.Index, columns: pd.Index
) -> tuple[str, str] | None:
    is_headed = header_kind(header) == "sample" or heads_features(header)
    sample_like = _ACCESSION if is_headed else f"{_ACCESSION}|{_BARCODE}"
    for_rows = _mostly(sample_like, labels) or _mostly(_FEATURE_LIKE, columns)
    for_columns = _mostly(sample_like, columns) or _mostly(_FEATURE_LIKE, labels)
    look = None if for_rows == for_columns else "rows" if for_rows else "columns"
    if is_headed:
        side, what = ("columns", "rows' names") if heads_features(header) else ("rows", "ids")
        if look in (None, side):
            return side, f"since the {what} are headed {shown(header)}"
        # UCSC Xena's first cell names the header's row, and not the column below it.
        if key_of(header) != "sample":
            raise InputValueError(
                f"The header {shown(header)} says that the samples of {sheet.source} are its "
                f"{side}, but the names of its rows ({shown(labels[0])}) and columns "
                f"({shown(columns[0])}) say that they are its {look}. {_ASK}"
            )
    if for_rows and for_columns:
        raise InputValueError(
            f"The rows and columns of {sheet.source} have names of one kind. {_ASK}"
        )
    return None if look is None else (look, "by the look of the names")


def _side_by_text(sheet: Sheet, dropped: Sequence[str]) -> tuple[str, str]:
    for at in sheet.written_columns:
        header = sheet.columns[at]
        if key_of(header) in _OF_FEATURES and header not in dropped and holds_text(sheet, at):
            return "columns", f"since {shown(header)} describes the rows as features"
    return "rows", BY_DEFAULT


def _mostly(pattern: str, names: pd.Index) -> bool:
    some = names[:200]
    return bool(fullmatches(pattern, some).sum() > len(some) / 2)
