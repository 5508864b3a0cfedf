"""Nothing is acknowledged, published or counted before the journal has been synced."""

import asyncio
import threading
import time

import pytest

from streamdiv.service.embedded import folder
from streamdiv.service.telemetry.health import Health, Stalled
from tests.service.support import latest, running, send, until, upserts


async def test_all_waits_for_the_sync_and_what_finishes_meanwhile_shares_the_next(tmp_path, monkeypatch):
    syncs, go_on, sync = [], threading.Event(), folder._sync
    async with running(tmp_path) as daemon:
        monkeypatch.setattr(folder, "_sync", lambda file: (syncs.append(time.time()), go_on.wait(), sync(file)))
        try:
            sending = [asyncio.create_task(send(daemon, upserts("a", 1)))]
            await until(lambda: syncs)
            sending += [asyncio.create_task(send(daemon, upserts(pool, 1))) for pool in "bcd"]
            await until(lambda: daemon.worker.capacity.pools == 4 and not daemon.worker.threads.running())
            sample = daemon.metrics.registry.get_sample_value
            assert not any(task.done() for task in sending)
            assert (daemon.heard.selections, latest(daemon, "a"), sample("streamdiv_rounds_total")) == ([], None, 0)
            assert sample("streamdiv_last_progress_timestamp_seconds") <= syncs[0] + 0.05
        finally:
            go_on.set()
        await asyncio.gather(*sending)
        assert (len(daemon.heard.selections), len(syncs)) == (4, 2)


async def test_a_write_that_hangs_makes_the_daemon_not_ready_until_it_ends(tmp_path, monkeypatch):
    go_on, sync = threading.Event(), folder._sync
    async with running(tmp_path, stall_seconds=20) as daemon:
        await send(daemon, upserts("p", 1))
        monkeypatch.setattr(folder, "_sync", lambda file: (go_on.wait(), sync(file)))
        try:
            sending = asyncio.create_task(send(daemon, upserts("p", 1)))
            await until(lambda: "journal" in daemon.health.reasons().get("stalled", ""))
            assert daemon.health.reasons() == {"stalled": "writing the journal has shown no progress for over 2 s"}
            assert daemon.metrics.registry.get_sample_value("streamdiv_ready") == 0
        finally:
            go_on.set()
        assert (await sending)[0].outcome == "accepted"
        await until(lambda: daemon.health.ready)


async def test_silent_work_is_a_stall_but_a_frozen_process_is_not():
    health = Health(jobs=list)
    guard = asyncio.create_task(health.guard(stall_seconds=0.2))
    with health.watch("writing the journal") as watched:
        for _ in range(2):
            await asyncio.sleep(0.02)
            time.sleep(0.3)  # noqa: ASYNC251 (the loop must stand still, as under SIGSTOP)
            await asyncio.sleep(0.02)
            watched.progress()
        assert not guard.done()
        with pytest.raises(Stalled, match="writing the journal has shown no progress"):
            await guard
