"""Rounds, limits and fairness, with the daemon in the test's own process."""

import asyncio
import threading
import time

import pytest
from structlog.testing import capture_logs

from streamdiv.pool.core import PoolCore
from streamdiv.schema.codec import convert_change
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import encode_selection
from streamdiv.service.engine import scheduler, threads
from streamdiv.service.engine.messages import Message, NotHere, Unavailable
from streamdiv.service.engine.runner import PoolRunner
from streamdiv.service.engine.selections import Listener
from streamdiv.service.engine.trial import Trial
from tests.service.support import HUGE_BUDGET, assert_reflects, latest, running, send, stream, until, upserts

DAY = 86400


def huge(pool):
    return {"pool": pool, "type": "optimize", "budget": HUGE_BUDGET}


async def start_huge_rounds(daemon, pools):
    for pool in pools:
        await send(daemon, upserts(pool, 200))
    waiting = [asyncio.create_task(send(daemon, huge(pool))) for pool in pools]
    await until(lambda: daemon.worker.shards[0].backlog.changes == len(pools) and daemon.worker.threads.running())
    return waiting


async def test_when_it_keeps_up_each_change_gets_the_round_a_bare_pool_gives_it(tmp_path):
    changes, core, expected = stream(["p"], 60), PoolCore("p", defaults={"k": 3}), []
    async with running(tmp_path, settings={"k": 3}) as daemon:
        for change in changes:
            [verdict] = await send(daemon, change)
            core.apply(convert_change(change))
            expected.append(encode_selection(core.optimize()))
            assert (verdict.outcome, verdict.seq) == ("accepted", len(expected))
    assert [published.encoded for published in daemon.heard.selections] == expected


async def test_a_backlog_shares_rounds_and_the_queue_stays_bounded(tmp_path):
    changes, peaks = stream(["a", "b", "c"], 30_000), []
    async with running(tmp_path, limits={"queue_changes": 500}) as daemon:
        daemon.heard.selected = lambda _: peaks.append(daemon.worker.shards[0].backlog.changes)
        await send(daemon, changes)
        for pool in "abc":
            assert_reflects(latest(daemon, pool), changes)
        assert daemon.worker.shards[0].backlog.changes == 0
    assert len(peaks) < 3000
    assert max(peaks) <= 500


async def test_changes_wait_for_the_next_interval_only_while_reads_keep_the_core_busy(tmp_path, monkeypatch):
    monkeypatch.setattr("streamdiv.service.runtime.load.INTERVAL_SECONDS", 10**12)
    monkeypatch.setattr("streamdiv.service.embedded.store._BUSY_SHARE", 0)
    monkeypatch.setattr("streamdiv.service.runtime.load._SAMPLE_SECONDS", 1e-9)
    async with running(tmp_path) as daemon:
        await send(daemon, upserts("read", 20))
        await daemon.gateway.read("read", lambda core: core.select(Request()))
        held = asyncio.create_task(send(daemon, upserts("held", 1)))
        await asyncio.sleep(0)
        await send(daemon, upserts("after the reads", 1))
        assert not held.done() and latest(daemon, "held") is None
        held.cancel()


async def test_a_busy_pool_does_not_starve_another(tmp_path):
    async with running(tmp_path, limits={"queue_changes": 100}) as daemon:
        flood = asyncio.create_task(send(daemon, stream(["busy"], 20_000)))
        await until(lambda: latest(daemon, "busy"))
        await send(daemon, upserts("quiet", 1))
        assert not flood.done()
        await flood


async def test_each_change_gets_its_own_verdict(tmp_path):
    first = {"type": "upsert", "item": "a", "id": "1"}
    late = {"type": "relevance", "item": "gone", "value": 1}
    async with running(tmp_path) as daemon:
        verdicts = await send(daemon, [b"", b"{", b"\xff", first, first, late, {"type": "configure", "k": 10**12}])
        assert [verdict.outcome for verdict in verdicts] == [
            *["rejected"] * 3,
            *["accepted", "repeated", "accepted", "rejected"],
        ]
        assert verdicts[5].skipped == ("gone",)
        assert "limit" in verdicts[6].reason
        assert latest(daemon, "default")["changes"] == 2
        assert len(daemon.heard.rejections) == 4


async def test_a_change_that_names_no_pool_goes_to_its_key(tmp_path):
    raw = b'{"type":"upsert","item":"a"}'
    async with running(tmp_path) as daemon:
        messages = [Message(raw, "keyed"), Message(b'{"pool":"own",' + raw[1:], "keyed"), Message(raw, "x" * 201)]
        verdicts = await daemon.gateway.submit(messages)
    assert [verdict.pool for verdict in verdicts[:2]] == ["keyed", "own"]
    assert "is not 1 to 200 bytes" in verdicts[2].reason


async def test_a_rejected_first_change_leaves_no_pool(tmp_path):
    async with running(tmp_path) as daemon:
        await send(daemon, {"type": "upsert", "item": "a", "vector": [0, 0]})
        assert (daemon.gateway.selections.pools(), daemon.worker.capacity.pools) == ([], 0)


async def test_a_drop_deletes_the_pool_for_good_and_what_follows_starts_anew(tmp_path):
    drop = {"pool": "a", "type": "drop"}
    async with running(tmp_path) as daemon:
        await send(daemon, [*upserts("a", 5), *upserts("b", 5), drop, drop, *upserts("a", 2), {**drop, "pool": "b"}])
        assert sorted(daemon.heard.drops) == ["a", "b"]
        shown = latest(daemon, "a")
        assert shown["changes"] == 2
        with pytest.raises(NotHere):
            await daemon.gateway.read("b", len)
    async with running(tmp_path) as daemon:
        assert (latest(daemon, "a"), latest(daemon, "b")) == (shown, None)


async def test_a_drop_with_a_known_id_or_a_far_time_drops_nothing(tmp_path):
    async with running(tmp_path) as daemon:
        drops = [{"type": "drop", "id": "1"}, {"type": "drop", "time": time.time() + 2 * DAY}]
        verdicts = await send(daemon, [{"type": "upsert", "item": "a", "id": "1"}, *drops])
        assert [verdict.outcome for verdict in verdicts] == ["accepted", "repeated", "rejected"]
        assert await daemon.gateway.read("default", len) == 1


async def test_a_time_too_far_ahead_is_rejected(tmp_path):
    async with running(tmp_path, limits={"skew": 100}) as daemon:
        verdicts = await send(daemon, [{"type": "optimize", "time": time.time() + ahead} for ahead in (50, 1000)])
    assert [verdict.outcome for verdict in verdicts] == ["accepted", "rejected"]


@pytest.mark.parametrize(
    ("limit", "value", "change"),
    [
        ("message_bytes", 200, {"item": "x", "group": "g" * 200}),
        ("nesting", 4, {"item": "x", "meta": {"a": [[[[[1]]]]]}}),
        ("id_bytes", 10, {"item": "x" * 11}),
        ("meta_bytes", 50, {"item": "x", "meta": {"a": "m" * 50}}),
        ("dimensions", 2, {"pool": "other", "item": "x", "vector": [1, 2, 3]}),
        ("items", 1, {"item": "x"}),
        ("k", 20, {"type": "configure", "k": 21}),
        ("budget", 10**6, {"type": "optimize", "budget": 10**6 + 1}),
        ("selection_bytes", 5000, {"item": "x", "meta": {"a": "m" * 5000}}),
        ("pools", 1, {"pool": "other", "item": "x"}),
        ("memory_bytes", 1, {"item": "x"}),
    ],
)
async def test_each_limit_refuses_by_name_and_the_pool_goes_on(tmp_path, limit, value, change):
    async with running(tmp_path, limits={limit: value}) as daemon:
        await send(daemon, {"type": "upsert", "item": "a"})
        refused, after = await send(daemon, [{"type": "upsert", **change}, {"type": "remove", "item": "a"}])
    assert (refused.outcome, after.outcome) == ("rejected", "accepted")
    assert limit in refused.reason.replace("-", "_")


async def test_no_event_can_wait_in_a_worker_whose_memory_is_full(tmp_path):
    async with running(tmp_path, limits={"memory_bytes": 1}) as daemon:
        first = [{"type": "configure", "lateness": "1h"}, {"type": "upsert", "item": "a"}]
        await send(daemon, {"type": "batch", "events": first})
        known, unknown = await send(daemon, [{"type": "relevance", "item": item, "delta": 1} for item in "ab"])
    assert (known.outcome, unknown.outcome) == ("accepted", "rejected")


async def test_dropping_a_pool_makes_room_for_another(tmp_path):
    async with running(tmp_path, limits={"pools": 1}) as daemon:
        for change in [*upserts("a", 1), {"pool": "a", "type": "drop"}, *upserts("b", 1)]:
            assert (await send(daemon, change))[0].outcome == "accepted"


async def test_huge_budgets_block_neither_other_pools_nor_heartbeats_nor_shutdown(tmp_path):
    async with running(tmp_path, tick=0.05) as daemon:
        waiting = await start_huge_rounds(daemon, "abcd")
        await send(daemon, [{**change, "time": 1000} for change in upserts("small", 20)])
        await until(lambda: latest(daemon, "small")["seq"] > 5)
        assert not any(task.done() for task in waiting)
    assert [verdict.outcome for [verdict] in await asyncio.gather(*waiting)] == ["accepted"] * 4
    cut = {pool: latest(daemon, pool) for pool in "abcd"}
    assert all(0 < selection["evaluations"] < HUGE_BUDGET for selection in cut.values())
    async with running(tmp_path) as daemon:
        assert {pool: latest(daemon, pool) for pool in cut} == cut


async def test_a_huge_round_gives_way_to_a_full_queue_and_to_a_drop(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "_BACKLOG_GRACE_SECONDS", 0)
    async with running(tmp_path, limits={"queue_changes": 100}) as daemon:
        waiting = await start_huge_rounds(daemon, "ab")
        await until(lambda: len(daemon.worker.threads.running()) == 2)
        await send(daemon, [*upserts("a", 300), *upserts("other", 1)])
        assert [task.done() for task in waiting] == [True, False]
        await send(daemon, {"pool": "b", "type": "drop"})
        assert daemon.metrics.registry.get_sample_value("streamdiv_halted_rounds_total") == 2


async def test_more_huge_budgets_than_threads_still_let_a_short_round_through(tmp_path, monkeypatch):
    monkeypatch.setattr(threads, "MOST_THREADS", 1)
    async with running(tmp_path) as daemon:
        waiting = await start_huge_rounds(daemon, "abc")
        assert (await send(daemon, upserts("small", 1)))[0].outcome == "accepted"
    await asyncio.gather(*waiting)


async def test_a_large_budget_is_spent_whole(tmp_path):
    async with running(tmp_path) as daemon:
        await send(daemon, [*upserts("p", 100), {"pool": "p", "type": "optimize", "budget": 10**7}])
        assert latest(daemon, "p")["evaluations"] > 0.999 * 10**7
        assert daemon.gateway.selections.latest("p").stats.budget == 10**7


async def test_ticks_expire_items_on_the_pools_own_clock_and_are_journalled(tmp_path):
    began = time.monotonic()
    async with running(tmp_path, tick=0.02) as daemon:
        await send(daemon, upserts("timeless", 1))
        for pool, stamp in ("dated", {"time": 1000}), ("undated", {}):
            await send(daemon, [{"pool": pool, "type": "configure", "ttl": 0.3}, {**upserts(pool, 1)[0], **stamp}])
        await until(lambda: not latest(daemon, "dated")["items"] and not latest(daemon, "undated")["items"])
        assert 1000.3 <= await daemon.gateway.read("dated", lambda core: core.clock) <= 1000 + time.monotonic() - began
        assert latest(daemon, "timeless")["seq"] == 1
    shown = latest(daemon, "dated")
    async with running(tmp_path) as daemon:
        assert latest(daemon, "dated") == shown


async def test_no_tick_comes_while_the_source_has_a_backlog(tmp_path):
    async with running(tmp_path) as daemon:
        await send(daemon, {"type": "optimize", "time": 1000})
        [shard] = daemon.worker.shards
        shard.behind = True
        shard.tick(least_idle=0)
        assert shard.backlog.changes == 0


async def test_a_pools_warning_is_logged_once(tmp_path):
    swamping = [{**change, "relevance": 5000 * change["relevance"]} for change in upserts("p", 40)]
    with capture_logs() as logs:
        async with running(tmp_path) as daemon:
            await send(daemon, swamping[:38])
            await send(daemon, swamping[38])
        async with running(tmp_path) as daemon:
            await send(daemon, swamping[39])
    assert [entry["pool"] for entry in logs if "normalize" in entry["event"]] == ["p"]


@pytest.mark.parametrize("copy_fails", [False, True])
async def test_a_round_that_crashes_only_outside_its_trial_is_given_up_and_the_pool_goes_on(
    tmp_path, monkeypatch, copy_fails
):
    def out_of_memory(*_, **__):
        raise MemoryError

    changes = upserts("p", 4)
    async with running(tmp_path) as daemon:
        await send(daemon, changes[:2])
        with monkeypatch.context() as patch:
            patch.setattr(PoolRunner, "_apply", out_of_memory)
            if copy_fails:
                patch.setattr(PoolCore, "snapshot", out_of_memory)
            assert (await send(daemon, changes[3]))[0].reason == "its round crashed the search 3 times"
        await send(daemon, changes[2])
        assert_reflects(latest(daemon, "p"), changes[:3])


async def test_a_failing_listener_or_read_harms_nothing(tmp_path):
    class Failing(Listener):
        def selected(self, published):
            raise RuntimeError

    async with running(tmp_path) as daemon:
        with daemon.gateway.selections.listening(Failing()):
            await send(daemon, upserts("p", 3))
        with pytest.raises(KeyError):
            await daemon.gateway.read("p", lambda core: core.explain("nobody"))
        assert (await send(daemon, upserts("p", 1)))[0].outcome == "accepted"
    with pytest.raises(Unavailable, match="shutting down"):
        await send(daemon, upserts("p", 1))


async def test_huge_rounds_whose_own_changes_fill_the_queue_give_way(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "_BACKLOG_GRACE_SECONDS", 0)
    async with running(tmp_path, limits={"queue_changes": 2}) as daemon:
        for pool in "ab":
            await send(daemon, upserts(pool, 100))
        waiting = asyncio.create_task(send(daemon, [huge("a"), huge("b")]))
        await until(lambda: daemon.worker.shards[0].backlog.full)
        assert (await asyncio.wait_for(send(daemon, upserts("other", 1)), 30))[0].outcome == "accepted"
    await waiting


async def test_ticks_reach_more_pools_than_the_queue_holds(tmp_path):
    async with running(tmp_path, limits={"queue_changes": 2}) as daemon:
        await send(daemon, [{"pool": pool, "type": "optimize", "time": 1000} for pool in "abcd"])
        [shard] = daemon.worker.shards
        for _ in range(2):
            await until(lambda: not shard.backlog.changes and not daemon.worker.threads.running())
            shard.tick(least_idle=0)
        await shard.drained()
        assert [latest(daemon, pool)["seq"] for pool in "abcd"] == [2] * 4


async def test_a_restore_that_runs_out_of_memory_stops_the_daemon(tmp_path, monkeypatch):
    def starve(*_):
        raise MemoryError

    async with running(tmp_path) as daemon:
        await send(daemon, upserts("p", 1))
    monkeypatch.setattr(PoolRunner, "restore", starve)
    with pytest.raises(MemoryError):
        async with running(tmp_path):
            pass


async def test_crashes_add_up_over_restarts_and_spare_later_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(Trial, "find_culprit", lambda *_: None)
    killer, later = upserts("p", 2)
    play, left = PoolRunner._round, []

    def note_what_a_death_would_leave(*arguments):
        left.append((tmp_path / "running-1").read_bytes())
        play(*arguments)
        arguments[1].entry = b""

    with monkeypatch.context() as patch:
        patch.setattr(PoolRunner, "_round", note_what_a_death_would_leave)
        for _ in range(3):
            async with running(tmp_path) as daemon:
                assert (await send(daemon, killer))[0].outcome == "accepted"
            (tmp_path / "running-1").write_bytes(left[-1])
    async with running(tmp_path) as daemon:
        verdicts = await send(daemon, [killer, later])
        assert [verdict.reason for verdict in verdicts] == ["its round crashed the search 3 times", None]


async def test_a_job_that_cannot_be_cut_short_is_not_the_one_evicted(monkeypatch):
    monkeypatch.setattr(threads, "MOST_THREADS", 1)
    pool, over = threads.Threads(1), threading.Event()

    def search(job):
        while not pool.needs_thread_of(job) and not over.wait(0.005):
            pool.wait_turn(job)

    task = asyncio.create_task(pool.run())
    pool.schedule("restore", lambda _job: over.wait())
    pool.schedule("search", search)
    try:
        assert await asyncio.wait_for(pool.call("short", lambda _job: 1), 30) == 1
    finally:
        over.set()
        task.cancel()
