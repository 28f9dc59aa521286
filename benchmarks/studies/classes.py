"""Cell types and colorectal cancer, in held-out samples, beside R's `cv.glmnet`."""

import subprocess
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GroupShuffleSplit, StratifiedShuffleSplit

import copuladask as cd
from benchmarks.harness import ROOT, markdown_table
from benchmarks.studies.data import FOLDER

SPLITS = {"OneK1K": 2, "PBMC": 6}


def glmnet(X, y, new):
    """Give the CPU seconds of its fit, and its probabilities: of each class, or of the second."""
    with tempfile.TemporaryDirectory() as name:
        for file, values in {"X": X, "y": y, "new": new}.items():
            np.asarray(values, float).T.tofile(Path(name, f"{file}.bin"))
        sizes = map(str, (len(X), len(new), X.shape[1]))
        command = ["Rscript", ROOT / "benchmarks" / "glmnet.R", name, *sizes]
        seconds = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return float(seconds), np.fromfile(Path(name, "found.bin")).reshape(-1, len(new)).T


@cache
def cells(name):
    """Give logged expression, the codes of the cell types, and any donors."""
    if name == "PBMC":
        import anndata

        with warnings.catch_warnings(action="ignore"):
            data = anndata.read_h5ad(FOLDER / "formats/pbmc68k_reduced.h5ad")
        return data.X.astype(float), data.obs["bulk_labels"].cat.codes.to_numpy(), None
    counts = pd.read_csv(FOLDER / "onek1k_counts.csv.gz", index_col=0)
    known = pd.read_csv(FOLDER / "onek1k_cells.csv.gz", index_col=0).loc[counts.index]
    logged = np.log1p(1e4 * counts.div(counts.sum(axis=1), axis=0)).to_numpy()
    return logged, pd.factorize(known["cell_type"])[0], known["donor"]


def trial(seed, name):
    X, y, donors = cells(name)
    splitter = StratifiedShuffleSplit if donors is None else GroupShuffleSplit
    train, test = next(splitter(1, test_size=0.3, random_state=seed).split(X, y, donors))
    # The first fit compiles.
    cd.CopulaLassoClassifierCV().fit(X[train, :400:10], y[train])
    began = time.process_time()
    model = cd.CopulaLassoClassifierCV().fit(X[train], y[train])
    found = {"ours": (time.process_time() - began, model.predict_proba(X[test]))}
    found["glmnet"] = glmnet(X[train], y[train], X[test])
    return {
        (who, measure): value
        for who, (seconds, chances) in found.items()
        for measure, value in {
            "right": np.mean(chances.argmax(axis=1) == y[test]),
            "loss": log_loss(
                y[test], chances / chances.sum(axis=1, keepdims=True), labels=np.unique(y)
            ),
            "seconds": seconds,
        }.items()
    }


def tables(runs):
    rows, digits = [], {"right": ".3f", "loss": ".3f", "seconds": ".1f"}
    for stream, (name, count) in enumerate(SPLITS.items(), 860):
        found = runs(trial, stream, count, name=name).mean()
        pairs = (
            f"{found['ours', k]:{form}}; {found['glmnet', k]:{form}}" for k, form in digits.items()
        )
        rows.append([f"{name}, {len(np.unique(cells(name)[1]))} types", count, *pairs])
    header = ["Ours; `cv.glmnet`'s", "Splits", "Share right", "Log loss", "CPU seconds"]
    yield "classes", markdown_table(header, rows)


def cohort_trial(seed):
    species = pd.read_csv(FOLDER / "crc_species.csv.gz", index_col=0)
    samples = pd.read_csv(FOLDER / "crc_samples.csv", index_col=0).loc[species.index]
    options = {"reference": "control", "batch": "study", "validate": "study", "infer": "none"}
    ours = cd.fit(species, "condition", phenotypes=samples, **options).accuracy
    found = ours.query("held_out != 'all'").pivot(index="held_out", columns="model", values="value")
    cases, logged = (
        1 * (samples["condition"] == "CRC"),
        np.log10(species / species.max().max() + 1e-5),
    )
    # Standardised within each study, the peer is freed of batches as we are.
    within = logged.groupby(samples["study"]).transform(lambda x: (x - x.mean()) / (x.std() + 1e-9))
    for study in found.index:
        test = samples["study"] == study
        chances = glmnet(within[~test], cases[~test], within[test])[1]
        found.loc[study, "glmnet"] = roc_auc_score(cases[test], chances[:, 0])
    return {"table": found}


def cohort_tables(runs):
    found = runs(cohort_trial, 865, 1)["table"][0][["lasso", "signals", "glmnet"]]
    found.loc["Mean"] = found.mean()
    rows = [[name, *(f"{auc:.3f}" for auc in row)] for name, row in found.iterrows()]
    yield "cohorts", markdown_table(["AUC in", "Lasso", "Signal model", "`cv.glmnet`"], rows)
