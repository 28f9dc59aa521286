"""The defaults on real tied tables, with planted signals."""

from dataclasses import replace

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.planting import TIED
from benchmarks.studies.scoring import outcome, trial
from benchmarks.studies.trials import mean

VARIANTS = {
    "As they are": {},
    "10% missing": {"missing": 0.1},
    "Binary response": {"binary": True},
    "Linear in the values": {"linear": True},
}
RUNS = 200


def filled_trial(seed, design):
    """Fill each missing value with its column's mean, which is near a score of 0."""
    data = design.draw(seed)
    return outcome(data._replace(X=np.where(np.isnan(data.X), np.nanmean(data.X, axis=0), data.X)))


def tables(runs):
    rows, stream = [], 100
    for name, changes in VARIANTS.items():
        for place, design in enumerate(TIED.values()):
            found = runs(trial, stream, RUNS, design=replace(design, **changes))
            false, power, stream = mean(found["false"]), mean(found["power"]), stream + 1
            # A binary response has coefficients on another scale than those planted.
            real = (
                ""
                if changes.get("binary") or changes.get("linear")
                else mean(found["non-zero"]).percent
            )
            cells = false.percent, f"{power:.2f}", real, mean(found["zero"]).percent
            rows.append([name * (place == 0), design, *cells])
    header = ["Data", "Table (n, p, s)", "False, %", "Power"]
    yield "planted", markdown_table([*header, "Non-zero covered, %", "Zero covered, %"], rows)

    false = [
        mean(runs(filled_trial, stream, 100, design=replace(design, missing=0.1))["false"]).percent
        for stream, design in enumerate(TIED.values(), 104)
    ]
    yield "filled", markdown_table(["", *TIED], [["False, %", *false]])
