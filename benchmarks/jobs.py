"""The Python side of each comparison, run in a process of its own so that cores and memory count.

Usage: python -m benchmarks.jobs JOB[:OPTION]... FOLDER COLUMNS REPEATS. The data are FOLDER/y.npy,
and X.npy or X.bed. The best time is printed, after a warm-up on a slice, and the answer is saved.
"""

import json
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np

import copuladask as cd
from benchmarks.timing import best_of


def tau(X, y):
    return cd.kendall_tau(X)


def sigma(X, y, ties):
    return cd.latent_correlation(X, ties=ties)


def fit(X, y, measure):
    return cd.CopulaLassoCV(correlation=measure).fit(X, y).coef_


def fit_bed(bed, y, columns):
    table = cd.read_table(bed)
    is_whole = columns == table.values.shape[1]
    return fit(table if is_whole else table.values[:, :columns], y, "normal-scores")


def signals(X, y, chromosomes=None):
    return cd.CopulaSuSiE().fit(X, y, chromosomes=chromosomes).pip_


def intervals(X, y, ties="tau-b"):
    return cd.CopulaLassoCV(ties=ties).fit(X, y).infer(X, y)["estimate"].to_numpy()


def infer(X, y, measure):
    model = cd.CopulaLassoCV(correlation=measure).fit(X, y)
    return lambda: model.infer(X, y)[["ci_low", "ci_high"]].to_numpy().ravel("F")


def product(X, y):
    # Given one buffer twice, NumPy would compute only half of the symmetric product.
    left, right = X.astype(np.float32), X.astype(np.float32)
    # Filled beforehand, so that the time is the arithmetic's and not the page faults'.
    out = np.ones((X.shape[1], X.shape[1]), np.float32)
    return lambda: np.matmul(left.T, right, out=out)


# These do some work that is not timed, and return the call that is.
STAGED = infer, product


def kernel(X, y, *kernels):
    from copuladask.measures.kendall.concordance import count_pairs, kernel_costs
    from copuladask.ranks.ranks import rank_columns

    ranks = rank_columns(X)
    costs = kernel_costs(len(X), (len(ranks), len(ranks)), (3, 3), True)
    return count_pairs(ranks, ranks, min(kernels, key=lambda k: costs.get(k, np.inf))).score


def pandas_tau(X, y):
    import pandas as pd

    return pd.DataFrame(X).corr("kendall").to_numpy()


def scipy_tau(X, y):
    from scipy.stats import kendalltau

    out = np.eye(X.shape[1])
    for j, k in zip(*np.triu_indices(X.shape[1], 1), strict=True):
        out[j, k] = out[k, j] = kendalltau(X[:, j], X[:, k]).statistic
    return out


def latentcor_tau(X, y):
    from latentcor import latentcor

    # It still uses this alias, which NumPy has dropped.
    np.row_stack = np.vstack  # noqa: NPY201
    return np.asarray(latentcor(X, tps=["con"] * X.shape[1], use_nearPD=False)["K"], float)


def sklearn_lasso(X, y):
    from sklearn.linear_model import LassoCV

    # Before scikit-learn 1.7, the number of penalties had an argument of its own.
    count = "n_alphas" if LassoCV().alphas is None else "alphas"
    return LassoCV(cv=5, **{count: 50}).fit(X, y).coef_


def hidimstat_intervals(X, y):
    from hidimstat import DesparsifiedLasso

    return DesparsifiedLasso(random_state=0).fit_importance(X, y)


def popcount_seconds():
    """Give the seconds a bit of XOR, popcount and add on data in the first-level cache."""
    from copuladask.kernels.compile import kernel as compiled
    from copuladask.kernels.lanes import WIDTH, aligned_zeros, load, popcount, store, zeros

    @compiled
    def loop(words, turns):
        c0 = c1 = c2 = c3 = zeros(WIDTH)
        a0, a1 = load(words, 0, WIDTH), load(words, WIDTH, WIDTH)
        for _ in range(turns):
            for at in range(0, len(words), 2 * WIDTH):
                b0, b1 = load(words, at, WIDTH), load(words, at + WIDTH, WIDTH)
                c0, c1 = c0 + popcount(a0 ^ b0), c1 + popcount(a1 ^ b0)
                c2, c3 = c2 + popcount(a0 ^ b1), c3 + popcount(a1 ^ b1)
        store(words, 0, (c0 ^ c1) + (c2 ^ c3))

    words = aligned_zeros((2048,), np.int64)
    words[:] = np.random.default_rng(0).integers(2**63, size=len(words))
    # As many bits as the 500 × 4,000 matrix has, so that both sides run for a like time.
    turns = 3_800_000
    seconds, _ = best_of(3, partial(loop, words, turns))
    return seconds / (2 * 64 * len(words) * turns)


def _call(name, options, folder, columns):
    """Give the call to time, on the table's first columns."""
    y = np.load(folder / "y.npy")
    if name == "fit_bed":
        return partial(fit_bed, folder / "X.bed", y, columns)
    X = np.array(np.load(folder / "X.npy", mmap_mode="r")[:, :columns])
    if name == "signals_by_chromosome":
        return partial(signals, X, y, np.load(folder / "chromosomes.npy")[:columns])
    function = globals()[name]
    return function(X, y, *options) if function in STAGED else partial(function, X, y, *options)


def main(job, folder, columns, repeats):
    name, *options = job.removeprefix("first_").split(":")
    folder, columns = Path(folder), int(columns)
    if name == "popcount":
        seconds = popcount_seconds()
        answer = np.array([seconds])
    else:
        if not job.startswith("first_"):
            _call(name, options, folder, min(columns // 8 + 2, 2500))()
        seconds, answer = best_of(int(repeats), _call(name, options, folder, columns))
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    np.save(folder / "answer.npy", answer[:2000, :2000] if answer.ndim == 2 else answer)
    return {"seconds": seconds, "peak": 1024 * int(peak)}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
