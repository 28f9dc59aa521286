import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from copuladask.store.tsv import read_tsv, write_tsv
from tests.report.support import AWKWARD_NAMES, make_table, without_p_values


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tsv") / "table.tsv"


@pytest.mark.parametrize("change", [lambda table: table, without_p_values])
def test_coefficient_table_reads_back_exactly(path, change):
    table = change(make_table(60_000, [*AWKWARD_NAMES, "NA", "", "'", "'=1", "01005", "1e5"]))
    write_tsv(table, path)
    assert_frame_equal(read_tsv(path), table, check_exact=True)


@settings(deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.text(), st.floats()), min_size=1), st.text())
def test_any_text_and_float_read_back(path, rows, header):
    names, values = zip(*rows, strict=True)
    frame = pd.DataFrame({header: values}, index=list(names))
    write_tsv(frame, path)
    assert_frame_equal(read_tsv(path), frame, check_exact=True)


def test_other_readers_see_the_same_names_and_no_formula(path):
    formulas = ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", " =1", "＝1"]
    plain = ["a\t=1", "a\n=1", "a,=1", '"=1"', "基因", "HLA-A"]
    write_tsv(pd.DataFrame({"=z": -1.5}, pd.Index(formulas + plain, name="feature")), path)
    expected = [f"'{name}" for name in formulas] + plain
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file, dialect="excel-tab"))
    assert rows == [["feature", "'=z"], *([name, "-1.5"] for name in expected)]
    assert list(pd.read_csv(path, sep="\t")["feature"]) == expected


def test_each_kind_of_column_is_written_plainly(path):
    columns = {
        "float": np.array([2, np.nan], np.float32),
        "int": pd.array([None, 2**60], "Int64"),
        "class": pd.Categorical(["NA", None]),
        "flag": [True, False],
    }
    write_tsv(pd.DataFrame(columns).rename_axis("id"), path)
    assert path.read_text() == (
        f'id\tfloat\tint\tclass\tflag\n0\t2.0\tNA\t"NA"\tTrue\n1\tNA\t{2**60}\tNA\tFalse\n'
    )


def test_empty_table_keeps_its_header(path):
    write_tsv(make_table().iloc[:0], path)
    assert list(read_tsv(path).columns) == list(make_table().columns)


def test_failed_write_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("earlier")
    with pytest.raises(UnicodeError):
        write_tsv(pd.DataFrame({"z": [1.0]}, pd.Index(["\udc80"], dtype=object)), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
