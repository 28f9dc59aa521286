import json
import warnings
from types import SimpleNamespace

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import copuladask as cd
from copuladask.engine.runner import Runner
from copuladask.methods.matrices import task_sizes
from tests import naive
from tests.api.support import named, regression, with_holes, with_ties

X = with_holes(with_ties(regression(40, 9)[0]))
X[:, 5] = 1
FUNCTIONS = [cd.kendall_tau, cd.latent_correlation]


def as_zarr(values, folder, version=3):
    array = zarr.create_array(
        folder / "x.zarr", shape=values.shape, chunks=(7, 4), dtype=float, zarr_format=version
    )
    array[:] = values
    return array


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("variant", "ab")
def test_tau_matches_naive(variant):
    assert_allclose(cd.kendall_tau(X, variant=variant), naive.tau(X, None, variant), atol=1e-12)
    found = cd.kendall_tau(X, X[:, 3], variant=variant)
    assert_allclose(found, naive.tau(X, X[:, [3]], variant), atol=1e-12)


def test_sigma_is_the_sine_and_may_be_indefinite():
    assert_allclose(cd.latent_correlation(X), np.sin(np.pi / 2 * naive.tau(X)), atol=1e-12)
    ranks = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 3, 1, 2], [0, 3, 2, 1]]).T
    assert np.linalg.eigvalsh(cd.latent_correlation(ranks))[0] == pytest.approx(-0.366, abs=1e-3)


def test_latent_is_the_sine_without_ties():
    untied = regression(50, 6)[0]
    assert_allclose(cd.latent_correlation(untied, ties="latent"), naive.sigma(untied), atol=1e-14)


def test_a_matrix_of_many_tiles_matches_naive(tmp_path):
    wide = with_ties(regression(12, 2100)[0])
    expected = naive.tau(wide)
    assert_allclose(cd.kendall_tau(wide), expected, atol=1e-12)
    assert_allclose(cd.kendall_tau(da.from_array(wide, chunks=(5, 900))), expected, atol=1e-12)
    cd.kendall_tau(wide, wide[:, 1000:], out=tmp_path)
    assert_allclose(zarr.open_group(tmp_path)["matrix"][:], expected[:, 1000:], atol=1e-7)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_result_is_of_the_kind_given(function):
    frame, expected = named(X), function(X)
    assert type(expected) is np.ndarray
    assert expected.dtype == np.float64
    labelled = pd.DataFrame(expected, frame.columns, frame.columns)
    pd.testing.assert_frame_equal(function(frame), labelled)
    pd.testing.assert_frame_equal(function(frame, frame["g2"]), labelled[["g2"]])
    for same in sparse.csr_array(X), X.tolist(), np.ma.array(np.nan_to_num(X), mask=np.isnan(X)):
        assert_array_equal(function(same), expected)


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("chunks", [-1, (1, 9), (40, 1), ((0, 13, 27), (2, 0, 7))], ids=str)
def test_a_dask_input_computes_nothing_until_asked(function, chunks):
    touched = []

    def touch(block):
        touched.append(block.size)
        return block

    lazy = da.from_array(X, chunks=chunks).map_blocks(touch, meta=np.empty((0, 0)))
    with dask.config.set(scheduler=refuse):
        results = function(lazy), function(lazy, X[:, :2]), function(X, lazy[:, 0])
    assert not any(touched)
    for result, width in zip(results, (9, 2, 1), strict=True):
        assert isinstance(result, da.Array)
        assert_array_equal(result.compute(), function(X)[:, :width])


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_input_is_lazy(tmp_path, version):
    array = as_zarr(X, tmp_path, version)
    with dask.config.set(scheduler=refuse):
        result = cd.latent_correlation(array, ties="latent")
    assert_allclose(result.compute(), cd.latent_correlation(X, ties="latent"), atol=1e-8)


def test_lazy_results_of_different_settings_stay_apart():
    lazy = da.from_array(X, chunks=5)
    a, b = dask.compute(cd.kendall_tau(lazy, variant="a"), cd.kendall_tau(lazy))
    assert_allclose([a, b], [naive.tau(X, None, variant) for variant in "ab"], atol=1e-12)


@pytest.mark.parametrize("width", [None, 1, 4])
def test_a_store_opens_in_zarr_and_xarray_without_warnings(tmp_path, width):
    names = ["<script>", "=1+1", "a\tb", 'q"', "基因", "", "NA", "01005", "NA"]
    frame, path = pd.DataFrame(X, columns=names), tmp_path / "a store [1].zarr"
    expected = naive.tau(X)[:, :width]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = cd.kendall_tau(frame, width and frame.iloc[:, :width], out=path)
        group, dataset = zarr.open_group(path, mode="r"), xr.open_zarr(path)
        assert set(group.array_keys()) == {"matrix", "feature", "feature_2"}
        for matrix in result.compute(), group["matrix"][:], dataset["matrix"].to_numpy():
            assert matrix.dtype == np.float32
            assert_allclose(matrix, expected, atol=1e-7)
        assert group["feature"][:].tolist() == dataset["feature"].to_numpy().tolist() == names
        assert dataset["feature_2"].to_numpy().tolist() == names[:width]
        assert dataset["matrix"].sel(feature_2="<script>")[0] == 1


def test_a_store_is_never_mixed_with_another_input_or_setting(tmp_path):
    cd.kendall_tau(X, out=tmp_path)
    with pytest.raises(ValueError, match="different input"):
        cd.kendall_tau(X[1:], out=tmp_path)
    with pytest.raises(ValueError, match="other settings"):
        cd.latent_correlation(X, out=tmp_path)
    with pytest.raises(ValueError, match="at least 2 rows"):
        cd.kendall_tau(X[:1], out=tmp_path, overwrite=True)
    assert_allclose(cd.kendall_tau(X, out=tmp_path), naive.tau(X), atol=1e-7)
    assert_allclose(
        cd.kendall_tau(X[1:], out=tmp_path, overwrite=True), naive.tau(X[1:]), atol=1e-7
    )


def test_a_store_of_a_newer_version_is_refused(tmp_path):
    cd.kendall_tau(X, out=tmp_path)
    record = tmp_path / ".copuladask.json"
    record.write_text(json.dumps({**json.loads(record.read_text()), "version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        cd.kendall_tau(X, out=tmp_path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cd.kendall_tau(X, variant="c"), "variant must be one of 'b', 'a', got 'c'"),
        (lambda: cd.latent_correlation(X, ties="b"), "ties must be one of"),
        (lambda: cd.kendall_tau(X, X[1:]), "40 rows, got 39"),
        (lambda: cd.kendall_tau(X[:, 0]), "two dimensions"),
        (lambda: cd.kendall_tau(X[:, :0]), "empty"),
        (lambda: cd.kendall_tau(X * 1j), "must be real"),
        (lambda: cd.kendall_tau([["1", "2"], ["3", "4"]]), "must hold numbers"),
        (lambda: cd.kendall_tau([[1, 2], [3]]), "rows of one length"),
        (lambda: cd.kendall_tau([[2**70], [2**70 + 1]]), "too long to rank exactly"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_other_objects_are_pointed_the_right_way():
    import anndata

    lazy = da.from_array(X, chunks=5)
    for data, remedy in [
        ("table.csv", "read_table"),
        (lazy[lazy[:, 0] > 0], "compute_chunk_sizes"),
        (anndata.AnnData(X), "to_df"),
    ]:
        with pytest.raises(TypeError, match=remedy):
            cd.kendall_tau(data)


def test_large_integers_in_lists_are_not_rounded():
    assert cd.kendall_tau([[2**60, 0.5], [2**60 + 1, 2.0], [-1, 0.0]])[0, 1] == 1


def test_quick_tiles_share_tasks_on_a_cluster_but_for_the_last():
    cluster = SimpleNamespace(is_cluster=True, threads=2)
    sizes = task_sizes(cluster, 210, 0.05)
    assert (sum(sizes), sizes[0], sizes[-8:]) == (210, 8, [1] * 8)
    assert task_sizes(cluster, 210, 5) == task_sizes(Runner(2), 210, 0.05) == [1] * 210
