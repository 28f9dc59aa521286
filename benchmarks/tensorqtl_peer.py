"""tensorQTL's pairs and 1,000 permutations, from PLINK's files."""

import sys

import pandas as pd
import tensorqtl
from scipy.stats import norm
from tensorqtl import cis, genotypeio

prefix, genes, covariates, folder = sys.argv[1:]
reader = genotypeio.PlinkReader(prefix, verbose=False)
values, places = tensorqtl.read_phenotype_bed(genes)
values[:] = norm.ppf(values.rank(axis=1) / (values.shape[1] + 1))
known = pd.read_csv(covariates, sep=" ", index_col=0).T
study = reader.load_genotypes(), reader.bim.set_index("snp")[["chrom", "pos"]], values, places
cis.map_nominal(*study, "pairs", covariates_df=known, output_dir=folder, verbose=False)
table = cis.map_cis(*study, covariates_df=known, nperm=1000, seed=0, verbose=False)
table.to_csv(f"{folder}/tensorqtl.tsv", sep="\t")
