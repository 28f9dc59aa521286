"""How `outputs.tar.xz` was made, by release 0.3. Once that is released, never make it again.

The archive has simulated inputs, runs of format 3 with batches, groups, genotypes, a kinship,
classes and a joint fit, and `answers.json`: what the release itself answered on opening each. The
tests put the same questions to today's code, through the functions here.
"""

import contextlib
import json
import pickle
import runpy
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import copuladask as cd

_EARLIER = runpy.run_path(str(Path(__file__).resolve().parents[1] / "0.2" / "make.py"))
read, plain, fitted_names = (_EARLIER[name] for name in ("read", "plain", "fitted_names"))

RUNS = {
    "both": {"response": "y", "group": "donor", "batch": "cohort", "covariates": ["age"]},
    "summed": {"response": "status", "group": "donor", "batch": "cohort", "per_total": True},
    "averaged": {"response": "trait", "group": "donor", "batch": "plate"},
    "survival": {"response": "time", "event": "event", "batch": "cohort"},
    "many": {"response": ["y", "status"], "group": "donor", "batch": "cohort"},
    "mapped": {"response": "grown", "annotations": "variants.csv", "batch": "cohort"},
    "related": {"response": "grown", "kinship": "kinship.csv", "batch": "cohort"},
    "classes": {"response": "kind", "batch": "cohort", "validate": "cohort", "signals": False},
    "joint": {"response": ["y", "trait"], "batch": "cohort", "joint": True, "l1_ratio": 0.5},
}
PICKLED = ["both", "averaged", "mapped", "classes"]


def table_of(response):
    return "genotypes.csv" if response == "grown" else "counts.csv"


def fit(name, out):
    return cd.fit(
        table_of(RUNS[name]["response"]), phenotypes="phenotypes.csv", **RUNS[name], out=out
    )


def result_answers(result):
    """What a result holds, under "stored", and what it works out, under "computed"."""
    stored = {"coefficients": result.coefficients, "signals": result.signals}
    stored |= {"batches": result._table("batches.tsv"), "counts": result.info["counts"]}
    stored |= {"background": result.info.get("background"), "accuracy": result.accuracy}
    # These have both a known batch and a new one.
    new, table = read("new.csv"), table_of(result.info["settings"]["response"])
    computed = {
        model: result.predict(table, phenotypes=new, model=model).iloc[::4]
        for model in ("lasso", "signals")[: 1 + result.info["settings"].get("signals", False)]
    }
    answers = {"stored": stored, "computed": computed, "notes": result.notes, "text": str(result)}
    if isinstance(result, cd.MultiResult):
        answers["each"] = {name: result_answers(result[name]) for name in result}
    for kind in ("model", "signal_model"):
        if (model := getattr(result, kind, None)) is not None:
            names = set(fitted_names(model)) - {"estimators_"}
            stored[kind] = {name: getattr(model, name) for name in sorted(names)}
    return plain(answers)


def write_inputs(donors=30, each=3, p=6):
    generator, donor = np.random.default_rng(0), np.repeat(np.arange(donors), each)
    n, levels = len(donor), generator.normal(size=(donors, p + 1))
    z, cohort = 0.7 * levels[donor] + 0.7 * generator.normal(size=(n, p + 1)), donor % 2
    ids = pd.Index([f"s{i}" for i in range(n)], name="sample")
    counts = np.round((100 + 400 * cohort[:, None]) * np.exp(0.5 * z[:, :p])).astype(int)
    pd.DataFrame(counts, ids, [f"g{j}" for j in range(p)]).to_csv("counts.csv")
    age, trait = generator.integers(20, 80, n), (levels[:, 2] + 0.2 * levels[:, p])[donor]
    columns = {
        "y": (z[:, 0] - z[:, 1] + age / 50 + 5 * cohort + 0.5 * z[:, p]).round(3),
        "trait": trait.round(3),
        "status": np.where(trait > np.median(trait), "case", "control"),
        "time": ((10 + 20 * cohort) * np.exp(z[:, 3] + 0.4 * z[:, p])).round(2),
        "event": 1 * (generator.random(n) < 0.7),
        "age": np.where(np.arange(n) % 20, age, np.nan),
        "donor": [f"d{number}" for number in donor],
        "cohort": np.array(["east", "west"])[cohort],
        "plate": np.where(np.arange(n) % 2, "one", "two"),
    }
    copies = generator.binomial(1, 0.5, (donors, 12))[donor] + generator.binomial(1, 0.4, (n, 12))
    names = pd.Index([f"rs{j}" for j in range(12)], name="feature")
    pd.DataFrame(copies, ids, names).to_csv("genotypes.csv")
    places = {"chromosome": np.repeat(["1", "2", "X"], 4), "position": 1000 * np.arange(1, 13)}
    pd.DataFrame(places, names).to_csv("variants.csv")
    pd.DataFrame((donor[:, None] == donor) / 2 + np.eye(n) / 2, ids, ids).to_csv("kinship.csv")
    columns["grown"] = (copies[:, 1] - copies[:, 9] + 0.5 * z[:, p]).round(3)
    columns["kind"] = np.array(["red", "green", "blue"])[z[:, 2:5].argmax(axis=1)]
    phenotypes = pd.DataFrame(columns, ids)
    phenotypes.to_csv("phenotypes.csv")
    phenotypes.replace({"cohort": {"west": "south"}, "plate": {"two": "three"}}).to_csv("new.csv")


def write_outputs():
    answers = {"runs": {}, "results": {}}
    for name in RUNS:
        fit(name, f"runs/{name}")
        answers["runs"][name] = result_answers(cd.open_run(f"runs/{name}"))
    Path("pickles").mkdir()
    for name in PICKLED:
        Path(f"pickles/{name}.pickle").write_bytes(pickled := pickle.dumps(fit(name, None)))
        answers["results"][name] = result_answers(pickle.loads(pickled))
    Path("answers.json").write_text(json.dumps(answers))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cd.DataWarning)
    archive = Path(__file__).resolve().with_name("outputs.tar.xz")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        write_outputs()
        with tarfile.open(archive, "w:xz") as tar:
            for path in sorted(Path().iterdir()):
                tar.add(path)
