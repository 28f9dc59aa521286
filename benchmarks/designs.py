"""What some options add to the time of a run: python -m benchmarks.designs."""

import json
import logging
import sys
import time

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import DOCS, markdown_table, publish, run_json, with_hardware

PAGE, N, P, REPEATS = DOCS / "appendix" / "benchmarks.md", 500, 20_000, 4
SETS, QUICKLY = 6000, {"correlation": "normal-scores", "validate": "none"}
OPTIONS = {
    "Neither": {"drop": ["donor", "site"]},
    "`--group`, 100 donors": {"group": "donor", "drop": "site"},
    "`--batch`, 5 sites": {"batch": "site", "drop": "donor"},
}


def seconds(n, p, with_sets=False):
    """Time each option on one table, in turn."""
    data, generator = cd.datasets.make_copula_regression(n, p, 10), np.random.default_rng(0)
    table = pd.DataFrame(data.X).add_prefix("g").assign(y=data.y)
    donors = generator.permutation(n) % (n // 5)
    table = table.assign(donor=donors, site=generator.permutation(n) % 5)
    # A donor's own level, so that there is something to allow for.
    table["y"] = table["y"].rank(pct=True) + generator.normal(0, 0.1, n)[donors]
    sizes = np.exp(generator.uniform(np.log(15), np.log(500), SETS * p // P)).astype(int)
    sets = {at: table.columns[generator.choice(p, k, replace=False)] for at, k in enumerate(sizes)}
    jobs = {name: QUICKLY | options for name, options in OPTIONS.items()}
    if with_sets:
        plain = OPTIONS["Neither"]
        jobs = {"The default run": plain, f"With {SETS:,} sets": plain | {"gene_sets": sets}}
    found = {}
    for name, options in jobs.items():
        began = time.perf_counter()
        cd.fit(table, "y", **options)
        found[name] = time.perf_counter() - began
    return found


def main():
    if sys.argv[1:]:
        logging.disable(logging.WARNING)
        seconds(N, 2000, with_sets := sys.argv[1] == "sets")
        times = [seconds(N, P, with_sets) for _ in range(2 if with_sets else REPEATS)]
        print(json.dumps(pd.DataFrame(times).min().to_dict()))
        return
    for section in ("designs", "sets"):
        found = run_json([sys.executable, "-m", "benchmarks.designs", section])
        first = next(iter(found.values()))
        rows = [[name, f"{t:.1f} s", f"{t / first:.2f}"] for name, t in found.items()]
        table = markdown_table(["Option", "Time", "Ratio"], rows)
        publish(PAGE, section, with_hardware(PAGE, table))


if __name__ == "__main__":
    main()
