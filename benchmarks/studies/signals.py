"""Credible sets for signals planted on real tables, beside susieR and the de-biased test."""

import json
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.harness import ROOT, markdown_table
from benchmarks.studies.data import own_generator
from benchmarks.studies.planting import columns_of, is_common, normal_scores, standardised
from benchmarks.studies.trials import mean, ratio
from copuladask import CopulaLassoCV, CopulaSuSiE

RUNS, PEER_RUNS = 100, 25


@dataclass(frozen=True)
class Scene:
    """Up to n rows and p neighbouring columns of a table, near copies and all, and s signals."""

    table: str
    n: int
    p: int
    s: int
    r_squared: float = 0.3
    structure: str = ""  # "polygenic", or "factor": a mix of the first principal components
    structure_share: float = 0.3
    cases: float = 0.0  # the share of the upper class, if the response is to be binary
    missing: float = 0.0

    def draw(self, seed):
        generator, whole = own_generator(seed), columns_of(self.table)
        rows = np.sort(generator.permutation(len(whole))[: self.n])
        start = generator.integers(max(whole.shape[1] - self.p, 0) + 1)
        X = whole[rows, start : start + self.p].astype(float)
        X = X[:, np.ptp(X, axis=0) > 0]
        support = generator.choice(np.flatnonzero(is_common(X)), self.s, replace=False)
        y, left = np.zeros(len(X)), 1.0
        if self.s:
            effects = normal_scores(X[:, support]) @ generator.choice([-1, 1], self.s)
            y, left = np.sqrt(self.r_squared) * standardised(effects), left - self.r_squared
        if self.structure:
            y += np.sqrt(self.structure_share) * standardised(self._structure(X, generator))
            left -= self.structure_share
        y += np.sqrt(left) * generator.standard_normal(len(X))
        X[generator.random(X.shape) < self.missing] = np.nan
        return X, 1.0 * (y > -ndtri(self.cases)) if self.cases else y, support

    def _structure(self, X, generator):
        Z = standardised(X)
        if self.structure == "polygenic":
            return Z @ generator.standard_normal(Z.shape[1])
        axes = generator.standard_normal((len(Z), 8))
        for _ in range(4):
            axes = np.linalg.qr(Z @ (Z.T @ axes))[0]
        return axes[:, :3] @ generator.standard_normal(3)

    def __str__(self):
        return f"{self.table} ({self.n:,}, {self.p:,}, {self.s})"


SCENES = [
    Scene("Mice", 600, 5000, 5),
    Scene("Wheat", 599, 1279, 5),
    Scene("Rat eye", 120, 3000, 3, 0.5),
    Scene("HIV", 600, 228, 5),
]
VARIANTS = {
    "Alone": {},
    "Polygenic part": {"structure": "polygenic"},
    "Hidden factor": {"structure": "factor"},
    "Binary response": {"cases": 0.5},
    "One case in ten": {"cases": 0.1, "s": 2, "r_squared": 0.5},
    "10% missing": {"missing": 0.1},
}
NULLS = {
    "Noise": {},
    "Polygenic part": {"structure": "polygenic"},
    "Hidden factor": {"structure": "factor"},
    "Noise, one case in twenty": {"cases": 0.05},
}


def sets_of(model):
    return [members.to_numpy() for _, members in model.signals_.groupby("signal")["feature"]]


def judged(sets, support):
    found = np.concatenate([np.empty(0, int), *sets])
    return {
        "sets": len(sets),
        "true": sum(np.isin(members, support).any() for members in sets),
        "found": np.isin(support, found).sum(),
        "sizes": [len(members) for members in sets],
    }


def trial(seed, scene, background="whole", **settings):
    X, y, support = scene.draw(seed)
    model = CopulaSuSiE(background=background, **settings).fit(X, y)
    return judged(sets_of(model), support) | {"background": model.background_share_}


def susie_r(Z, y, *prior_variances):
    """Give susieR's sets and probabilities; with its defaults, or with these effects' priors."""
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([y, Z.T]).tofile(Path(folder, "data.bin"))
        arguments = ROOT / "benchmarks" / "susie.R", folder, *Z.shape, *prior_variances
        done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, check=True)
        sets = [np.array(members) for members in json.loads(done.stdout)]
        return sets, np.fromfile(Path(folder, "pip.bin"))


def peer_trial(seed, scene):
    X, y, support = scene.draw(seed)
    sets = susie_r(normal_scores(X), normal_scores(y))[0]
    # Testing only what the Lasso selects keeps this affordable; Holm still counts every feature.
    table = CopulaLassoCV().fit(X, y).infer(X, y, features="selected")
    holm = table.index[table["p_adjusted"] < 0.05]
    extra = {"holm": np.isin(support, holm).sum(), "holm false": not np.isin(holm, support).all()}
    return judged(sets, support) | extra


def _cells(found, scene):
    held = ratio(found["true"], found["sets"]).percent if found["sets"].any() else "no set"
    sizes = pd.Series(found["sizes"].sum(), dtype=float)
    return held, f"{found['found'].mean() / scene.s:.2f}", f"{sizes.median():g}"


def tables(runs):
    rows, stream = [], 500
    for name, changes in VARIANTS.items():
        for scene in (replace(scene, **changes) for scene in SCENES):
            found, stream = runs(trial, stream, RUNS, scene=scene), stream + 1
            held, power, size = _cells(found, scene)
            first = name if scene.table == SCENES[0].table else ""
            rows.append([first, scene, held, power, size, f"{found['background'].mean():.2f}"])
    header = ["Response", "Table (n, p, s)", "Sets with a signal, %", "Power"]
    yield "signals", markdown_table([*header, "Median size", "Background share"], rows)


def null_tables(runs):
    rows, stream, scenes = [], 530, [*SCENES, Scene("PBMC", 600, 765, 0)]
    for name, changes in NULLS.items():
        rows.append([name])
        for scene in (replace(scene, s=0, **changes) for scene in scenes):
            share, stream = mean(runs(trial, stream, RUNS, scene=scene)["sets"] > 0), stream + 1
            rows[-1].append(share.percent)
    header = ["Runs with any set, %", *(scene.table for scene in scenes)]
    yield "signals-null", markdown_table(header, rows)


LEFT_OUT = {
    "Alone": SCENES,
    "Polygenic part": [replace(scene, structure="polygenic") for scene in SCENES],
    "Polygenic part only": [replace(scene, s=0, structure="polygenic") for scene in SCENES],
}
# These find few sets, so their rates need more runs.
LEFT_OUT_AT_LENGTH = {
    "Hidden factor only": [
        Scene(table, n, p, 0, structure="factor")
        for table, n, p in (
            ("TCGA proteins", 1000, 120),
            ("Rat eye", 120, 3000),
            ("PBMC", 600, 765),
            ("NCI-60", 59, 3000),
        )
    ],
    "Few samples": [Scene("NCI-60", 59, 3000, 1, 0.5), Scene("Riboflavin", 71, 3000, 2, 0.6)],
}


def left_out_trial(seed, scene):
    """Judge the default's sets, which leave out clusters here, and the distinct ones apart."""
    X, y, support = scene.draw(seed)
    signals = CopulaSuSiE().fit(X, y).signals_
    found = {}
    for name, rows in (("all", signals), ("distinct", signals[signals["distinct"]])):
        sets = [members.to_numpy() for _, members in rows.groupby("signal")["feature"]]
        found |= {f"{name} {key}": value for key, value in judged(sets, support).items()}
    return found


def left_out_tables(runs):
    rows, stream = [], 830
    for name, scenes in (LEFT_OUT | LEFT_OUT_AT_LENGTH).items():
        for scene in scenes:
            count = RUNS if name in LEFT_OUT_AT_LENGTH else PEER_RUNS
            found, stream = runs(left_out_trial, stream, count, scene=scene), stream + 1
            rows.append([name if scene is scenes[0] else "", scene])
            for kind in ("all", "distinct"):
                sets, true, power = (found[f"{kind} {key}"] for key in ("sets", "true", "found"))
                held = (
                    f"{true.sum()} of {sets.sum()} true; power {power.mean() / (scene.s or 1):.2f}"
                )
                rows[-1].append(held if scene.s else f"in {(sets > 0).sum()} of {len(sets)} runs")
    header = ["Response", "Table (n, p, s)", "All sets", "Distinct sets"]
    yield "signals-left-out", markdown_table(header, rows)


def limit_trial(seed, scene):
    """Plant one effect of the size that a fit to noise says it would find."""
    model = CopulaSuSiE(background="whole").fit(*replace(scene, s=0).draw(seed)[:2])
    share = model._model.fit.facts["detectable_share"]
    return trial(seed, replace(scene, s=1, r_squared=share)) | {"share": share}


def limit_tables(runs):
    rows = [["Share of variance that a run names, %"], ["Runs that find such an effect, %"]]
    for stream, scene in enumerate(SCENES, 555):
        found = runs(limit_trial, stream, RUNS, scene=scene)
        rows[0].append(f"{100 * found['share'].mean():.1f}")
        rows[1].append(mean(found["found"]).percent)
    yield "signals-limits", markdown_table(["", *(scene.table for scene in SCENES)], rows)


def peer_tables(runs):
    rows, stream = [], 500
    for name in list(VARIANTS)[:3]:
        for scene in (replace(scene, **VARIANTS[name]) for scene in SCENES):
            ours, found = (
                runs(each, stream, PEER_RUNS, scene=scene) for each in (trial, peer_trial)
            )
            holm = (
                f"{found['holm'].mean() / scene.s:.2f}",
                f"{found['holm false'].sum()} of {len(found)}",
            )
            cells = (", ".join(_cells(each, scene)) for each in (ours, found))
            rows.append(
                [name if scene.table == SCENES[0].table else "", scene.table, *cells, *holm]
            )
            stream += 1
    header = ["Response", "Table", "Ours: true %, power, size", "`susieR` 0.12: the same"]
    yield (
        "signals-peers",
        markdown_table([*header, "Holm's power", "Holm's runs with a false finding"], rows),
    )
