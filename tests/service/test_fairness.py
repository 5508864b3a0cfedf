"""Neither one large request nor one long round holds up others. Each test counts rounds, not seconds."""

import asyncio
import json
import threading
from contextlib import suppress
from functools import partial

import pytest

from streamdiv.service.embedded import store
from streamdiv.service.engine.messages import Unavailable
from tests.service.support import latest, running, send, until, upserts
from tests.service.test_rounds import start_huge_rounds


async def test_a_request_that_creates_10000_pools_holds_up_no_other_sender(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_DRAIN_SECONDS", 0)
    async with running(tmp_path) as daemon:
        await send(daemon, upserts("old", 1))
        [change] = upserts("", 1)
        flood = asyncio.create_task(send(daemon, [change | {"pool": f"p{number}"} for number in range(10_000)]))
        await until(lambda: "p9999" in daemon.worker.shards[0].scheduler.queues)
        for pool in "old", "new":
            before = daemon.worker.capacity.pools
            [verdict] = await send(daemon, upserts(pool, 1))
            order = [each.selection.pool for each in daemon.heard.selections]
            assert verdict.outcome == "accepted"
            assert len(order) - order[::-1].index(pool) < before + 200
        assert not flood.done()
    with suppress(Unavailable):
        await flood


EITHER_KIND = pytest.mark.parametrize("is_brief", [None, lambda _: True], ids=["any", "brief"])


@EITHER_KIND
async def test_a_read_may_run_between_the_slices_of_a_long_round(tmp_path, is_brief):
    async with running(tmp_path) as daemon:
        [long_round] = await start_huge_rounds(daemon, "p")
        await until(lambda: not daemon.worker.shards[0].scheduler.queues["p"].changes)
        after = asyncio.create_task(daemon.gateway.read("p", lambda core: core.seq))
        seq = latest(daemon, "p")["seq"]
        read = partial(daemon.gateway.read, "p", during_round=True, is_brief=is_brief)
        for _ in range(3):
            assert await read(lambda core: (core.seq, core.changes)) == (seq, 201)
        with pytest.raises(ZeroDivisionError):
            await read(lambda _: 1 / 0)
        assert not after.done() and not long_round.done()
    assert (await after, (await long_round)[0].outcome) == (seq + 1, "accepted")


async def test_a_brief_read_runs_on_the_loop_once_a_thread_has_run_one_under_the_same_settings(tmp_path):
    async with running(tmp_path) as daemon:

        async def on_loop(brief=True):
            await until(lambda: not daemon.worker.shards[0].scheduler.busy)
            thread = await daemon.gateway.read("p", lambda _: threading.current_thread(), is_brief=lambda _: brief)
            return thread is threading.current_thread()

        await send(daemon, upserts("p", 3))
        assert [await on_loop(brief) for brief in (False, True, True, False)] == [False, False, True, False]
        await send(daemon, upserts("p", 5))
        assert await on_loop()
        await send(daemon, [{"pool": "p", "type": "configure", "min_distance": 0.1}])
        assert [await on_loop(), await on_loop()] == [False, True]


@EITHER_KIND
async def test_a_flood_of_reads_starves_no_change(tmp_path, is_brief):
    async with running(tmp_path) as daemon:
        await send(daemon, upserts("p", 3))

        async def read_for_ever():
            while True:
                await daemon.gateway.read("p", len, during_round=True, is_brief=is_brief)

        readers = [asyncio.create_task(read_for_ever()) for _ in range(50)]
        for change in upserts("p", 20):
            await send(daemon, change)
        assert not any(reader.done() for reader in readers)
        for reader in readers:
            reader.cancel()
        assert json.loads(daemon.heard.selections[-1].encoded)["changes"] == 23
