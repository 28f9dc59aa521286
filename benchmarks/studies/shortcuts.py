"""The shortcuts that large tables take, each beside the full work on the same data."""

from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.data import own_generator
from benchmarks.studies.planting import columns_of, is_common, plant
from benchmarks.studies.trials import covers, mean
from copuladask import CopulaLassoCV
from copuladask.engine.ranked import rank_table
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import Runner
from copuladask.methods.background import kinship
from copuladask.methods.debias import nodewise, tall
from copuladask.methods.lasso import cross_validation

# Of features that are tested beside the causes: on each side of one, and at random.
NEIGHBOURS, OTHERS = 3, 200
# The variance along each axis of ancestry, over that along a random one.
STRENGTHS = np.array([16, 4, 2, 1])


def planted(X, causes, generator):
    support = generator.choice(np.flatnonzero(is_common(X)), causes, replace=False)
    return plant(X, support, generator)


def scans_trial(seed, table, causes, step):
    generator = own_generator(seed)
    X, y, coef = planted(columns_of(table)[:, ::step], causes, generator)
    near = np.flatnonzero(coef)[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    tested = np.union1d(near % len(coef), generator.choice(len(coef), OTHERS))
    return _both_ways(X, y, coef, tested, nodewise, "_COSTLY", spared=0, full=np.inf)


def short_trial(seed, table, causes):
    X, y, coef = planted(columns_of(table), causes, own_generator(seed))
    p = len(coef)
    with patch.object(nodewise, "_COSTLY", 0):
        return _both_ways(X, y, coef, np.arange(p), tall, "_MOST_FEATURES", short=p, full=0)


def _both_ways(X, y, coef, tested, module, constant, **ways):
    """Judge the tests of one fit under each of two values of a module's constant."""
    model, found, z = CopulaLassoCV().fit(X, y), {}, []
    for name, value in ways.items():
        with patch.object(module, constant, value):
            rows = model.infer(X, y, features=tested.tolist()).loc[tested]
        found |= _judged(name, rows, coef[tested], len(coef))
        z.append(rows["z"])
    return found | {"change": (z[0] - z[1]).abs().max()}


def _judged(name, rows, truth, count):
    # A duplicate has no test either way.
    has_test = rows["p_value"].notna().to_numpy()
    rows, truth = rows[has_test], truth[has_test]
    covered, passes = covers(rows.ci_low, rows.ci_high, truth), rows.p_value < 0.05 / count
    return {
        f"{name} non-zero": covered[truth != 0].mean(),
        f"{name} zero": covered[truth == 0].mean(),
        f"{name} false": passes[truth == 0].any(),
        f"{name} power": passes[truth != 0].mean(),
    }


def _beside_full(way, trials):
    rows = []
    for (table, causes), found in trials.items():
        keys = "non-zero", "zero", "false", "power"
        both = ([mean(found[f"{each} {key}"]) for each in (way, "full")] for key in keys)
        cells = ("; ".join(f"{100 * each.value:.1f}" for each in pair) for pair in both)
        rows.append([table, causes, *cells, f"{found['change'].max():.2f}"])
    header = [f"{way.capitalize()}; full", "Causes", "Non-zero covered, %", "Zero covered, %"]
    return markdown_table([*header, "False, %", "Power, %", "Largest change of z"], rows)


def path_trial(seed, table, causes):
    X, y, _ = planted(columns_of(table), causes, own_generator(seed))
    early = CopulaLassoCV().fit(X, y)
    with patch.object(cross_validation, "_CLEAR_ROWS", np.inf):
        whole = CopulaLassoCV().fit(X, y)
    return {"same": early.alpha_ == whole.alpha_, "steps": len(early.alphas_) / len(whole.alphas_)}


def axes_trial(seed, n, p):
    generator = own_generator(seed)
    ancestry, X = generator.normal(size=(n, len(STRENGTHS))), np.empty((n, p), np.int8, "F")
    for start in range(0, p, 1000):
        shifts = ancestry * np.sqrt(STRENGTHS / n) @ generator.normal(size=(len(STRENGTHS), 1000))
        X[:, start : start + 1000] = generator.binomial(2, (0.3 + 0.324 * shifts).clip(0, 1))
    truth, found = ancestry / np.linalg.norm(ancestry, axis=0), {}
    with rank_table(Runner(1), RawTable([X])) as table:
        for name, fewest in ("sampled", p // 10), ("full", p):
            with patch.object(kinship, "_FEWEST_SAMPLED", fewest):
                fixed, dense = np.full((1, n), n**-0.5), np.ones(p, bool)
                axes = kinship.features_basis(table, fixed, dense, n, False).axes
            held = ((axes @ truth) ** 2).sum(axis=0)
            found |= {f"{name} {size}": share for size, share in zip(STRENGTHS, held, strict=True)}
    return found


def tables(runs):
    trials, stream, step = {}, 980, 20 if runs.quick else 1
    for table, causes in product(("Mice", "Rat eye"), (5, 30)):
        stream += 1
        trials[table, causes] = runs(scans_trial, stream, 25, table=table, causes=causes, step=step)
    yield "spared-scans", _beside_full("spared", trials)

    designs = product(("TCGA proteins", "HIV")[runs.quick :], (5, 30))
    trials = {
        (table, causes): runs(short_trial, number, 25, table=table, causes=causes)
        for number, (table, causes) in enumerate(designs, 991)
    }
    yield "short-scores", _beside_full("short", trials)

    rows = []
    for table in ("TCGA proteins", "OneK1K")[: 1 if runs.quick else 2]:
        for causes in 5, 50:
            found = runs(path_trial, stream := stream + 1, 6, table=table, causes=causes)
            same = f"{found['same'].sum()} of {len(found)}"
            rows.append([table, causes, same, f"{found['steps'].mean():.0%}"])
    yield "early-end", markdown_table(["Table", "Causes", "Same penalty", "Steps taken"], rows)

    found = runs(axes_trial, stream + 1, 4, n=2100, p=3000 if runs.quick else 100_000)
    rows = [
        [way.capitalize(), *(f"{found[f'{way} {size}'].mean():.1%}" for size in STRENGTHS)]
        for way in ("sampled", "full")
    ]
    yield "sampled-axes", markdown_table(["Strength", *STRENGTHS], rows)
