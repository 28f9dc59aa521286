"""10x's folder and .h5 file, and the names of an AnnData."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from copuladask.io import load_study, read_table
from copuladask.io.formats.text import grid, spool
from tests.io.support import assert_holds, refused, said
from tests.io.writers import RESAVED, tenx_texts, write_tenx_h5, write_texts

pytestmark = [
    pytest.mark.usefixtures("small_blocks"),
    pytest.mark.filterwarnings("ignore::UserWarning:(zarr|anndata)"),
]


@pytest.fixture
def counts(monkeypatch):
    monkeypatch.setattr(grid, "BATCH_BYTES", 700)
    values = np.random.default_rng(0).poisson(0.4, (40, 25))
    values[-1], values[:, -1] = 0, 0
    return pd.DataFrame(values, [f"AC{i}-1" for i in range(40)], [f"G{j}" for j in range(25)])


@pytest.mark.parametrize("save", RESAVED.values(), ids=RESAVED)
@pytest.mark.filterwarnings("ignore:.*is read as Windows-1252")
def test_a_folder_however_it_was_saved(save, counts, tmp_path):
    counts = counts.rename(columns={"G3": "café"})
    table = read_table(write_texts(tmp_path / "x", tenx_texts(counts), save))
    assert_holds(table, counts)
    assert table.values.numblocks == (2, 1)
    assert table.feature_annotations["symbol"].tolist() == list(counts)


@pytest.mark.parametrize("is_small", [False, True])
def test_fractions_in_the_order_of_genes(is_small, counts, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 10**6 * is_small)
    counts["G23"] = counts["G23"] / 3
    texts = tenx_texts(counts, scipy.sparse.csr_array)
    texts["matrix.mtx"] = texts["matrix.mtx"].replace("real", "integer")
    table = read_table(write_texts(tmp_path / "x", texts))
    assert_holds(table, counts)
    assert isinstance(table.values, np.ndarray) == is_small


def test_other_tools_names_and_layouts(counts, tmp_path):
    texts = {
        "GSM1_matrix.mtx": tenx_texts(counts.T)["matrix.mtx"],
        "GSM1_barcodes.tsv": "".join(f'"{name}"\n' for name in counts.index),
        "GSM1_genes.tsv": "\n".join(counts),
    }
    folder = write_texts(tmp_path / "x", texts)
    assert_holds(table := read_table(folder), counts)
    assert "rows of GSM1_matrix.mtx are taken for cells" in said(table.notes)
    write_texts(folder, {"GSM2_matrix.mtx": texts["GSM1_matrix.mtx"]})
    assert_holds(read_table(folder / "GSM1_matrix.mtx"), counts)
    with refused("several matrices: 'GSM1_matrix.mtx', 'GSM2_matrix.mtx'"):
        read_table(folder)
    with refused("no GSM2_barcodes.tsv or GSM2_features.tsv"):
        read_table(folder / "GSM2_matrix.mtx")


SMALL = {
    "matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n%\n3 2 3\n"
    "1 1 5\n3 2 7\n1 1 2\n",
    "barcodes.tsv": "a\nb\n",
    "features.tsv": "E1\tCD4\tGene Expression\tchr1\t5\t9\nE2\t\tGene Expression\n"
    "A1\tCD4\tAntibody Capture\n",
}


def test_features_of_several_types_and_repeated_entries(tmp_path):
    table = read_table(write_texts(tmp_path / "x", SMALL))
    assert_holds(table, pd.DataFrame({"CD4": [7, 0], "E2": [0, 0], "CD4.1": [0, 7]}, ["a", "b"]))
    assert "2 of 'Gene Expression', 1 of 'Antibody Capture'" in said(table.notes)
    assert table.feature_annotations.loc["CD4"].tolist() == ["CD4", "chr1", 6, "Gene Expression"]
    pattern = "%%MatrixMarket matrix coordinate pattern general\n3 2 1\n2 1\n"
    table = read_table(write_texts(tmp_path / "x", {"matrix.mtx": pattern}))
    assert table.values.tolist() == [[0, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 2\n", "", "declares 3 entries, and has 2: it is cut short"),
        ("3 2 3\n", "3 2 2\n", "declares 2 entries, and has more"),
        ("3 2 7", "3 2 7,5", "Line 5 of .* '3 2 7,5', which is not a row"),
        ("3 2 7", "3 2 7 1", "Line 5 of .* not a row"),
        ("3 2 7", "3 2", "Line 5 of .* not a row"),
        ("3 2 7", "3 3 7", "Line 5 of .* outside its 3 rows and 2 columns"),
        ("3 2 7", "0 2 7", "Line 5 of .* outside"),
        ("3 2 3\n", "3 2 0\n", "declares no entries"),
        ("general", "symmetric", "general sparse matrix"),
        ("3 2 3\n", "4 2 3\n", "4 rows and 2 columns, for 3 lines in features.tsv"),
    ],
)
def test_a_bad_matrix_is_explained(old, new, message, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "BATCH_BYTES", 3)
    texts = SMALL | {"matrix.mtx": SMALL["matrix.mtx"].replace(old, new)}
    with refused(message):
        read_table(write_texts(tmp_path / "x", texts))


def test_the_new_h5_layout(counts, tmp_path):
    path = write_tenx_h5(tmp_path / "x.h5", counts)
    with h5py.File(path, "a") as file:
        file["matrix/features/interval"] = np.array(["chr2:7-9", *["NA"] * 24], "S")
    assert_holds(table := read_table(path), counts)
    assert table.values.numblocks == (4, 1)
    assert table.feature_annotations.loc["G0"].tolist() == ["G0", "chr2", 8]
    with h5py.File(path, "a") as file:
        file["matrix/shape"][0] = 24
    with refused(r"shape \(40, 24\), for 40 barcodes and 25 features"):
        read_table(path)


def test_the_old_h5_layout_with_a_group_for_each_genome(counts, tmp_path):
    path = write_tenx_h5(tmp_path / "x.h5", counts.iloc[:, :9], "hg19")
    assert_holds(read_table(path), counts.iloc[:, :9])
    assert_holds(read_table(write_tenx_h5(path, counts.iloc[:, 9:], "mm10")), counts)
    with refused("'hg19', 'mm10', 'rn6', have different cells"):
        read_table(write_tenx_h5(path, counts[::-1], "rn6"))


def cells(var, obs=None):
    observations = pd.DataFrame({"age": [1.0, 2.0], **(obs or {})}, ["0", "1"])
    return anndata.AnnData(np.arange(6.0).reshape(2, 3), observations, var)


@pytest.mark.parametrize(
    ("index", "columns", "expected"),
    [
        ("012", {"features": "abc", "_index": "xyz"}, "xyz"),
        ("259", {"_index": "xyz"}, "xyz"),
        ("123", {"type": "abc", "gene_symbols": "xyz"}, "xyz"),
        ("012", {"features": "xyx"}, ["x", "y", "x.1"]),
        ("012", {"gene": "xxx", "index": "345"}, "012"),
        ("259", {"symbol": "xyz"}, "259"),
        ("abc", {"_index": "xyz"}, "abc"),
    ],
)
def test_a_column_names_features_that_are_only_numbered(index, columns, expected):
    var = pd.DataFrame({name: list(text) for name, text in columns.items()}, list(index))
    study = load_study(cells(var), response="age")
    assert list(study.table.features) == list(expected)
    assert ("names are from column" in said(study.notes)) == (expected != index)


@pytest.mark.parametrize("writer", ["write_h5ad", "write_zarr"])
def test_names_in_columns_of_a_file_and_of_its_raw_layer(writer, tmp_path):
    data = cells(pd.DataFrame({"features": list("xyz")}, list("012")), {"CellID": ["p", "q"]})
    data.raw = data
    getattr(data[:, [2]].copy(), writer)(tmp_path / "x")
    expected = pd.DataFrame(data.X, ["p", "q"], list("xyz"))
    assert_holds(read_table(tmp_path / "x", layer="raw"), expected)


def test_a_backed_view_of_a_file_with_names_in_a_column(tmp_path):
    cells(pd.DataFrame({"features": list("xyz")}, list("012"))).write_h5ad(tmp_path / "x.h5ad")
    backed = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    assert_holds(
        load_study(backed[:, :2], response="age").table, pd.DataFrame({"x": [0, 3], "y": [1, 4]})
    )
    assert np.asarray(load_study(backed[:, [2]], response="age").table).tolist() == [[2], [5]]
    backed.file.close()
