"""`corr`, `convert`, `status` and `--dry-run`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose
from scipy.stats import kendalltau

import copuladask as cd
from tests.cli.support import make_study, read_result, refusal, stamps, succeed


@pytest.mark.parametrize(
    ("kind", "bridge"), [("tau", lambda tau: tau), ("latent", lambda tau: np.sin(np.pi / 2 * tau))]
)
def test_corr_equals_scipy(fitted, kind, bridge):
    succeed("corr", "data.csv", "--out", "m.zarr", "--kind", kind, "--drop", "y")
    frame, store = make_study().drop(columns="y"), xarray.open_zarr("m.zarr")
    assert store["feature"].values.tolist() == frame.columns.tolist()
    expected = [[kendalltau(frame[a], frame[b]).statistic for a in frame] for b in frame]
    assert_allclose(store["matrix"], bridge(np.array(expected)), atol=1e-7)


def test_corr_is_answered_at_once_and_never_mixed(fitted):
    corr = ("corr", "data.csv", "--out", "m.zarr")
    assert "Add --kind latent" in succeed(*corr, "--ties", "latent", "--quiet").err
    before = stamps(Path())
    assert "finished already" in succeed(*corr, "--scheduler", "tcp://127.0.0.1:1").err
    assert "kind was 'tau' and is now 'latent'" in refusal(*corr, "--kind", "latent")
    assert "different input" in refusal(*corr, "--drop", "g3")
    assert "holds a run, not a matrix" in refusal("corr", "data.csv", "--out", "run")
    assert "holds a matrix" in refusal("predict", "m.zarr", "data.csv", "--out", "new.tsv")
    assert stamps(Path()) == before
    succeed(*corr, "--drop", "g3", "--overwrite")
    assert zarr.open("m.zarr")["matrix"].shape == (12, 12)


def test_a_converted_table_gives_the_same_fit(fitted):
    make_study().T.to_csv("turned.tsv", sep="\t", index_label="gene")
    converted = succeed("convert", "turned.tsv", "t.zarr", "--samples", "columns")
    assert "90 samples x 13 features" in converted.out
    assert succeed("status", "t.zarr").out == converted.out
    succeed("fit", "t.zarr", "--response", "y", "--out", "again")
    assert read_result("again/coefficients.tsv").equals(read_result("run/coefficients.tsv"))
    fingerprints = {
        json.loads(path.read_text())["fingerprint"] for path in Path().glob("*/run.json")
    }
    assert len(fingerprints) == 1
    assert "overlaps" in refusal(
        "fit", "t.zarr", "--response", "y", "--out", "t.zarr", "--overwrite"
    )


def test_status_knows_the_folder_of_infer(fitted):
    frame = make_study()
    cd.load("run").infer(frame.drop(columns="y"), frame["y"], out="intervals")
    assert succeed("status", "intervals").out.endswith("Finished.\n")
    Path("intervals/coefficients.tsv").unlink()
    assert "Unfinished" in succeed("status", "intervals").out


@pytest.mark.parametrize(
    "command",
    [
        "fit data.csv --response y --out new",
        "fit data.csv --response y --out run --overwrite --ties latent --workers 2",
        "corr data.csv --out new --memory-limit 1GB",
        "convert data.csv new",
        "predict run data.csv --out new",
    ],
)
def test_a_dry_run_plans_and_writes_nothing(fitted, command):
    before = sorted(Path().rglob("*")), stamps(Path())
    printed = succeed(*command.split(), "--dry-run", "--scratch", "scratch").out
    for topic in ("Blocks", "Memory", "Disk", "Estimated time"):
        assert re.search(rf"^{topic}: .*\d", printed, re.MULTILINE)
    assert (sorted(Path().rglob("*")), stamps(Path())) == before


def test_a_dry_run_foretells_the_tiles_and_their_size(here):
    np.save("wide.npy", np.random.default_rng(0).normal(size=(10, 1100)))
    printed = succeed("corr", "wide.npy", "--out", "m.zarr", "--dry-run").out
    succeed("corr", "wide.npy", "--out", "m.zarr")
    sizes = [tile.stat().st_size for tile in Path("m.zarr/matrix/c").glob("*/*")]
    assert f"{len(sizes)} tiles" in printed
    assert f"{sum(sizes) / 1e6:.1f} MB of output" in printed
