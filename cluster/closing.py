"""A preload of Dask's workers, so that one which closes in order logs no traceback.

A worker that closes cuts its own connections. If a heartbeat is under way, Dask logs that as a
failure, and a job that succeeded would look as if it had crashed.
"""

import logging
from pathlib import Path

import dask

_CUT_HEARTBEAT = "Failed to communicate with scheduler during heartbeat"


def worker_options() -> list[str]:
    """The options that load this file beside the site's own preloads, which they would replace."""
    preloads = [*dask.config.get("distributed.worker.preload", []), str(Path(__file__).resolve())]
    return [word for preload in preloads for word in ("--preload", preload)]


def dask_teardown(worker: object) -> None:
    """Dask calls this once the worker is closing, so earlier failures are still logged."""
    logging.getLogger("distributed.worker").addFilter(
        lambda record: not record.getMessage().startswith(_CUT_HEARTBEAT)
    )
