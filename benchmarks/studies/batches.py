"""Strong batch effects, with the batches named as covariates."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import Design, own_generator
from benchmarks.studies.planting import Data, Planted, normal_scores, plant
from benchmarks.studies.scoring import KENDALL, SPEARMAN, outcome
from benchmarks.studies.trials import mean

FEATURES = {
    "AR(1) 0.5": lambda seed: Design("ar1", 1500, 100, 0, 0.5).draw(seed).latent_X,
    "Communities": lambda seed: normal_scores(
        Planted("Communities", 1500).features(own_generator(seed))
    ),
}
MEASURES = {"Default": {}, "Kendall": KENDALL, "Spearman": SPEARMAN}


def draw(seed, features, batches):
    """Shift the response and half of the features, each by 2 to 3 of its SDs a batch."""
    X, generator = FEATURES[features](seed), np.random.default_rng([seed, 3])
    p, batch = X.shape[1], generator.permutation(len(X)) % batches
    data = plant(X, generator.choice(p, 5, replace=False), generator)
    steps = generator.uniform(2, 3, p + 1) * generator.choice([-1, 1], p + 1)
    X = X + np.outer(batch, steps[1:] * (generator.random(p) < 0.5))
    indicators = batch[:, None] == np.arange(1, batches)
    return Data(np.hstack([X, indicators]), data.y + steps[0] * batch, data.coef)


def trial(seed, features, batches, **settings):
    data = draw(seed, features, batches)
    factors = 1.0 * (np.arange(data.X.shape[1]) < len(data.coef))
    return outcome(data, penalty_factor=factors, **settings)


def tables(runs):
    rows = []
    cases = [(features, batches) for features in FEATURES for batches in (2, 4)]
    for stream, (features, batches) in enumerate(cases, 120):
        default, *others = (
            runs(
                trial,
                stream,
                50 if settings else 200,
                features=features,
                batches=batches,
                **settings,
            )
            for settings in MEASURES.values()
        )
        false = mean(default["false"])
        rest = [
            f"{100 * found['false'].mean():.0f}; {100 * found['silent'].mean():.0f}"
            for found in others
        ]
        rows.append([features, batches, false.percent, f"{mean(default['power']):.2f}", *rest])
    header = ["Features", "Batches", "False, %", "Power"]
    named = [f"{name}: false; silent, %" for name in list(MEASURES)[1:]]
    yield "batches", markdown_table([*header, *named], rows)
