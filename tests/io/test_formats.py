"""Each format, written by its own library."""

import os
import sys
from decimal import Decimal

import anndata
import bed_reader
import fsspec
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

from copuladask.io import convert, load_study, read_table
from copuladask.io.formats import excel
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, random_frame, refused, said

pytestmark = [
    pytest.mark.usefixtures("small_blocks"),
    pytest.mark.filterwarnings("ignore::UserWarning:(zarr|anndata)"),
]


def cut_short(path):
    os.truncate(path, path.stat().st_size - 9)
    return path


def annotated(frame, wrap=np.asarray):
    grade = pd.Categorical(["low", "high"] * 15, ["low", "high"], ordered=True)
    observations = pd.DataFrame({"age": np.arange(30), "grade": grade}, frame.index.astype(object))
    variables = pd.DataFrame(index=frame.columns.astype(object))
    return anndata.AnnData(wrap(frame.to_numpy()), observations, variables)


def genotypes(path, values, **properties):
    ids = {"iid": [f"{i:03}" for i in range(len(values))]}
    bed_reader.to_bed(path, np.array(values), ids | properties)
    return path


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f8", ">f4", "i8", "u1", "?"])
def test_npy(order, dtype, tmp_path):
    values = np.random.default_rng(0).integers(0, 2**62, (30, 70)).astype(dtype, order=order)
    np.save(tmp_path / "x.npy", values)
    table = read_table(tmp_path / "x.npy")
    assert_holds(table, pd.DataFrame(values))
    assert table.values.dtype.itemsize == values.itemsize
    assert_holds(read_table(tmp_path / "x.npy", samples="columns"), pd.DataFrame(values.T))
    with pytest.raises(ValueError, match="cut short"):
        read_table(cut_short(tmp_path / "x.npy"))


@pytest.mark.parametrize(
    ("values", "message"), [(np.zeros(3), "2-dimensional"), (np.array([[{}]]), "real numbers")]
)
def test_npy_that_is_no_table(values, message, tmp_path):
    np.save(tmp_path / "x.npy", values)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "x.npy")


@pytest.mark.parametrize("version", [2, 3])
def test_bare_zarr_is_read_in_blocks_of_its_chunks(version, tmp_path):
    values = np.arange(1200).reshape(30, 40) + 2**60
    zarr.create_array(tmp_path / "x", data=values, chunks=(4, 7), zarr_format=version)
    table = read_table(tmp_path / "x")
    assert_holds(table, pd.DataFrame(values))
    assert table.values.chunksize == (30, 7)


@pytest.mark.parametrize("version", [2, 3])
def test_xarray_groups_keep_names_and_missing_values(version, tmp_path):
    frame = (random_frame() * 10).round()
    names = {"gene": list(frame.columns), "sample": list(frame.index)}
    data = xarray.Dataset({"counts": (("gene", "sample"), frame.to_numpy().T)}, names)
    encoding = {"counts": {"dtype": "int16", "_FillValue": -999}}
    data.to_zarr(tmp_path / "x", zarr_format=version, encoding=encoding)
    assert_holds(read_table(tmp_path / "x"), frame)


def test_urls(tmp_path, write):
    frame, root = random_frame(), f"memory://{tmp_path.name}"
    convert(write(frame.to_csv()), tmp_path / "t.zarr")
    frame.to_parquet(tmp_path / "t.parquet")
    system = fsspec.filesystem("memory")
    system.put(str(tmp_path), root, recursive=True)
    for name in ("t.zarr", "data.csv", "t.parquet"):
        assert_holds(read_table(f"{root}/{name}"), frame)
    convert(f"{root}/t.zarr", tmp_path / "again.zarr")
    assert_holds(read_table(f"file://{tmp_path}/again.zarr"), frame)
    system.rm(f"{root}/t.zarr/X/c/0/1")
    with pytest.raises(ValueError, match="X/c/0/1"):
        read_table(f"{root}/t.zarr")
    system.rm(root, recursive=True)
    with pytest.raises(ValueError, match="does not exist"):
        read_table(f"{root}/t.zarr")


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("writer", ["write_h5ad", "write_zarr"])
def test_anndata(wrap, writer, tmp_path):
    frame = random_frame().clip(lower=0)
    getattr(annotated(frame, wrap), writer)(tmp_path / "x")
    study = load_study(tmp_path / "x", response="grade", covariates=["age", "g0"])
    assert_holds(study.table, frame.drop(columns="g0"))
    assert study.response.cat.codes.tolist() == [0, 1] * 15
    assert_array_equal(study.covariates, np.c_[np.arange(30), frame["g0"]])


def test_anndata_that_is_cut_short_or_misdescribed(tmp_path):
    annotated(random_frame()).write_h5ad(tmp_path / "x.h5ad")
    assert read_table(tmp_path / "x.h5ad", id_column="age").samples[-1] == "29"
    with refused("Leave out --samples"):
        read_table(tmp_path / "x.h5ad", samples="columns")
    with pytest.raises(ValueError, match="cut short"):
        read_table(cut_short(tmp_path / "x.h5ad"))


@pytest.mark.parametrize("missing", [False, True])
def test_plink(missing, tmp_path):
    values = np.random.default_rng(0).integers(0, 3, (31, 200)).astype(float)
    values[30, 199] = np.nan if missing else 1
    path = genotypes(tmp_path / "g.v1.bed", values, pheno=["-9", "0"] + ["1", "2"] * 14 + ["1"])
    study = load_study(tmp_path / "g.v1", response="phenotype")
    assert_array_equal(np.asarray(study.table), values)
    assert study.table.values.dtype == (np.float32 if missing else np.int8)
    assert_array_equal(study.response[["000", "001", "002", "003"]], [np.nan, np.nan, 1, 2])
    with pytest.raises(ValueError, match="cut short"):
        read_table(cut_short(path))
    path.with_suffix(".bim").unlink()
    with pytest.raises(ValueError, match=r"no g\.v1\.bim"):
        read_table(path)


def test_plink_ids_that_repeat_between_families(tmp_path, write):
    path = genotypes(tmp_path / "g.bed", np.eye(3), fid=list("aab"), iid=list("121"))
    study = load_study(path, response="y", phenotypes=write("FID IID y\nb 1 7\na 1 5\na 2 6\n"))
    assert study.response.to_dict() == {"a_1": 5, "a_2": 6, "b_1": 7}
    with pytest.warns(DataWarning, match="-9 .* is read as a number"):
        load_study(path, response="y", phenotypes=write("id,y\na_1,-9\na_2,6\n"))


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    path = genotypes(tmp_path / "g.bed", np.eye(3))
    monkeypatch.setitem(sys.modules, "bed_reader", None)
    with pytest.raises(ValueError, match=r"pip install 'copuladask\[plink\]'"):
        read_table(path)


@pytest.mark.parametrize("layout", ["index", "column", "transposed", "parts"])
def test_parquet(layout, tmp_path):
    frame, path = random_frame(), tmp_path / "x.parquet"
    if layout == "parts":
        path.mkdir()
        for part in range(15):
            frame[2 * part : 2 * part + 2].to_parquet(path / f"part.{part}.parquet")
    else:
        saved = {"index": frame, "column": frame.reset_index(), "transposed": frame.T}[layout]
        saved.to_parquet(path, row_group_size=11)
    study = load_study(path, response="g7")
    assert_holds(study.table, frame.drop(columns="g7"))
    assert_array_equal(study.response, frame["g7"])


@pytest.mark.parametrize("statistics", [True, False])
def test_parquet_types(statistics, tmp_path):
    path = tmp_path / "x.parquet"
    columns = {
        "big": [2**53 + 1, 2**53, 0],
        "gaps": pd.array([1, None, 3], "Int8"),
        "flag": [True, False, True],
        "grade": pd.Categorical(["high", None, "low"], ["low", "high"], ordered=True),
        "price": [Decimal("1.5"), Decimal("2.5"), None],
        "sex": ["F", None, "M"],
    }
    pd.DataFrame(columns).to_parquet(path, row_group_size=2, write_statistics=statistics)
    with refused("--drop sex"):
        read_table(path)
    study = load_study(path, response="big", covariates="sex")
    assert study.response.tolist() == columns["big"]
    assert study.covariates["sex"].fillna("gap").tolist() == ["F", "gap", "M"]
    expected = [[1, 1, 1, 1.5], [np.nan, 0, np.nan, 2.5], [3, 1, 0, np.nan]]
    assert_array_equal(np.asarray(study.table), expected)
    with pytest.warns(DataWarning, match="'big' .* are rounded"):
        read_table(path, drop="sex")
    with pytest.raises(ValueError, match="cut short"):
        read_table(cut_short(path))


def test_excel(frame, tmp_path, monkeypatch):
    path = tmp_path / "x.xlsx"
    frame.index = pd.Index([1005, "01005", *frame.index[2:]], name="sample")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["this study"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    table = read_table(path)
    assert_holds(table, frame)
    assert "'Data', and not 'Notes'" in said(table.notes)
    with monkeypatch.context() as patch:
        patch.setattr(excel, "LARGEST_WORKBOOK", 1000)
        with pytest.raises(ValueError, match="limit for a workbook"):
            read_table(path)
    with pytest.raises(ValueError, match="cut short"):
        read_table(cut_short(path))


def test_a_failed_formula_is_not_missing_in_silence(tmp_path):
    pd.DataFrame({"a": [1, "#N/A", "#DIV/0!"], "b": [4, 5, 6]}).to_excel(tmp_path / "x.xlsx")
    with pytest.warns(DataWarning, match="1 failed formula, such as '#DIV/0!' in cell B4"):
        assert_array_equal(read_table(tmp_path / "x.xlsx")["a"], [1, np.nan, np.nan])


def test_gct_1_3_has_annotations(write):
    rows = ["#1.3", "2 3 1 2", "id symbol a b c", "dose na 1 2.5 NA", "arm na x y x"]
    text = "\n".join([*rows, "p1 TP53 1 2 3", "p2 MYC 4 5 6", ""]).replace(" ", "\t")
    study = load_study(write(text), response="dose", covariates="arm")
    assert_holds(study.table, pd.DataFrame({"p1": [1, 2, 3], "p2": [4, 5, 6]}, list("abc")))
    assert_array_equal(study.response, [1, 2.5, np.nan])
    assert study.covariates["arm"].tolist() == ["x", "y", "x"]
    with pytest.raises(ValueError, match="cut short"):
        read_table(write(text.partition("\np2")[0]))


def test_a_wrong_path_is_explained(tmp_path, write):
    write("a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"does not exist\. Did you mean 'data\.csv'"):
        read_table(tmp_path / "dta.csv")
    with pytest.raises(ValueError, match="is a folder"):
        read_table(tmp_path)
    with pytest.raises(TypeError, match="path must be a path or a URL, got int"):
        read_table(3)


def test_a_worker_in_another_folder_reads_every_lazy_format(tmp_path, monkeypatch, write):
    frame = random_frame().abs().round().clip(upper=2)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        monkeypatch.chdir(tmp_path)
        convert(write(frame.to_csv()).name, "x.zarr")
        np.save("x.npy", frame.to_numpy())
        frame.to_parquet("x.parquet")
        annotated(frame, scipy.sparse.csr_matrix).write_h5ad("x.h5ad")
        genotypes("x.bed", frame.to_numpy())
        for name in ("data.csv", "x.zarr", "x.npy", "x.parquet", "x.h5ad", "x.bed"):
            values = read_table(name).take([30, 4, 2]).values
            assert_array_equal(values.compute(), frame.iloc[:, [30, 4, 2]])
