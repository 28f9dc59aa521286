"""The accuracy that a run reports: for random labels, and beside that in fresh samples."""

from functools import cache

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies import held_out
from benchmarks.studies.data import FOLDER, own_generator
from benchmarks.studies.designs import Labelled
from benchmarks.studies.trials import mean

RUNS, SPLITS, SMALL_SPLITS = 100, 4, 20
MODELS = ("lasso", "signals")
# Neither plays a part in accuracy.
QUICK = {"infer": "none", "background": "whole"}


@cache
def p53():
    return pd.read_csv(FOLDER / "p53.csv.gz", index_col=0)


def random_trial(seed, table):
    if table == "p53":
        data = p53().assign(p53=own_generator(seed).permutation(p53()["p53"]))
        result = cd.fit(data, "p53", **QUICK)
    else:
        study = Labelled(table).draw(seed)
        data = pd.DataFrame(study.X).add_prefix("f").assign(**study.variables)
        result = cd.fit(data, "y", group="donor", **study.options, **QUICK)
    found = result.accuracy.set_index("model")[["value", "ci_low", "ci_high"]].stack().to_dict()
    return found | {"tuned": result.info["held_out"]["lasso"].get("auc", np.nan)}


def random_tables(runs):
    rows = []
    for stream, (table, title) in enumerate(
        {"p53": "p53, permuted", "HMP2": "HMP2, by person"}.items(), 840
    ):
        found = runs(random_trial, stream, RUNS, table=table)
        for model in MODELS:
            value, low, high = (found[model, key] for key in ("value", "ci_low", "ci_high"))
            holds, width = ((low <= 0.5) & (high >= 0.5)).mean(), (high - low).median()
            tuned = f"{found['tuned'].mean():.2f}" * (model == "lasso")
            rows.append(
                [
                    title,
                    f"`{model}`",
                    f"{mean(value):.3f}",
                    f"{100 * holds:.0f}",
                    f"{width:.2f}",
                    tuned,
                ]
            )
    header = ["Random labels", "Model", "Mean AUC", "Interval holds 0.5, %", "Median width"]
    yield "random-labels", markdown_table([*header, "Tuned AUC, where it has one"], rows)


def fresh_trial(seed, name):
    X, y, new, truth = held_out.split(seed, name)
    old, new = (pd.DataFrame(x).add_prefix("f").assign(y=v) for x, v in ((X, y), (new, truth)))
    result, found = cd.fit(old, "y", **QUICK), {}
    for model in MODELS:
        (row,) = result.accuracy.query("model == @model and measure == 'r2'").itertuples()
        fresh = result.predict(new, model=model, response="y").attrs["accuracy"][0]["value"]
        found |= {(model, "reported"): row.value, (model, "fresh"): fresh}
    return found


def fresh_tables(runs):
    found = {
        name: runs(
            fresh_trial, stream, SMALL_SPLITS if name in held_out.SMALL else SPLITS, name=name
        ).mean()
        for stream, name in enumerate([*held_out.MAIN, *held_out.others()], 842)
    }
    table = pd.DataFrame(found).T
    # The other traits of one table say the same.
    shown = table.loc[list(held_out.MAIN)]
    shown.loc[f"Mean of all {len(table)}"] = table.mean()
    rows = [
        [name, *(f"{row[model, 'reported']:.3f}; {row[model, 'fresh']:.3f}" for model in MODELS)]
        for name, row in shown.iterrows()
    ]
    yield "fresh-samples", markdown_table(["R²: reported; fresh", "Lasso", "Signal model"], rows)
