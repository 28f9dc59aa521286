"""Which column names the rows, and whether the rows are samples or features."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.readers.names import (
    header_kind,
    heads_features,
    matches,
    shown,
    suggestion,
    text_index,
)
from copuladask.readers.numbers import MISSING, is_value
from copuladask.readers.sheet import Sheet

_ASK = "Say which with `samples='rows'` or `samples='columns'`."
_SAMPLE_LIKE = re.compile(
    r"(GSM|[SED]RR|SAMN)\d{4,}.*|(TCGA|GTEX)[-.].+|(.*[_:-])?[ACGT]{12,}([_.-]\w+)?"
    r"|.+\.(bam|CEL|cel)(\.gz)?"
)
_FEATURE_LIKE = re.compile(r"ENS[A-Z]*[GTP]\d{11}.*|rs\d+(_\w+)?|.+_at|ILMN_\d+|cg\d{8}")


def find_label_column(sheet: Sheet, id_column: str | None, wanted: Sequence[str]) -> int | None:
    """Give the column that can name the rows, whether or not its names repeat."""
    if id_column is not None:
        found = matches(id_column, sheet.columns)
        if len(found) == 1 and found[0] in sheet.written_columns:
            return int(found[0])
        others = [] if sheet.annotations is None else list(sheet.annotations.columns)
        if id_column not in others:
            count = len(found) if len(found) > 1 else "none"
            raise InputValueError(
                f"`id_column` must name one column of ids, and {sheet.source} has {count} "
                f"called {shown(id_column)}."
                + ("" if len(found) else suggestion(id_column, sheet.columns, others))
            )
    if sheet.is_matrix or sheet.ids is not None:
        return sheet.ids
    header = sheet.columns[0]
    if 0 in sheet.ignored or (header and header.casefold() in map(str.casefold, wanted)):
        return None
    if header_kind(header) or 0 in sheet.text_columns:
        return 0
    # One word among numbers is a slip to report, not a reason to take them all for ids.
    cells = [cell for cell in sheet.written_columns[0][:10_000] if cell not in MISSING]
    words = sum(not is_value(cell) or bool(re.fullmatch(r"0\d+", cell)) for cell in cells)
    return 0 if words and words >= len(cells) / 2 else None


def choose_side(
    sheet: Sheet,
    samples: str,
    label_column: int | None,
    wanted: Sequence[str],
    count_known: Callable[[pd.Index], int] | None,
) -> tuple[str, str]:
    """Give where the samples are, "rows" or "columns", and the reason.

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
    if label_column is None:
        labels, header = sheet.row_names, ""
    else:
        labels, header = (
            text_index(sheet.written_columns[label_column]),
            sheet.columns[label_column],
        )
    columns = sheet.columns if label_column is None else sheet.columns.delete(label_column)
    if count_known and not (sheet.is_matrix and labels is None):
        in_rows, in_columns = 0 if labels is None else count_known(labels), count_known(columns)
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
    return _side_by_names(sheet, header, labels, columns)


def _count_found(wanted: Sequence[str], names: pd.Index) -> int:
    exact = np.count_nonzero(text_index(wanted).isin(names))
    return int(exact or text_index(wanted).str.lower().isin(names.str.lower()).sum())


def _side_by_names(
    sheet: Sheet, header: str, labels: pd.Index, columns: pd.Index
) -> tuple[str, str]:
    if header_kind(header) == "sample":
        return "rows", f"since the ids are headed {shown(header)}"
    if heads_features(header):
        return "columns", f"since the rows' names are headed {shown(header)}"
    for_rows = _mostly(_SAMPLE_LIKE, labels) or _mostly(_FEATURE_LIKE, columns)
    for_columns = _mostly(_SAMPLE_LIKE, columns) or _mostly(_FEATURE_LIKE, labels)
    if for_rows and for_columns:
        raise InputValueError(
            f"The rows and columns of {sheet.source} have names of one kind. {_ASK}"
        )
    if for_rows or for_columns:
        return "rows" if for_rows else "columns", "by the look of the names"
    return "rows", "by default (if they are the columns, use `samples='columns'`)"


def _mostly(pattern: re.Pattern[str], names: pd.Index) -> bool:
    some = names[:200]
    return sum(bool(pattern.fullmatch(name)) for name in some) > len(some) / 2
