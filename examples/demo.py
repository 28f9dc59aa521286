"""Simulate a table with known coefficients, fit it on a local Dask cluster, and compare.

Run it with `make demo`, or in a clone with `python examples/demo.py`.
"""

import tempfile
from pathlib import Path

import dask
from distributed import Client

import copuladask as cd

N_SAMPLES, N_FEATURES, N_INFORMATIVE = 400, 2000, 6
# Without this, a worker that closes during a heartbeat logs a traceback.
QUIET_CLOSING = Path(__file__).resolve().parents[1] / "cluster" / "closing.py"


def main():
    with tempfile.TemporaryDirectory() as folder:
        print(
            f"Simulating {N_SAMPLES} samples of {N_FEATURES:,} skewed, correlated features into "
            f"Zarr. {N_INFORMATIVE} of them drive the response."
        )
        data = cd.datasets.make_copula_regression(
            N_SAMPLES, N_FEATURES, N_INFORMATIVE, out=Path(folder) / "table.zarr"
        )
        # The first fit compiles the kernels. A small one here saves each worker from doing so.
        small = cd.datasets.make_copula_regression(N_SAMPLES, 40)
        cd.CopulaLassoCV().fit(small.X, small.y).infer(small.X, small.y)
        print("Fitting on a local Dask cluster of two workers.")
        with Client(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            preload=[*dask.config.get("distributed.worker.preload"), str(QUIET_CLOSING)],
        ):
            model = cd.CopulaLassoCV().fit(data.X, data.y)
            table = model.infer(data.X, data.y)
    compare(table.assign(truth=data.coef))


def compare(table):
    real, found = table["truth"] != 0, table["p_adjusted"] < 0.05
    covered = table["truth"].between(table["ci_low"], table["ci_high"])
    columns = ["truth", "lasso", "estimate", "ci_low", "ci_high", "p_adjusted"]
    shown = table.loc[real | found, columns].sort_values("p_adjusted")
    print("\nThe true features, and any other with an adjusted p-value below 0.05:\n")
    print(shown.to_string(float_format="{:.3f}".format, formatters={"p_adjusted": "{:.1e}".format}))
    print(f"\nFound {(real & found).sum()} of {real.sum()} true features.")
    print(f"False discoveries: {(found & ~real).sum()} among {(~real).sum():,} others.")
    print(f"The 95% intervals hold the truth for {covered.mean():.1%} of all features.")


# Dask's worker processes import this file, and must not start clusters of their own.
if __name__ == "__main__":
    main()
