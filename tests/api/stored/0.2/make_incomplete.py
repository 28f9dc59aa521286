"""How `incomplete.tar.xz` was made, by release 0.2 (commit 2f35855). Never make it again.

It has runs with a covariate that a quarter of the samples lack, which that release kept.
"""

import contextlib
import runpy
import tarfile
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
make = runpy.run_path(str(HERE / "make.py"))

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make["write_inputs"]()
        phenotypes = make["read"]("phenotypes.csv")
        phenotypes.loc[np.arange(len(phenotypes)) % 4 == 0, "site"] = np.nan
        phenotypes.to_csv("phenotypes.csv")
        for name, message in make["UNFINISHED"].items():
            make["fit"](name, f"runs/{name}")
            make["interrupt"](name, message)
        with tarfile.open(HERE / "incomplete.tar.xz", "w:xz") as tar:
            for name in "phenotypes.csv", "runs", "unfinished":
                tar.add(name)
