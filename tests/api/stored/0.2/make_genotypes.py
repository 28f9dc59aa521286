"""How `genotypes.tar.xz` was made, by release 0.2 (commit 2f35855). Never make it again."""

import contextlib
import pickle
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import copuladask as cd

if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("genotypes.tar.xz")
    generator = np.random.default_rng(0)
    ids = pd.Index([f"s{i}" for i in range(80)], name="sample")
    counts = pd.DataFrame(generator.binomial(2, 0.4, (6, 80)), columns=ids)
    variants = {"CHR": 1, "SNP": [f"rs{j}" for j in range(6)], "(C)M": 0, "POS": range(1, 7)}
    variants |= {"COUNTED": ["NA", "1", *"TTTT"], "ALT": ["T", "2", *"0CCC"]}
    traits = {name: counts.loc[j] + generator.normal(0, 0.5, 80) for j, name in enumerate("yz")}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        pd.DataFrame(variants).join(counts).to_csv("study.traw", sep="\t", index=False)
        pd.DataFrame(traits).round(2).to_csv("traits.csv")
        cd.fit("study.traw", "y", phenotypes="traits.csv", out="run")
        cd.convert("study.traw", "table.zarr")
        Path("table.pickle").write_bytes(pickle.dumps(cd.read_table("study.traw")))
        with tarfile.open(archive, "w:xz") as tar:
            for path in sorted(Path().iterdir()):
                tar.add(path)
