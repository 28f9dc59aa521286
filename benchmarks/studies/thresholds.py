"""Where Kendall's tau begins to fail as ties grow, which sets the thresholds of "auto"."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design
from benchmarks.studies.planting import Planted, is_common, plant
from benchmarks.studies.scoring import KENDALL, NORMAL_SCORES, outcome
from benchmarks.studies.trials import mean

CONTINUOUS = Design("ar1", 800, 100, 0, 0.8)
TIED_PAIRS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5)
TIED_FEATURES = (0.02, 0.04, 0.08, 0.16, 0.32)
RUNS = 100


def _both(X, generator):
    data = plant(X, generator.choice(np.flatnonzero(is_common(X)), 5, replace=False), generator)
    return {
        f"{name} {key}": value
        for name, settings in (("kendall", KENDALL), ("scores", NORMAL_SCORES))
        for key, value in outcome(data, **settings).items()
    }


def degree_trial(seed, share):
    """Tie a share of each column's pairs: at a floor in half of them, and in bins in the rest."""
    X = CONTINUOUS.draw(seed).latent_X
    X = (X.argsort(axis=0).argsort(axis=0) + 0.5) / len(X)
    half = X.shape[1] // 2
    X = np.hstack([np.maximum(X[:, :half], np.sqrt(share)), X[:, half:] // share])
    return _both(X, np.random.default_rng([seed, 3]))


def mixture_trial(seed, share):
    """Put neighbouring mouse genotypes in the place of a share of the columns."""
    X, generator = CONTINUOUS.draw(seed).latent_X, np.random.default_rng([seed, 3])
    genotypes = Planted("Mice", len(X), round(share * X.shape[1])).features(generator)
    X[:, : genotypes.shape[1]] = genotypes
    return _both(X, generator)


def tables(runs):
    cases = [
        *((f"{share:.0%} of pairs, in every column", degree_trial, share) for share in TIED_PAIRS),
        *(
            (f"Genotypes in {share:.0%} of columns", mixture_trial, share)
            for share in TIED_FEATURES
        ),
    ]
    keys = "kendall non-zero", "kendall false", "kendall silent", "scores non-zero", "scores false"
    rows = []
    for stream, (name, trial, share) in enumerate(cases, 160):
        found = runs(trial, stream, RUNS, share=share)
        rows.append([name, *(mean(found[key]).percent for key in keys)])
    header = ["Ties", "Kendall: non-zero covered, %", "false, %", "silent, %"]
    yield "thresholds", markdown_table([*header, "Normal scores: covered, %", "false, %"], rows)
