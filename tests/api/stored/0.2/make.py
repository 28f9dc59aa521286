"""How `outputs.tar.xz` was made, by release 0.2 (commit 2f35855). Never make it again.

The archive has simulated inputs, an example of everything that the release writes, and
`answers.json`: what the release itself answered on opening each. The tests put the same questions
to today's code, through the functions here.
"""

import contextlib
import json
import logging
import pickle
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import copuladask as cd

STUDY = {"data": "counts.csv", "phenotypes": "phenotypes.csv", "annotations": "genes.csv"}
RUNS = {
    "per-total": {"response": "y", "covariates": ["age", "site"], "per_total": True},
    "binary": {"response": "status", "covariates": ["age"]},
    "survival": {"response": "time", "event": "event", "covariates": ["site"]},
    "many": {"response": ["y", "y2", "flat", "status"], "covariates": ["site"]},
}
# Each is the run of that name, interrupted at the message that begins so.
UNFINISHED = {"per-total": "Looking for signals", "many": "Response 2 of"}
FITTED = (
    "alpha_ alphas_ background_share_ classes_ coef_ coef_path_ correlation_ feature_names_in_ "
    "n_features_in_ pip_ signals_"
)


def read(name):
    return pd.read_csv(name, index_col=0, float_precision="round_trip")


def fit(name, out):
    return cd.fit(**STUDY, **RUNS[name], out=out)


def write_intervals(out):
    X, y = read("counts.csv"), read("phenotypes.csv")["y"]
    return cd.CopulaLasso(0.1).fit(X, y).infer(X, y, out=out)


WRITERS = {
    "table.zarr": lambda out: cd.convert("study.gct", out),
    "tau.zarr": lambda out: cd.corr("counts.csv", out),
    "latent.zarr": lambda out: cd.latent_correlation(read("tied.csv"), ties="latent", out=out),
    "intervals": write_intervals,
}


def plain(value):
    """A value as JSON holds it."""
    if isinstance(value, pd.DataFrame):
        table = value.reset_index()
        return {"columns": plain(table.columns), **{str(c): plain(table[c]) for c in table}}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if pd.isna(value) else value


def model_answers(model, data, fitted=()):
    """What a model holds, under "stored", and what it works out, under "computed"."""
    names = {*fitted, *FITTED.split()}
    stored = {name: getattr(model, name) for name in sorted(names) if hasattr(model, name)}
    stored |= {"class": type(model).__name__, "params": model.get_params()}
    X = read(data).join(read("phenotypes.csv")[["age", "site"]]).iloc[:12]
    computed = {}
    for method in "predict", "predict_interval", "predict_proba":
        # Which methods apply depends on the response.
        with contextlib.suppress(AttributeError, cd.InputError):
            computed[method] = getattr(model, method)(X)
    return plain({"stored": stored, "computed": computed})


def table_answers(table):
    parts = table.to_pandas(), table.annotations, table.feature_annotations
    return plain(dict(zip(("values", "annotations", "feature_annotations"), parts, strict=True)))


def result_answers(result):
    stored = {"coefficients": result.coefficients, "signals": result.signals}
    if is_many := hasattr(result, "summary"):
        stored |= {"summary": result.summary, "responses": list(result)}
    new = read("counts.csv").iloc[:12]
    computed = {
        model: result.predict(new, phenotypes="phenotypes.csv", model=model)
        for model in ("lasso", "signals")
    }
    answers = {"stored": stored, "computed": computed, "notes": result.notes, "text": str(result)}
    if is_many:
        answers["each"] = {name: result_answers(result[name]) for name in result}
    else:
        answers["model"] = model_answers(result.model, "counts.csv", fitted_names(result.model))
    return plain(answers)


def fitted_names(model):
    return [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]


def write_inputs(n=70, p=8):
    generator = np.random.default_rng(0)
    ids = pd.Index([f"s{i}" for i in range(n)], name="sample")
    genes = pd.Index([f"g{j}" for j in range(p)], name="gene")
    z, noise = generator.normal(size=(n, p)), generator.normal(size=(5, n))
    z[:, 3] = z[:, 0] + 0.1 * z[:, 3]
    counts = pd.DataFrame(np.round(300 * np.exp(0.5 * z)).astype(int), ids, genes)
    counts.to_csv("counts.csv")
    counts.mask(generator.random((n, p)) < 0.08).to_csv("missing.csv")
    counts.assign(g1=(z[:, 1] > 0) * 1, g2=np.digitize(z[:, 2], [0, 1])).to_csv("tied.csv")
    age, site = generator.integers(20, 80, n), generator.choice(["east", "north", "west"], n)
    phenotypes = {
        "y": np.exp(z[:, 0] - z[:, 1] + age / 50 + (site == "west") + 0.5 * noise[0]).round(3),
        "y2": np.where(np.arange(n) % 10, z[:, 2] + 0.5 * noise[1], np.nan).round(3),
        "flat": 1,
        "status": np.where(z[:, 1] + 0.4 * noise[2] > 0, "case", "control"),
        "time": (10 * np.exp(z[:, 2] + 0.4 * noise[3])).round(2),
        "event": (noise[4] < 0.7) * 1,
        "age": age,
        "site": site,
    }
    pd.DataFrame(phenotypes, ids).to_csv("phenotypes.csv")
    described = pd.DataFrame(
        {"symbol": genes.str.upper(), "chromosome": ["1", "X"] * 4, "position": range(100, 108)},
        genes,
    )
    described.to_csv("genes.csv")
    lines = [["#1.3"], [p, n, 3, 2], ["id", *described, *ids]]
    lines += [[name, "na", "na", "na", *phenotypes[name]] for name in ("age", "site")]
    lines += [[gene, *described.loc[gene], *counts[gene]] for gene in genes]
    Path("study.gct").write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))


def fit_models():
    """Each estimator by name, with the table that it is fitted to."""
    phenotypes = read("phenotypes.csv")
    factors = [1] * 7 + [0]
    cases = {
        "lasso": (cd.CopulaLasso(0.1), "counts.csv", "y"),
        "lasso-binary": (cd.CopulaLasso(0.1), "counts.csv", "status"),
        "lasso-unpenalised": (cd.CopulaLasso(0.1, penalty_factor=factors), "counts.csv", "y"),
        "cv": (cd.CopulaLassoCV(alphas=6), "counts.csv", "y"),
        "cv-missing": (cd.CopulaLassoCV(alphas=6), "missing.csv", "y2"),
        "cv-binary": (cd.CopulaLassoCV(alphas=6), "counts.csv", "status"),
        "cv-latent": (cd.CopulaLassoCV(alphas=6, ties="latent"), "tied.csv", "y"),
        "susie": (cd.CopulaSuSiE(), "counts.csv", "y"),
        "susie-no-background": (cd.CopulaSuSiE(background=False), "counts.csv", "y"),
        "susie-binary": (cd.CopulaSuSiE(), "counts.csv", "status"),
        "susie-missing": (cd.CopulaSuSiE(covariates=["g7"]), "missing.csv", "y"),
    }
    for measure in "kendall", "spearman", "normal-scores":
        cases[f"cv-{measure}"] = cd.CopulaLassoCV(alphas=6, correlation=measure), "tied.csv", "y"
    return {
        name: (model.fit(read(data), phenotypes[response]), data)
        for name, (model, data, response) in cases.items()
    }


def interrupt(name, message):
    class Interrupter(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith(message):
                raise KeyboardInterrupt

    logger, handler = logging.getLogger("copuladask"), Interrupter()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    with contextlib.suppress(KeyboardInterrupt):
        fit(name, f"unfinished/{name}")
    logger.removeHandler(handler)
    assert not cd.status(f"unfinished/{name}").finished


def write_outputs():
    answers = {"models": {}, "runs": {}, "results": {}}
    models = fit_models()
    pickles = {"table": cd.read_table("study.gct")}
    for name in RUNS:
        result = fit(name, f"runs/{name}")
        answers["runs"][name] = result_answers(cd.open_run(f"runs/{name}"))
        if name != "many":
            models[f"of-{name}"] = result.model, "counts.csv"
    for name in "per-total", "survival":
        models[f"signals-of-{name}"] = cd.load(f"runs/{name}/model/signals"), "counts.csv"
    for name in "per-total", "many":
        result = fit(name, None)
        pickles[f"result-{name}"] = result
        answers["results"][name] = result_answers(pickle.loads(pickle.dumps(result)))
    for name, (model, data) in models.items():
        model.save(f"models/{name}")
        pickles[name] = model
        answers["models"][name] = {
            "data": data,
            "saved": model_answers(cd.load(f"models/{name}"), data, fitted_names(model)),
            "pickled": model_answers(model, data, fitted_names(model)),
        }
    for name, message in UNFINISHED.items():
        interrupt(name, message)
    for name, write in WRITERS.items():
        write(name)
    pickles["status"] = cd.status("runs/binary")
    answers["table"] = table_answers(cd.read_table("table.zarr"))
    answers["pickled table"] = table_answers(pickles["table"])
    answers["intervals"] = plain(write_intervals("intervals"))
    answers["tau.zarr"] = plain(np.asarray(cd.kendall_tau(read("counts.csv"))))
    answers["latent.zarr"] = plain(np.asarray(WRITERS["latent.zarr"]("latent.zarr")))
    Path("pickles").mkdir()
    for name, value in pickles.items():
        Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps(value))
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
