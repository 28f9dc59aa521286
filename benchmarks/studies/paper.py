"""Tables 1 and 2 of Cai and Zhang, and the intervals of their program (19)."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from benchmarks.harness import markdown_table
from benchmarks.studies.baselines import LinearLasso, least_squares_intervals
from benchmarks.studies.trials import STREAM_LENGTH, covers, mean, ratio
from copuladask import CopulaLassoCV
from copuladask.datasets import make_copula_regression

ESTIMATORS = {
    "copula": "Copula Lasso",
    "oracle": "Lasso, latent data",
    "exp": "Lasso, setting 1",
    "uniform": "Lasso, setting 2",
}
# As published, for each estimator in turn: the selection and estimation errors.
TABLE_1 = {
    (150, 50, 10): [(0.119, 1.296), (0.122, 1.301), (0.236, 1.680), (0.324, 1.721)],
    (300, 100, 20): [(0.121, 1.698), (0.116, 1.666), (0.247, 2.306), (0.453, 4.334)],
    (400, 200, 20): [(0.068, 2.202), (0.082, 1.554), (0.143, 1.799), (0.395, 4.712)],
    (400, 400, 40): [(0.098, 2.104), (0.094, 2.021), (0.123, 2.114), (0.325, 9.854)],
}
# Likewise the length and the coverage of the interval for the first coefficient.
TABLE_2 = {
    (150, 50, 10): [(0.252, 0.950), (0.333, 0.946), (0.025, 0.150), (0.020, 0.020)],
    (300, 100, 20): [(0.284, 0.942), (0.312, 0.968), (0.014, 0.076), (0.001, 0.014)],
    (400, 200, 20): [(0.263, 0.958), (0.282, 0.942), (0.016, 0.082), (0.001, 0.012)],
}
# What the ratio to the latent Lasso would be with one part of the method changed.
CHANGES = {"best": "Best penalty on the path", "scores": "Lasso on normal scores"}
CHANGED_RUNS = 100
PROGRAM_SIZES = [(150, 50, 10), (60, 100, 10)]


def _copula(model, X, y):
    return model.coef_, model.infer(X, y, features=[0])[["ci_low", "ci_high"]].to_numpy()[0]


def _linear(X, y):
    model = LinearLasso(X, y)
    return model.coef, model.intervals([0])[:, 0]


def _normal_scores(values):
    scores = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    return scores / scores.std(axis=0)


def _changed_errors(model, data):
    on_scores = LinearLasso(_normal_scores(data.X), _normal_scores(data.y))
    return {
        "best error": np.linalg.norm(model.coef_path_.T - data.coef, axis=1).min(),
        "scores error": np.linalg.norm(on_scores.coef - data.coef),
    }


def _interval_score(name, ends, truth):
    return {f"{name} length": ends[1] - ends[0], f"{name} covered": bool(covers(*ends, truth))}


def trial(seed, size):
    data, second = (
        make_copula_regression(*size, design="paper", response=response, random_state=seed)
        for response in ("exp", "uniform")
    )
    model = CopulaLassoCV().fit(data.X, data.y)
    fits = {
        "copula": _copula(model, data.X, data.y),
        "oracle": _linear(data.latent_X, data.latent_y),
        "exp": _linear(data.X, data.y),
        "uniform": _linear(second.X, second.y),
    }
    if seed % 100 == 0:
        # The settings differ by an increasing transformation, so one copula fit serves both.
        again = CopulaLassoCV().fit(second.X, second.y)
        np.testing.assert_equal(_copula(again, second.X, second.y), fits["copula"])
    row = {"norm": np.linalg.norm(data.coef)}
    for name, (coef, ends) in fits.items():
        row[f"{name} selection"] = np.mean((coef != 0) != (data.coef != 0))
        row[f"{name} error"] = np.linalg.norm(coef - data.coef)
        row |= _interval_score(name, ends, data.coef[0])
    if size in TABLE_2:
        ends = least_squares_intervals(data.latent_X, data.latent_y)[:, 0]
        row |= _interval_score("exact", ends, data.coef[0])
    if seed % STREAM_LENGTH < CHANGED_RUNS:
        row |= _changed_errors(model, data)
    return row


def program_trial(seed, size):
    """Give both methods' intervals for five non-zero coefficients and five zero ones."""
    data = make_copula_regression(*size, design="paper", random_state=seed)
    model, row = CopulaLassoCV().fit(data.X, data.y), {}
    features = np.r_[:5, size[1] - 5 : size[1]]
    for method in ("paper", "nodewise"):
        table = model.infer(data.X, data.y, features=features, method=method)
        covered = covers(table.ci_low, table.ci_high, data.coef[features])
        row[f"{method} non-zero"], row[f"{method} zero"] = covered.reshape(2, 5).mean(axis=1)
        row[f"{method} length"] = (table.ci_high - table.ci_low).mean()
        row[f"{method} raised"] = (table.status == "mu-raised").mean()
        row[f"{method} other"] = (~table.status.isin(["ok", "mu-raised"])).mean()
    return row


def _errors(results):
    rows = []
    for size, found in results.items():
        label = f"{size}, ‖β‖ = {found['norm'].mean():.2f}, {len(found)} runs"
        for (key, name), (selection, error) in zip(ESTIMATORS.items(), TABLE_1[size], strict=True):
            relative = ratio(found[f"{key} error"], found["oracle error"])
            rows.append(
                [
                    label if key == "copula" else "",
                    name,
                    f"{mean(found[f'{key} selection']):.3f} [{selection:.3f}]",
                    f"{mean(found[f'{key} error']):.3f} [{error:.3f}]",
                    f"{relative:.3f} [{error / TABLE_1[size][1][1]:.2f}]"
                    if key != "oracle"
                    else "1",
                ]
            )
    header = ["(n, p, s)", "Estimator", "Selection error", "Estimation error"]
    return markdown_table([*header, "Ratio to latent"], rows)


def _gaps(results):
    rows = []
    for size, found in results.items():
        first = found[:CHANGED_RUNS]
        ratios = [
            ratio(first[f"{key} error"], first["oracle error"]) for key in ("copula", *CHANGES)
        ]
        rows.append([str(size), *(f"{relative:.3f}" for relative in ratios)])
    return markdown_table(["(n, p, s)", "Copula Lasso", *CHANGES.values()], rows)


def _intervals(results):
    rows = []
    for size, published in TABLE_2.items():
        found = results[size]
        for (key, name), (length, covered) in zip(ESTIMATORS.items(), published, strict=True):
            rows.append(
                [
                    f"{size}, {len(found)} runs" if key == "copula" else "",
                    name,
                    f"{mean(found[f'{key} covered']).percent} [{100 * covered:.1f}]",
                    f"{mean(found[f'{key} length']):.3f} [{length:.3f}]",
                ]
            )
        exact = mean(found["exact covered"]).percent, f"{mean(found['exact length']):.3f}"
        rows.append(["", "Least squares, latent data", *exact])
    return markdown_table(["(n, p, s)", "Intervals from", "Coverage of β₁, %", "Mean length"], rows)


def _programs(results):
    rows = [
        [
            f"{size}, {len(found)} runs" if method == "paper" else "",
            f'`"{method}"`',
            *(mean(found[f"{method} {key}"]).percent for key in ("non-zero", "zero")),
            f"{mean(found[f'{method} length']):.3f}",
            *(mean(found[f"{method} {key}"]).percent for key in ("raised", "other")),
        ]
        for size, found in results.items()
        for method in ("paper", "nodewise")
    ]
    header = ["(n, p, s)", "`method`", "Non-zero covered, %", "Zero covered, %", "Mean length"]
    return markdown_table([*header, "μ raised, %", "Other status, %"], rows)


def tables(runs):
    results = {size: runs(trial, stream, 500, size=size) for stream, size in enumerate(TABLE_1)}
    yield "table-1", _errors(results)
    yield "gap", _gaps(results)
    yield "table-2", _intervals(results)
    results = {
        size: runs(program_trial, stream, 100, size=size)
        for stream, size in enumerate(PROGRAM_SIZES, 8)
    }
    yield "program", _programs(results)
