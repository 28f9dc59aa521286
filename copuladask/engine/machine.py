"""The cores and memory that this process may use, within the limits of a container or a batch job.

Dask keeps its own answers private, and loading them would take longer than a small fit.
"""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@cache
def cpu_count() -> int:
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quotas = [_numbers(group / "cpu.max") for group in _control_groups()]
    for name in ("cpu,cpuacct", "cpuacct,cpu"):
        files = (_GROUPS / name / f"cpu.cfs_{part}_us" for part in ("quota", "period"))
        quotas.append([number for file in files for number in _numbers(file)])
    return min([count, *(math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2)])


@cache
def machine_memory() -> int:
    """The machine's memory in bytes, or the lowest limit on this process."""
    if sys.platform != "linux":
        import psutil

        return psutil.virtual_memory().total
    import resource

    files = [group / f"memory.{name}" for group in _control_groups() for name in ("max", "high")]
    files += [_GROUPS / "memory" / f"memory.{kind}limit_in_bytes" for kind in ("", "soft_")]
    limits = [number for file in files for number in _numbers(file)]
    limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])
    limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limit for limit in limits if limit > 0)


def _control_groups() -> list[Path]:
    """This process's group, of version 2, and those above it, whose limits hold too."""
    path = Path()
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            if line.startswith("0::/"):
                path = Path(line.removeprefix("0::/"))
    return [_GROUPS / group for group in (path, *path.parents)]


def _numbers(file: Path) -> list[int]:
    """A file's positive numbers. No limit is written as "max" or −1."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []
