"""Alleles in a run's tables, and genotypes that were stored with and without them.

`stored/table-v3.zarr` is what `convert` made of `tests/io/plink/one.bed`.
"""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import copuladask as cd
from tests.cli.support import stamps

STORED = Path(__file__).parent / "stored"
ALLELES = ["effect_allele", "other_allele"]
WRITTEN = [["NA", "T"], ["1", "2"], ["T", "?"], *[["T", "C"]] * 3]


@pytest.fixture(autouse=True)
def _among_genotypes_of_release_0_2(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(STORED / "0.2" / "genotypes.tar.xz") as archive:
        for item in filter(tarfile.TarInfo.isfile, archive):
            Path(item.name).parent.mkdir(parents=True, exist_ok=True)
            Path(item.name).write_bytes(archive.extractfile(item).read())


def alleles(table):
    return table[ALLELES].fillna("?").to_numpy().tolist()


def test_a_run_has_the_alleles_after_the_positions():
    cd.fit("study.traw", "y", phenotypes="traits.csv", out="new")
    old, new = cd.open_run("run"), cd.open_run("new")
    expected = [*old.coefficients, *ALLELES]
    assert [name for name in new.coefficients if name in expected] == expected
    assert alleles(new.coefficients) == WRITTEN
    assert new.signals[["feature", "effect_allele"]].to_numpy().tolist() == [["rs0", "NA"]]
    assert Path("new/signals.tsv").read_text().splitlines()[0].endswith("\teffect_allele")
    assert "other_allele" not in new.signals


def test_a_run_of_many_responses_has_the_alleles():
    cd.fit("study.traw", ["y", "z"], phenotypes="traits.csv", out="many")
    result = cd.open_run("many")
    assert result.signals["effect_allele"].tolist() == ["NA", "1"]
    assert alleles(result["z"].coefficients) == WRITTEN
    assert alleles(result.coefficients.loc[[("y", "rs0"), ("z", "rs1")]]) == WRITTEN[:2]


def test_new_alleles_in_the_annotations_rewrite_a_run():
    plain = cd.read_table("study.traw").to_pandas()
    given = pd.DataFrame({"id": plain.columns, "chr": "1"})
    options = {"phenotypes": "traits.csv", "out": "new", "signals": False}
    assert "effect_allele" not in cd.fit(plain, "y", annotations=given, **options).coefficients
    cd.fit(plain, "y", annotations=given.assign(A1="G", A2="C"), **options)
    assert alleles(cd.open_run("new").coefficients) == [["G", "C"]] * 6


def test_a_finished_run_of_release_0_2_stays_as_it_is():
    before, stored = stamps(Path("run"), "[0-9a-z]*"), cd.open_run("run").coefficients
    for _ in range(2):
        result = cd.fit("study.traw", "y", phenotypes="traits.csv", out="run")
        assert_frame_equal(result.coefficients, stored)
        assert cd.status("run").finished
        assert stamps(Path("run"), "[0-9a-z]*") == before
        Path("study.traw").touch()


def test_tables_of_release_0_2_open_without_alleles_until_converted_afresh():
    for table in cd.read_table("table.zarr"), pickle.loads(Path("table.pickle").read_bytes()):
        assert not table.take([1])._is_genotypes
        assert list(table.feature_annotations) == ["chromosome", "position"]
    cd.convert("study.traw", "table.zarr", overwrite=True)
    assert alleles(cd.read_table("table.zarr").feature_annotations) == WRITTEN


def test_a_table_of_version_3_opens_and_a_newer_one_is_refused():
    table = cd.read_table(path := shutil.copytree(STORED / "table-v3.zarr", Path("v3.zarr")))
    assert table._is_genotypes
    assert alleles(table.feature_annotations)[1:4] == [["C", "T"], ["A", "AT"], ["?", "G"]]
    assert_array_equal(table["common"], [0, 1, 0, 0, nan])
    (path / ".copuladask.json").unlink()
    group = json.loads((path / "zarr.json").read_text())
    assert group["attributes"]["copuladask"]["version"] == 3
    group["attributes"]["copuladask"]["version"] = 4
    (path / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(cd.InputError, match=r"version 4.*up to version 3"):
        cd.read_table(path)
