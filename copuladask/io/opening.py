"""From a path to a layout: read the file, then settle its ids and its orientation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from copuladask.checks import check_side
from copuladask.io.bystanders import leave_out_counters, leave_out_descriptions
from copuladask.io.exports import as_exported
from copuladask.io.formats import open_sheet
from copuladask.io.id_columns import find_label_column, row_numbers
from copuladask.io.layout import Layout
from copuladask.io.names import header_kind, listed, matches, shown, text_index
from copuladask.io.orientation import BY_DEFAULT, CountKnown, choose_side
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source
from copuladask.io.wanted import Wanted, matching
from copuladask.messages import warn


def read_sheet(source: Source, request: Request) -> Sheet:
    """Read a file of any format, as the tool that exported it means it."""
    return as_exported(open_sheet(source, request), request)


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
    ids_elsewhere: bool = False,
    count_known: CountKnown | None = None,
    request: Request | None = None,
) -> Layout:
    """Open a table, less what `drop` names.

    `features` are expected among the features and `variables` may be; only those can be text.
    `patterns` are those of them that may stand for several names.
    `dropped_elsewhere` are those of `drop` that name phenotypes, and so need not be here.
    `ids_elsewhere` says the same of `id_column`.
    `count_known` counts the ids that have phenotypes.
    """
    check_side(samples)
    id_column = None if id_column is None else str(id_column)
    keep = Wanted.of(variables, patterns)
    request = replace(request or Request(), keep=keep, skip=frozenset(drop), id_column=id_column)
    sheet = read_sheet(Source.of_data(path), request)
    if ids_elsewhere and id_column is not None:
        annotated = sheet.annotations is not None and id_column in sheet.annotations
        id_column = id_column if annotated or len(matches(id_column, sheet.columns)) else None
    # A column headed like ids is parsed as numbers only if it is one of the variables.
    measured = [name for name in features if not header_kind(name)]
    label = find_label_column(sheet, id_column, [*variables, *measured], drop)
    rows = sheet.row_names if label is None else sheet.written_columns[label]
    for pattern in [name for name in features if name in patterns]:
        sides = [
            matching(pattern, names) for names in (sheet.columns, () if rows is None else rows)
        ]
        # One that fits some ids as well says nothing of the orientation.
        features = features if all(sides) else [*sides[0], *sides[1], *features]
    side, reason = choose_side(sheet, samples, label, features, count_known, drop)
    numbers = [] if sheet.side else row_numbers(sheet, [*variables, *measured])
    if side == "rows" and label is not None and id_column is None and label != sheet.ids:
        header, cells = sheet.columns[label], sheet.written_columns[label]
        is_doubtful = label > 0 or header in drop or not header_kind(header)
        if is_doubtful and len(set(cells)) < len(cells):
            label = 0 if numbers else None
    _leave_out_numbers(sheet, [at for at in numbers if at != label], label, drop)
    first_note = len(sheet.notes)
    layout = Layout(sheet, side, label)
    layout.is_side_known = reason != BY_DEFAULT
    origin = _settle_ids(layout, id_column)
    sheet.notes.insert(first_note, f"Samples are the {side} of {sheet.source}, {reason}. {origin}")
    layout.drop(drop, dropped_elsewhere)
    leave_out_descriptions(layout)
    leave_out_counters(layout, features)
    layout.check_ids()
    return layout


def warn_of_guessed_side(layout: Layout) -> None:
    """Warn before a guess is stored, since neither response nor phenotypes can correct it later."""
    if not layout.is_side_known:
        rows, columns = layout.samples[layout.sample_kept], layout.features[layout.feature_kept]
        warn(
            f"Nothing in {layout.sheet.source} shows which way it runs, so its rows "
            f"({listed(rows, 3)}) are stored as samples and its columns ({listed(columns, 3)}) as "
            "features. Confirm that with `samples='rows'`, or turn it with `samples='columns'`."
        )


def _leave_out_numbers(
    sheet: Sheet, numbers: list[int], label: int | None, drop: Sequence[str]
) -> None:
    """Leave out row numbers that stand beside names. With no names, they may be a variable."""
    if numbers and label is not None:
        sheet.ignored += numbers
        places = " and ".join(str(at + 1) for at in numbers)
        sheet.notes.append(f"Left out the row numbers in column {places} of {sheet.source}.")
    elif numbers and (header := sheet.columns[numbers[0]]) not in drop:
        warn(
            f"{shown(header)} in {sheet.source} is read as a feature. If it only numbers the rows, "
            f"leave it out with `drop={header!r}`."
        )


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
