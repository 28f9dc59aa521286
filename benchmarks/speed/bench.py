"""Running either side of a comparison on a shared table, and the row that reports it."""

import importlib.util
import shutil
import sys
from dataclasses import dataclass

import numpy as np

from benchmarks import harness, jobs, tables
from benchmarks.timing import ENOUGH_SECONDS
from copuladask.datasets import make_copula_regression

HEADER = ["Job", "Beside", "Ours", "Beside's", "Ours ÷ beside's"]
_KINDS = {"normal": "", "tied": ", all tied", "genotype": ", genotypes"}


class DisagreementError(Exception):
    """The two sides of a comparison gave different answers."""


def require(condition, what):
    if not condition:
        raise DisagreementError(what)


def in_seconds(value):
    return f"{value:.3g} s"


def in_gigabytes(value):
    return f"{value / 1e9:.2f} GB"


@dataclass
class Row:
    job: str
    peer: str
    ours: float
    theirs: float
    unit: object = in_seconds

    def cells(self):
        ratio = self.ours / self.theirs
        shown = f"{ratio:.2f}" if ratio >= 0.1 else f"1/{1 / ratio:,.0f}"
        return [self.job, self.peer, *map(self.unit, (self.ours, self.theirs)), shown]


def avx2_settings():
    """Give the environment that holds Numba, OpenBLAS and NumPy to AVX2."""
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    wider = [name for name in found if name.startswith(("AVX512", "X86_V4"))]
    return {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+sse4.2",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": " ".join(wider),
    }


class Bench:
    def __init__(self, folder, quick, adelie_python):
        self.folder, self.quick, self.adelie_python = folder, quick, adelie_python
        self.repeats = 1 if quick else 3
        # The words that a row's name ends in, and the environment of our side.
        self.builds = {"": None}
        if harness.cpu_has("avx512f") and not quick:
            self.builds[", built for AVX2"] = avx2_settings()

    def data(self, n, p, kind="normal", informative=5):
        """Write a table for the jobs. It is normal, so that the linear peers' model holds too."""
        n, p = (min(n, 200), min(p, 40)) if self.quick else (n, p)
        margins = "genotype" if kind == "genotype" else "normal"
        data = make_copula_regression(n, p, informative, margins=margins, response="normal")
        self.X = np.round(data.X, 2) if kind == "tied" else data.X
        np.save(self.folder / "X.npy", self.X)
        return self._keep(data.y, data.coef) + _KINDS[kind]

    def bed(self, n, p):
        """Write genotypes for the jobs that read X.bed."""
        n, p = (200, 40) if self.quick else (n, p)
        self.X = None
        return self._keep(*tables.write_genotypes(self.folder / "X.bed", n, p))

    def real(self, X, y, chromosomes):
        """Write a real table for the jobs."""
        step = X.shape[1] // 40 if self.quick else 1
        self.X = X[:, ::step]
        np.save(self.folder / "X.npy", self.X)
        if chromosomes is not None:
            np.save(self.folder / "chromosomes.npy", chromosomes[::step])
        return self._keep(y, np.zeros(self.X.shape[1]))

    def _keep(self, y, coef):
        self.y, self.coef = y, coef
        np.save(self.folder / "y.npy", y)
        return f"{len(y):,} × {len(coef):,}"

    def python(self, job, columns=None, repeats=None, cores=1, settings=None):
        """Run one of `benchmarks.jobs`, and give its seconds, peak memory and answer."""
        arguments = job, self.folder, columns or len(self.coef), repeats or self.repeats
        # A quick run's time is nearly all start-up, so only a job with few imports gets a process.
        if self.quick and job != "product":
            return self._with_answer(jobs.main(*arguments))
        command = [sys.executable, "-m", "benchmarks.jobs", *arguments]
        return self._with_answer(harness.run_json(command, cores, settings))

    def r(self, job, columns=None):
        columns = columns or len(self.coef)
        self.X[:, :columns].T.astype(float).tofile(self.folder / "X.bin")
        return self.run_r(job, self.y, columns)

    def run_r(self, job, y, columns):
        """Run a job of peers.R on a table that is written already."""
        y.tofile(self.folder / "y.bin")
        arguments = job, self.folder, len(y), columns, self.repeats, ENOUGH_SECONDS
        facts = harness.run_json(["Rscript", "benchmarks/peers.R", *arguments])
        return Timed(**facts, answer=np.fromfile(self.folder / "r.bin"))

    def command(self, arguments, settings=None):
        """Run `copuladask` on one core."""
        return harness.watch_command(arguments, self.folder / "log", 1, settings=settings)

    def adelie(self, kind):
        arguments = kind, self.folder, self.repeats
        command = [self.adelie_python, "-m", "benchmarks.adelie_peer", *arguments]
        return self._with_answer(harness.run_json(command))

    def _with_answer(self, facts):
        return Timed(**facts, answer=np.load(self.folder / "answer.npy"))

    def has(self, module):
        """Tell whether to run an optional peer; only a quick run may go without."""
        programs = {"adelie": self.adelie_python, "gemma": shutil.which("gemma")}
        found = programs[module] if module in programs else importlib.util.find_spec(module)
        if not found and not self.quick:
            raise SystemExit(f"{module} is not installed. See docs/appendix/benchmarks.md.")
        return bool(found)


@dataclass
class Timed:
    seconds: float
    answer: np.ndarray
    peak: int | None = None
