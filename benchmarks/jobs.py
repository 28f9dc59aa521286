"""The Python side of each comparison, run in a process of its own so that cores and memory count.

Usage: python -m benchmarks.jobs JOB FOLDER COLUMNS REPEATS. The data are FOLDER/X.npy and y.npy.
The best time of the repeats is printed, after a warm-up on a slice, and the answer is saved.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

import copuladask as cd


def tau(X, y):
    return cd.kendall_tau(X)


def sigma_tau_b(X, y):
    return cd.latent_correlation(X)


def sigma_latent(X, y):
    return cd.latent_correlation(X, ties="latent")


def fit(X, y):
    return cd.CopulaLassoCV().fit(X, y).coef_


def intervals(X, y, ties="tau-b"):
    return cd.CopulaLassoCV(ties=ties).fit(X, y).infer(X, y)["estimate"].to_numpy()


def intervals_latent(X, y):
    return intervals(X, y, "latent")


def _counts(X, kernels):
    from copuladask.stats.concordance import count_pairs, kernel_costs
    from copuladask.stats.ranks import rank_columns

    ranks = rank_columns(X)
    costs = kernel_costs(len(X), (len(ranks), len(ranks)), (3, 3), True)
    return count_pairs(ranks, ranks, min(kernels, key=lambda k: costs.get(k, np.inf))).score


def few_level_kernel(X, y):
    return _counts(X, ["levels"])


def general_kernel(X, y):
    return _counts(X, ["signbits", "walk"])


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

    return np.asarray(latentcor(X, tps=["con"] * X.shape[1], use_nearPD=False)["K"], float)


def sklearn_lasso(X, y):
    from sklearn.linear_model import LassoCV

    # Before scikit-learn 1.7, the number of penalties had an argument of its own.
    count = "n_alphas" if LassoCV().alphas is None else "alphas"
    return LassoCV(cv=5, **{count: 50}).fit(X, y).coef_


def hidimstat_intervals(X, y):
    from hidimstat import DesparsifiedLasso

    return DesparsifiedLasso(random_state=0).fit_importance(X, y)


def popcount_rate():
    """Give the bits a second of XOR, popcount and add on data in the first-level cache."""
    from copuladask.kernels.compile import kernel
    from copuladask.kernels.lanes import WIDTH, aligned_zeros, load, popcount, store, zeros

    @kernel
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
    seconds, _ = best_of(3, loop, words, turns)
    return 2 * 64 * len(words) * turns / seconds


def best_of(repeats, function, *arguments):
    best, answer = np.inf, None
    for _ in range(repeats):
        answer = None  # so that two answers are never in memory together
        began = time.perf_counter()
        answer = function(*arguments)
        best = min(best, time.perf_counter() - began)
    return best, answer


def main(job, folder, columns, repeats):
    if job == "popcount_rate":
        return {"rate": popcount_rate()}
    folder, function = Path(folder), globals()[job.removeprefix("first_")]
    X = np.array(np.load(folder / "X.npy", mmap_mode="r")[:, : int(columns)])
    y = np.load(folder / "y.npy")
    if not job.startswith("first_"):
        function(X[:, : min(X.shape[1] // 8 + 2, 400)], y)
    seconds, answer = best_of(int(repeats), function, X, y)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    np.save(folder / f"{job}.npy", answer[:2000, :2000] if answer.ndim == 2 else answer)
    return {"seconds": seconds, "peak": 1024 * int(peak)}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
