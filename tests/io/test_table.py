import pickle
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr

from copuladask.io import Table, read_table
from tests.io.support import assert_holds, random_frame


def refuse(*_, **__):
    raise AssertionError("computed")


@pytest.fixture(params=["numpy", "dask"])
def table(request):
    frame = random_frame()
    values = frame.to_numpy() if request.param == "numpy" else da.from_array(frame.values, (7, 9))
    return Table(values, frame.index, frame.columns, pd.DataFrame({"age": range(30)}, frame.index))


@pytest.mark.parametrize(
    "columns", [[5], [39, 0, 17, 8], list(range(9, 18)), [], slice(3, None, 4)]
)
@pytest.mark.parametrize("rows", [slice(None), [29, 2, 15], np.arange(30) % 2 == 0])
def test_take_agrees_with_pandas_and_computes_nothing(table, columns, rows):
    with dask.config.set(scheduler=refuse):
        taken = table.take(columns, rows=rows)
    assert_holds(taken, random_frame().iloc[rows, columns])
    assert taken["age"].tolist() == np.arange(30)[rows].tolist()


def test_a_table_is_used_by_name(table):
    frame = random_frame()
    pd.testing.assert_series_equal(table["g4"], frame["g4"])
    pd.testing.assert_frame_equal(
        table.drop(["g1", "g9"]).to_pandas(), frame.drop(columns=["g1", "g9"])
    )
    assert_holds(table[["g3", "g2"]], frame[["g3", "g2"]])
    assert len(table) == 30
    assert "g3" in table
    assert "30 samples x 40 features" in repr(table)
    with pytest.raises(KeyError, match="Did you mean 'age'"):
        table["ages"]


@pytest.mark.parametrize(
    ("features", "message"),
    [("G3", "Did you mean 'g3'"), ([40], "below 40"), ([1, -39], "repeats"), ([True], "40 values")],
)
def test_a_wrong_selection_is_explained(table, features, message):
    with pytest.raises(ValueError, match=message):
        table.take(features)


def test_selecting_among_a_million_features_keeps_the_graph_small(tmp_path):
    shape = (500, 1_000_000)
    zarr.create_array(tmp_path / "x.zarr", shape=shape, chunks=(1, shape[1]), dtype="f8")
    with dask.config.set(scheduler=refuse):
        table = read_table(tmp_path / "x.zarr")
        dropped = table.drop("500000").take(slice(None, None, 2))
    assert table.values.chunksize == (4, 1_000_000)
    assert dropped.shape == dropped.values.shape == (500, 500_000)
    assert len(pickle.dumps(dropped.values)) < 500_000


def test_importing_the_readers_loads_no_heavy_library():
    code = "import sys, copuladask.io; assert not {'pandas', 'dask', 'zarr'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["x.npy", "x.parquet", "x.zarr"])
def test_a_lazy_table_opens_under_the_module_names_of_release_0_2(tmp_path, name):
    values = np.arange(12.0).reshape(3, 4)
    np.save(tmp_path / "x.npy", values)
    pd.DataFrame(values, columns=list("abcd")).to_parquet(tmp_path / "x.parquet")
    zarr.save_array(tmp_path / "x.zarr", values)
    # This protocol has module names as plain lines of text.
    pickled = pickle.dumps(read_table(tmp_path / name).take([0, 2]), protocol=3)
    assert b"copuladask.io.formats" in pickled
    table = pickle.loads(pickled.replace(b"copuladask.io.", b"copuladask.readers."))
    assert np.array_equal(table, values[:, [0, 2]])
