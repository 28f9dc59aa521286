"""Reading a table: parse the file, then settle its ids and its orientation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from copuladask.checks import as_names, check_side
from copuladask.errors import InputTypeError
from copuladask.io.formats import open_sheet
from copuladask.io.layout.exports import apply_export
from copuladask.io.layout.extras import leave_out_descriptions, leave_out_extras
from copuladask.io.layout.id_columns import find_label_column, row_numbers
from copuladask.io.layout.layout import Layout
from copuladask.io.layout.orientation import BY_DEFAULT, CountKnown, choose_orientation
from copuladask.io.layout.parts import side_by_side
from copuladask.io.layout.plink import family_ids
from copuladask.io.missing import apply_codes
from copuladask.io.names import (
    NameFilter,
    header_kind,
    listed,
    matches,
    matching,
    shown,
    text_index,
)
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Codes, DataLike, PathOrUrl, Source
from copuladask.io.table import Table
from copuladask.messages import warn


def read_sheet(source: Source, request: Request) -> Sheet:
    """Read a file of any format, as the tool that exported it means it."""
    return apply_codes(apply_export(open_sheet(source, request), request))


def open_layout(
    path: DataLike | Source,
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
    keep = NameFilter.of(variables, patterns)
    request = replace(request or Request(), keep=keep, skip=frozenset(drop), id_column=id_column)
    if (source := Source.of_data(path)).parts:
        open_part = partial(open_layout, ids_elsewhere=ids_elsewhere, count_known=count_known)
        each = (
            open_part(part, samples, id_column, request=Request(on_disk=True))
            for part in source.files()
        )
        sheet, samples, id_column = side_by_side(source, each), "auto", None
    else:
        sheet = read_sheet(source, request)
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
    side, reason = choose_orientation(sheet, samples, label, features, count_known, drop)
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
    leave_out_extras(layout, features)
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
    """Take the ids from annotations if called for; return a note on where they come from."""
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


def read_table(
    path: PathOrUrl | Sequence[PathOrUrl],
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
    layer: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
) -> Table:
    """Read a numeric table with the names of its samples and features.

    Parameters
    ----------
    path : path, or a list or a pattern of paths
        A file, a Zarr store or an fsspec URL: delimited text (plain or compressed), Excel, Parquet,
        ``.npy``, Zarr, AnnData, 10x, VCF, PLINK 1 or 2, BGEN, HapMap, R/qtl, GCT, a GEO series
        matrix, SomaScan or another tool's export. Several files have the same samples and different
        features.
    samples : {"auto", "rows", "columns"}
        Where the file has its samples. The choice is in the table's `notes`.
    id_column : str, optional
        The column that names the file's rows, if it is not the first.
    drop : names, optional
        Features to leave out, such as columns of text; or samples.
    layer : str, optional
        The layer of an AnnData to read in place of X, or "raw".
    sheet : str, optional
        The sheet of a workbook to read in place of the largest.
    missing_values : numbers or words, optional
        Codes for a missing value, such as -999 or "ND", beside the usual ones such as NA.

    Returns
    -------
    Table
        With samples in rows. Its values are a NumPy array for small text files and workbooks,
        and otherwise a lazy Dask array.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("gene,s1,s2,s3\\nTP53,5,0,2\\nMYC,1,7,4\\n")
    ...     table = read_table(path)
    >>> table.to_pandas()
        TP53  MYC
    s1     5    1
    s2     0    7
    s3     2    4
    """
    if path is None or (source := Source.of_data(path)).held is not None:
        raise InputTypeError(f"path must be a path or a URL, got {type(path).__name__}.")
    source = source.in_layer(layer).in_sheet(sheet).with_missing(missing_values)
    return open_layout(source, samples, id_column, as_names(drop)).table()
