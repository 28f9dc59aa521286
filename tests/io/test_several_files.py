"""A table whose features are in several files."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import copuladask as cd
from tests.cli.support import read_result, succeed
from tests.io.writers import write_pgen, write_vcf

IDS = pd.Index([f"s{i}" for i in range(40)], name="sample")
COUNTS = pd.DataFrame(np.random.default_rng(0).integers(3, size=(40, 9)), IDS).add_prefix("rs")


def write_bed(path, frame):
    to_bed(path, np.array(frame, np.int8), {"iid": frame.index, "sid": frame.columns})


WRITERS = {"vcf.gz": write_vcf, "pgen": write_pgen, "bed": write_bed}
WRITERS["csv"] = lambda path, frame: frame.to_csv(path)


def write(folder, ending):
    """Write three files, of which one has its samples in another order."""
    for number, start in ((1, 0), (2, 3), (10, 6)):
        part = COUNTS.iloc[:: -1 if number == 2 else 1, start : start + 3]
        WRITERS[ending](folder / f"chr{number}.{ending}", part)
    (folder / f"chr1.{ending}.tbi").touch()
    return [folder / f"chr{number}.{ending}" for number in (1, 2, 10)]


@pytest.mark.parametrize("ending", WRITERS)
def test_a_list_or_a_pattern_gives_the_whole_table(tmp_path, ending):
    for given in (write(tmp_path, ending), tmp_path / "chr*"):
        table = cd.read_table(given)
        np.testing.assert_array_equal(table.values, COUNTS)
        assert (list(table.samples), list(table.features)) == (list(IDS), list(COUNTS))


def test_fit_predict_and_convert_take_them_and_notice_a_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = write(tmp_path, "bed")
    (COUNTS["rs7"] + np.linspace(0, 1, 40)).rename("y").to_csv("y.csv")
    options = {"phenotypes": "y.csv", "validate": "none"}
    result = cd.fit("chr*.bed", "y", out="run", **options)
    expected = cd.fit(COUNTS, "y", **options).coefficients["marginal"]
    np.testing.assert_allclose(result.coefficients["marginal"], expected)
    succeed("predict", "run", *files, "--out", "p.tsv")
    assert read_result("p.tsv")["prediction"].corr(COUNTS["rs7"]) > 0.9
    succeed("convert", *files, "all.zarr")
    np.testing.assert_array_equal(cd.read_table("all.zarr").values, COUNTS)
    write_bed(files[2], 2 - COUNTS.iloc[:, 6:])
    with pytest.raises(cd.InputError, match="different input"):
        cd.fit("chr*.bed", "y", out="run", **options)


def test_other_samples_and_the_same_features_are_refused(tmp_path):
    files = write(tmp_path, "csv")
    with pytest.raises(cd.InputError, match="different features"):
        cd.read_table([files[0], files[0]])
    COUNTS.iloc[1:, 6:].to_csv(files[2])
    with pytest.raises(cd.InputError, match=r"chr10.csv lacks 1 sample of .*chr1.csv: 's0'"):
        cd.read_table(files)


def test_a_file_whose_name_looks_like_a_pattern_is_itself(tmp_path):
    COUNTS.to_csv(tmp_path / "a[1].csv")
    COUNTS[:5].to_csv(tmp_path / "a1.csv")
    assert cd.read_table(tmp_path / "a[1].csv").shape == COUNTS.shape
