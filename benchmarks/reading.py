"""Reading text: time against pyarrow, and the peak memory of a large conversion.

Run ``python benchmarks/reading.py [--quick] [--json FILE]``. It exits 1 if a limit is passed.
The full run needs about 6 GB in the temporary folder.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

from copuladask.readers import read_table

MOST_RATIO = 3
MOST_MEMORY = 1e9
# A cell is a digit, a point, seven decimals and a separator.
CELL_BYTES = 10

# The child reads its own peak: the figure that a parent gets includes the parent's memory.
CONVERT = """
import re, resource, sys
from pathlib import Path
from copuladask.readers import convert
convert(sys.argv[1], sys.argv[2])
if sys.platform == "linux":
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def write_csv(path, n_samples, n_features, samples):
    """Write random numbers, and give those of the file's last row."""
    (corner, prefix, n_rows), (_, other, width) = [
        ("sample", "s", n_samples),
        ("gene", "g", n_features),
    ][:: 1 if samples == "rows" else -1]
    rng, step = np.random.default_rng(0), max(1, 1_000_000 // width)
    with path.open("wb") as file:
        file.write(",".join([corner, *(f"{other}{j}" for j in range(width))]).encode() + b"\n")
        for start in range(0, n_rows, step):
            shape = (min(step, n_rows - start), width, CELL_BYTES)
            text = rng.integers(ord("0"), ord("9") + 1, shape, np.uint8)
            text[:, :, 1], text[:, :, -1], text[:, -1, -1] = b".,\n"
            for row, cells in enumerate(text, start):
                file.write(f"{prefix}{row},".encode() + cells.tobytes())
    return np.array([float(cell) for cell in text[-1].tobytes().split(b",")])


def check(table, shape, samples, last_row):
    found = table.values[-1] if samples == "rows" else table.values[:, -1]
    if table.shape != shape or not np.array_equal(np.asarray(found), last_row):
        raise SystemExit("The table that was read is not the one that was written.")


def time_reading(folder, shape, samples, repeats):
    path = folder / "small.csv"
    last_row = write_csv(path, *shape, samples)
    check(read_table(path), shape, samples, last_row)
    # pyarrow's default block of 1 MB suits a wide table badly, so it also runs with large ones.
    large = pyarrow.csv.ReadOptions(block_size=64 << 20)
    readers = {
        "read_table": lambda: read_table(path),
        "pyarrow_default": lambda: pyarrow.csv.read_csv(path),
        "pyarrow_64MB_blocks": lambda: pyarrow.csv.read_csv(path, large),
    }
    seconds = dict.fromkeys(readers, float("inf"))
    for repeat in range(repeats):
        for name, reader in readers.items():
            # A peer that is far behind gains nothing from another try.
            if repeat == 0 or seconds[name] < 5 * min(seconds.values()):
                start = time.perf_counter()
                reader()
                seconds[name] = min(seconds[name], time.perf_counter() - start)
    return {
        "shape": shape,
        "samples": samples,
        "seconds": seconds,
        "ratio": seconds["read_table"] / seconds["pyarrow_default"],
        "ratio_to_64MB_blocks": seconds["read_table"] / seconds["pyarrow_64MB_blocks"],
    }


def measure_conversion(folder, shape, samples):
    path, store = folder / "large.csv", folder / "large.zarr"
    last_row = write_csv(path, *shape, samples)
    start = time.perf_counter()
    command = [sys.executable, "-c", CONVERT, path, store]
    peak = int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    seconds = time.perf_counter() - start
    check(read_table(store), shape, samples, last_row)
    shutil.rmtree(store)
    size = path.stat().st_size
    return {"shape": shape, "samples": samples, "bytes": size, "peak": peak, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="smaller tables, for CI")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the results here")
    options = parser.parse_args()
    small, large = (
        ((300, 5000), (200, 50_000)) if options.quick else ((300, 50_000), (500, 400_000))
    )
    results = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "pyarrow": {"version": pyarrow.__version__, "threads": pyarrow.cpu_count()},
        "reading": [],
        "conversion": [],
    }
    with tempfile.TemporaryDirectory() as name:
        for samples in ("rows", "columns"):
            run = time_reading(Path(name), small, samples, repeats=3)
            results["reading"].append(run)
            print(
                f"Read {small[0]} x {small[1]:,}, samples in {samples}: "
                f"{run['seconds']['read_table']:.2f} s, {run['ratio']:.2f} times pyarrow's time "
                f"({run['ratio_to_64MB_blocks']:.2f} times with its blocks at 64 MB)",
                flush=True,
            )
        for samples in ("rows", "columns"):
            run = measure_conversion(Path(name), large, samples)
            results["conversion"].append(run)
            print(
                f"Converted {run['bytes'] / 1e9:.2f} GB, samples in {samples}: "
                f"peak {run['peak'] / 1e6:.0f} MB, {run['seconds']:.0f} s",
                flush=True,
            )
    if options.json:
        options.json.write_text(json.dumps(results, indent=2) + "\n")
    # The limit on time is for a wide table, which is what pyarrow is slowest at.
    is_slow = results["reading"][0]["ratio"] > MOST_RATIO
    if is_slow or any(run["peak"] > MOST_MEMORY for run in results["conversion"]):
        raise SystemExit(f"Over a limit: {MOST_RATIO} times pyarrow's time, or 1 GB of memory.")


if __name__ == "__main__":
    main()
