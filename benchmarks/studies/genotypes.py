"""Real genotypes, mutations and counts, with their own responses."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score

from benchmarks.harness import markdown_table
from benchmarks.studies.baselines import lasso_cv_predictions
from benchmarks.studies.data import FOLDER, own_generator
from benchmarks.studies.trials import mean
from copuladask import CopulaLassoCV

_COUNTS = {
    "American Gut": lambda: pd.read_csv(FOLDER / "amgut.csv", index_col="sample"),
    "Single cells": lambda: (
        pd.read_csv(FOLDER / "formats/r_write_table_pbmc_raw.txt", sep=r"\s+").T
    ),
}


@cache
def _mice():
    """Give sex followed by the SNPs, and body mass index."""
    snps = pd.read_csv(FOLDER / "mice_genotypes.csv.gz", index_col="sample")
    traits = pd.read_csv(FOLDER / "mice_phenotypes.csv", index_col="sample").loc[snps.index]
    X = np.column_stack([traits["GENDER"] == "M", snps.to_numpy(np.int8)])
    return X, traits["Obesity.BMI"].to_numpy()


def _fit_mice(X, y):
    factors = np.r_[0.0, np.ones(X.shape[1] - 1)]
    return CopulaLassoCV(penalty_factor=factors).fit(X, y)


def table_trial(seed, name, columns=None):
    if name == "Mice":
        (X, y), response = _mice(), "Obesity.BMI"
        X = X[:, :columns]
        model = _fit_mice(X, y)
    else:
        X = _COUNTS[name]()
        response = X.sum().idxmax()
        X, y = X.drop(columns=response), X[response]
        model = CopulaLassoCV().fit(X, y)
    table = model.infer(X, y)
    return {
        "response": response,
        "shape": X.shape,
        "selected": np.count_nonzero(table.lasso),
        "found": (table.p_adjusted <= 0.05).sum(),
        "statuses": table.status.value_counts().to_dict(),
        "finite": np.isfinite(table[table.status == "ok"].drop(columns="status")).all(axis=None),
        "first": table.iloc[0],
    }


def split_trial(seed, columns=None):
    X, y = _mice()
    X = X[:, :columns]
    train, test = np.split(own_generator(seed).permutation(len(y)), [4 * len(y) // 5])
    copula = _fit_mice(X[train], y[train]).predict(X[test])
    # Taking each sex's mean out of every column leaves sex unpenalised in the linear Lasso.
    joined = np.column_stack([y, X[:, 1:]]).astype(np.float32)
    means = np.array([joined[train[X[train, 0] == sex]].mean(axis=0) for sex in (0, 1)])
    joined -= means[X[:, 0]]
    rest, at_end = lasso_cv_predictions(
        joined[train, 1:], joined[train, 0], joined[test, 1:], lowest=0.15, count=15
    )
    if at_end and columns is None:
        raise RuntimeError("LassoCV chose its smallest penalty; extend the grid.")
    by_sex = means[X[test, 0], 0]
    predicted = {"Copula Lasso": copula, "`LassoCV`": by_sex + rest, "Sex alone": by_sex}
    return {name: r2_score(y[test], values) for name, values in predicted.items()}


def albino_trial(seed, features=None):
    """Give the strongest features for a white coat, with their chromosomes."""
    snps = pd.read_csv(FOLDER / "mice_genotypes.csv.gz", index_col="sample")
    places = pd.read_csv(FOLDER / "mice_map.csv.gz", index_col="feature", dtype=str)["chromosome"]
    coats = pd.read_csv(FOLDER / "mice_phenotypes.csv", index_col="sample")["CoatColour"]
    y = (coats[snps.index] == "albino").to_numpy()
    table = CopulaLassoCV().fit(snps, y).infer(snps, y, features=features)
    table["chromosome"] = places
    return {key: table.loc[table[key].abs().idxmax()] for key in ("lasso", "estimate", "z")}


def tables(runs):
    strongest = runs(albino_trial, 82, 1, features="selected" if runs.quick else None).iloc[0]
    rows = [
        [f"`{key}`", f"`{row.name}`", row.chromosome, f"{row[key]:.2f}"]
        for key, row in strongest.items()
    ]
    yield "albino", markdown_table(["Largest", "Marker", "Chromosome", "Value"], rows)
    columns, rows = 300 if runs.quick else None, []
    for name in ("Mice", *_COUNTS):
        found = runs(table_trial, 80, 1, name=name, columns=columns).iloc[0]
        if not found["finite"]:
            raise RuntimeError(f"{name}: a row whose status is ok has a number that is not finite.")
        sex = found["first"]
        note = f" (sex: z = {sex.z:.1f})" if name == "Mice" else ""
        rows.append(
            [
                "{}, {:,} × {:,}".format(name, *found["shape"]),
                f"`{found['response']}`",
                found["selected"],
                f"{found['found']}{note}",
                ", ".join(f"{count:,} {status}" for status, count in found["statuses"].items()),
            ]
        )
    yield "tables", markdown_table(["Table", "Response", "Selected", "Holm ≤ 0.05", "Status"], rows)
    found = runs(split_trial, 81, 4, columns=columns)
    found["Copula − `LassoCV`"] = found["Copula Lasso"] - found["`LassoCV`"]
    row = [f"Held-out R², {len(found)} splits", *(f"{mean(found[name]):.3f}" for name in found)]
    yield "mice", markdown_table(["", *found], [row])
