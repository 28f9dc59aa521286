import gc
import os
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from tests.support import SHARED_DATA, require

_FILES_NAMED = 3


def pytest_configure():
    # With every core busy, BLAS threads spin while they wait for each other, and a test of small
    # matrices takes many times as long. The variables also reach R and the commands that tests run.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    # A plugin may have loaded NumPy already.
    threadpool_limits(1)


@pytest.fixture(scope="session")
def shared_data():
    require(SHARED_DATA.is_dir(), "../shared/data is absent")
    return SHARED_DATA


def pytest_collection_modifyitems(items):
    # Started last, the long test of installing would leave the other processes idle.
    items.sort(key=lambda item: item.path.name != "test_packaging.py")


def pytest_collection_finish():
    # Each full collection would otherwise go through every library and every test's parameters.
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_terminal_summary(terminalreporter):
    """Say what was skipped once for each reason, where pytest would give a line for each test."""
    files_by_reason = defaultdict(Counter)
    for report in terminalreporter.stats.get("skipped", ()):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        files_by_reason[reason][Path(report.nodeid.split("::")[0]).as_posix()] += 1
    if not files_by_reason:
        return
    terminalreporter.section("What was skipped, and why")
    for reason, files in sorted(files_by_reason.items(), key=lambda pair: -pair[1].total()):
        named = ", ".join(name for name, _ in files.most_common(_FILES_NAMED))
        more = f" and {len(files) - _FILES_NAMED} more" * (len(files) > _FILES_NAMED)
        terminalreporter.line(f"{files.total():4} skipped: {reason}")
        terminalreporter.line(f"     in {named}{more}")
    terminalreporter.line(
        "These are not failures. CONTRIBUTING.md says what each part is, and how to supply it."
    )
