"""Where schedulers and workers listen. Run as a program, it checks a worker's INTERFACE."""

import os
import socket
import sys

import psutil

# Dask serves status pages even with no dashboard; keep them off the network.
STATUS_PAGES = "127.0.0.1:0"
NO_DASHBOARD = ["--no-dashboard", "--dashboard-address", STATUS_PAGES]


def worker_interface() -> str:
    return _present("INTERFACE")


def scheduler_interface() -> str:
    if os.environ.get("SCHEDULER_INTERFACE"):
        return _present("SCHEDULER_INTERFACE")
    return _present("INTERFACE", " If only the workers have it, set SCHEDULER_INTERFACE too.")


def _present(setting: str, advice: str = "") -> str:
    """The interface that a setting names, or exit if this node can't listen on it."""
    name = os.environ[setting]
    usable = [
        interface
        for interface, addresses in psutil.net_if_addrs().items()
        if any(address.family == socket.AF_INET for address in addresses)
    ]
    if name not in usable:
        print(
            f"{setting} is {name}, but {socket.gethostname()} has no such interface with an IPv4 "
            f"address. It has {', '.join(usable)}.{advice}",
            file=sys.stderr,
        )
        sys.exit(2)
    return name


if __name__ == "__main__":
    worker_interface()
