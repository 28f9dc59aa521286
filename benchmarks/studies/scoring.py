"""One analysis of data with known coefficients, and what came of it."""

import warnings

import numpy as np

from benchmarks.studies.trials import covers
from copuladask import CopulaLassoCV, DataWarning

KENDALL, LATENT = {"correlation": "kendall"}, {"ties": "latent"}
NORMAL_SCORES, SPEARMAN = {"correlation": "normal-scores"}, {"correlation": "spearman"}


def analyse(X, y, **settings):
    """Give the model, its table, and whether a warning pointed to normal scores."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = CopulaLassoCV(**settings).fit(X, y)
        table = model.infer(X, y)
    said = [str(each.message) for each in caught if each.category is DataWarning]
    return model, table, any("normal-scores" in text for text in said)


def outcome(data, **settings):
    """Score the features; covariates may follow them in X, and have no place in `data.coef`."""
    model, table, warned = analyse(data.X, data.y, **settings)
    table, real = table.iloc[: len(data.coef)], data.coef != 0
    found, tested = (table.p_adjusted <= 0.05).to_numpy(), table.p_value.notna().to_numpy()
    covered = covers(table.ci_low, table.ci_high, data.coef)
    return {
        "kendall": model.correlation_ == "kendall",
        "false": found[~real].any(),
        "warned": warned,
        "silent": found[~real].any() and not warned,
        "power": found[real].mean() if real.any() else np.nan,
        "non-zero": covered[real].mean() if real.any() else np.nan,
        "zero": covered[~real & tested].mean(),
        "lengths": (table.ci_high - table.ci_low).to_numpy(),
        "error": np.linalg.norm(table.lasso - data.coef),
    }


def trial(seed, design, **settings):
    return outcome(design.draw(seed), **settings)


def median_length(lengths):
    return np.nanmedian(np.concatenate(list(lengths)))
