"""Results depend on the ranks alone: not on scale, layout, scheduler or memory."""

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import copuladask as cd
from copuladask.engine import runner
from copuladask.store import blocks
from tests.api.support import (
    MEASURES,
    assert_same_table,
    every_measure,
    named,
    regression,
    with_holes,
    with_ties,
)

SOME = np.r_[0:1800:13, 1799]


def analyse(X, y, measure, features=None):
    model = cd.CopulaLassoCV(cv=3, **measure).fit(X, y)
    return model, model.infer(X, y, features=features), model.predict_interval(X)


def assert_same(found, expected):
    for name in "alphas_", "cv_loss_", "coef_path_", "coef_":
        assert_allclose(getattr(found[0], name), getattr(expected[0], name), rtol=0, atol=1e-8)
    assert_same_table(found[1], expected[1])
    assert_allclose(found[2], expected[2], rtol=0, atol=1e-8)


@pytest.fixture(scope="module", params=[*MEASURES, "whole"])
def wide(request):
    """A table of several blocks, and its results from one thread. "whole" has ties, no holes."""
    X, y = regression(150, 1800)
    measure = MEASURES.get(request.param, {})
    if request.param != "tau-b":
        X = with_holes(with_ties(X), 0.02 * bool(measure))
    with dask.config.set(scheduler="synchronous"):
        return X, (y, measure, SOME), analyse(X, y, measure, SOME)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.fixture
def files_written(monkeypatch, tmp_path):
    """Shrink the memory that the engine plans for, and list the working files that it writes."""
    monkeypatch.setenv("COPULADASK_SCRATCH", str(tmp_path))
    monkeypatch.setattr(runner, "machine_memory", lambda: 1e6)
    monkeypatch.setattr(runner, "task_budget", lambda *_: 3.5e6)
    written, write = {}, blocks.write_arrays

    def record(path, *arrays):
        write(path, *arrays)
        written[path] = path.stat().st_size

    monkeypatch.setattr(blocks, "write_arrays", record)
    return written


@every_measure
def test_increasing_transformations_change_nothing(measure):
    X, y = regression(80, 40)
    X = with_holes(with_ties(X))
    bent = np.column_stack([np.exp(3 * X[:, :20]), X[:, 20:] ** 3 * 1e-30])
    bent[bent == np.nanmax(bent, axis=0)] = np.inf
    (model, table, _), (other, other_table, _) = (
        analyse(X, y, measure),
        analyse(bent, np.exp(y), measure),
    )
    assert_array_equal(other.coef_path_, model.coef_path_)
    assert other_table.equals(table)
    assert_array_equal(model.fit(bent, y).predict(bent), other.fit(X, y).predict(X))


@every_measure
def test_the_order_of_rows_and_columns_and_a_columns_sign_do_not_matter(measure):
    X, y = regression(120, 12)
    X, model = with_ties(X), cd.CopulaLasso(0.05, **measure)
    table = model.fit(X, y).infer(X, y)
    turned = -X[::-1, ::-1], y[::-1]
    other = model.fit(*turned).infer(*turned)[::-1]
    assert_allclose(-other["lasso"], table["lasso"], atol=1e-8)
    # Directions are solved loosely, in the columns' order.
    assert_allclose(-other["z"], table["z"], atol=0.05)


@pytest.mark.parametrize(
    "convert",
    [
        named,
        np.asfortranarray,
        sparse.csr_array,
        sparse.coo_matrix,
        lambda X: da.from_array(X, chunks=(17, 7)),
        lambda X: da.from_array(X, chunks=((0, 79, 1), (1, 0, 19))),
        lambda X: da.from_array(X, chunks=30).map_blocks(sparse.csr_matrix),
        lambda X: zarr.create_array({}, data=X, chunks=(30, 6)),
    ],
    ids=["frame", "fortran", "csr", "coo", "dask", "ragged", "dask-sparse", "zarr"],
)
@every_measure
def test_every_kind_of_input_gives_the_same_result(convert, measure):
    X, y = regression(80, 20)
    X = with_holes(with_ties(X))
    assert_same(analyse(convert(X), y, measure), analyse(X, y, measure))


def test_threads_and_chunks_change_nothing(wide):
    X, arguments, expected = wide
    with dask.config.set(scheduler="threads", num_workers=3):
        assert_same(analyse(da.from_array(X, chunks=(40, 333)), *arguments), expected)


def test_a_cluster_changes_nothing(wide, cluster):
    X, arguments, expected = wide
    matrix = cd.latent_correlation(X, X[:, :5], **arguments[1])
    with Client(cluster) as client:
        before = cluster.scheduler.n_tasks
        data = X if np.isnan(X).any() else da.from_array(X, chunks=(75, 500))
        assert_same(analyse(data, *arguments), expected)
        assert_allclose(cd.latent_correlation(data, X[:, :5], **arguments[1]), matrix, atol=1e-8)
        assert client.cluster.scheduler.n_tasks > before


def test_working_on_disk_changes_nothing(wide, files_written, tmp_path):
    X, arguments, expected = wide
    assert_same(analyse(da.from_array(X, chunks=(40, -1)), *arguments), expected)
    assert len({path.parent for path in files_written}) >= 3, "two rankings, and W"
    assert not list(tmp_path.iterdir())


def test_genotypes_take_two_bits_on_disk(request):
    X, y = regression(2001, 70)
    X = with_holes(np.digitize(X, [0, 1]))
    expected = cd.CopulaLasso(0.02, ties="latent").fit(X, y).coef_
    written = request.getfixturevalue("files_written")
    assert_allclose(cd.CopulaLasso(0.02, ties="latent").fit(X, y).coef_, expected, atol=1e-8)
    assert X.size / 4 < sum(written.values()) < X.size / 3


def test_a_sparse_matrix_is_made_dense_a_block_at_a_time(monkeypatch):
    X = sparse.random(40, 9000, density=0.3, format="csr", random_state=0)
    widths = []
    for kind in sparse.csc_matrix, sparse.csr_matrix:
        monkeypatch.setattr(
            kind, "toarray", lambda m, real=kind.toarray: widths.append(m.shape[1]) or real(m)
        )
    y = np.random.default_rng(0).normal(size=40)
    cd.CopulaLasso(0.5).fit(X, y).predict(X)
    assert sum(widths) >= 9000 > 2 * max(widths)
