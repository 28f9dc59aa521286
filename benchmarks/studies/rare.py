"""Genotype tables in which every second column has only a handful of non-zero values."""

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies import planting
from benchmarks.studies.data import Design, own_generator, plant
from benchmarks.studies.trials import covers, mean
from copuladask import CopulaLassoCV

DESIGN = Design("ar1", 300, 200, 0, 0.5, margins="genotype")
COMMON, RARE = np.arange(0, DESIGN.p, 2), np.arange(1, DESIGN.p, 2)
# The rare column that is given a signal.
TARGET = 101
_JUDGED = [
    "Non-zero rows",
    "Runs",
    "Tested, %",
    "Selected, %",
    "p ≤ 0.05, %",
    "Found by Holm, %",
    "Covered, %",
    "Median estimate / truth",
]


def draw(seed, common_signals, carriers=None):
    """Make a rare column 1 in the 1 to 11 rows where its latent variable is largest."""
    generator, data = own_generator(seed), DESIGN.draw(seed)
    counts = generator.integers(1, 12, DESIGN.p)
    support = generator.choice(COMMON, common_signals, replace=False)
    if carriers:
        counts[TARGET], support = carriers, np.append(support, TARGET)
    places = (-data.latent_X).argsort(axis=0).argsort(axis=0)
    data.X[:, RARE] = (places < counts)[:, RARE]
    return plant(data, support, DESIGN.correlation, generator) if len(support) else data


def _table(X, y):
    return CopulaLassoCV(ties="latent").fit(X, y).infer(X, y)


def noise_trial(seed):
    data = draw(seed, 0)
    table = _table(data.X, data.y)
    return {"any": (table.p_adjusted <= 0.05).any(), "untested": table.p_value[RARE].isna().mean()}


def signal_trial(seed):
    data, row = draw(seed, 5), {}
    for name, columns in (("with", np.arange(DESIGN.p)), ("without", COMMON)):
        table, real = _table(data.X[:, columns], data.y), data.coef[columns] != 0
        row[f"selected {name}"] = np.count_nonzero(table.lasso[real])
        row[f"found {name}"] = (table.p_adjusted[real] <= 0.05).sum()
        row[f"false {name}"] = (table.p_adjusted[~real] <= 0.05).any()
        row[f"rare {name}"] = np.count_nonzero(table.lasso[np.isin(columns, RARE)])
    return row


def target_trial(seed, carriers, common_signals):
    data = draw(seed, common_signals, carriers)
    model = CopulaLassoCV(ties="latent").fit(data.X, data.y)
    return _judge(model, data, TARGET)


def planted_trial(seed, carriers):
    """Plant one of five signals on an HIV mutation whose number of carriers is in a range."""
    generator = own_generator(seed)
    X = planting.TIED["HIV"].features(generator)
    target = generator.choice(np.flatnonzero(np.isin(X.sum(axis=0), carriers)))
    common = generator.choice(np.flatnonzero(planting.is_common(X)), 4, replace=False)
    data = planting.plant(X, np.append(common, target), generator, sizes=[1, 1, 1, 1, 0.25])
    return _judge(CopulaLassoCV().fit(data.X, data.y), data, target)


def _judge(model, data, target):
    row = model.infer(data.X, data.y, features=[target]).iloc[0]
    return {
        "tested": row.status == "ok",
        "selected": row.lasso != 0,
        "single": row.p_value <= 0.05,
        "holm": row.p_adjusted <= 0.05,
        "covered": bool(covers(row.ci_low, row.ci_high, data.coef[target])),
        "size": row.estimate / data.coef[target],
    }


def tables(runs):
    noise, signal = runs(noise_trial, 70, 400), runs(signal_trial, 71, 200)
    false = mean(noise["any"])

    def both(key):
        return [mean(signal[f"{key} {name}"]) for name in ("with", "without")]

    rows = [
        [
            f"Of {len(noise)} runs under noise, those with a Holm discovery, %",
            false.percent,
            "",
        ],
        ["Rare columns with a status and no p-value, %", mean(noise["untested"]).percent, ""],
        ["Runs with five signals", len(signal), len(signal)],
        ["True features selected, of 5", *(f"{each:.2f}" for each in both("selected"))],
        ["True features found by Holm, of 5", *(f"{each:.2f}" for each in both("found"))],
        ["Runs with a false Holm discovery, %", *(each.percent for each in both("false"))],
        ["Rare columns selected, of 100", f"{mean(signal['rare with']):.2f}", ""],
    ]
    yield "rare", markdown_table(["", "With the rare columns", "Without"], rows)

    rows = []
    for stream, (others, carriers) in enumerate([(0, 5), (0, 10), (4, 5), (4, 10)], 72):
        found = runs(target_trial, stream, 100, carriers=carriers, common_signals=others)
        rows.append(["One of five" if others else "The only one", *_cells(carriers, found)])
    yield "rare-signal", markdown_table(["The rare signal is", *_JUDGED], rows)


def real_tables(runs):
    rows = [
        _cells(f"{carriers[0]}–{carriers[-1]}", runs(planted_trial, stream, 150, carriers=carriers))
        for stream, carriers in enumerate([range(10, 16), range(16, 41)], 200)
    ]
    yield "rare-real", markdown_table(_JUDGED, rows)


def _cells(carriers, found):
    size = f"{found.pop('size').median():.2f}"
    return [carriers, len(found), *(mean(found[key]).percent for key in found), size]
