"""VCF, PLINK 2, 10x and a chosen sheet, through the public calls."""

import re

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from pandas.testing import assert_frame_equal

import copuladask as cd
from copuladask.io.files import content_digest, file_signature
from copuladask.io.formats.text import grid
from copuladask.io.source import Source
from tests.io.support import assert_holds, refused
from tests.io.writers import write_pgen, write_tenx, write_tenx_h5, write_vcf

pytestmark = pytest.mark.usefixtures("small_blocks")
WRITERS = {"x.vcf.gz": write_vcf, "x.pgen": write_pgen, "x": write_tenx, "x.h5": write_tenx_h5}
QUICK = {
    "signals": False,
    "infer": "selected",
    "validate": "none",
    "folds": 2,
    "correlation": "normal-scores",
}


@pytest.fixture
def counts(monkeypatch):
    monkeypatch.setattr(grid, "BATCH_BYTES", 1000)
    values = np.random.default_rng(0).integers(0, 3, (60, 12))
    return pd.DataFrame(values, [f"s{i}" for i in range(60)], [f"g{j}" for j in range(12)])


@pytest.fixture
def trait(counts):
    return (2 * counts["g3"] + np.random.default_rng(1).normal(size=60)).rename("y")


def estimates(data, trait, **options):
    return cd.fit(data, "y", phenotypes=trait[::-1], **QUICK, **options).coefficients[["estimate"]]


@pytest.mark.slow
def test_threads_and_a_worker_fit_and_convert_each(counts, trait, tmp_path, monkeypatch):
    expected = estimates(counts, trait)
    assert expected["estimate"].idxmax() == "g3"
    for name, writer in WRITERS.items():
        assert_frame_equal(estimates(writer(tmp_path / name, counts), trait), expected)
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        monkeypatch.chdir(tmp_path)
        for name in WRITERS:
            cd.convert(name, f"{name}.zarr")
    for name in WRITERS:
        assert_holds(table := cd.read_table(f"{name}.zarr"), counts)
        assert {"position", "symbol"} & set(table.feature_annotations)


@pytest.mark.parametrize("name", WRITERS)
def test_a_dry_run_foretells_the_shape(name, counts, tmp_path):
    plan = cd.convert(WRITERS[name](tmp_path / name, counts), tmp_path / "out", dry_run=True)
    shape = re.search(r"(\d+) samples x (\d+) features", plan).groups()
    assert list(map(int, shape)) == pytest.approx([60, 12], rel=0.1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["x.pgen", "x", "cells", "cells/matrix.mtx.gz"])
def test_a_change_to_any_file_of_a_format_shows(name, counts, tmp_path):
    write_pgen(tmp_path / "x.pgen", counts)
    write_tenx(tmp_path / "cells", counts)
    path = tmp_path / name
    files = list(tmp_path.glob("x.*" if name[0] == "x" else "cells/*"))
    assert len(files) == 3
    for file in files:
        before = file_signature(path), content_digest(Source.of(path))
        file.write_bytes(file.read_bytes() + b"\n")
        assert file_signature(path) != before[0]
        assert content_digest(Source.of(path)) != before[1]


def test_the_sheet_reaches_every_call_and_every_record(counts, trait, tmp_path):
    path, out = tmp_path / "x.xlsx", tmp_path / "run"
    with pd.ExcelWriter(path) as book:
        counts.set_axis(counts.index[::-1]).assign(more=1).to_excel(book, sheet_name="Large")
        counts.to_excel(book, sheet_name="Right")
    assert_frame_equal(estimates(path, trait, sheet="Right", out=out), estimates(counts, trait))
    assert_frame_equal(cd.predict(out, path, sheet="Right"), cd.predict(out, counts))
    cd.convert(path, tmp_path / "x.zarr", sheet="Right")
    assert_holds(cd.read_table(tmp_path / "x.zarr"), counts)
    with refused("sheet"):
        estimates(path, trait, sheet="Large", out=out)
    with refused("sheet"):
        cd.convert(path, tmp_path / "x.zarr")
    with refused("no sheet 'Other'"):
        cd.corr(path, tmp_path / "tau.zarr", sheet="Other")
