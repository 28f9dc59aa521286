"""Coverage with genotypes, zeros, a binary response and missing values."""

import pandas as pd

from benchmarks.harness import markdown_table
from benchmarks.studies import rare, scoring
from benchmarks.studies.coverage import score
from benchmarks.studies.data import Design
from benchmarks.studies.trials import mean
from copuladask import CopulaLassoCV

_BOTH = {"response": "binary", "missing": 0.1}
KINDS = {
    "Genotypes": {"margins": "genotype"},
    "70% zeros": {"margins": "zero-inflated"},
    "Mixed": {"margins": "mixed"},
    "Binary y": {"response": "binary"},
    "10% missing": {"missing": 0.1},
    "Genotypes, binary y, missing": {"margins": "genotype", **_BOTH},
    "Mixed, binary y, missing": {"margins": "mixed", **_BOTH},
    "Adjacent: genotypes": {"margins": "genotype", "adjacent": True},
    "Adjacent: mixed, binary y, missing": {"margins": "mixed", "adjacent": True, **_BOTH},
}


def design_of(kind, correlation):
    return Design("ar1", 800, 60, 5, correlation, **KINDS[kind])


def trial(seed, design, ties):
    data = design.draw(seed)
    model = CopulaLassoCV(ties=ties).fit(data.X, data.y)
    return score(model.infer(data.X, data.y, adjust="bh"), data.coef)


def tables(runs):
    rows = []
    cases = [(kind, correlation) for kind in KINDS for correlation in (0.5, 0.8)]
    for stream, (kind, correlation) in enumerate(cases, 50):
        design = design_of(kind, correlation)
        found = runs(trial, stream, 120, design=design, ties="latent")
        plain = runs(trial, stream, 30, design=design, ties="tau-b")
        real = mean(found["non-zero"])
        rows.append(
            [
                kind,
                correlation,
                len(found),
                real.percent,
                mean(found["zero"]).percent,
                f"{scoring.median_length(found['lengths']):.2f}",
                mean(found["false"]).percent,
                mean(plain["non-zero"]).percent,
            ]
        )
    header = ["Data", "ρ", "Runs", "Non-zero, %", "Zero, %", "Median length"]
    yield "ties", markdown_table([*header, "FDR, %", "`tau-b`: non-zero, %"], rows)


def rare_trial(seed, **settings):
    return scoring.outcome(rare.draw(seed, 5), **settings)


def warning_tables(runs):
    """Set the warnings of "latent", which is sound here, beside what the default gets wrong."""
    cases = [
        (kind, scoring.trial, [{"design": design_of(kind, rho)} for rho in (0.5, 0.8)])
        for kind in KINDS
    ]
    rows = []
    for stream, (name, function, variants) in enumerate(
        [*cases, ("Rare columns", rare_trial, [{}])], 210
    ):
        latent, default = (
            pd.concat(
                runs(function, stream, 100 // len(variants), **each, **settings)
                for each in variants
            )
            for settings in (scoring.LATENT, {})
        )
        shares = latent["warned"], latent["false"], default["false"]
        rows.append([name, *(mean(share).percent for share in shares)])
    header = ["Data", "`latent` warns, %", "False: `latent`, %", "the default, %"]
    yield "ties-warned", markdown_table(header, rows)
