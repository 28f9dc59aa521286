"""`cis` on GEUVADIS beside QTLtools, susieR and tensorQTL, on one core; and on a large study.

Run it as `python -m benchmarks.cis`. It needs Debian's `qtltools`, `tabix`, `plink2` and
`r-cran-susier`.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.stats import norm

import copuladask as cd
from benchmarks.harness import (
    BENCHMARKS_PAGE,
    ROOT,
    markdown_table,
    publish,
    start,
    watch_command,
    with_hardware,
)
from benchmarks.studies.cis import FILES, geuvadis
from benchmarks.tables import write_genotypes
from copuladask.methods.multiplicity import q_values
from copuladask.store.atomic import file_digest

# susieR gets every so-manyth gene, since it would take an hour for all.
EVERY = 8
TABLES = ("genes.tsv", "signals.tsv", "pairs.parquet", "log_bayes_factors.parquet")


def timed(*command):
    began = time.perf_counter()
    process = start(command, 1, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{output[-3000:]}")
    return time.perf_counter() - began, output


def ours(out, *options, genotypes=FILES[0]):
    files = genotypes, "--phenotypes", FILES[1], "--covariates", FILES[2]
    return timed(sys.executable, "-m", "copuladask", "cis", *files, "--out", out, *options)[0]


def qtltools(folder):
    vcf, bed = (shutil.copy(file, folder) for file in FILES[:2])
    for kind, file in (("vcf", vcf), ("bed", bed)):
        timed("tabix", "-p", kind, file)
    files = "--vcf", vcf, "--bed", bed, "--cov", FILES[2], "--out", folder / "qtltools.txt"
    seconds = timed("QTLtools", "cis", *files, "--permute", 1000, "--normal")[0]
    table = pd.read_csv(folder / "qtltools.txt", sep=" ", header=None, index_col=0)
    return seconds, table.iloc[:, -1]


def susie(folder, result, is_rotated):
    """Give susieR's seconds without R's start, its sets, and how many of them meet ours.

    Residuals have more rows than degrees of freedom, which overstates susieR's evidence. With
    `is_rotated` it gets the same data in as many rows as those.
    """
    variants, genes, covariates = geuvadis()
    left = null_space(np.c_[np.ones(len(genes)), covariates.loc[genes.samples]].T)
    idle, seconds, met = timed("Rscript", "-e", "library(susieR)")[0], 0, []
    for gene in genes.features[::EVERY]:
        names = result.pairs(gene)["variant_id"]
        scores = norm.ppf(genes[gene].rank() / (len(genes) + 1))
        both = np.c_[scores, variants.take(names, rows=genes.samples).values]
        both = left.T @ both if is_rotated else left @ (left.T @ both)
        both.T.tofile(folder / "data.bin")
        taken, output = timed("Rscript", ROOT / "benchmarks/susie.R", folder, len(both), len(names))
        own = set(result.signals.query("phenotype_id == @gene")["variant_id"])
        met += [bool(own & set(names[each])) for each in json.loads(output.splitlines()[-1])]
        seconds += taken - idle
    own = result.genes["signals"][genes.features[::EVERY]].sum()
    return seconds * len(genes.features) / len(genes.features[::EVERY]), met, own


def tensorqtl(python, folder):
    timed("plink2", "--vcf", FILES[0], "--make-bed", "--output-chr", "chr26", "--out", folder / "g")
    genes = pd.read_csv(FILES[1], sep="\t").drop(columns=["length", "strand"])
    genes.to_csv(folder / "genes.bed.gz", sep="\t", index=False)
    script = ROOT / "benchmarks/tensorqtl_peer.py"
    files = folder / "g", folder / "genes.bed.gz", FILES[2], folder
    seconds = timed(python, "-I", script, *files)[0]
    return seconds, pd.read_csv(folder / "tensorqtl.tsv", sep="\t", index_col=0)["pval_beta"]


def shared_genes(result, p_values):
    theirs = set(p_values.index[q_values(p_values.to_numpy()) <= 0.05])
    own = set(result.genes.query("qval <= 0.05").index)
    return f"{len(own)}; {len(theirs)}, of which we find {len(own & theirs) / len(theirs):.1%}"


def peers(folder, python):
    def times(own, theirs):
        return f"{own:.1f} s; {theirs:.0f} s: a ratio of {own / theirs:.3f}"

    ours(folder / "warm", "--region", "22:1-17000000")
    plain, whole = ours(folder / "plain", "--no-signals"), ours(folder / "whole")
    result, (seconds, p_values) = cd.open_run(folder / "whole"), qtltools(folder)
    looped, met, own = susie(folder, result, False)
    fair = susie(folder, result, True)[1]
    rows = [
        ["Genes found: ours; QTLtools's", shared_genes(result, p_values)],
        ["Sets: ours; susieR's", f"{own}; {len(met)}, of which ours meet {np.mean(met):.1%}"],
        ["susieR's on rotated data", f"{len(fair)}, of which ours meet {np.mean(fair):.1%}"],
        ["Without signals; QTLtools", times(plain, seconds)],
        ["With signals; QTLtools and susieR", times(whole, seconds + looped)],
    ]
    if python:
        seconds, p_values = tensorqtl(python, folder)
        rows.insert(1, ["Genes found: ours; tensorQTL's", shared_genes(result, p_values)])
        rows.append(["Without signals; tensorQTL", times(plain, seconds)])
    return markdown_table(["GEUVADIS, chromosome 22", ""], rows)


def large(folder, n=500, p=1_000_000, count=5000):
    """Map simulated genes, of which half have a cause; then kill a run halfway and resume it."""
    write_genotypes(folder / "X.bed", n, p)
    random, variants = np.random.default_rng(0), cd.read_table(folder / "X.bed")
    causes, values = np.sort(random.choice(p, count, replace=False)), random.normal(size=(count, n))
    values[::2] += 0.6 * np.asarray(variants.take(causes[::2]).values).T
    places = {"#chr": 1, "start": 1000 * causes, "end": 1000 * causes + 1}
    places["phenotype_id"] = [f"g{number}" for number in range(count)]
    genes = pd.DataFrame(places).join(pd.DataFrame(values.round(4), columns=variants.samples))
    genes.to_csv(folder / "genes.bed", sep="\t", index=False)

    def run(out, **options):
        files = folder / "X.bed", "--phenotypes", folder / "genes.bed", "--out", folder / out
        arguments = ["cis", *files, "--workers", 2, "--memory-limit", "1GB"]
        return watch_command(arguments, folder / "log", **options)

    whole = run("whole")
    run("resumed", kill_after=whole["seconds"] / 2)
    done = next(line for line in cd.status(folder / "resumed").split("\n") if "Stretches" in line)
    resumed = run("resumed")
    digests = (
        {file_digest(folder / out / name) for out in ("whole", "resumed")} for name in TABLES
    )
    is_found = (cd.open_run(folder / "whole").genes["qval"] <= 0.05).to_numpy()
    rows = [
        ["Time", f"{whole['seconds']:.0f} s"],
        [
            "Peak memory: a worker; all",
            f"{whole['worker_peak'] / 1e9:.2f}; {whole['peak'] / 1e9:.2f} GB",
        ],
        ["Workers started", whole["workers_started"]],
        [
            "Genes found: with a cause; without",
            f"{is_found[::2].sum():,}; {is_found[1::2].sum():,}",
        ],
        ["Killed halfway", done],
        ["Resumed", f"{resumed['seconds']:.0f} s"],
        [
            "The four tables are the same bytes",
            "yes" if all(len(each) == 1 for each in digests) else "no",
        ],
    ]
    return markdown_table([f"{n:,} samples, {p:,} variants, {count:,} genes", ""], rows)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cis", description=__doc__)
    parser.add_argument("--only", choices=("peers", "large"))
    parser.add_argument("--tensorqtl", metavar="PYTHON", help="an interpreter that has tensorQTL")
    options = parser.parse_args()
    for name, job in (("peers", lambda folder: peers(folder, options.tensorqtl)), ("large", large)):
        if options.only in (None, name):
            with tempfile.TemporaryDirectory() as folder:
                table = job(Path(folder))
            publish(BENCHMARKS_PAGE, f"cis-{name}", with_hardware(BENCHMARKS_PAGE, table))


if __name__ == "__main__":
    main()
