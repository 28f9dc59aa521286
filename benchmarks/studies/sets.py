"""Tests of several coefficients at once: gene sets, needed sets and contrasts."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

import copuladask as cd
from benchmarks.harness import ROOT, markdown_table
from benchmarks.studies.data import FOLDER, Design, own_generator
from benchmarks.studies.planting import columns_of, is_common, normal_scores, plant, standardised
from benchmarks.studies.trials import covers, mean
from copuladask.methods.background.model import Background, BackgroundOptions
from copuladask.methods.multiplicity import adjust
from copuladask.methods.prepared import prepare
from copuladask.methods.sets.against_background import against_background
from copuladask.study.gene_sets import match_gene_sets
from copuladask.study.response import as_problem


@cache
def expression(name):
    """Give a table's normal scores, its Hallmark sets, its leading axes, and any labels."""
    if name == "p53":
        frame = pd.read_csv(FOLDER / "p53.csv.gz", index_col=0)
        labels = 1.0 * (frame.pop("p53") == "MUT").to_numpy()
        X, described = frame.to_numpy(), pd.DataFrame(index=frame.columns)
    else:
        X, described = columns_of(name), pd.read_csv(FOLDER / "nci60_probes.csv.gz", index_col=0)
        labels = 1.0 * (np.arange(len(X)) % 2)
    scores = normal_scores(X)
    axes = standardised(np.linalg.svd(scores, full_matrices=False)[0][:, :5])
    return scores, match_gene_sets(FOLDER / "hallmark.gmt", described).sets, axes, labels


def drawn(seed, table, kind):
    """Give the features, the response, and the set that matters or None."""
    random, (X, sets, axes, labels) = own_generator(seed), expression(table)
    noise, chosen = random.normal(size=len(X)), random.integers(len(sets))
    members = sets.members[chosen]
    if kind == "permuted":
        return X, random.permutation(labels), None
    if kind == "factor":
        return X, standardised(axes @ random.normal(size=5)) + noise, None
    if kind == "causes":
        causes = random.choice(members, min(20, len(members)), replace=False)
        return X, 2 * standardised(X[:, causes].sum(axis=1)) + noise, chosen
    X, y = X.copy(), random.permutation(labels)
    changed = random.choice(members, len(members) // 3, replace=False)
    signs = random.choice([-1, 1], len(changed)) if kind == "both ways" else np.ones(len(changed))
    X[:, changed] += 0.6 * np.outer(y, signs)
    return X, y, chosen


def outcome(p_values, chosen):
    is_found = adjust(p_values, "holm", len(p_values)) < 0.05
    return is_found.any() if chosen is None else is_found[chosen]


def enrichment(seed, table, kind):
    """Test the sets as a run does, without its Lasso."""
    X, y, chosen = drawn(seed, table, kind)
    problem = as_problem(X, y, None)[0]
    with prepare(problem) as prepared:
        background = Background(prepared, problem, BackgroundOptions())
        found = against_background(background, expression(table)[1])
    return {"seed": seed, "ours": outcome(found.p_value, chosen)}


def camera(seeds, table, kind):
    """Give camera's outcomes, with its default correlation and with each set's own."""
    sets, chosen = expression(table)[1], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sets.txt").write_text(
            "".join(f"{' '.join(map(str, each + 1))}\n" for each in sets)
        )
        with Path(folder, "data.bin").open("wb") as file:
            for seed in seeds:
                X, y, own = drawn(seed, table, kind)
                np.append(y, X).tofile(file)
                chosen.append(own)
        sizes = map(str, (*X.shape, len(seeds)))
        subprocess.run(["Rscript", ROOT / "benchmarks/camera.R", folder, *sizes], check=True)
        p_values = np.fromfile(Path(folder, "p.bin")).reshape(len(seeds), 2, -1)
    return np.array(
        [[outcome(p, own) for p in pair] for pair, own in zip(p_values, chosen, strict=True)]
    )


KINDS = {
    "permuted": "False: permuted labels",
    "factor": "False: a hidden factor",
    "one way": "Power: a third of a set rises in cases",
    "both ways": "Power: a third rises or falls",
    "causes": "Power: 20 members are causes",
}


def enrichment_tables(runs):
    rows = []
    for number, table in enumerate(("p53", "NCI-60")):
        for stream, (kind, title) in enumerate(KINDS.items(), 930 + 5 * number):
            trials = runs(
                enrichment,
                stream,
                200 if title.startswith("False") else 100,
                table=table,
                kind=kind,
            )
            theirs = camera(trials["seed"].tolist()[:50], table, kind)
            shares = (trials["ours"], *theirs.T)
            rows.append([table, title, *(f"{100 * np.mean(each):.0f}" for each in shares)])
    header = ["Table", "% of runs", "Ours", "`camera`", "`camera`, each set's correlation"]
    yield "gene-sets", markdown_table(header, rows)


@cache
def clusters():
    """Give 1,000 of the rat eye's probes, and their clusters."""
    X = columns_of("Rat eye")[:, :1000]
    labels = fcluster(linkage(normal_scores(X).T, "ward"), 60, "maxclust")
    return X, {label: np.flatnonzero(labels == label) for label in np.unique(labels)}


def needed(seed, table, n=900, p=2000, causes=5):
    """Plant causes, and test every set and each cause by itself."""
    random = own_generator(seed)
    if table == "Mice":
        whole = columns_of(table)
        start = random.integers(whole.shape[1] - p)
        X = whole[random.permutation(len(whole))[:n], start : start + p]
        sets = {at: np.arange(at, at + 40) for at in range(0, p, 40)}
    else:
        X, sets = clusters()
    support = random.choice(np.flatnonzero(is_common(X)), causes, replace=False)
    y = plant(X, support, random).y
    model = cd.CopulaLassoCV().fit(X, y)
    is_found = (model.test_sets(X, y, sets)["p_adjusted"] < 0.05).to_numpy()
    is_true = np.array([np.isin(each, support).any() for each in sets.values()])
    singly = model.infer(X, y, features=support)["p_adjusted"] < 0.05
    return {
        "false": (is_found & ~is_true).any(),
        "power": is_found[is_true].mean(),
        "single": singly.mean(),
    }


def contrasts(seed, design, correlation):
    """Give two correlated causes, among three others, and tell which intervals hold the truth."""
    random = own_generator(seed)
    if isinstance(design, Design):
        data = design.draw(seed)
        X, y, coef = data.X, data.y, data.coef
        pair = np.flatnonzero(coef)[:2]
    else:
        whole = columns_of(design)
        X = whole[:, random.choice(whole.shape[1], min(300, whole.shape[1]), replace=False)]
        X = X[random.permutation(len(X))[:300]]
        X = X[:, is_common(X)]
        likeness = np.corrcoef(normal_scores(X).T)
        pairs = np.argwhere((likeness > 0.6) & (likeness < 0.85))
        pair = pairs[random.integers(len(pairs))]
        others = random.choice(np.setdiff1d(np.arange(X.shape[1]), pair), 3, replace=False)
        _, y, coef = plant(X, np.append(pair, others), random)
        coef = coef / y.std()
    weights = np.zeros((2, X.shape[1]))
    weights[:, pair] = [[1, 1], [1, -1]]
    table = cd.CopulaLassoCV(correlation=correlation).fit(X, y).contrast(X, y, weights)
    held, truth = covers(table["ci_low"], table["ci_high"], weights @ coef), weights @ coef
    power = (table["p_value"] < 0.05).to_numpy()[np.abs(truth).argmax()]
    return {"sum": held[0], "difference": held[1], "power": power}


def tables(runs):
    rows = []
    for stream, (table, title) in enumerate(
        {"Mice": "Mice, windows of 40", "Rat eye": "Rat eye, 60 clusters"}.items(), 940
    ):
        trials = runs(needed, stream, 100, table=table, causes=5 if table == "Mice" else 3)
        rows.append([title, *(mean(trials[name]).percent for name in ("false", "power", "single"))])
    header = ["Sets", "Runs with a false set, %", "Power, %", "Power of single features, %"]
    yield "needed-sets", markdown_table(header, rows)

    rows, simulated = [], Design("ar1", 200, 200, 5, correlation=0.8, adjacent=True)
    cases = [(simulated, "kendall"), (simulated, "normal-scores"), ("Rat eye", "kendall")]
    for stream, (design, correlation) in enumerate([*cases, ("Rat eye", "normal-scores")], 942):
        trials = runs(contrasts, stream, 400, design=design, correlation=correlation)
        shares = (mean(trials[name]).percent for name in ("sum", "difference", "power"))
        rows.append([design, f"`{correlation}`", *shares])
    header = ["Table", "Measure", "Sum covered, %", "Difference covered, %", "Power, %"]
    yield "contrasts", markdown_table(header, rows)
