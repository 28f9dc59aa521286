"""The rough time, memory and disk of some work, as a dry run prints them."""

import shutil
from dataclasses import astuple, dataclass
from pathlib import Path

from copuladask.engine.runner import PROCESS_MEMORY, Runner
from copuladask.messages import counted, duration_text, size_text
from copuladask.store.scratch import scratch_root

# About that of a local SSD, or of one client of a parallel file system.
DISK_BYTES_A_SECOND = 500e6
# Loading the libraries and the kernels, and again for a cluster's workers.
_START_SECONDS = 1.5


@dataclass(frozen=True)
class Cost:
    """What a step takes. Costs add up with `+`, and sizes are in bytes.

    Memory and disk come from the plan that the run follows. The seconds come from the table's
    shape, and may be out by a factor of three.
    """

    seconds: float = 0  # by the clock, on all of the runner's threads
    memory: float = 0  # of the tasks, and the blocks that they keep
    driver_memory: float = 0
    output: float = 0
    working: float = 0  # files beside the output, until the run ends
    scratch: float = 0
    blocks: tuple[str, ...] = ()  # how the work is divided
    remarks: tuple[str, ...] = ()

    def __add__(self, other: Cost) -> Cost:
        return Cost(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def lines(self, runner: Runner, out: Path | None) -> list[str]:
        """Describe a whole run of this cost that writes to `out`."""
        threads = counted(runner.threads, "thread")
        driver = PROCESS_MEMORY + self.driver_memory
        memory = f"about {size_text(driver + self.memory)}, on {threads}"
        if runner.is_cluster:
            workers = round(runner.total_memory / runner.worker_memory) * PROCESS_MEMORY
            memory = (
                f"about {size_text(min(workers + self.memory, runner.total_memory))} of the "
                f"workers' {size_text(runner.total_memory)} on {threads}, and {size_text(driver)} "
                "in this process"
            )
        disk = [f"{size_text(self.output)} of output"]
        if self.working:
            disk.append(f"up to {size_text(self.working)} of working files beside it")
        if self.scratch:
            disk.append(f"{size_text(self.scratch)} of scratch in {scratch_root()}")
        time = duration_text(self.seconds + _START_SECONDS * (1 + runner.is_cluster))
        lines = [
            f"Blocks: {'; '.join(self.blocks)}.",
            f"Memory: {memory}.",
            f"Disk: {', '.join(disk)}.",
            f"Estimated time: {time} on idle cores. This is rough: allow a factor of three.",
            *self.remarks,
        ]
        for place, size in ((out, self.output + self.working), (scratch_root(), self.scratch)):
            place = place or scratch_root()
            existing = next(folder for folder in (place, *place.parents) if folder.exists())
            if size > (free := shutil.disk_usage(existing).free):
                lines.append(f"This will not fit: {existing} has {size_text(free)} free.")
        return lines
