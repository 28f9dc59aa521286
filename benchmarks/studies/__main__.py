"""Run the statistical studies on a local Dask cluster."""

import argparse
import time

import dask
from distributed import Client, LocalCluster

from benchmarks.harness import DOCS, publish
from benchmarks.studies import (
    background,
    batches,
    censoring,
    cis,
    classes,
    copies,
    coverage,
    curves,
    default,
    depth,
    designs,
    genotypes,
    held_out,
    known_answers,
    margins,
    measures,
    noise,
    paper,
    penalties,
    planted,
    prediction,
    rare,
    sets,
    shortcuts,
    signals,
    thresholds,
    ties,
    validation,
    warned,
)
from benchmarks.studies.ranges import LABELS, condensed
from benchmarks.studies.trials import Runs

PAGE = DOCS / "appendix" / "studies.md"
STUDIES = {
    "planted": planted.tables,
    "signals": signals.tables,
    "signals-null": signals.null_tables,
    "signals-left-out": signals.left_out_tables,
    "many-causes": background.many_tables,
    "families": background.family_tables,
    "known-loci": known_answers.tables,
    "cis": cis.tables,
    "gene-sets": sets.enrichment_tables,
    "needed-sets": sets.tables,
    "curves": curves.tables,
    "signals-limits": signals.limit_tables,
    "signals-peers": signals.peer_tables,
    "signals-held-out": held_out.tables,
    "random-labels": validation.random_tables,
    "fresh-samples": validation.fresh_tables,
    "cohorts": classes.cohort_tables,
    "classes": classes.tables,
    "penalties": penalties.tables,
    "batches": batches.tables,
    "groups": designs.group_tables,
    "within-batches": designs.batch_tables,
    "small-batches": designs.small_batch_tables,
    "incomplete": designs.covariate_tables,
    "censoring": censoring.tables,
    "censoring-dependent": censoring.dependent_tables,
    "depth": depth.tables,
    "genotypes": genotypes.tables,
    "thresholds": thresholds.tables,
    "default": default.tables,
    "default-choice": default.choice_tables,
    "saturation": default.saturation_tables,
    "warned": warned.tables,
    "measures": measures.tables,
    "margins": margins.tables,
    "shortcuts": shortcuts.tables,
    "paper": paper.tables,
    "coverage": coverage.tables,
    "coverage-real": coverage.real_tables,
    "noise": noise.tables,
    "noise-tied": noise.real_tables,
    "copies": copies.tables,
    "copies-real": copies.real_tables,
    "prediction": prediction.tables,
    "prediction-real": prediction.real_tables,
    "ties": ties.tables,
    "ties-warned": ties.warning_tables,
    "rare": rare.tables,
    "rare-real": rare.real_tables,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few runs; leave the docs alone")
    parser.add_argument("--only", action="append", choices=STUDIES, help="may be repeated")
    parser.add_argument("--workers", type=int, help="processes (default: one a core)")
    options = parser.parse_args()
    if options.workers is not None and options.workers < 1:
        parser.error(f"--workers must be at least 1, got {options.workers}")
    # The workers' sampling profiler slows tasks that are mostly short Python calls.
    dask.config.set({"distributed.worker.profile.enabled": False})
    cluster = LocalCluster(
        n_workers=options.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        for name in options.only or STUDIES:
            began = sum(client.run(time.process_time).values())
            for section, text in STUDIES[name](Runs(client, options.quick)):
                if section in LABELS:
                    publish(None, section, text)
                publish(None if options.quick else PAGE, section, condensed(section, text))
            spent = sum(client.run(time.process_time).values()) - began
            print(f"{name}: {spent:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    main()
