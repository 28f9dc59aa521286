"""What a job's worker logs when it closes during a heartbeat."""

import asyncio
import logging

import pytest
from distributed import Scheduler, Worker

from tests.cluster.support import SCRIPTS


async def close_during_a_heartbeat(preload):
    asked, closed = asyncio.Event(), asyncio.Event()

    async def answer_late(**_):
        asked.set()
        await closed.wait()

    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(**local) as scheduler:
        async with Worker(
            scheduler.address, preload=preload, heartbeat_interval="1h", **local
        ) as worker:
            scheduler.handlers["heartbeat_worker"] = answer_late
            heartbeat = asyncio.create_task(worker.heartbeat())
            await asked.wait()
        await heartbeat
        closed.set()


@pytest.mark.parametrize(("preload", "tracebacks"), [([], 1), ([str(SCRIPTS / "closing.py")], 0)])
def test_only_the_preload_keeps_a_cut_heartbeat_out_of_the_log(
    preload, tracebacks, caplog, monkeypatch
):
    logger = logging.getLogger("distributed.worker")
    monkeypatch.setattr(logger, "filters", [])
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    asyncio.run(close_during_a_heartbeat(preload))
    assert sum(bool(record.exc_info) for record in caplog.records) == tracebacks
