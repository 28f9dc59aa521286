"""A small study of linked variants and genes on two chromosomes, and plain references."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import copuladask as cd
from tests.io.writers import vcf_text

WINDOW = 20_000


@dataclass
class Study:
    genotypes: pd.DataFrame
    variants: pd.DataFrame
    values: pd.DataFrame
    genes: pd.DataFrame
    covariates: pd.DataFrame

    def cis(self, **options):
        options = {"covariates": self.covariates, "window": WINDOW} | options
        return cd.cis(
            self.genotypes, self.values, annotations=[self.genes, self.variants], **options
        )

    def near(self, gene, window=WINDOW):
        chromosome, start, end = self.genes.loc[gene, ["chr", "start", "end"]]
        is_near = self.variants["pos"].between(start - window, end + window)
        return self.variants.index[is_near & (self.variants["chr"] == chromosome)]

    def write(self, folder):
        """Write a VCF for each chromosome, tensorQTL's BED, and covariates in rows."""
        calls = self.genotypes.map(lambda count: {0: "0|0", 1: "1|0", 2: "1/1"}.get(count, "./."))
        for chromosome, own in self.variants.groupby("chr"):
            lines = [
                f"{chromosome} {at} {name} A G . . . GT {' '.join(calls[name])}"
                for name, at in own["pos"].items()
            ]
            (folder / f"chr{chromosome}.vcf").write_text(vcf_text(calls.index, *lines))
        places = {"#chr": "chr" + self.genes["chr"].astype(str), "start": self.genes["start"] - 1}
        bed = pd.DataFrame(places).assign(end=self.genes["end"], phenotype_id=self.genes.index)
        bed.join(self.values.T).to_csv(folder / "genes.bed.gz", sep="\t", index=False)
        self.covariates.T.to_csv(folder / "covariates.txt", sep="\t", index_label="ID")
        files = "--phenotypes", folder / "genes.bed.gz", "--covariates", folder / "covariates.txt"
        return "cis", folder / "chr*.vcf", *files, "--window", WINDOW


def make_study(n=150, p=240, count=12, seed=0):
    """Give genes of which every third has the variant at its start as a cause."""
    random = np.random.default_rng(seed)
    ids = pd.Index([f"s{i}" for i in range(n)], name="sample")
    latent = random.normal(size=(2, n, p))
    for j in range(1, p):
        latent[..., j] = 0.9 * latent[..., j - 1] + np.sqrt(0.19) * latent[..., j]
    names = pd.Index([f"rs{j}" for j in range(p)], name="variant")
    genotypes = pd.DataFrame((latent > random.uniform(-1, 1, p)).sum(axis=0), ids, names)
    at = np.arange(p)
    variants = pd.DataFrame({"chr": np.where(2 * at < p, 2, 10), "pos": 1000 * (at + 1)}, names)
    causes = np.linspace(5, p - 5, count).astype(int)
    genes = variants.iloc[causes].rename(columns={"pos": "start"})
    genes = genes.set_axis(pd.Index([f"G{k}" for k in range(count)], name="gene_id"))
    genes["end"] = genes["start"] + 3000 * (np.arange(count) % 2)
    covariates = pd.DataFrame(
        {"age": random.gamma(2, 1e4, n).round(), "sex": random.choice(["F", "M"], n)}, ids
    )
    effects = 1.2 * genotypes.iloc[:, causes].to_numpy() * (np.arange(count) % 3 == 0)
    values = effects + covariates[["age"]].to_numpy() / 3e4 + random.normal(size=(n, count))
    return Study(
        genotypes,
        variants,
        pd.DataFrame(np.exp(values).round(6), ids, genes.index),
        genes,
        covariates,
    )


def scores_of(values):
    return stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))


def fixed_of(covariates):
    return np.c_[np.ones(len(covariates)), pd.get_dummies(covariates, drop_first=True)].astype(
        float
    )


def least_squares(y, counts, covariates):
    """Give the slope, its error and its p-value for each variant, one regression at a time."""
    rows = []
    for _, x in counts.items():
        design = np.c_[x.fillna(x.mean()), fixed_of(covariates)]
        design[:, 1:] /= np.abs(design[:, 1:]).max(axis=0)
        beta, squares = np.linalg.lstsq(design, y)[:2]
        freedom = len(y) - design.shape[1]
        error = np.sqrt(squares[0] / freedom * np.linalg.inv(design.T @ design)[0, 0])
        rows.append([beta[0], error, 2 * stats.t.sf(abs(beta[0] / error), freedom)])
    return np.array(rows)
