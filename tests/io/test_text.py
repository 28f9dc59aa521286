"""Tables as people save them."""

import bz2
import csv
import gc
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import load_study, read_table
from copuladask.io.formats.text import grid, lines
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, random_frame, refused, said

pytestmark = pytest.mark.filterwarnings("error::copuladask.messages.DataWarning")


def zipped(content, names=("data.csv", "__MACOSX/._data.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


def with_thousands(frame):
    return frame.to_csv(sep=";", float_format="{:,.3f}".format)


FORMS = {
    "mark": lambda f: f.to_csv().encode("utf-8-sig"),
    "utf-16": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: f.to_csv().encode("utf-16-be"),
    "utf-32": lambda f: f.to_csv().encode("utf-32"),
    "crlf": lambda f: f.to_csv(lineterminator="\r\n"),
    "cr": lambda f: f.to_csv(lineterminator="\r"),
    "cr cr lf": lambda f: f.to_csv(lineterminator="\r\r\n"),
    "no last line end": lambda f: f.to_csv().rstrip(),
    "decimal commas": lambda f: f.to_csv(sep=";", decimal=","),
    "decimal commas and tabs": lambda f: f.to_csv(sep="\t", decimal=","),
    "decimal commas in quotes": lambda f: f.to_csv(decimal=","),
    "thousands commas": with_thousands,
    "thousands points": lambda f: with_thousands(f).translate(str.maketrans(".,", ",.")),
    "thousands spaces": lambda f: with_thousands(f).translate(str.maketrans(".,", ",\u00a0")),
    "minus signs": lambda f: f.to_csv().replace("-", "−"),
    "bars": lambda f: f.to_csv(sep="|"),
    "runs of spaces": lambda f: f.reset_index().to_string(index=False, float_format=str),
    "all quoted": lambda f: f.to_csv(quoting=csv.QUOTE_ALL),
    "names quoted": lambda f: f.to_csv(quoting=csv.QUOTE_NONNUMERIC),
    "spaces around cells": lambda f: f.to_csv().replace(",", " , "),
    "spaces around quotes": lambda f: f.to_csv(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "title": lambda f: "Results, second run\n\n" + f.to_csv(),
    "padded title": lambda f: "Results,,,,\nExported,2024,,,\n,,,,\n" + f.to_csv(),
    "title with spaces": lambda f: "Results of run 2\n" + f.to_csv(sep=" "),
    "group names": lambda f: ",Outcome,Genes,,\n" + f.to_csv(),
    "comments": lambda f: '# one, "two\n#a,b,c,d,e\n' + f.to_csv() + "# end\n",
    "commented header": lambda f: "# " + f.to_csv(),
    "sep line": lambda f: "sep=;\n" + f.to_csv(sep=";"),
    "empty rows": lambda f: f.to_csv().replace("\ns4", "\n\n  \n,,,,\ns4") + ",,,,\n\n",
    "empty columns": lambda f: f.to_csv().replace("\n", ",,\n"),
    "rows end in a separator": lambda f: f.to_csv().replace("\n", ",\n").replace(",\n", "\n", 1),
    "header ends in a separator": lambda f: f.to_csv().replace("\n", ",\n", 1),
    "empty first column": lambda f: "".join(f",{line}\n" for line in f.to_csv().splitlines()),
    "empty first header": lambda f: f.to_csv(index_label=""),
    "R": lambda f: f.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "transposed": lambda f: f.T.to_csv(index_label="gene"),
    "gz": lambda f: gzip.compress(f.to_csv().encode()),
    "bz2": lambda f: bz2.compress(f.to_csv().encode()),
    "xz": lambda f: lzma.compress(f.to_csv().encode()),
    "zip": lambda f: zipped(f.to_csv()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_same_table(form, frame, write):
    assert_holds(read_table(write(FORMS[form](frame))), frame)


def test_windows_1252_is_read_with_a_warning_that_shows_the_guess(frame, write):
    with pytest.warns(DataWarning, match="Windows-1252: line 1 has 'café'"):
        assert_holds(read_table(write(frame.to_csv().encode("cp1252"))), frame)


@pytest.mark.parametrize("word", ["NA", "NaN", "?", ".", "#N/A", "[Not Available]", "", " n/a "])
@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_missing_values_in_any_spelling(word, separator, frame, write):
    frame = frame.astype(float)
    frame.iloc[[0, 5], [0, 3]] = np.nan
    text = frame.to_csv(sep=separator, na_rep=word, decimal="," if separator == ";" else ".")
    assert_holds(read_table(write(text)), frame)


def test_points_that_could_separate_thousands_draw_a_warning(write):
    with pytest.warns(DataWarning, match="read as fractions"):
        assert read_table(write("id;a\nx;1.234\ny;987\n"))["a"].tolist() == [1.234, 987]


def test_the_first_column_can_prove_thousands_separators(write):
    table = read_table(write("a\tb\n1,921.5\t2,345\n3.5\t7\n"))
    assert table.values.tolist() == [[1921.5, 2345], [3.5, 7]]


def test_minus_nine_is_a_number(write):
    assert read_table(write("id,a,b\nx,-9,1\ny,2,3\n"))["a"].tolist() == [-9, 2]


def test_names_stay_text(write):
    ids = ["01005", "1e5", "SEPT2", "NA", "#7"]
    names = ["<script>", "=1+1", "a\tb", 'say "x", y', "基因", "two\nlines", "007", "NA"]
    frame = pd.DataFrame(np.arange(40).reshape(5, 8), ids, names)
    assert_holds(read_table(write(frame.to_csv(index_label="id"))), frame)


def test_a_column_of_lists_does_not_change_the_separator(write):
    path = write("id,taxon,a\nx,k;p;c;o;f,1.5\ny,k;p;c;o;g,2.5\nz,k;p;c;o;h,3.5\n")
    assert read_table(path, drop="taxon")["a"].tolist() == [1.5, 2.5, 3.5]


def test_a_table_with_no_header_keeps_its_first_row(write):
    table = read_table(write("0.5 1.5 2\n3 4.5 5\n6 7 8.5\n"))
    assert_holds(table, pd.DataFrame([[0.5, 1.5, 2], [3, 4.5, 5], [6, 7, 8.5]]))
    assert "no header" in said(table.notes)


def test_a_header_that_could_be_data_draws_a_warning(write):
    with pytest.warns(DataWarning, match="Line 1 .* taken for the header"):
        read_table(write("7,3,12\n1,1,2\n3,5,8\n"))


@pytest.mark.parametrize("turn", [False, True])
def test_a_row_of_totals_is_left_out_with_a_note(turn, frame, write):
    saved = frame.T.rename_axis("gene") if turn else frame
    path = write(saved.to_csv() + "Total" + ",1" * saved.shape[1] + "\n")
    assert_holds(table := read_table(path), frame)
    assert any("Left out the row 'Total'" in line for line in table.notes)
    assert_holds(read_table(path, drop="Total"), frame)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# c\nid,a,b\n\nx,1,2\ny,3,oops\nz,5,6\n", r"line 5, column 3 \('b'\): 'oops' is not a"),
        ("a,b\n1.5,2\noops,4\n5.5,6\n", r"line 3, column 1 \('a'\): 'oops'"),
        ("gene,s1,s2,s3\nA,1,2,3\nB,4,5?,6\nC,7,8,9\n", r"line 3, column 3 \('s2'\): '5\?'"),
        ("id,a,b\n,mg,kg\nx,1,2\ny,3,4\n", "line 2 .* has no id"),
        ("id,a,b\nx,1,0x10\ny,3,4\nz,5,6\n", "'0x10' is not a number"),
        ("id,a,sex\nx,1,F\ny,2,M\n", "text in 'sex'.*--drop sex"),
        ("gene,about,s1,s2\nA,kinase,1,2\nB,ligase,3,4\n", "--drop about"),
        ("id\ta\tb\nx\t1,234\t5\ny\t2,345\t6\n", "decimal mark or a thousands separator"),
        ("id;a;b\nx;1,5;2,5\ny;3.5;4,5\nz;1,1;2\n", "line 3, column 2.*decimal mark"),
        ("id,a,b\nx,1,2\ny,3,4\nz,5", "Line 4 .* 2 cells.*cut short"),
        ("id,a,b\nx,1,2\ny,3\nz,5,6\nw,7,8\n", "Line 3 .* 2 cells.*a cell for each"),
        ("id,a,b\nx,1,2\ny,3,4,5\nz,5,6\n", "Line 3 .* 4 cells"),
        ('id,a,b\nx,1,2\ny,3,"4', "quote on line 3 .* never closed"),
        ("id,a\nx,1\ny,2\nx,3\n", "repeats 'x' .*line 2 and line 4"),
        ("a,b,c\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "6 cells of numbers.*decimal comma"),
        ("id,a,b\nx,1,5,2,5\ny,4,5,5,5\n", "Line 2 .* 5 cells.*decimal comma"),
        ("a,sample\n1,x\n2,x\n", "--id-column sample"),
        ("id,a,b\n", "header .* and no rows"),
        ("", "holds no table"),
        ("id\nx\ny\n", "no features"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "binary data"),
        (b"id,a\n\x81\x8d,1\n", "Line 2 .* neither UTF-8 nor Windows-1252"),
        (zipped("id,a\nx,1\n", ["a.csv", "b.csv"]), "must hold one file"),
        ("##fileformat=VCFv4.2\n#CHROM\tPOS\n1\t5\n", "is a VCF, so the header #CHROM"),
    ],
)
def test_what_cannot_be_read_is_explained_in_one_line(text, message, write):
    with refused(message) as error:
        read_table(write(text))
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_compressed_file_that_is_cut_short_is_an_error(pack, write):
    content = pack(random_frame().to_csv().encode())
    with pytest.raises(ValueError, match="cut short"):
        read_table(write(content[: len(content) * 2 // 3]))


def test_a_last_line_with_no_end_is_noted(frame, write):
    assert "cut short" in said(read_table(write(frame.to_csv()[:-2])).notes)
    with pytest.warns(DataWarning, match="cut short"):
        read_table(write(frame.to_csv().rpartition(",")[0] + ","))


def test_one_stray_byte_leaves_the_rest_of_its_line_alone(write):
    with pytest.warns(DataWarning, match="Windows-1252"):
        table = read_table(write("id,基因,".encode() + b"caf\xe9\nx,1,2\n"))
    assert list(table.features) == ["基因", "café"]


@pytest.mark.parametrize("header", [",p,q,r", "p,q,r"])
def test_a_first_row_of_text_is_not_taken_for_the_header(header, write):
    study = load_study(write(f"{header}\nsex,F,M,F\na,1,2,3\nb,4,5,6\n"), response="sex")
    assert study.response.to_dict() == {"p": "F", "q": "M", "r": "F"}


def test_a_bomb_is_refused_at_the_real_limit(write):
    with pytest.raises(ValueError, match="more than 500 times its size"):
        read_table(write(gzip.compress(b"\n" * 10_000_000) * 1000))


def test_a_line_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(lines, "LONGEST_LINE", 1000)
    with pytest.raises(ValueError, match=r"Line 2 .* longer than the limit of 1\.0 kB"):
        read_table(write("a,b\n" + "1," * 600 + "\n"))


def test_a_table_of_text_is_refused_before_it_fills_memory(write, monkeypatch):
    monkeypatch.setattr(grid, "MOST_WORDS", 10)
    with pytest.raises(ValueError, match="more than 10 cells of text, such as 'AG'"):
        read_table(write("a,b\n" + "AA,AG\n" * 20))


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("small_blocks")


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("turn", [False, True])
@pytest.mark.parametrize(
    ("last", "dtype"),
    [
        (2, "int8"),
        (128, "int16"),
        (-40_000, "int32"),
        (2**53 + 1, "int64"),
        (2**63 - 1, "int64"),
        (-(2**63), "int64"),
        (np.nan, "float32"),
        (0.1, "float64"),
    ],
)
def test_features_get_the_smallest_exact_type(last, dtype, turn, write):
    frame = pd.DataFrame(np.arange(600).reshape(30, 20) % 3, dtype=object).add_prefix("g")
    frame.iloc[-1, -1] = last
    saved = frame.assign(y=0.5).rename(index="s{}".format)
    table = load_study(write((saved.T if turn else saved).to_csv()), response="y").table
    assert table.values.dtype == dtype
    assert_array_equal(np.asarray(table), frame.to_numpy(dtype))


def test_large_whole_numbers_beside_fractions_draw_a_warning(write):
    path = write(f"id,a,b\nx,{2**53 + 1},0.5\ny,{2**53},1\n")
    with pytest.warns(DataWarning, match="'a' .* are rounded"):
        read_table(path)
    assert load_study(path, response="a").response.tolist() == [2**53 + 1, 2**53]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("shape", [(30, 40), (4100, 5)])
def test_large_text_is_lazy_and_its_scratch_lives_as_long_as_its_array(shape, write, tmp_path):
    frame = random_frame(*shape)
    table = read_table(write(frame.to_csv()))
    assert table.values.npartitions > 1
    assert_holds(table, frame)
    values = table.values
    del table
    gc.collect()
    assert_array_equal(pickle.loads(pickle.dumps(values))[::-2, 3], frame.to_numpy()[::-2, 3])
    del values
    gc.collect()
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.usefixtures("small_blocks")
def test_a_stray_word_far_down_is_reported_with_its_line(write):
    frame = random_frame(300, 6).astype(object)
    frame.iloc[280, 2] = "n.d."
    with pytest.raises(ValueError, match=r"line 282, column 4 \('g2'\): 'n\.d\.'"):
        read_table(write(frame.to_csv()))
