"""R's coloc reads the Bayes factors. COLOC_RSCRIPT may name an Rscript that has it."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from benchmarks.studies.cis import FILES, geuvadis
from tests.support import ROOT
from tests.test_docs import tokens
from tests.test_tutorials import assert_stated_and_true, follow_page, rows_not_printed

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_data")]
PAGE = ROOT / "docs" / "tutorials" / "cis-qtl.md"
SCRIPT = """
rows <- nanoparquet::read_parquet("run/log_bayes_factors.parquet")
of <- function(gene) with(rows[rows$phenotype_id == gene, ],
                          tapply(log_bayes_factor, list(signal, variant_id), c))
for (gene in commandArgs(TRUE)) {
  found <- coloc::coloc.bf_bf(of(paste0("first", gene)), of(paste0("second", gene)))$summary
  cat("ANSWER", max(found$PP.H3.abf), max(found$PP.H4.abf), "\\n")
}
"""


@pytest.fixture
def run_r(tmp_path):
    program = os.environ.get("COLOC_RSCRIPT") or shutil.which("Rscript")
    check = [program, "-e", "library(coloc); library(nanoparquet)"]
    if not program or subprocess.run(check, capture_output=True).returncode:
        pytest.skip("R with coloc and nanoparquet is absent")

    def run(code, *arguments):
        (tmp_path / "script.R").write_text(code)
        command = [program, "script.R", *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    return run


def test_coloc_tells_a_shared_cause_from_two_different_ones(run_r, tmp_path):
    variants, random, values, starts = geuvadis()[0], np.random.default_rng(0), {}, {}
    for pair, at in enumerate(random.integers(1000, variants.shape[1] - 1000, 20)):
        near = variants.values[:, at : at + 300]
        # The other cause is within the same few hundred variants, and at most loosely linked.
        apart = np.flatnonzero(np.abs(np.corrcoef(near.T)[0]) < 0.5)[0]
        for name, x in (("first", near[:, 0]), ("second", near[:, apart * (pair % 2)])):
            values[f"{name}{pair}"] = 0.5 * (x - x.mean()) / x.std() + random.normal(size=len(x))
            starts[f"{name}{pair}"] = variants.feature_annotations["position"].iloc[at]
    places = pd.DataFrame({"chr": 22, "start": pd.Series(starts)}).rename_axis("gene_id")
    cd.cis(
        variants, pd.DataFrame(values, variants.samples), annotations=places, out=tmp_path / "run"
    )
    lines = [line.split()[1:] for line in run_r(SCRIPT, *range(20)).split("\n") if "ANSWER" in line]
    different, shared = np.array(lines, float).T
    assert len(shared) == 20
    right, wrong = np.r_[shared[::2], different[1::2]], np.r_[different[::2], shared[1::2]]
    assert (right > 0.8).mean() >= 0.9
    assert right.min() > 0.5 > wrong.max()


def test_the_tutorial_gives_what_it_states(run_r, tmp_path):
    names = "genotypes.chr22.vcf.gz", "genes.50percent.chr22.bed.gz", "genes.covariates.pc50.txt.gz"
    for file, name in zip(FILES, names, strict=True):
        shutil.copy(file, tmp_path / name)
    (tmp_path / "commands.md").write_text(PAGE.read_text().split("## Do two genes")[0])
    follow_page(tmp_path / "commands.md", tmp_path)
    code, shown = [token.content for token in tokens(PAGE) if token.type == "fence"][-2:]
    assert not rows_not_printed(shown, run_r(code))
    genes = cd.open_run(tmp_path / "eqtl").genes
    found = genes.query("qval <= 0.05")
    findings = {
        "About 350 of the 608 genes": (round(len(found), -1), len(genes)) == (350, 608),
        "four in five": round((found["start_distance"].abs() <= 1e5).mean(), 1) == 0.8,
    }
    assert_stated_and_true(PAGE.read_text(), findings)
