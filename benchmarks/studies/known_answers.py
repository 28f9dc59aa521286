"""Signals on real responses whose causes are known: the yeast cross, and resistance to AZT."""

import pandas as pd

import copuladask as cd
from benchmarks.harness import markdown_table
from benchmarks.studies.data import FOLDER

# The thymidine analogue mutations, and the multi-drug mutation 151M.
AZT = ["RT41L", "RT67N", "RT70R", "RT210W", "RT215Y", "RT215F", "RT151M"]


def yeast_signals(background, traits="*"):
    return cd.fit(
        FOLDER / "yeast_markers.csv.gz",
        traits,
        phenotypes=FOLDER / "yeast_traits.csv",
        annotations=FOLDER / "yeast_map.csv.gz",
        background=background,
        infer="none",
        validate="none",
    ).signals


def against_loci(signals):
    """Count the published loci that have a member of a set in their interval, and those sets."""
    loci = pd.read_csv(FOLDER / "yeast_qtl.csv", dtype={"chromosome": str}).reset_index()
    pairs = signals.merge(
        loci, left_on=["response", "chromosome"], right_on=["trait", "chromosome"]
    )
    met = pairs[pairs["position"].between(pairs["left"], pairs["right"])]
    sets, meeting = (len(each.drop_duplicates(["response", "signal"])) for each in (signals, met))
    return {"loci": met["index"].nunique(), "sets": sets, "meeting": meeting}


def azt_signals(background):
    resistance = FOLDER / "hiv_resistance.csv"
    options = {"phenotypes": resistance, "background": background, "infer": "none"}
    return cd.fit(FOLDER / "hiv_mutations.csv.gz", "AZT", **options).signals


def trial(seed, background, traits):
    found = set(azt_signals(background)["feature"])
    missed = ", ".join(name.removeprefix("RT") for name in AZT if name not in found)
    return against_loci(yeast_signals(background, traits)) | {"missed": missed or "none"}


def tables(runs):
    traits = ["Cadmium_Chloride"] if runs.quick else "*"
    found = runs(trial, 800, 1, background="auto", traits=traits).iloc[0]
    row = [found["loci"], f"{found['meeting']} of {found['sets']}", found["missed"]]
    header = ["Yeast: loci found, of 591", "Sets that meet a locus", "AZT: mutations missed"]
    yield "known-loci", markdown_table(header, [row])
