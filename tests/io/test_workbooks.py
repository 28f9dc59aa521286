"""Choosing a workbook's sheet, and cells that lie far from its table."""

import warnings

import pandas as pd
import pytest

from copuladask.io import read_table
from copuladask.io.formats.excel import trim_rows, trim_xml
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, random_frame, refused, said


def workbook(path, sheets, **cells):
    """Write tables, and put more cells on the last one's sheet."""
    with pd.ExcelWriter(path) as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name)
        for place, cell in cells.items():
            book.sheets[name][place] = cell
    return path


def test_a_sheet_is_chosen_by_name(frame, tmp_path, write):
    sheets = {"Kept ": frame, "Empty": pd.DataFrame(), "All": random_frame(20, 6)}
    path = workbook(tmp_path / "x.xlsx", sheets, B2="#DIV/0!")
    with warnings.catch_warnings(action="error", category=DataWarning):
        assert_holds(table := read_table(path, sheet="kept"), frame)
    assert "the sheet 'Kept '" in said(table.notes)
    with refused("no sheet 'Other' .* 'Kept ', 'Empty', 'All' with --sheet"):
        read_table(path, sheet="Other")
    with refused("sheet 'Empty' is empty"):
        read_table(path, sheet="Empty")
    with refused("--sheet names 'All', .* is no workbook"):
        read_table(write(frame.to_csv()), sheet="All")
    with pytest.raises(TypeError, match="sheet must be a name, got int"):
        read_table(path, sheet=1)


@pytest.mark.parametrize("place", ["XFD1048576", "A1048576", "XFD1", "AZ3", "C500"])
def test_a_far_cell_is_passed_over_and_named(place, frame, tmp_path):
    path = workbook(tmp_path / "x.xlsx", {"Data": frame}, **{place: 7})
    with pytest.warns(DataWarning, match=f"1 cell far from the table .*: '{place}'"):
        assert_holds(read_table(path), frame)


def test_a_far_cell_does_not_make_its_sheet_the_largest(frame, tmp_path):
    path = workbook(tmp_path / "x.xlsx", {"Data": frame, "Notes": frame[:2]}, XFD1048576="x")
    assert_holds(read_table(path), frame)


def test_a_full_row_far_below_is_a_sample(frame, tmp_path):
    row = {f"{letter}900": cell for letter, cell in zip("ABCDE", ["late", 1, 2, 3, 4], strict=True)}
    assert read_table(workbook(tmp_path / "x.xlsx", {"Data": frame}, **row))["count"]["late"] == 4


def test_a_second_table_too_far_away_is_refused_for_what_it_is(frame, tmp_path):
    block = {f"XF{letter}{row}": 1 for letter in "ABC" for row in range(900_000, 900_003)}
    with refused("spread over 900,002 rows and 16,383 columns"):
        read_table(workbook(tmp_path / "x.xlsx", {"Data": frame}, **block))


def test_outlying_cells_in_other_writers_sheets():
    near = b'<x:c s="1" r="A1"><x:v>1</x:v></x:c><x:c r="B1"><x:v>2</x:v></x:c><x:c r="Z9" s="2"/>'
    near += b'<x:c r="A2"><x:v>3</x:v></x:c><x:c r="B2"><x:v>4</x:v></x:c>'
    trimmed = trim_xml(near + b'<x:c t="inlineStr" r="AB700"><x:is><x:t>x</x:t></x:is></x:c>')
    assert (trimmed.content, trimmed.outlying_cells) == (near, ["AB700"])
    # The older formats are trimmed once they are loaded.
    rows = [[1, 0, *[""] * 30] for _ in range(2)] + [[""] * 32 for _ in range(40)]
    rows[0][31] = rows[41][0] = "x"
    trimmed = trim_rows(rows, (1, 1))
    assert (trimmed.content, trimmed.outlying_cells) == ([[1, 0], [1, 0]], ["AG2", "B43"])
