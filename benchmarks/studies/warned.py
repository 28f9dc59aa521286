"""Measures asked for by name on real tied tables: how often they are wrong, and say nothing."""

from benchmarks.harness import markdown_table
from benchmarks.studies.planting import TIED
from benchmarks.studies.scoring import KENDALL, LATENT, SPEARMAN, trial
from benchmarks.studies.trials import mean

MEASURES = {"`tau-b`": KENDALL, "`latent`": LATENT, "Spearman": SPEARMAN}
RUNS = {"HIV": 200, "Mice": 200, "Wheat": 60, "PBMC": 60}


def tables(runs):
    rows = []
    # These are the streams of the defaults' runs, so that the data are the same.
    for stream, (table, design) in enumerate(TIED.items(), 100):
        for name, settings in MEASURES.items():
            count = 60 if settings is SPEARMAN else RUNS[table]
            found = runs(trial, stream, count, design=design, **settings)
            shares = (mean(found[key]).percent for key in ("false", "warned", "silent"))
            rows.append([table * (settings is KENDALL), name, len(found), *shares])
    header = ["Table", "Measure", "Runs", "False, %", "Warned, %", "Silent, %"]
    yield "warned", markdown_table(header, rows)
