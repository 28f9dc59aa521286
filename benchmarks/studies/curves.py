"""Curved effects: false curves where all is straight, and the power and band for a U shape."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import own_generator
from benchmarks.studies.planting import Planted, normal_scores
from benchmarks.studies.trials import mean

QUICKLY = {"curves": True, "infer": "none", "validate": "none", "folds": 3}


def fitted(X, y, **more):
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, **more)
    return cd.fit(table, "y", event="event" if more else (), **QUICKLY)


def seen_as(kind, latent, random):
    """Give a latent response as it is seen, and any events."""
    if kind == "censored":
        ends = np.quantile(latent, 0.5) + random.normal(size=len(latent))
        return np.exp(np.minimum(latent, ends)), {"event": 1 * (latent <= ends)}
    cuts = {"continuous": None, "binary": 0.5, "10% cases": 0.9}
    return (latent if cuts[kind] is None else 1 * (latent > np.quantile(latent, cuts[kind]))), {}


def straight(seed, design, kind):
    """Fit straight effects; then add a U shape, or dominance, that is a tenth of the variance."""
    data, random = design.draw(seed), own_generator(seed + 1)
    y, more = seen_as(kind, data.y, random)
    curves = fitted(data.X, y, **more).curves
    found = {"false": (curves["curve_p_adjusted"] < 0.05).any(), "power": np.nan}
    if seed % 4 == 0:
        at = random.choice(np.flatnonzero(curves["curve_p"].notna() & (data.coef == 0)))
        z = normal_scores(data.X[:, at])
        bend = z**2 - np.polyval(np.polyfit(z, z**2, 1), z)
        y, more = seen_as(kind, np.sqrt(0.9) * data.y + np.sqrt(0.1) * bend / bend.std(), random)
        found["power"] = 1.0 * (
            fitted(data.X, y, **more).curves["curve_p_adjusted"].iloc[at] < 0.05
        )
    return found


def u_shape(seed, n=500, p=2000):
    """Plant a U shape of a tenth of the variance, beside four straight causes of a tenth each."""
    random = own_generator(seed)
    Z = lfilter([np.sqrt(0.75)], [1, -0.5], random.normal(size=(n, p + 20)))[:, 20:]
    curved, *others = random.choice(p, 5, replace=False)

    def effect(z):
        return np.sqrt(0.05) * (z**2 - 1)

    y = (
        effect(Z[:, curved])
        + np.sqrt(0.1) * Z[:, others].sum(axis=1)
        + np.sqrt(0.5) * random.normal(size=n)
    )
    result, name = fitted(np.exp(Z), np.exp(y)), f"x{curved}"
    points = result._table("curve_points.tsv").query("feature == @name")
    truth = (effect(np.log(points["value"])) - effect(Z[:, curved]).mean()) / y.std()
    row = result.curves.loc[name]
    return {
        "found": row["curve_p_adjusted"] < 0.05,
        "named": row["shape"] == "U-shaped",
        "held": 1.0 * truth.between(points["low"], points["high"]).all() if len(points) else np.nan,
    }


DESIGNS = [
    (Planted("Rat eye"), "continuous"),
    (Planted("Communities", 600), "continuous"),
    (Planted("PBMC"), "continuous"),
    (Planted("Mice", 900, s=2), "continuous"),
    (Planted("Communities", 600), "binary"),
    (Planted("Riboflavin", s=2), "binary"),
    (Planted("Communities", 1000, s=1), "10% cases"),
    (Planted("Mice", 900, s=1), "10% cases"),
    (Planted("PBMC", s=2), "censored"),
    (Planted("Communities", 600, s=1), "censored"),
]


def tables(runs):
    rows = []
    for stream, (design, kind) in enumerate(DESIGNS, 950):
        trials = runs(straight, stream, 60, design=design, kind=kind)
        rows.append(
            [design, kind, mean(trials["false"]).percent, f"{100 * trials['power'].mean():.0f}"]
        )
    header = ["Table", "Response", "Runs with a false curve, %", "Power, %"]
    yield "curves", markdown_table(header, rows)
    trials = runs(u_shape, 960, 60)
    shares = [mean(trials[name].dropna()).percent for name in ("found", "named", "held")]
    header = ["Found, %", "Called U-shaped, %", "The band holds the whole curve, %"]
    yield "curves-u", markdown_table(header, [shares])
