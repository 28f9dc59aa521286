"""Each tutorial runs from an empty folder, and gives the findings that it states.

The tables that a tutorial shows must match those of the run, but for the last digits. A finding
in its prose is quoted here, beside what makes it true.

To renew the notebook's outputs, copy it to a folder that has its data, run
`COPULADASK_PROGRESS=0 jupyter execute --inplace single-cells.ipynb` there, and copy it back.
"""

import gzip
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import nbformat
import pandas as pd
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from scipy.stats import chi2

import copuladask as cd
from tests.support import ROOT
from tests.test_docs import tokens

HIV = ROOT / "docs" / "tutorials" / "drug-resistance.md"
YEAST = ROOT / "docs" / "tutorials" / "yeast-cross.md"
COLORECTAL = ROOT / "docs" / "tutorials" / "colorectal-cohorts.md"
NOTEBOOK = ROOT / "docs" / "tutorials" / "single-cells.ipynb"
NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]\d+)?")
# Bars wait a second before they show, which a fast machine may never reach.
SHOW_BARS_AT_ONCE = """
import tqdm
start = tqdm.tqdm.__init__
tqdm.tqdm.__init__ = lambda self, *a, **k: start(self, *a, **{**k, "delay": 0})
"""
COUNT_TASKS = "print('Tasks on the cluster:', client.cluster.scheduler.n_tasks)"
KEEP_SIGNALS = """
for name in ("result", "adjusted", "dendritic", "partners"):
    globals()[name].signals.to_csv(f"{name}.csv")
"""


def rows(text):
    """Split the lines of aligned tables that have a number into their cells."""
    found = (line.split() for line in text.splitlines() if "  " in line.strip())
    return [row for row in found if any(map(NUMBER.fullmatch, row))]


def agree(shown, printed):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    a, b = (float(cell.replace(",", "")) for cell in (shown, printed))
    if "e" in shown and min(a, b) > 0:
        # The last digits of an estimate are the first ones of a tiny p-value.
        return math.isclose(math.log(a), math.log(b), rel_tol=0.05)
    return math.isclose(a, b, rel_tol=0.05, abs_tol=0.011) if "." in shown else a == b


def rows_not_printed(shown, printed):
    return [
        row
        for row in rows(shown)
        if not any(
            len(row) == len(new) and all(map(agree, row, new, strict=False))
            for new in rows(printed)
        )
    ]


def assert_stated_and_true(text, findings):
    text = " ".join(text.split())
    assert [words for words in findings if words not in text] == [], "no longer stated"
    assert [words for words, holds in findings.items() if not holds] == [], "no longer true"


def members(signals):
    return signals.groupby("signal")["feature"].agg(list).tolist()


def alone(*features):
    return [[feature] for feature in features]


def count_associated(table, scan="marginal_p"):
    """Count a scan's p-values that pass Holm's procedure."""
    p = table[scan].dropna().sort_values()
    return (p * range(len(p), 0, -1) < 0.05).cummin().sum()


def follow_page(page, folder):
    """Run a page's commands and its Python in order, and compare the output that it shows."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = ""
    for fence in (token for token in tokens(page) if token.type == "fence"):
        shown = fence.content
        if fence.info == "python":
            printed = run(sys.executable, "-c", fence.content)
            continue
        if fence.info == "r":
            # It fetches the files that the test supplies.
            continue
        if fence.info == "console":
            command, shown = fence.content.replace("\\\n", " ").split("\n", 1)
            printed = run("bash", "-c", command.removeprefix("$ "))
        else:
            assert fence.info == "text", "text is what the Python before it prints"
        assert shown == printed or rows(shown)
        assert not rows_not_printed(shown, printed), printed


def write_yeast_downloads(shared_data, folder):
    """Lay out the shared tables as the files that the tutorial has its reader download."""
    markers = pd.read_csv(shared_data / "yeast_markers.csv.gz", index_col=0).T
    places = pd.read_csv(shared_data / "yeast_map.csv.gz", index_col=0).loc[markers.index]
    with gzip.open(folder / "BYxRM_GenoData.txt.gz", "wt", compresslevel=1) as file:
        print("marker", *markers.columns, sep="\t", file=file)
        for (chromosome, at), calls in zip(places.to_numpy(), markers.to_numpy(), strict=True):
            letters = "\t".join(["BR"[call] for call in calls.tolist()])
            print(f"{at}_chr{chromosome:02}_{at}_T_C", letters, sep="\t", file=file)
    traits = pd.read_csv(shared_data / "yeast_traits.csv", index_col=0)
    traits.to_csv(folder / "BYxRM_PhenoData.txt.gz", sep="\t", na_rep="NA", index_label="")
    shutil.copy(shared_data / "yeast_qtl.csv", folder / "published.csv")


@pytest.mark.slow
def test_the_yeast_tutorial_gives_what_it_states(shared_data, tmp_path):
    write_yeast_downloads(shared_data, tmp_path)
    follow_page(YEAST, tmp_path)

    run = cd.open_run(tmp_path / "caffeine")
    table, signals, background = run.coefficients, run.signals, run.info["background"]
    first, best = signals[signals["signal"] == 1], signals.drop_duplicates("signal")
    loci = pd.read_csv(tmp_path / "published.csv").query("trait == 'Caffeine'")
    weakest = loci.nsmallest(6, "lod")
    peaks = loci.loc[loci["chromosome"] == 8, "peak"]
    inflation = chi2.isf(table["mixed_p"].median(), 1) / chi2.median(1)
    findings = {
        "from the other 15 chromosomes": (background["kind"], background["parts"])
        == ("chromosomes", 16),
        "so closely linked seldom pass": not (table["p_adjusted"] < 0.05).any(),
        "`caffeine/report.html`": (tmp_path / "caffeine" / "report.html").exists(),
        "The heritability is 34%": round(background["heritability"], 2) == 0.34,
        "a standard error of 4%": round(background["heritability_se"], 2) == 0.04,
        "finds 554 markers": count_associated(table, "mixed_p") == 554,
        "Its λ is 2.85": abs(inflation - 2.85) < 0.02,
        "reduce those to six loci": len(best) == 6,
        "9 markers within 9 kb": len(first) == 9
        and first["position"].max() - first["position"].min() < 9000,
        "none has a probability over 0.3": first["probability"].max() < 0.3,
        "lowers growth by 0.6 standard deviations": (
            table["beta"][first["feature"]].round(1) == -0.6
        ).all(),
        "Only the first is `distinct`": best["distinct"].tolist() == [True] + [False] * 5,
        "of the twelve published loci": len(loci) == 12,
        "each explain under 2% of the variance": weakest["variance"].max() < 0.02,
        "lies 42 kb from the locus of signal 3": round(peaks.diff().max() / 1000) == 42,
    }
    assert_stated_and_true(YEAST.read_text(encoding="utf-8"), findings)


@pytest.mark.slow
def test_the_colorectal_tutorial_gives_what_it_states(shared_data, tmp_path):
    packed = (shared_data / "crc_species.csv.gz").read_bytes()
    (tmp_path / "species.csv").write_bytes(gzip.decompress(packed))
    samples = pd.read_csv(shared_data / "crc_samples.csv", index_col=0)[["condition", "study"]]
    samples.to_csv(tmp_path / "samples.csv")
    follow_page(COLORECTAL, tmp_path)

    run, first = cd.open_run(tmp_path / "crc"), "s__Fusobacterium_nucleatum"
    table, accuracy = run.coefficients, run.accuracy.set_index(["model", "held_out"]).loc["lasso"]
    by_batch = pd.read_csv(tmp_path / "crc" / "batches.tsv", sep="\t", index_col=[0, 1]).loc[first]
    shares, weakest = table.query("lasso != 0")["selected_share"], "HanniganGD_2017"
    findings = {
        "30 species are associated": count_associated(table) == 30,
        "*Fusobacterium nucleatum* comes first": table["marginal_p"].idxmin() == first,
        "There is no signal": run.signals.empty,
        "higher in cancer in four studies": (by_batch["correlation"] > 0.3).sum() == 4,
        "the study without *F. nucleatum*": by_batch["correlation"].isna()[weakest],
        "and the smallest": samples["study"].value_counts().idxmin() == weakest,
        "it is 0.81** for the Lasso, with an interval of 0.76 to 0.85": (
            accuracy.loc["all", "value":].astype(float).round(2).tolist() == [0.81, 0.76, 0.85]
        ),
        "can't be told from guessing": accuracy.loc[weakest, "ci_low"] < 0.5,
        "uses 62, and 14 of those": (len(shares), (shares == 1).sum()) == (62, 14),
        "About half of the training": 0.45 < (samples["condition"] == "CRC").mean() < 0.6,
    }
    assert_stated_and_true(COLORECTAL.read_text(encoding="utf-8"), findings)


@pytest.mark.slow
def test_the_drug_resistance_tutorial_gives_what_it_states(shared_data, tmp_path):
    packed = (shared_data / "hiv_mutations.csv.gz").read_bytes()
    (tmp_path / "hiv_mutations.csv").write_bytes(gzip.decompress(packed))
    shutil.copy(shared_data / "hiv_resistance.csv", tmp_path)
    follow_page(HIV, tmp_path)

    text = HIV.read_text(encoding="utf-8")
    pictures = re.findall(r"!\[.*\]\((.+)\)", text)
    assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))
    assert all((HIV.parent / name).exists() for name in pictures)
    files = re.findall(r"`((?:azt|drugs)/\S+)`", text)
    assert files
    assert [name for name in files if not (tmp_path / name).exists()] == []

    azt, drugs = cd.open_run(tmp_path / "azt"), cd.open_run(tmp_path / "drugs")
    table = azt.coefficients
    significant, in_signal = table["p_adjusted"] < 0.05, table["signal"].notna()
    side_by_side = re.findall(r"^\| (RT\w+) \| (\S+) \| (\S+) \| (\w+) \| (\w+) \|$", text, re.M)
    assert len(side_by_side) == 5
    for name, marginal, estimate, *answers in side_by_side:
        shown = pytest.approx([float(marginal), float(estimate)], abs=0.011)
        assert table.loc[name, ["marginal", "estimate"]].tolist() == shown
        assert [answer == "yes" for answer in answers] == [significant[name], in_signal[name]]

    mutations = pd.read_csv(tmp_path / "hiv_mutations.csv", index_col=0)
    resistance = pd.read_csv(tmp_path / "hiv_resistance.csv", index_col=0)
    fold = 10 ** resistance["AZT"].groupby([mutations["RT215Y"], mutations["RT184V"]]).median()
    capped = (resistance["3TC"] == resistance["3TC"].max()).sum()
    raises = in_signal & (table["estimate"] > 0)
    classic = ["RT41L", "RT67N", "RT70R", "RT210W", "RT215Y", "RT215F"]
    hidden = ["RT184V", "RT181C"]
    effects = drugs.signals.pivot_table("estimate", index="feature", columns="response")
    up, down = (
        {name: set(row.index[sign * row > 0]) for name, row in effects.iterrows()}
        for sign in (1, -1)
    )
    is_distinct = azt.signals.set_index("feature")["distinct"]
    findings = {
        "about three quarters": abs(drugs.summary.loc["AZT", "held_out"] - 0.75) < 0.03,
        "42 mutations are associated": count_associated(table) == 42,
        "RT41L, RT67N, RT70R, RT210W, RT215Y and RT215F are all among them": raises[classic].all(),
        "RT151M is there too": raises["RT151M"],
        "eleven, each with a single member": list(map(len, members(azt.signals))) == [1] * 11,
        "All eleven pass it": significant[in_signal].all(),
        "among the five strongest": "RT118I" in table["marginal_p"].nsmallest(5),
        "would have been missed": (table["marginal_p"][hidden] > 0.05 / len(table)).all(),
        "viruses that also carry resistance mutations": all(
            mutations[name].corr(mutations[classic].sum(axis="columns")) > 0.1 for name in hidden
        ),
        "192-fold without RT184V and 11-fold with it": fold[1].round().tolist() == [192, 11],
        "0.8-fold both with and without it": fold[0].round(1).tolist() == [0.8, 0.8],
        "RT41L is a signal that is not `distinct`": not is_distinct["RT41L"],
        "the row for AZT repeats": members(drugs["AZT"].signals) == members(azt.signals),
        "the strongest signal for 3TC": members(drugs["3TC"].signals)[0] == ["RT184V"],
        "also raises resistance to ABC and DDI": up["RT184V"] == {"3TC", "ABC", "DDI"},
        "lowers resistance to AZT and D4T": down["RT184V"] == {"AZT", "D4T"},
        "RT215Y goes with resistance to all five drugs": len(up["RT215Y"]) == 5,
        "most strongly to AZT and D4T": {*effects.loc["RT215Y"].nlargest(2).index}
        == {"AZT", "D4T"},
        "RT151M is a signal for every drug but 3TC": up["RT151M"] == {"ABC", "AZT", "D4T", "DDI"},
        "only 32 isolates carry it": mutations["RT151M"].sum() == 32,
        "511 isolates sit at it": capped == 511,
    }
    assert_stated_and_true(text, findings)


def text_of(cell):
    outputs = cell.get("outputs", [])
    return "\n".join(
        each.get("text") or each.get("data", {}).get("text/plain", "") for each in outputs
    )


def count_pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.get("outputs", []))


def execute(notebook, folder):
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SHOW_BARS_AT_ONCE))
    closing = next(at for at, cell in enumerate(notebook.cells) if "client.close" in cell.source)
    notebook.cells.insert(closing, nbformat.v4.new_code_cell(COUNT_TASKS))
    notebook.cells.append(nbformat.v4.new_code_cell(KEEP_SIGNALS))
    # With no folders to search, the kernel is this interpreter and not one the user registered.
    kernel = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in ("MPLBACKEND", "COPULADASK_PROGRESS")
    }
    NotebookClient(notebook, km=kernel).execute(cwd=folder, env=environment, cleanup_kc=True)
    return {cell.id: cell for cell in notebook.cells}


@pytest.mark.filterwarnings("ignore:Moving element", "ignore::anndata.OldFormatWarning")
@pytest.mark.slow
def test_the_single_cell_tutorial_gives_what_it_states(shared_data, tmp_path):
    # Read and written again, as the tutorial has Scanpy do.
    cells = anndata.read_h5ad(shared_data / "formats" / "pbmc68k_reduced.h5ad")
    cells.write_h5ad(tmp_path / "pbmc68k_reduced.h5ad")
    stored = nbformat.read(NOTEBOOK, as_version=4)
    executed = execute(nbformat.read(NOTEBOOK, as_version=4), tmp_path)

    for cell in stored.cells:
        new = executed[cell.id]
        assert not rows_not_printed(text_of(cell), text_of(new)), text_of(new)
        assert count_pictures(cell) == count_pictures(new)
    printed = "\n".join(map(text_of, executed.values()))
    assert "100%|" in printed
    assert int(re.search(r"Tasks on the cluster: (\d+)", printed)[1]) > 10
    assert "HLA-DPB1" in (tmp_path / "hla-dra.html").read_text(encoding="utf-8")

    table = pd.read_csv(tmp_path / "hla-dra.tsv", sep="\t", index_col=0).drop("n_counts")
    first, adjusted, dendritic, partners = (
        pd.read_csv(tmp_path / f"{name}.csv")
        for name in ("result", "adjusted", "dendritic", "partners")
    )
    of = {name: members(signals) for name, signals in partners.groupby("response")}
    four = alone("HLA-DPB1", "CD74", "HLA-DRB1", "HLA-DQA1")
    markers = table.loc[["CST3", "LYZ", "CD3D"]]
    significant = set(table.index[table["p_adjusted"] < 0.05])
    findings = {
        "Two thirds of its values are zeros": abs(cells.raw.X.nnz / (700 * 765) - 1 / 3) < 0.02,
        "242 genes are": count_associated(table) == 242,
        "four *signals*: HLA-DPB1, CD74, HLA-DRB1 and HLA-DQA1": members(first) == four,
        "Only CD74 and HLA-DPB1 pass": significant == {"CD74", "HLA-DPB1"},
        "CD3D negatively so": (markers["marginal"] * [1, 1, -1] > 0.6).all(),
        "the estimates of all three are near zero": (markers["estimate"].abs() < 0.1).all(),
        "like the others, and it is in no signal": pd.isna(table.loc["HLA-DPA1", "signal"]),
        "The same four genes come out": members(adjusted) == four,
        "nearly the same estimates": (adjusted["estimate"] - first["estimate"]).abs().max() < 0.02,
        "there are two signals": len(members(dendritic)) == 2,
        "HLA-DPB1 or HLA-DRB1, and more probably the first": members(dendritic)[0]
        == ["HLA-DPB1", "HLA-DRB1"],
        "CD74 is no longer found": "CD74" not in set(dendritic["feature"]),
        "CD8B for CD8A": of["CD8A"] == alone("CD8B"),
        "S100A9 for S100A8": of["S100A8"] == alone("S100A9"),
        "CD79B, is in the table but is in no signal": "CD79B"
        in set(cells.var_names) - set(partners["feature"]),
        "strongest signals are IGJ and MS4A1": of["CD79A"][:2] == alone("IGJ", "MS4A1"),
        "CIITA, which is not among these 765 genes": "CIITA" not in cells.var_names,
    }
    prose = "\n".join(cell.source for cell in stored.cells if cell.cell_type == "markdown")
    assert_stated_and_true(prose, findings)


def test_the_notebook_is_stored_with_tidy_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert sum(map(count_pictures, notebook.cells)) > 0
    shown = "\n".join(map(text_of, notebook.cells))
    assert rows(shown)
    assert not re.search(r"%\||warning|(^|\s)/\w+/", shown, re.I)


@pytest.mark.parametrize(
    ("printed", "matches"),
    [
        ("  RT41L  0.146  5  1.1e-06", True),
        ("  RT67N  0.145  5  9.6e-07", False),
        ("  RT41L  -0.145  5  9.6e-07", False),
        ("  RT41L  0.145  6  9.6e-07", False),
        ("  RT41L  0.145  5  9.6e-04", False),
        ("", False),
    ],
)
def test_a_shown_row_may_differ_only_in_its_last_digits(printed, matches):
    assert (rows_not_printed("  RT41L  0.145  5  9.6e-07", printed) == []) == matches
