"""The signal model's predictions of real responses, beside `LassoCV` and `RidgeCV`."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score

from benchmarks.harness import markdown_table
from benchmarks.studies.baselines import lasso_cv_predictions
from benchmarks.studies.data import FOLDER, own_generator, real_table
from benchmarks.studies.trials import covers
from copuladask import CopulaSuSiE

# A table of a hundred rows is quick to fit, and its test sets say little.
SPLITS, SMALL_SPLITS = 10, 50
SMALL = "Riboflavin", "Eyedata", "Crime", "NCI-60 `KRT18`"


@cache
def _read(file):
    return pd.read_csv(FOLDER / file, index_col="sample")


def _joined(features, responses, name, rows=slice(None), columns=slice(None)):
    X = _read(features).iloc[rows, columns]
    y = _read(responses)[name].reindex(X.index)
    return X[y.notna()], y.dropna()


def _wheat(name):
    return _joined("wheat_markers.csv.gz", "wheat_yields.csv", name)


def _hiv(name):
    return _joined("hiv_mutations.csv.gz", "hiv_resistance.csv", name)


def _gut():
    counts = np.log1p(pd.read_csv(FOLDER / "amgut.csv").select_dtypes("number"))
    (name,) = (column for column in counts if column.lstrip("X") == "307981")
    return counts.drop(columns=name), counts[name]


MAIN = {
    "Riboflavin": lambda: real_table("riboflavin"),
    "Eyedata": lambda: real_table("eyedata"),
    "Crime": lambda: real_table("crime"),
    "Wheat `yield1`": lambda: _wheat("yield1"),
    "HIV `AZT`": lambda: _hiv("AZT"),
    "NCI-60 `KRT18`": lambda: _joined(
        "nci60_genes.csv.gz", "nci60_proteins.csv", "KRT18", columns=slice(5000)
    ),
    "Mice HDL": lambda: _joined(
        "mice_genotypes.csv.gz",
        "mice_phenotypes.csv",
        "Biochem.HDL",
        slice(900),
        slice(None, None, 5),
    ),
    "Gut": _gut,
}


def others():
    wheat, hiv = (_read(file).columns for file in ("wheat_yields.csv", "hiv_resistance.csv"))
    return {f"Wheat `{name}`": (_wheat, name) for name in wheat if name != "yield1"} | {
        f"HIV `{name}`": (_hiv, name) for name in hiv if name != "AZT"
    }


def split(seed, name):
    X, y = MAIN[name]() if name in MAIN else others()[name][0](others()[name][1])
    X, y = np.asarray(X, float), np.asarray(y, float)
    train, test = np.split(own_generator(seed).permutation(len(y)), [round(0.7 * len(y))])
    return X[train], y[train], X[test], y[test]


def own_trial(seed, name):
    X, y, new, truth = split(seed, name)
    model = CopulaSuSiE().fit(X, y)
    return {
        "ours": model.score(new, truth),
        "estimate": r2_score(y, model._model.fit.curves["left_out"]),
        "covered": covers(*model.predict_interval(new).T, truth).mean(),
    }


def ridge_trial(seed, name):
    X, y, new, truth = split(seed, name)
    centre, scales = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    ridge = RidgeCV(np.geomspace(1e-2, 1e6, 41)).fit((X - centre) / scales, y)
    return {"ridge": r2_score(truth, ridge.predict((new - centre) / scales))}


def lasso_trial(seed, name):
    X, y, new, truth = split(seed, name)
    lowest = 1e-2 if X.shape[1] > len(X) else 1e-3
    return {"lasso": r2_score(truth, lasso_cv_predictions(X, y, new, lowest=lowest, count=30)[0])}


def tables(runs):
    found = {
        name: pd.concat(
            [
                runs(each, stream, SMALL_SPLITS if name in SMALL else SPLITS, name=name).mean()
                for each in (own_trial, lasso_trial, ridge_trial)
            ]
        )
        for stream, name in enumerate([*MAIN, *others()], 570)
    }
    rows = []
    for name, row in found.items():
        scores = (f"{row[key]:.2f}" for key in ("ours", "lasso", "ridge"))
        rows.append([name, *scores, f"{100 * row['covered']:.0f}", f"{row['estimate']:.2f}"])
    header = ["Held-out R²", "Ours", "`LassoCV`", "`RidgeCV`"]
    yield (
        "signals-held-out",
        markdown_table([*header, "90% intervals cover, %", "Our own estimate"], rows),
    )
