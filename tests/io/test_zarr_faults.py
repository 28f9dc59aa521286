"""What other tools' Zarr stores mark as missing, and what they have lost."""

import os
import warnings

import anndata
import fsspec
import numcodecs
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray
import zarr
from numpy.testing import assert_array_equal

from copuladask.io import read_table
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, random_frame, refused

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:(zarr|anndata)")
VALUES = np.random.default_rng(0).normal(size=(30, 40))


def halve(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "f8", "_FillValue": -9999.0},
        {"dtype": "f4", "_FillValue": 1e20},
        {"dtype": "f4", "_FillValue": None, "missing_value": -999.9},
    ],
)
def test_xarrays_marks_for_missing_floats(encoding, version, tmp_path):
    frame = random_frame(5, 6).astype("f4")
    data = xarray.DataArray(frame.rename_axis(columns="gene"), name="x")
    data.to_zarr(tmp_path / "x", zarr_format=version, encoding={"x": encoding})
    assert not np.isnan(zarr.open(tmp_path / "x" / "x")[3, 4])
    assert_holds(read_table(tmp_path / "x"), frame)
    assert_array_equal(read_table(tmp_path / "x" / "x"), frame)


def test_marks_as_text_or_as_a_list(tmp_path):
    array = zarr.create_array(tmp_path / "x", data=np.array([[-1, -2, -3, 4]], "f4"))
    array.attrs.update({"_FillValue": "-1", "missing_value": [-2, -3]})
    assert_array_equal(read_table(tmp_path / "x"), [[np.nan, np.nan, np.nan, 4]])
    array.attrs["_FillValue"] = "minus one"
    with refused("_FillValue 'minus one', which is no number"):
        read_table(tmp_path / "x")


@pytest.mark.parametrize(
    ("options", "lost", "count"),
    [
        ({"zarr_format": 2}, ["0.1", "2.0"], "2 of its 6 chunks"),
        ({}, ["c/0/1"], "1 of its 6 chunks"),
        ({"shards": (30, 20)}, ["c/0/1"], "1 of its 2 chunks"),
    ],
)
def test_absent_chunks_are_counted(options, lost, count, tmp_path):
    zarr.create_array(path := tmp_path / "x", data=VALUES, chunks=(10, 20), **options)
    with warnings.catch_warnings(action="error", category=DataWarning):
        read_table(path)
    for name in lost:
        (path / name).unlink()
    system, url = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    system.put(str(path), url, recursive=True)
    for place in (path, url):
        with pytest.warns(DataWarning, match=f"lacks {count}, such as '{lost[0]}'"):
            read_table(place)
    system.rm(url, recursive=True)


def test_chunks_that_an_anndata_has_lost(tmp_path):
    observations = pd.DataFrame({"blank": np.zeros(30)}, list(map(str, range(30))))
    anndata.AnnData(scipy.sparse.csr_matrix(VALUES), observations).write_zarr(
        path := tmp_path / "x"
    )
    with warnings.catch_warnings(action="error", category=DataWarning):
        table = read_table(path)
    (chunk,) = path.glob("X/data/**/0")
    halve(chunk)
    with refused("damaged chunk"):
        np.asarray(table)
    chunk.unlink()
    with pytest.warns(DataWarning, match="'X/data' in .* lacks 1 of its 1 chunk"):
        read_table(path)
    halve(next(path.glob("var/_index/**/0")))
    with warnings.catch_warnings(action="ignore"), refused("damaged chunk"):
        read_table(path)


@pytest.mark.parametrize("name", ["GZip", "Zlib", "BZ2", "LZMA", "Zstd", "LZ4", "Blosc"])
def test_a_chunk_cut_short_is_refused(name, tmp_path):
    codec = getattr(numcodecs, name)()
    zarr.create_array(tmp_path / "x", data=VALUES, zarr_format=2, compressors=codec)
    halve(tmp_path / "x" / "0.0")
    with refused("has a damaged chunk"):
        np.asarray(read_table(tmp_path / "x"))


def test_a_plain_chunk_that_starts_like_bloscs_is_read(tmp_path):
    values = np.int8([[2, 1, 0, 1] * 5])
    zarr.create_array(tmp_path / "x", data=values, compressors=None)
    assert_array_equal(read_table(tmp_path / "x"), values)
