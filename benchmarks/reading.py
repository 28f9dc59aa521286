"""The large formats at two sizes: python -m benchmarks.reading [--quick] [--only FORMAT]...

A full run writes its table in docs/appendix/benchmarks.md. It needs an idle machine and 2 GB
in the temporary folder.
"""

import argparse
import gzip
import json
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import harness

# A file repeats this many variants or cells, which is far beyond what a compressor remembers.
DISTINCT = 500


def genotypes(n):
    """Give variants by samples, with 3 for the one call in a hundred that is missing."""
    rng = np.random.default_rng(0)
    calls = rng.binomial(2, rng.uniform(0.02, 0.5, (DISTINCT, 1)), (DISTINCT, n))
    return np.where(rng.random(calls.shape) < 0.01, 3, calls).astype(np.int8)


def counts(p):
    """Give cells by genes, of which one in twenty is seen."""
    from scipy import sparse

    rng = np.random.default_rng(0)
    values = (rng.random((DISTINCT, p)) < 0.05) * rng.geometric(0.5, (DISTINCT, p))
    return sparse.csr_array(values.astype(np.int32))


def write_vcf(folder, n, p):
    calls = ["\t".join(row) for row in np.array(["0/0", "0/1", "1/1", "./."])[genotypes(n)]]
    columns = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(f"s{i}" for i in range(n))
    with gzip.open(path := folder / "x.vcf.gz", "wt", 1) as file:
        file.write("##fileformat=VCFv4.2\n##contig=<ID=1>\n")
        file.write('##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n')
        file.write(columns.replace(" ", "\t") + "\n")
        for j in range(p):
            file.write(f"1\t{j + 1}\trs{j}\tA\tG\t.\tPASS\t.\tGT\t{calls[j % DISTINCT]}\n")
    return path


def write_pgen(folder, n, p):
    import pgenlib

    calls = genotypes(n)
    with pgenlib.PgenWriter(bytes(path := folder / "x.pgen"), n, p) as file:
        for _ in range(p // DISTINCT):
            file.append_biallelic_batch(calls)
    variants = "".join(f"1\t{j + 1}\trs{j}\tA\tG\n" for j in range(p))
    path.with_suffix(".pvar").write_text(f"#CHROM\tPOS\tID\tREF\tALT\n{variants}")
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"s{i}\n" for i in range(n)))
    return path


def write_folder(folder, n, p):
    cells = counts(p)
    lines = [
        "".join(
            f"{gene + 1} @ {count}\n" for gene, count in zip(row.indices, row.data, strict=True)
        )
        for row in (cells[[i]] for i in range(DISTINCT))
    ]
    (path := folder / "matrix").mkdir()
    with gzip.open(path / "matrix.mtx.gz", "wt", 1) as file:
        file.write("%%MatrixMarket matrix coordinate integer general\n")
        file.write(f"{p} {n} {cells.nnz * n // DISTINCT}\n")
        for i in range(n):
            file.write(lines[i % DISTINCT].replace("@", str(i + 1)))
    (path / "barcodes.tsv").write_text("".join(f"c{i}\n" for i in range(n)))
    (path / "features.tsv").write_text("".join(f"E{j}\tG{j}\n" for j in range(p)))
    return path


def write_h5(folder, n, p):
    import h5py
    from scipy import sparse

    cells = sparse.vstack([counts(p)] * (n // DISTINCT), "csr")
    with h5py.File(path := folder / "x.h5", "w") as file:
        for name in ("data", "indices", "indptr"):
            packing = {"compression": 1, "shuffle": True}
            file.create_dataset(f"matrix/{name}", data=getattr(cells, name), **packing)
        file["matrix/shape"], file["matrix/barcodes"] = (p, n), np.arange(n).astype("S")
        file["matrix/features/id"] = file["matrix/features/name"] = np.arange(p).astype("S")
    return path


def with_cyvcf2(path):
    import cyvcf2

    variants = cyvcf2.VCF(path, gts012=True)
    return sum(int((variant.gt_types % 3).sum()) for variant in variants)


def with_pgenlib(path):
    import pgenlib

    variants = pgenlib.PvarReader(bytes(Path(path).with_suffix(".pvar")))
    with pgenlib.PgenReader(path.encode(), pvar=variants) as file:
        block, total = np.empty((DISTINCT, file.get_raw_sample_ct()), np.float32), 0
        for start in range(0, file.get_variant_ct(), DISTINCT):
            file.read_dosages_range(start, start + DISTINCT, block)
            total += sum_of_calls(block)
    return total


def with_scipy(path):
    import scipy.io

    return int(scipy.io.mmread(Path(path, "matrix.mtx.gz")).tocsc().sum())


def with_h5py(path):
    import h5py
    from scipy import sparse

    with h5py.File(path) as file:
        parts = tuple(file["matrix"][name][:] for name in ("data", "indices", "indptr"))
        return int(sparse.csc_array(parts, tuple(file["matrix/shape"])).sum())


def with_ours(path):
    import copuladask as cd

    values = cd.read_table(path).values
    if isinstance(values, np.ndarray):
        return sum_of_calls(values)
    return sum(sum_of_calls(block.compute(scheduler="sync")) for block in values.to_delayed().flat)


def sum_of_calls(block):
    """Add up what is not missing, whether NaN or a negative number marks that."""
    return int(
        (np.fmax(block, 0) if block.dtype.kind == "f" else block).sum(axis=0).sum(dtype=float)
    )


# The name, the writer, the field's reader with its name, and the two shapes. The smaller is
# already more than one block, and too large for 10x's folder to be held in memory.
FORMATS = {
    "vcf": ("VCF, gzipped", write_vcf, with_cyvcf2, "cyvcf2", (2000, 5000), (2000, 50_000)),
    "pgen": ("PLINK 2", write_pgen, with_pgenlib, "pgenlib", (5000, 10_000), (5000, 100_000)),
    "folder": ("10x's folder", write_folder, with_scipy, "SciPy", (6000, 9000), (60_000, 9000)),
    "h5": ("10x's `.h5`", write_h5, with_h5py, "h5py", (6000, 9000), (60_000, 9000)),
}
HEADER = ["Format", "Samples × features", "Peak of `convert`", "At ten times the size"]
HEADER += ["Reading the larger", "The field's reader", "Our speed, as a share of its"]


def measure(job, path):
    """Do one job in this process, which is a new one, and print its facts."""
    # Imports are no part of reading.
    for module in (
        "cyvcf2",
        "dask.array",
        "h5py",
        "pgenlib",
        "scipy.io",
        "copuladask.io.reading",
    ):
        __import__(module)
    import copuladask as cd

    began, total = time.perf_counter(), None
    if job == "convert":
        cd.convert(path, Path(path).parent / "out.zarr")
    else:
        total = globals()[job](path)
    seconds = time.perf_counter() - began
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    print(json.dumps({"seconds": seconds, "total": total, "peak": peak}))


def run(job, path, cores=1):
    return harness.run_json([sys.executable, "-m", __spec__.name, "--job", job, path], cores)


def row(key, folder, quick):
    name, write, peer, peer_name, *shapes = FORMATS[key]
    shapes, peaks = [(DISTINCT, DISTINCT)] if quick else shapes, []
    for shape in shapes:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        path = write(folder, *shape)
        peaks.append(run("convert", path, cores=2)["peak"])
    ours, theirs = run(with_ours.__name__, path), run(peer.__name__, path)
    if ours["total"] != theirs["total"]:
        raise SystemExit(
            f"{name}: our sum is {ours['total']}, and {peer_name}'s {theirs['total']}."
        )
    return [
        name,
        " and ".join(f"{n:,} × {p:,}" for n, p in shapes),
        f"{peaks[0] / 1e9:.2f} GB",
        f"{peaks[-1] / 1e9:.2f} GB ({peaks[-1] / peaks[0]:.2f}×)",
        f"{ours['seconds']:.1f} s",
        f"{peer_name}, {theirs['seconds']:.1f} s",
        f"{theirs['seconds'] / ours['seconds']:.2f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to check that it runs")
    parser.add_argument("--only", action="append", choices=FORMATS, help="print these rows only")
    parser.add_argument("--job", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        measure(*options.job)
        return
    with tempfile.TemporaryDirectory() as folder:
        rows = [row(key, Path(folder, "files"), options.quick) for key in options.only or FORMATS]
    page = None if options.quick or options.only else harness.BENCHMARKS_PAGE
    table = harness.markdown_table(HEADER, rows)
    harness.publish(page, "reading", harness.with_hardware(page, table))


if __name__ == "__main__":
    main()
