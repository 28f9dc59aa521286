"""What the benchmarks share: pinned processes, their memory, and writing results into the docs."""

import io
import json
import os
import platform
import re
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
BENCHMARKS_PAGE = DOCS / "appendix" / "benchmarks.md"
_RELEASE = "2f35855"


def _cpu_info():
    path = Path("/proc/cpuinfo")
    return path.read_text() if path.exists() else ""


def cpu_has(flag):
    return flag in _cpu_info().split()


def hardware():
    name = re.search(r"model name\s*: (.*)", _cpu_info())
    family = re.search(r"cpu family\s*: (\d+)", _cpu_info())
    label = f"{name[1]} (family {family[1]})" if name and family else platform.machine()
    return (
        f"{label}, {'with' if cpu_has('avx512_vpopcntdq') else 'without'} AVX-512 popcount; "
        f"{len(psutil.Process().cpu_affinity())} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; Python {platform.python_version()}"
    )


def start(command, cores, settings=None, **options):
    """Start a process that may use only so many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    return subprocess.Popen(
        list(map(str, command)),
        cwd=ROOT,
        env={**os.environ, **threads, **(settings or {})},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        text=True,
        **options,
    )


def last_release(folder):
    """Unpack release 0.2 from the repository, and give the settings under which it is imported."""
    package = Path(folder) / "release"
    if not package.exists():
        archive = subprocess.check_output(["git", "archive", _RELEASE, "copuladask"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(package)
    return {"PYTHONPATH": str(package), "PYTHONSAFEPATH": "1"}


def run_json(command, cores=1, settings=None):
    """Run a process whose last line of output is JSON."""
    process = start(command, cores, settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    output, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{errors[-3000:]}")
    return json.loads(output.splitlines()[-1])


def watch_command(arguments, log, cores=2, kill_after=None, settings=None):
    """Run `copuladask`, and give its time and the resident memory of its processes."""
    began = time.perf_counter()
    with open(log, "w") as file:
        command = [sys.executable, "-m", "copuladask", *arguments]
        process = start(command, cores, settings, stdout=file, stderr=file)
        parent, total, workers = psutil.Process(process.pid), 0, {}
        turn = 0
        while process.poll() is None:
            if kill_after and time.perf_counter() - began > kill_after:
                process.kill()
            # Listing processes takes enough of a core to slow the run.
            if turn % 10 == 0:
                family = _family(parent)
            total = max(total, _sample(family, workers))
            turn += 1
            time.sleep(0.1)
    seconds, text = time.perf_counter() - began, Path(log).read_text()
    if process.returncode and not kill_after:
        raise RuntimeError(f"copuladask {' '.join(map(str, arguments))} failed:\n{text[-3000:]}")
    return {
        "seconds": seconds,
        "peak": total,
        "worker_peak": max(workers.values(), default=0),
        "workers_started": len(workers),
        "large_graph": "large graph" in text,
    }


def _family(parent):
    """Give the ids of a process and its descendants, and whether each is a worker."""
    family = {}
    with suppress(psutil.Error):
        for process in (parent, *parent.children(recursive=True)):
            # Only a worker is started with this flag, not Python's resource tracker.
            family[process.pid] = "--multiprocessing-fork" in process.cmdline()
    return family


def _sample(family, workers):
    """Sum the processes' resident memory now, and note each worker's own high-water mark."""
    total = 0
    for pid, is_worker in family.items():
        with suppress(OSError):
            status = Path(f"/proc/{pid}/status").read_text()
            now, peak = (re.search(rf"{key}:\s*(\d+)", status) for key in ("VmRSS", "VmHWM"))
            if now and peak:
                total += 1024 * int(now[1])
                if is_worker:
                    workers[pid] = 1024 * int(peak[1])
    return total


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_hardware(page, table):
    """The table, with the machine named below it unless the page's introduction names the same."""
    introduction = " ".join(page.read_text().split("\n## ")[0].split()) if page else ""
    return table if hardware() in introduction else f"{table}\n\n{hardware()}."


def publish(page, section, text):
    """Print a result, and put it between the page's markers unless `page` is None."""
    print(f"\n{text}\n", flush=True)
    if page is not None:
        opening, closing = f"<!-- {section} -->", f"<!-- /{section} -->"
        before, rest = page.read_text().split(opening)
        page.write_text(f"{before}{opening}\n{text}\n{closing}{rest.split(closing)[1]}")
