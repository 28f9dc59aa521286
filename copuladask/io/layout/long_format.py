"""Pivoting a table in long format, with a line for each value, to samples by features."""

from collections.abc import Container, Sequence

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import typed
from copuladask.io.layout.text_errors import stray_error
from copuladask.io.names import fullmatches, key_of, listed, shown, text_index
from copuladask.io.sheet import Sheet, matrix_sheet
from copuladask.messages import counted


def pivoted(
    sheet: Sheet,
    columns: dict[str, list[str]],
    value: int,
    features: Sequence[str],
    dropped: Container[str],
) -> Sheet:
    """Pivot column `value` to a matrix, with NaN where a sample has no line for a feature.

    `columns` are the others, by key, of which `features` hold a feature's name and its id.
    `dropped` are samples and features that will be left out, and so may repeat.
    """
    assert sheet.side is not None
    assert sheet.ids is not None
    rows = np.delete(np.arange(sheet.n_rows), sheet.ignored_rows)
    if not len(rows):
        raise InputValueError(f"{sheet.source} has only controls.")

    def cells(column: list[str]) -> np.ndarray:
        return np.array(column, object)[rows]

    naming = [cells(columns[key]) for key in features if key in columns]
    down, samples = pd.factorize(cells(sheet.written_columns[sheet.ids]))
    across, ids = pd.factorize(np.where(naming[-1] == "", naming[0], naming[-1]))
    symbols = text_index(naming[0][np.unique(across, return_index=True)[1]])
    # Several panels may measure one protein; a name that holds the id means the same in any file.
    names = symbols.where(~symbols.duplicated(keep=False), symbols + "_" + text_index(ids))

    is_used = np.array([name not in dropped for name in samples])[down]
    is_used &= np.array([name not in dropped for name in names])[across]
    places = pd.Index(down * len(names) + across)
    if len(repeats := np.flatnonzero(places.duplicated() & is_used)):
        first, second = np.flatnonzero(places == places[repeats[0]])[:2]
        repeated = samples[np.unique(down[repeats])].tolist()
        raise InputValueError(
            f"{sheet.source} has two values of {shown(names[across[first]])} for sample "
            f"{shown(samples[down[first]])}, at {sheet.place(rows[first])} and "
            f"{sheet.place(rows[second])}. Keep one line for each, or leave out the samples that "
            f"repeat with `drop={repeated[:8]!r}`."
        )
    numbers = _numbers(sheet, rows[is_used], value)
    matrix = np.full((len(samples), len(names)), np.nan)
    matrix[down[is_used], across[is_used]] = numbers

    annotations, unused, firsts = {}, [], np.unique(down, return_index=True)[1]
    for at in (sheet.ids, *sheet.ignored):
        header, written = sheet.columns[at], sheet.written_columns.get(at)
        if not header or key_of(header) in features:
            continue
        if written is None or ((own := cells(written)) != own[firsts][down])[is_used].any():
            unused.append(header)
        else:
            annotations[header] = samples if at == sheet.ids else typed(own[firsts].tolist())
    wide = matrix_sheet(
        sheet.source, matrix, text_index(samples), names, sheet.side[1], pd.DataFrame(annotations)
    )
    wide.feature_annotations = (
        extract_annotations({"symbol": symbols}) if features[0] in columns else None
    )
    wide.notes = [*sheet.notes, f"The values are {shown(sheet.columns[value])}, one a line."]
    if unused:
        wide.notes.append(f"Left out the columns that vary within a sample: {listed(unused, 10)}.")
    for key in ("qcwarning", "sampleqc", "assayqc", "assaywarning"):
        if key in columns and (
            count := fullmatches("(?i)warn.*|fail.*", cells(columns[key])).sum()
        ):
            wide.notes.append(f"Kept {counted(int(count), 'value')} with a warning of quality.")
            break
    return wide


def _numbers(sheet: Sheet, rows: np.ndarray, value: int) -> np.ndarray:
    words = sheet.text_cells
    if len(stray := np.flatnonzero((words.columns == value) & np.isin(words.rows, rows))):
        raise stray_error(sheet, stray, can_drop=False)
    if value in sheet.text_columns:
        raise InputValueError(
            f"{shown(sheet.columns[value])} in {sheet.source} is text. Recode it as numbers."
        )
    return np.asarray(sheet.extract(rows, np.array([value])))[:, 0]
