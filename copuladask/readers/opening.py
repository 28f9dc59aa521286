"""From a path to a layout: read the file, then settle its ids and its orientation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from copuladask.checks import check_side
from copuladask.readers.formats import open_sheet
from copuladask.readers.layout import Layout
from copuladask.readers.names import header_kind, shown, text_index
from copuladask.readers.orientation import choose_side, find_label_column
from copuladask.readers.sheet import Request
from copuladask.readers.source import Source
from copuladask.readers.wanted import Wanted, matching


def open_layout(
    path: Any,
    samples: str,
    id_column: str | None,
    drop: Sequence[str] = (),
    *,
    variables: Sequence[str] = (),
    features: Sequence[str] = (),
    patterns: Sequence[str] = (),
    dropped_elsewhere: Sequence[str] = (),
    count_known: Callable[[pd.Index], int] | None = None,
    request: Request | None = None,
) -> Layout:
    """Open a table, less what `drop` names.

    `features` are expected among the features and `variables` may be; only those can be text.
    `patterns` are those of them that may stand for several names.
    `dropped_elsewhere` are those of `drop` that name phenotypes, and so need not be here.
    `count_known` counts the ids that have phenotypes.
    """
    check_side(samples)
    id_column = None if id_column is None else str(id_column)
    keep = Wanted.of(variables, patterns)
    request = replace(request or Request(), keep=keep, skip=frozenset(drop), id_column=id_column)
    sheet = open_sheet(Source.of_data(path), request)
    # A column headed like ids is parsed as numbers only if it is one of the variables.
    measured = [name for name in features if not header_kind(name)]
    label = find_label_column(sheet, id_column, [*variables, *measured])
    rows = sheet.row_names if label is None else sheet.written_columns[label]
    for pattern in [name for name in features if name in patterns]:
        sides = [
            matching(pattern, names) for names in (sheet.columns, () if rows is None else rows)
        ]
        # One that fits some ids as well says nothing of the orientation.
        features = features if all(sides) else [*sides[0], *sides[1], *features]
    side, reason = choose_side(sheet, samples, label, features, count_known)
    if side == "rows" and label is not None and id_column is None and sheet.ids is None:
        header, cells = sheet.columns[label], sheet.written_columns[label]
        if (header in drop or not header_kind(header)) and len(set(cells)) < len(cells):
            label = None
    first_note = len(sheet.notes)
    layout = Layout(sheet, side, label)
    origin = _settle_ids(layout, id_column)
    sheet.notes.insert(first_note, f"Samples are the {side} of {sheet.source}, {reason}. {origin}")
    layout.drop(drop, dropped_elsewhere)
    layout.check_ids()
    return layout


def _settle_ids(layout: Layout, id_column: str | None) -> str:
    """Take the ids from annotations where that is called for, and say where they come from."""
    sheet, label, annotations = layout.sheet, layout.label_column, layout.annotations
    header = None if label is None else sheet.columns[label]
    if id_column in annotations.columns and id_column != header:
        cells = annotations[id_column].astype(object)
        layout.samples, layout.has_ids = text_index(cells.where(cells.notna(), "")), True
        return f"Their ids are from {shown(id_column)}."
    is_plink = sheet.side == ("rows", "PLINK")
    if is_plink and id_column is None and not layout.samples.is_unique:
        paired = family_ids(annotations["FID"], layout.samples)
        if paired.is_unique:
            layout.samples = paired
            return "Their ids are FID_IID, since IID alone repeats."
    column = f"column {shown(header)}" if header else "the first column"
    if not layout.in_rows:
        if sheet.is_matrix:
            layout.has_ids = sheet.row_names is not None
            return "Their ids are the columns' names."
        named = "numbered from 0" if label is None else f"named by {column}"
        return f"Their ids are the header, and features are {named}."
    if not layout.has_ids:
        return "They have no ids, and are numbered from 0."
    return "Their ids are stored with them." if label is None else f"Their ids are from {column}."


def family_ids(families: Any, individuals: Any) -> pd.Index:
    """Join PLINK's two ids, which are only unique as a pair."""
    return text_index(f"{fid}_{iid}" for fid, iid in zip(families, individuals, strict=True))
