"""The defaults on real tied tables, with planted signals."""

from dataclasses import replace

import numpy as np

from benchmarks.harness import markdown_table
from benchmarks.studies.planting import TIED
from benchmarks.studies.scoring import outcome, trial
from benchmarks.studies.trials import mean, verdict

VARIANTS = {
    "As they are": {},
    "10% missing": {"missing": 0.1},
    "Binary response": {"binary": True},
    "Linear in the values": {"linear": True},
}
RUNS = 200


def filled_trial(seed, design):
    """Fill each hole with its column's mean, which is near a score of 0."""
    data = design.draw(seed)
    return outcome(data._replace(X=np.where(np.isnan(data.X), np.nanmean(data.X, axis=0), data.X)))


def tables(runs):
    rows, stream = [], 100
    for name, changes in VARIANTS.items():
        powers = []
        for design in TIED.values():
            found = runs(trial, stream, RUNS, design=replace(design, **changes))
            false, power, stream = mean(found["false"]), mean(found["power"]), stream + 1
            # A binary response has coefficients on another scale than those planted.
            real = (
                ""
                if changes.get("binary") or changes.get("linear")
                else mean(found["non-zero"]).percent
            )
            goal = verdict(false.value <= 0.08, enough=len(found) >= RUNS)
            cells = f"{false.percent}, {goal}", f"{power:.2f}", real, mean(found["zero"]).percent
            rows.append([name * (not powers), design, *cells])
            powers.append(power.value)
        rows.append(
            ["", "Mean", "", f"{np.mean(powers):.2f}, {verdict(np.mean(powers) >= 0.65)}", "", ""]
        )
    header = ["Data", "Table (n, p, s)", "False, % (goal ≤ 8)", "Power (goal ≥ 0.65)"]
    yield "planted", markdown_table([*header, "Non-zero covered, %", "Zero covered, %"], rows)

    false = [
        mean(runs(filled_trial, stream, 100, design=replace(design, missing=0.1))["false"]).percent
        for stream, design in enumerate(TIED.values(), 104)
    ]
    yield "filled", markdown_table(["", *TIED], [["False with the holes filled, %", *false]])
