"""Studies saved as users' tools save them give the numbers of the plain table beside each."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import convert, load_study
from copuladask.messages import DataWarning

CASES = """
    biom-table-converted covariate-in-mixed-case covariates-in-rows data-with-row-numbers
    diann-protein-matrix-converted genes-in-rows-with-row-numbers geo-carriage-return-in-a-field
    htseq-summary-rows id-column-not-first ids-changed-by-r maxquant-protein-groups
    metaphlan-table-converted mothur-shared olink-long-format phenotypes-with-row-numbers
    phenotypes-with-row-numbers-and-id-column plink-eigenvec-without-header
    plink-phenotypes-without-header plink-traw qiime2-metadata salmon-gene-id-and-name
    star-summary-rows tensorqtl-phenotype-bed tensorqtl-phenotype-bed-gz two-phenotype-files
    xena-matrix-converted
"""


@pytest.mark.parametrize("case", CASES.split())
def test_a_case_reads_as_its_plain_table(case, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(shared_data / "cases" / case, tmp_path / "case"))
    (tmp_path / "case").chmod(0o700)
    record = json.loads((tmp_path / "case/case.json").read_text())
    data, *words = record["fit"]

    def given(option):
        return [
            value for flag, value in zip(words[::2], words[1::2], strict=True) if flag == option
        ]

    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        if "first" in record:
            convert(*record["first"][1:])
        study = load_study(
            data,
            response=given("--response")[0],
            phenotypes=given("--phenotypes"),
            covariates=given("--covariate"),
            id_column=next(iter(given("--id-column")), None),
        )
    assert len(caught) == (case == "covariate-in-mixed-case")
    clean = pd.read_csv("clean.csv", index_col=0)
    assert_array_equal(study.response, clean.pop(given("--response")[0]))
    for name in given("--covariate"):
        assert study.covariates[name].tolist() == clean.pop(name).tolist()
    assert list(study.table.features) == list(clean.columns)
    assert_array_equal(np.asarray(study.table), clean)
