"""Every real file loads as pandas or its own library reads it, or is explained."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import load_study, read_table
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, refused, said

pytestmark = pytest.mark.filterwarnings("error::copuladask.messages.DataWarning")


def by_pandas(path, **options):
    return pd.read_csv(path, **options)


@pytest.mark.parametrize(
    ("name", "shape", "has_ids"),
    [
        ("amgut.csv", (289, 127), True),
        ("crime_pa.csv", (101, 115), False),
        ("eyedata.csv", (120, 201), False),
        ("rat_eye.csv.gz", (120, 18976), False),
        ("riboflavin.csv.gz", (71, 4089), True),
    ],
)
def test_plain_tables(name, shape, has_ids, shared_data):
    table = read_table(shared_data / name)
    cells = np.loadtxt(shared_data / name, object, delimiter=",")
    ids = cells[1:, 0] if has_ids else None
    assert table.shape == shape
    assert_holds(table, pd.DataFrame(cells[1:, has_ids:].astype(float), ids, cells[0, has_ids:]))


def test_crime_needs_its_text_dropped(shared_data):
    path, text = shared_data / "crime.csv.gz", ["communityname", "state"]
    with refused("--drop communityname --drop state"):
        read_table(path)
    table = read_table(path, drop=text)
    assert_holds(table, by_pandas(path, na_values="?").drop(columns=text))
    assert np.isnan(table.values).sum() == 44592


def test_mice(shared_data):
    phenotypes = shared_data / "mice_phenotypes.csv"
    study = load_study(
        shared_data / "mice_genotypes.csv.gz",
        response="Obesity.BMI",
        covariates=["GENDER"],
        phenotypes=phenotypes,
    )
    expected = by_pandas(phenotypes, index_col=0)
    assert (study.table.shape, study.table.values.dtype) == ((1814, 10346), np.int8)
    assert study.table.values[2, :6].tolist() == [2, 0, 2, 2, 0, 2]
    assert study.response.to_dict() == expected["Obesity.BMI"].to_dict()
    assert study.covariates["GENDER"].tolist() == expected["GENDER"].tolist()


@pytest.mark.parametrize(
    ("name", "shape", "options", "described"),
    [
        ("GSE19161_series_matrix.txt.gz", (61, 658), {"comment": "!"}, 0),
        ("leukemia_hgu95av2.gct.gz", (48, 12564), {"skiprows": 2}, 1),
        ("featurecounts_hbr_uhr.txt.gz", (6, 1378), {"skiprows": 1}, 5),
        ("cbioportal_data_expression_median.txt", (526, 6), {}, 1),
        ("r_write_table_pbmc_raw.txt", (80, 230), {}, 0),
    ],
)
def test_tables_with_genes_in_rows(name, shape, options, described, shared_data):
    path = shared_data / "formats" / name
    table = read_table(path)
    assert table.shape == shape
    assert_holds(table, by_pandas(path, sep="\t", index_col=0, **options).iloc[:, described:].T)


def test_a_filtered_gct_loads_with_both_counts(shared_data):
    with pytest.warns(DataWarning, match="declares 56200 rows and has 59"):
        table = read_table(shared_data / "formats/gtex_v8_gene_reads_acmg59.gct.gz")
    assert table.shape == (17382, 59)
    assert table["ENSG00000117118.9"]["GTEX-1117F-0426-SM-5EGHI"] == 4989


def test_geo_gives_its_characteristics_and_knows_its_end(shared_data, write):
    path = shared_data / "formats/GSE19161_series_matrix.txt.gz"
    study = load_study(path, response="survival in months", covariates=["event indicator"])
    assert study.response.tolist()[:4] == [66, 12, 55, 57]
    assert study.covariates["event indicator"].tolist()[:3] == ["censored", "censored", "event"]
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    for kept in (20, -50):
        with pytest.raises(ValueError, match="cut short"):
            read_table(write(b"".join(lines[:kept])))


def test_geo_with_no_table_is_explained_and_serves_as_phenotypes(shared_data, write):
    path = shared_data / "formats/GSE201926_series_matrix.txt"
    with pytest.raises(ValueError, match="12 samples but has no table"):
        read_table(path)
    counts = write(",GSM6081174,GSM6081173\nTP53,1,2\n")
    study = load_study(counts, response="organism_ch1", phenotypes=path)
    assert study.response.to_dict() == dict.fromkeys(["GSM6081174", "GSM6081173"], "Homo sapiens")


def test_cbioportal_patients_match_their_samples(shared_data):
    clinical = shared_data / "formats/cbioportal_data_clinical_patients.txt"
    data = shared_data / "formats/cbioportal_data_expression_median.txt"
    study = load_study(data, response="OS_MONTHS", phenotypes=clinical)
    patients = by_pandas(clinical, sep="\t", skiprows=4, index_col=0, na_values="[Not Available]")
    assert study.table.shape == (526, 6)
    assert_array_equal(study.response, patients["OS_MONTHS"][study.table.samples.str[:-3]])
    assert "315 rows" in said(study.notes)


def test_plink_binary_and_text_agree(shared_data):
    path = shared_data / "formats/plink_arabidopsis_chr1.raw"
    expected = by_pandas(path, sep=" ", index_col="IID").iloc[:, 5:]
    assert expected.shape == (199, 300)
    assert_holds(read_table(path), expected)
    for suffix in (".bed", ".bim", ".fam"):
        assert_holds(
            read_table(path.with_suffix(suffix)), expected.rename(columns=lambda n: n[:-2])
        )
    for suffix in (".raw", ".bed"):
        with refused(r"missing for every sample.*--phenotypes"):
            load_study(path.with_suffix(suffix), response="PHENOTYPE")


def test_old_anndata(shared_data):
    path = shared_data / "formats/pbmc68k_reduced.h5ad"
    study = load_study(path, response="percent_mito", covariates=["phase"])
    with h5py.File(path) as file:
        names = [file[axis]["index"].astype(str) for axis in ("obs", "var")]
        assert_holds(study.table, pd.DataFrame(file["X"][:], *names))
        assert_array_equal(study.response, file["obs"]["percent_mito"])
    assert set(study.covariates["phase"]) == {"G1", "G2M", "S"}
