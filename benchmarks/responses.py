"""Many responses in one run: beside a run for each, and on the NCI-60 proteins."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import (
    BENCHMARKS_PAGE,
    markdown_table,
    publish,
    watch_command,
    with_hardware,
)
from benchmarks.studies.data import FOLDER

RESPONSES = 50
PROTEINS = [
    *(FOLDER / "nci60_genes.csv.gz", "--phenotypes", FOLDER / "nci60_proteins.csv"),
    *("--annotations", FOLDER / "nci60_probes.csv.gz"),
]


def fit(folder, name, *arguments):
    """Run the command on two cores, and give what was measured of it, and its output."""
    out = folder / name
    facts = watch_command(["fit", *arguments, "--out", out, "--overwrite"], folder / "log")
    return facts, out


def require_equal(many, name, own):
    found, expected = many[name], cd.open_run(own)
    pd.testing.assert_frame_equal(found.coefficients, expected.coefficients, rtol=1e-9, atol=0)
    pd.testing.assert_frame_equal(found.signals, expected.signals, rtol=1e-9, atol=0)


def write_study(folder, n, p, count):
    """Give each response five causes, which explain half of its variance."""
    data, generator = cd.datasets.make_copula_regression(n, p), np.random.default_rng(0)
    ids = pd.Index([f"s{row}" for row in range(n)], name="sample")
    cd.convert(pd.DataFrame(data.X, ids).add_prefix("g"), folder / "table.zarr")
    sums = [data.latent_X[:, generator.choice(p, 5, replace=False)].sum(1) for _ in range(count)]
    noise = np.sqrt(5) * generator.normal(size=(count, n))
    pd.DataFrame((sums + noise).T, ids).add_prefix("y").to_csv(folder / "traits.csv")
    return [folder / "table.zarr", "--phenotypes", folder / "traits.csv"]


def beside_own_runs(folder, quick, singles):
    count = 3 if quick else RESPONSES
    study = write_study(folder, *((60, 40) if quick else (500, 20_000)), count)
    names, rows = [f"y{number}" for number in range(count)], []
    for measure in ("normal-scores", "kendall")[: 1 if quick else 2]:
        # A run of many has no outer folds by default, so the single runs must have none either.
        common = [*study, "--correlation", measure, "--validate", "none"]
        some = [word for name in names[:5] for word in ("--response", name)]
        few = fit(folder, "few", *common, *some)[0]
        whole, out = fit(folder, "many", *common, "--response", "y*")
        many, own = cd.open_run(out), []
        for name in names[: 1 if quick else singles]:
            facts, out = fit(folder, "own", *common, "--response", name)
            require_equal(many, name, out)
            own.append(facts["seconds"])
        each = f"{np.mean(own):.1f} ({min(own):.1f}–{max(own):.1f}, of {len(own)})"
        share = whole["seconds"] / (count * np.mean(own))
        peaks = [f"{run['peak'] / 1e9:.2f}" for run in (few, whole)]
        rows.append([measure, f"{whole['seconds']:.0f}", each, f"{share:.3f}", *peaks])
    header = ["Measure", f"{count} in one run, s", "A run of one, s", f"Share of {count} runs"]
    return markdown_table([*header, "Peak of 5, GB", f"Peak of {count}, GB"], rows)


def small(folder, quick):
    count, rows, runs = 40 if quick else 2000, [], []
    study = [*write_study(folder, 100, 40 if quick else 200, count), "--response", "y*"]
    for workers in 1, 2:
        facts, out = fit(folder, f"small-{workers}", *study, "--workers", workers)
        runs.append((facts["seconds"], cd.open_run(out).coefficients))
        share = f"{facts['seconds'] / runs[0][0]:.2f}"
        rows.append(
            [workers, f"{facts['seconds']:.0f} s", f"{facts['seconds'] / count:.3f} s", share]
        )
    pd.testing.assert_frame_equal(runs[0][1], runs[1][1], rtol=1e-9, atol=0)
    return markdown_table(["Workers", "Time", "For each response", "Share of one's time"], rows)


def proteins(folder, singles):
    facts, out = fit(folder, "proteins", *PROTEINS, "--response", "*")
    many, rows = cd.open_run(out), []
    for name in many:
        # A second antibody to a protein has a suffix.
        table = many[name].coefficients
        is_own = table["symbol"] == name.rsplit(".", 1)[0]
        # A saturated fit has no z at all.
        rankings = table[["pip", "marginal", "z", "lasso"]].abs().fillna(0)
        first = {by: is_own[sizes.idxmax()] and sizes.max() > 0 for by, sizes in rankings.items()}
        in_set = table["signal"].notna()
        facts_of_own = {"probed": is_own.any(), "sets": in_set.any(), "in": (in_set & is_own).any()}
        rows.append({**facts_of_own, "saturated": (table["status"] == "saturated").any(), **first})
    checked = list(many)[:: max(len(many) // singles, 1)][:singles]
    own = [*PROTEINS, "--validate", "none"]
    for name in checked:
        require_equal(many, name, fit(folder, "own", *own, "--response", name)[1])
    counts, size = pd.DataFrame(rows).sum(), sum(f.stat().st_size for f in out.rglob("*"))
    lines = [
        ("Proteins fitted; with a probe of their gene", f"{len(many)}; {counts['probed']}"),
        ("Time; peak memory", f"{facts['seconds']:.0f} s; {facts['peak'] / 1e9:.2f} GB"),
        (
            "Output; its report",
            f"{size / 1e6:.0f} MB; {(out / 'report.html').stat().st_size / 1e6:.1f} MB",
        ),
        ("With a signal; with their own gene in one", f"{counts['sets']}; {counts['in']}"),
        *((f"Own gene first by `{by}`", counts[by]) for by in ("pip", "marginal", "z", "lasso")),
        ("Saturated, and so with no tests", counts["saturated"]),
        ("Significant across responses, by Holm", int((many.summary["p_adjusted"] < 0.05).sum())),
        ("Compared with a run of their own, and equal", len(checked)),
    ]
    return markdown_table(["NCI-60", "Measured"], lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.responses", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny table; leave the docs alone")
    parser.add_argument("--only", choices=("shared", "small", "proteins"))
    parser.add_argument("--singles", type=int, default=5, help="own runs to make (default: 5)")
    options = parser.parse_args()
    page = None if options.quick else BENCHMARKS_PAGE
    with tempfile.TemporaryDirectory() as folder:
        if options.only in (None, "shared"):
            table = beside_own_runs(Path(folder), options.quick, options.singles)
            publish(page, "responses", with_hardware(page, table))
        if options.only in (None, "small"):
            (Path(folder) / "small").mkdir()
            table = small(Path(folder) / "small", options.quick)
            publish(page, "small-responses", with_hardware(page, table))
        if options.only in (None, "proteins") and not options.quick:
            publish(page, "proteins", proteins(Path(folder), options.singles))


if __name__ == "__main__":
    main()
