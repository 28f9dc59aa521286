"""What must not change a fit with batches or groups: distortions, labels, order and layout."""

import anndata
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray
from distributed import Client
from pandas.testing import assert_frame_equal
from scipy import sparse

from copuladask.engine import ranked
from copuladask.store import blocks
from tests.designs.support import (
    DESIGNS,
    KINDS,
    assert_same_findings,
    counts_of,
    distorted,
    fit,
    ignore_warnings,
    study,
)
from tests.support import slow

FEATURES, TRAITS = study()
AWKWARD = FEATURES.assign(
    g3=FEATURES["g3"].round(),
    g4=FEATURES["g4"].mask(np.arange(len(FEATURES)) % 7 == 0),
    g5=FEATURES["g5"].mask(TRAITS["cohort"] == "east"),
    g6=FEATURES["g6"].mask(TRAITS["cohort"] == "west", 0),
)
pytestmark = ignore_warnings


@pytest.mark.parametrize(
    ("design", "kind", "correlation"),
    [
        *(("batch", kind, "normal-scores") for kind in KINDS),
        ("batch", "continuous", "kendall"),
        ("batch", "binary", "kendall"),
        ("batch", "continuous", "spearman"),
        *(("nested", kind, "auto") for kind in KINDS),
        ("crossed", "continuous", "auto"),
    ],
)
def test_no_increasing_distortion_in_a_batch_changes_a_finding(design, kind, correlation):
    options = {"covariates": ["age", "sex"], "correlation": correlation}
    options |= DESIGNS[design] | KINDS[kind]
    batches, numbers = TRAITS[options["batch"]], TRAITS[[options["response"], "age", "sex"]]
    expected = fit(AWKWARD, TRAITS, **options)
    assert set(expected.signals["feature"]) == {"g0", "g1"}
    traits = TRAITS.assign(**distorted(numbers, batches, seed=1))
    # The classes' means are on the features' own scale. Distorted, the classes are a number.
    found = fit(distorted(AWKWARD, batches), traits, **options)
    assert_same_findings(found, expected, ignored=["mean_0", "mean_1"] * (kind == "binary"))


@pytest.mark.parametrize("batch", ["cohort", "plate"])
def test_nor_does_one_of_the_features_change_pseudobulk(batch):
    options = {"response": "trait", "group": "donor", "batch": batch}
    expected = fit(AWKWARD, TRAITS, **options)
    assert "g2" in set(expected.signals["feature"])
    assert_same_findings(fit(distorted(AWKWARD, TRAITS[batch]), TRAITS, **options), expected)


@pytest.mark.parametrize("response", ["y", "case", "trait"])
@pytest.mark.parametrize("design", [slow("batch"), "nested"])
def test_the_spelling_of_labels_changes_nothing(design, response):
    traits = TRAITS.assign(
        donor=-TRAITS["donor"].str[1:].astype(int),
        cohort=TRAITS["cohort"].map({"east": "z", "north": "10", "west": "9"}).astype("category"),
    )
    found, expected = (fit(AWKWARD, x, response, **DESIGNS[design]) for x in (traits, TRAITS))
    assert_same_findings(found, expected)


@pytest.mark.parametrize("response", ["y", "trait"])
@pytest.mark.parametrize("design", ["batch", slow("group"), slow("nested"), "crossed"])
def test_the_order_of_the_rows_changes_only_the_folds(design, response):
    options = {"covariates": "age", "infer": "none", **DESIGNS[design]}
    found, expected = (fit(x, TRAITS, response, **options) for x in (AWKWARD[::-1], AWKWARD))
    columns = ["marginal", "marginal_p", "n", "pip"]
    assert_frame_equal(found.coefficients[columns], expected.coefficients[columns], atol=1e-5)
    assert_frame_equal(found.signals, expected.signals, atol=1e-5)


def as_lazy(frame, chunks):
    coordinates = {
        "sample": frame.index.to_numpy(object),
        "feature": frame.columns.to_numpy(object),
    }
    return xarray.DataArray(da.from_array(frame.to_numpy(), chunks), coordinates)


def as_sparse(frame):
    names = (pd.DataFrame(index=labels.astype(object)) for labels in frame.axes)
    return anndata.AnnData(sparse.csr_matrix(frame.to_numpy()), *names)


WIDE = (counts_of(study(p=60)[0]) - 12).clip(lower=0)
LAYOUTS = {
    "batches": {"batch": "cohort", "correlation": "kendall"},
    "groups": {"covariates": "age", **DESIGNS["crossed"]},
    "summed": {"response": "trait", "per_total": True, **DESIGNS["nested"]},
    "averaged": {"response": "trait", "covariates": "age", **DESIGNS["crossed"]},
}


@pytest.fixture(scope="module", params=[slow("batches"), "groups", "summed", "averaged"])
def in_memory(request):
    return LAYOUTS[request.param], fit(WIDE, TRAITS, **LAYOUTS[request.param])


def assert_same_fit(data, in_memory):
    options, expected = in_memory
    found = fit(data, TRAITS, **options)
    assert_same_findings(found, expected, 1e-5)
    for model in "lasso", "signals":
        arguments = {"phenotypes": TRAITS, "model": model}
        predicted = found.predict(data, **arguments)
        assert_frame_equal(predicted, expected.predict(WIDE, **arguments), atol=1e-4)


@pytest.fixture
def small_blocks(monkeypatch):
    """Let a small table be cut into blocks, as a large one is."""
    monkeypatch.setattr(ranked, "block_width", lambda runner, shape: 16)


@pytest.mark.usefixtures("small_blocks")
def test_chunks_and_sparseness_change_nothing(in_memory):
    assert_same_fit(as_lazy(WIDE, ((1, 70, len(WIDE) - 71), (7, 1, 52))), in_memory)
    assert_same_fit(as_sparse(WIDE), in_memory)


@pytest.mark.usefixtures("small_blocks")
def test_ranks_on_disk_change_nothing(in_memory, monkeypatch, tmp_path):
    written, write = [], blocks.write_arrays
    monkeypatch.setattr(ranked, "_needs_disk", lambda *_: True)
    monkeypatch.setattr(blocks, "write_arrays", lambda *a: written.append(a[0]) or write(*a))
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        assert_same_fit(as_lazy(WIDE, (50, 25)), in_memory)
    assert len(written) >= 4


@pytest.fixture(scope="module", params=[False, slow(True)], ids=["threads", "processes"])
def client(request):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    sizes = {"n_workers": 2, "threads_per_worker": 1, "processes": request.param}
    with Client(set_as_default=False, **sizes, **options) as client:
        yield client


@pytest.mark.slow
@pytest.mark.usefixtures("small_blocks")
def test_a_cluster_changes_nothing(client, in_memory):
    before = client.cluster.scheduler.n_tasks
    with client.as_current(), dask.config.set(scheduler=client):
        assert_same_fit(as_lazy(WIDE, (50, 25)), in_memory)
    assert client.cluster.scheduler.n_tasks > before


@pytest.mark.parametrize("design", [slow("batch"), "nested", slow("crossed")])
def test_many_responses_equal_their_single_runs(design):
    traits = TRAITS.assign(
        other=FEATURES["g3"] + 3 * TRAITS["trait"],
        partial=TRAITS["y"].mask(TRAITS["cohort"] == "west"),
    )
    names = ["y", "trait", "other", "partial", "ill", "case"]
    options = {"covariates": "age", **DESIGNS[design]}
    many = fit(AWKWARD, traits, names, **options)
    predicted = many.predict(AWKWARD, phenotypes=traits)
    for name in names:
        one = fit(AWKWARD, traits, name, **options)
        assert_same_findings(many[name], one)
        assert many[name].info["counts"] == one.info["counts"]
        expected = one.predict(AWKWARD, phenotypes=traits)
        assert_frame_equal(predicted.loc[name, expected.columns], expected, check_dtype=False)
