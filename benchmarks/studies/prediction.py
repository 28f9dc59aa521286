"""Held-out error on real tables, and the coverage of prediction intervals."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from benchmarks.harness import DOCS, markdown_table
from benchmarks.studies.baselines import lasso_cv_predictions
from benchmarks.studies.data import Design, own_generator, real_table
from benchmarks.studies.planting import TIED
from benchmarks.studies.trials import covers, mean
from copuladask import CopulaLasso, CopulaLassoCV

TRAINING_ROWS = {"crime": 70, "riboflavin": 50, "eyedata": 84}
PAPER_VARIABLES = ["PctFam2Par", "PctKidsBornNeverMar", "PctPersOwnOccup", "PctSameHouse85"]
DESIGNS = [
    Design("paper", 150, 50, 10),
    Design("ar1", 200, 100, 5, 0.5),
    Design("ar1", 100, 500, 5, 0.5),
    Design("block", 200, 200, 8, 0.7),
]
MODELS = {
    "Cross-validated": CopulaLassoCV,
    "`alpha=0.1`": lambda: CopulaLasso(0.1),
    "`alpha=0.2`": lambda: CopulaLasso(0.2),
}
NEW_ROWS = 200


def split_trial(seed, name):
    frame, y = real_table(name)
    X = frame.to_numpy()
    train, test = np.split(own_generator(seed).permutation(len(y)), [TRAINING_ROWS[name]])
    model = CopulaLassoCV().fit(X[train], y[train])
    predicted = {
        "copula": model.predict(X[test]),
        "lasso": lasso_cv_predictions(X[train], y[train], X[test])[0],
    }
    if name == "crime":
        predicted["raw"] = lasso_cv_predictions(X[train], y[train], X[test], standardise=False)[0]
    return {key: np.sqrt(np.mean((values - y[test]) ** 2)) for key, values in predicted.items()} | {
        "covered": covers(*model.predict_interval(X[test]).T, y[test]).mean(),
        "selected": set(frame.columns[model.coef_ != 0]),
        "observed": y[test],
        "predicted": predicted,
    }


def path_trial(seed):
    """Give the place at which each feature enters the path of the whole crime table."""
    X, y = real_table("crime")
    model = CopulaLassoCV().fit(X, y)
    active = model.coef_path_ != 0
    steps = np.where(active.any(axis=1), active.argmax(axis=1), np.inf)
    return {
        "place": {
            X.columns[j]: 1 + (steps < steps[j]).sum() for j in np.flatnonzero(active.any(1))
        },
        "selected": set(X.columns[model.coef_ != 0]),
    }


def interval_trial(seed, design):
    data, row = replace(design, n=design.n + NEW_ROWS).draw(seed), {}
    for name, make in MODELS.items():
        try:
            model = make().fit(data.X[: design.n], data.y[: design.n])
        except ValueError as error:
            if "alpha" not in str(error):
                raise
            row[name] = np.nan  # The path runs away before this penalty.
        else:
            ends = model.predict_interval(data.X[design.n :])
            row[name] = covers(*ends.T, data.y[design.n :]).mean()
    return row


def draw_crime(split, path):
    names = {
        "copula": "Copula Lasso",
        "lasso": "Lasso, standardised columns",
        "raw": "Lasso, raw columns",
    }
    figure = Figure(figsize=(9.6, 3.5), layout="constrained")
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    for ax, (key, name) in zip(axes, names.items(), strict=True):
        middle = split["observed"].mean()
        ax.axline((middle, middle), slope=1, color="0.6", lw=1)
        ax.scatter(split["observed"], split["predicted"][key], s=18, color="#0072b2")
        ax.set_title(f"{name}\nRMSE {split[key]:.2f}", fontsize=10)
        ax.set_xlabel("Observed, % of women divorced")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Predicted")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _errors(splits):
    rows = []
    for name, found in splits.items():
        copula, lasso = mean(found["copula"]), mean(found["lasso"])
        published = " [1.38]" if name == "crime" else ""
        raw = f"; raw columns {mean(found['raw']):.3f} [3.28]" if name == "crime" else ""
        rows.append(
            [
                f"{name.capitalize()}, {TRAINING_ROWS[name]} and {len(found['observed'][0])}",
                f"{copula:.3f}{published}",
                f"{lasso:.3f}{raw}",
                f"{mean(found['copula'] - found['lasso']):.3f}",
                f"{found['copula'].median():.3f}, {found['lasso'].median():.3f}",
                f"{(found['copula'] < found['lasso']).sum()} of {len(found)}",
                mean(found["covered"]).percent,
            ]
        )
    header = ["Table, rows fitted and held out", "Copula RMSE", "`LassoCV` RMSE", "Difference"]
    return markdown_table([*header, "Medians", "Copula wins", "90% intervals cover, %"], rows)


def _variables(whole, splits):
    rows = [
        [
            f"`{name}`",
            whole["place"].get(name, "**not on the path**"),
            "yes" if name in whole["selected"] else "no",
            f"{sum(name in selected for selected in splits['selected'])} of {len(splits)}",
        ]
        for name in PAPER_VARIABLES
    ]
    chosen = f"Among the {len(whole['selected'])} selected"
    return markdown_table(["Variable", "Order of entry", chosen, "Splits that select it"], rows)


def _interval_row(design, found):
    shares = {name: mean(found[name].dropna()) for name in MODELS}
    refused = found.isna().sum()
    cells = [
        share.percent + (f" ({refused[name]} refused)" if refused[name] else "")
        for name, share in shares.items()
    ]
    return [design, *cells]


def tables(runs):
    splits = {
        name: runs(split_trial, stream, 100, name=name)
        for stream, name in enumerate(TRAINING_ROWS, 40)
    }
    yield "held-out", _errors(splits)
    yield "variables", _variables(runs(path_trial, 43, 1).iloc[0], splits["crime"])
    if not runs.quick:
        draw_crime(splits["crime"].iloc[0], DOCS / "images" / "crime.png")
    rows = [
        _interval_row(design, runs(interval_trial, stream, 200, design=design))
        for stream, design in enumerate(DESIGNS, 44)
    ]
    yield "prediction", markdown_table(["Design (n, p, s)", *MODELS], rows)


def planted_trial(seed, design):
    data = design.draw(seed)
    test, train = np.split(np.random.default_rng([seed, 3]).permutation(len(data.y)), [NEW_ROWS])
    model = CopulaLassoCV().fit(data.X[train], data.y[train])
    return {
        "covered": covers(*model.predict_interval(data.X[test]).T, data.y[test]).mean(),
        "r2": model.score(data.X[test], data.y[test]),
    }


def real_tables(runs):
    found = [
        runs(planted_trial, stream, 50, design=design)
        for stream, design in enumerate(TIED.values(), 205)
    ]
    rows = [
        ["Covered, %", *(mean(each["covered"]).percent for each in found)],
        ["R², of a possible 0.5", *(f"{mean(each['r2']):.2f}" for each in found)],
    ]
    yield "prediction-real", markdown_table(["", *TIED], rows)
