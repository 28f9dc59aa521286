"""Run the command, or Python code, and meet a fault at an exact point of its work.

    python -m tests.faults.trip FAULT PATTERN COUNT ARGUMENT...

The fault comes as the COUNT-th file whose path matches PATTERN is about to be renamed into place
or appended to. An audit hook sees this from outside, so the package runs unchanged.
"""

import itertools
import os
import re
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path


def fill_disk(path):
    """Fill the small disk that the test mounted, or else let no file grow."""
    if "FULL_DISK" not in os.environ:
        return resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    with suppress(OSError), open(Path(os.environ["FULL_DISK"], "filler"), "wb", 0) as file:
        for _ in range(1000):
            file.write(bytes(2**20))


def wait_for_a_line(path):
    print("waiting", flush=True)
    sys.stdin.readline()


FAULTS = {
    "kill": lambda path: os.kill(os.getpid(), signal.SIGKILL),
    "terminate": lambda path: os.kill(os.getpid(), signal.SIGTERM),
    "full-disk": fill_disk,
    "wait": wait_for_a_line,
}


def main(fault, pattern, count, *arguments):
    matches = itertools.count(1)

    def watch(event, details):
        if event == "os.rename" or (event == "open" and details[1] == "a"):
            path = str(details[1] if event == "os.rename" else details[0])
            if event == "open" and details[2] & os.O_RDWR:
                return
            if re.search(pattern, path) and next(matches) == int(count):
                FAULTS[fault](path)

    # A job started in the background inherits an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if "MACHINE_MEMORY" in os.environ:
        # As `ulimit -m`: Dask plans by it, and the system does not enforce it.
        resource.setrlimit(resource.RLIMIT_RSS, (int(os.environ["MACHINE_MEMORY"]),) * 2)
    sys.addaudithook(watch)
    if arguments[0] == "python":
        return exec(arguments[1], {})
    from copuladask.cli.main import main

    return main(arguments)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
