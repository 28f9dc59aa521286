"""The mixed-model scan beside GEMMA's, on the mice's HDL: agreement, and time on one core.

Run it as `python -m benchmarks.gemma`. It needs Debian's `gemma`.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import copuladask as cd
from benchmarks.harness import DOCS, markdown_table, publish, run_json, start, with_hardware
from benchmarks.studies.background import mice
from benchmarks.studies.data import FOLDER
from benchmarks.studies.planting import normal_scores

PAGE, REPEATS = DOCS / "appendix" / "benchmarks.md", 3


def hdl():
    X, chromosomes, _ = mice()
    y = pd.read_csv(FOLDER / "mice_phenotypes.csv")["Biochem.HDL"].to_numpy()
    return X[~np.isnan(y)], y[~np.isnan(y)], chromosomes


def ours(X, y, chromosomes, **options):
    table = pd.DataFrame(X).add_prefix("m")
    places = pd.DataFrame({"feature": table.columns, "chromosome": chromosomes})
    return cd.fit(
        table.assign(y=y), "y", annotations=places, infer="none", validate="none", **options
    )


def gemma(folder, *source):
    """Make the kinship and one scan. Give the seconds, the tests and the log."""
    began = time.perf_counter()
    for job in (["-gk", 1], ["-k", folder / "out.cXX.txt", "-lmm", 1]):
        command = ["gemma", *source, *job, "-outdir", folder, "-o", "out"]
        if start(command, 1, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait():
            raise RuntimeError(f"{' '.join(map(str, command))} failed.")
    seconds, log = time.perf_counter() - began, (folder / "out.log.txt").read_text()
    return seconds, pd.read_csv(folder / "out.assoc.txt", sep="\t", index_col="rs"), log


def agreement(folder, X, y, chromosomes):
    names = [f"m{j}" for j in range(X.shape[1])]
    scores = pd.DataFrame(normal_scores(X).T, pd.MultiIndex.from_product([names, ["A"], ["B"]]))
    scores.to_csv(folder / "scores.csv", header=False, float_format="%.5f")
    np.savetxt(folder / "y.txt", normal_scores(y))
    _, theirs, log = gemma(folder, "-g", folder / "scores.csv", "-p", folder / "y.txt", "-notsnp")
    result = ours(X, y, chromosomes, background="whole", signals=False)
    pairs = -np.log10(
        pd.concat([theirs["p_wald"], result.coefficients["mixed_p"]], axis=1).dropna()
    )
    share, error = (float(re.search(rf"{key}.* = (.*)", log)[1]) for key in ("pve est", r"se\(pve"))
    own = result.info["background"]
    return [
        ["Correlation of −log₁₀ p", f"{pairs.corr().iloc[0, 1]:.4f}"],
        ["Slope, ours on GEMMA's", f"{np.polyfit(*pairs.to_numpy().T, 1)[0]:.3f}"],
        [
            "Heritability: ours; GEMMA's",
            f"{own['heritability']:.3f} ± {own['heritability_se']:.3f}; {share:.3f} ± {error:.3f}",
        ],
        ["GEMMA's version", re.search(r"GEMMA Version\s*= (\S+)", log)[1]],
    ]


def write_bed(prefix, X, y, chromosomes):
    codes = np.pad(np.array([3, 2, 0], np.uint8)[X.T], [(0, 0), (0, -len(X) % 4)])
    packed = sum(codes[:, at::4] << 2 * at for at in range(4))
    prefix.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
    lines = (f"{c} m{j} 0 {j + 1} A G\n" for j, c in enumerate(chromosomes))
    prefix.with_suffix(".bim").write_text("".join(lines))
    prefix.with_suffix(".fam").write_text(
        "".join(f"s{i} s{i} 0 0 0 {v}\n" for i, v in enumerate(y))
    )


def timing(folder, X, y, chromosomes):
    write_bed(folder / "mice", X, normal_scores(y), chromosomes)
    seconds = [
        (
            run_json([sys.executable, "-m", "benchmarks.gemma", "ours"]),
            gemma(folder, "-bfile", folder / "mice")[0],
        )
        for _ in range(REPEATS)
    ]
    own, theirs = np.median(seconds, axis=0)
    title = "Background, scans and signals; GEMMA's kinship and one scan"
    return [[title, f"{own:.1f} s; {theirs:.1f} s: a ratio of {own / theirs:.2f}"]]


def main():
    study = hdl()
    if sys.argv[1:] == ["ours"]:
        # With no feature to test, the step "infer" is the scans.
        ours(study[0][:200], study[1][:200], study[2])
        seconds = ours(*study).info["times"]["seconds"]
        print(json.dumps(seconds["signals"] + seconds["infer"]))
        return
    with tempfile.TemporaryDirectory() as folder:
        rows = [*agreement(Path(folder), *study), *timing(Path(folder), *study)]
    publish(PAGE, "gemma", with_hardware(PAGE, markdown_table(["Mice, HDL", ""], rows)))


if __name__ == "__main__":
    main()
