"""Snapshots, restores and export."""

import asyncio
import json
import shutil
from itertools import count
from pathlib import Path

import pytest
from msgspec.structs import replace

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import Damaged
from streamdiv.service.embedded.folder import Folder, read_folder
from streamdiv.service.engine import outbox, runner
from streamdiv.service.engine.messages import Message, Unavailable
from streamdiv.service.engine.runner import PoolRunner
from streamdiv.service.journal import records
from streamdiv.service.journal.export import export_lines
from tests.service.support import HUGE_BUDGET, assert_reflects, latest, running, send, stream, until, upserts
from tests.support.daemon import run_streamdiv

STORED = Path(__file__).with_name("journal-v1")


@pytest.mark.parametrize("snapshot_bytes", [1, 2**20])
async def test_restarts_change_no_selection(tmp_path, snapshot_bytes):
    changes, published = stream(["a", "b"], 160), {}
    for name, run_length in ("steady", 160), ("restarted", 37):
        for start in range(0, len(changes), run_length):
            async with running(tmp_path / name, snapshot_bytes=snapshot_bytes) as daemon:
                for change in changes[start : start + run_length]:
                    await send(daemon, change)
                assert (await send(daemon, changes[0]))[0].outcome == "repeated"
            rounds = [each.encoded for each in daemon.heard.selections if each.cause == "round"]
            published[name] = published.get(name, []) + rounds
    assert len(published["steady"]) == 160
    assert published["restarted"] == published["steady"]


async def test_a_pool_keeps_its_own_defaults_and_all_it_accepted_under_other_limits(tmp_path):
    async with running(tmp_path, settings={"k": 3}) as daemon:
        await send(daemon, upserts("p", 20))
    async with running(tmp_path, settings={"k": 5}, limits={"items": 10, "dimensions": 2}) as daemon:
        assert await daemon.gateway.read("p", lambda core: (len(core), core.settings.k)) == (20, 3)
        assert (await send(daemon, upserts("p", 21)[-1]))[0].outcome == "rejected"


@pytest.fixture
async def idle_pools(tmp_path, monkeypatch):
    """A folder in which pools a to d have a snapshot and no round after it. Gives what each last published."""
    with monkeypatch.context() as patch:
        patch.setattr(PoolRunner, "snapshot_if_due", lambda self: self.core.snapshot())
        async with running(tmp_path) as daemon:
            await send(daemon, stream("abcd", 160))
    assert not any(read_folder(tmp_path).pop(pool).rounds for pool in "abcd")
    return {each.selection.pool: each for each in daemon.heard.selections}


def opened(daemon):
    return [pool for pool, queue in daemon.worker.shards[0].scheduler.queues.items() if queue.runner.core is not None]


async def test_an_idle_pool_is_served_and_counted_before_its_first_use_opens_it(tmp_path, idle_pools):
    async with running(tmp_path, limits={"pools": 4}) as daemon:
        for pool, before in idle_pools.items():
            now, stats = daemon.gateway.selections.latest(pool), replace(before.stats, seconds=0.0, delay=0.0)
            assert (now.encoded, now.stats) == (before.encoded, stats)
        assert "--max-pools" in (await send(daemon, upserts("e", 1)))[0].reason
        estimate = daemon.worker.capacity.nbytes
        assert opened(daemon) == []

        assert await daemon.gateway.read("a", len, is_brief=lambda _: True) == 30
        assert (await send(daemon, upserts("b", 1)))[0].seq == idle_pools["b"].selection.seq + 1
        await send(daemon, {"pool": "c", "type": "drop", "id": "drop"})
        assert (await send(daemon, stream("abcd", 160)[60]))[0].outcome == "repeated"
        assert (opened(daemon), latest(daemon, "c")) == (["a", "b"], None)
        assert estimate / 4 == pytest.approx(await daemon.gateway.read("d", lambda core: core.nbytes), rel=0.2)


async def test_ticks_reach_idle_pools_after_a_restore(tmp_path, idle_pools):
    async with running(tmp_path, tick=1000) as daemon:
        assert opened(daemon) == list("abcd")


def failing(error):
    def restore(*_, **__):
        raise error

    return restore


async def test_an_idle_pool_that_cannot_be_opened_refuses_all_but_a_drop(tmp_path, idle_pools, monkeypatch):
    async with running(tmp_path) as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(PoolCore, "restore", failing(ZeroDivisionError()))
            assert "could not be restored" in (await send(daemon, upserts("a", 1)))[0].reason
        verdicts = await send(daemon, [{"pool": "a", "type": "drop"}, *upserts("b", 1)])
        assert [each.outcome for each in verdicts] == ["accepted"] * 2 and latest(daemon, "a") is None


async def test_running_out_of_memory_at_a_first_use_stops_the_daemon_and_loses_nothing(
    tmp_path, idle_pools, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(PoolCore, "restore", failing(MemoryError()))
        async with running(tmp_path) as daemon:
            with pytest.raises(Unavailable):
                await send(daemon, upserts("a", 1))
    async with running(tmp_path) as daemon:
        assert (await send(daemon, upserts("a", 1)))[0].seq == idle_pools["a"].selection.seq + 1


async def test_snapshots_bound_the_bytes_to_repeat(tmp_path):
    async with running(tmp_path, snapshot_bytes=5000) as daemon:
        for change in stream(["p"], 300):
            await send(daemon, change)
    history = read_folder(tmp_path).pop("p")
    since = sum(len(entry.selection) + sum(map(len, entry.changes)) for entry in history.rounds)
    assert since <= max(5000, sum(map(len, history.snapshot)))


async def test_a_long_round_is_never_left_to_repeat(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_WORKER_REPLAY_SECONDS", 0)
    async with running(tmp_path) as daemon:
        await send(daemon, [*upserts("p", 100), {"pool": "p", "type": "optimize", "budget": 3 * 10**7}])
    assert read_folder(tmp_path).pop("p").rounds == []


async def test_of_many_pools_that_are_loaded_and_left_idle_few_have_a_round_to_repeat(tmp_path, monkeypatch):
    # Each round takes 0.1 s.
    monkeypatch.setattr(runner.time, "thread_time", count(step=0.1).__next__)
    async with running(tmp_path) as daemon:
        for number in range(19):
            await send(daemon, upserts(f"p{number}", 2))
    journal = read_folder(tmp_path)
    assert [pool for pool in journal.pools() if journal.pop(pool).rounds] == ["p0", "p1", "p2", "p3"]


async def test_other_pools_commit_while_a_large_snapshot_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(outbox, "_SNAPSHOT_BYTES", 1000)
    written, append = [], Folder.append
    monkeypatch.setattr(Folder, "append", lambda self, batch: (append(self, batch), written.extend(batch)))
    changes = upserts("large", 2000, dimensions=64)
    async with running(tmp_path, snapshot_bytes=1) as daemon:
        await send(daemon, {"pool": "large", "type": "batch", "events": [{**each, "pool": None} for each in changes]})
        before = len(written)
        await until(lambda: len(written) > before)
        await send(daemon, upserts("small", 1))
        await send(daemon, {"pool": "large", "type": "remove", "item": "i0"})
    kinds = [(key[:5], value[5]) for key, value in written[before:] if value]
    last_chunk = max(at for at, kind in enumerate(kinds) if kind == (b"large", records.Kind.SNAPSHOT))
    assert kinds.index((b"small", records.Kind.ROUND)) < last_chunk
    async with running(tmp_path) as daemon:
        assert await daemon.gateway.read("large", len) == 1999


async def test_many_pools_share_files_and_syncs(tmp_path, monkeypatch):
    syncs, append = [], Folder.append
    monkeypatch.setattr(Folder, "append", lambda self, batch: (append(self, batch), syncs.append(1)))
    changes = [change for number in range(1500) for change in upserts(f"p{number}", 2)]
    async with running(tmp_path) as daemon:
        await send(daemon, changes)
    assert len(list(tmp_path.iterdir())) < 6
    assert len(syncs) < 1500
    async with running(tmp_path) as daemon:
        assert len(daemon.gateway.selections.pools()) == 1500
        assert_reflects(latest(daemon, "p1499"), changes)


async def test_an_export_replays_to_the_very_selections_published(tmp_path):
    changes = stream(["a", "b/c"], 400)
    async with running(tmp_path, settings={"k": 4, "seed": 7}, snapshot_bytes=30_000) as daemon:
        for start in range(0, 400, 5):
            await send(daemon, [*changes[start : start + 5], changes[0], b"broken"])
        await daemon.gateway.submit([Message(b'{"type": "upsert",\n"item": 7, "time": 1700000000000}', "keyed")])
        await send(daemon, upserts("cut", 50))
        exported = await asyncio.to_thread(run_streamdiv, "export", "--state-dir", tmp_path, "--pool", "keyed")
        assert {json.loads(line)["pool"] for line in exported.stdout.splitlines()} == {"keyed"}
        cut = asyncio.create_task(send(daemon, {"pool": "cut", "type": "optimize", "budget": HUGE_BUDGET}))
        await until(lambda: daemon.worker.shards[0].backlog.changes)
    await cut
    log = run_streamdiv("export", "--state-dir", tmp_path, check=True).stdout
    replayed = run_streamdiv("replay", "-", input=log, check=True).stdout.splitlines()
    journal = read_folder(tmp_path)
    expected = []
    for pool in journal.pools():
        published = [each.encoded for each in daemon.heard.selections if each.selection.pool == pool]
        expected += published[len(published) - len(journal.pop(pool).rounds) :]
    assert 5 < len(expected) < len(daemon.heard.selections)
    assert replayed == expected


def test_export_says_what_it_cannot_find(tmp_path):
    assert b"holds no journal" in run_streamdiv("export", "--state-dir", tmp_path).stderr
    failed = run_streamdiv("export", "--state-dir", STORED, "--pool", "new")
    assert (failed.returncode, failed.stderr) == (
        1,
        b'streamdiv: unknown pool "new"; the nearest valid one is "news"\n',
    )


async def test_the_stored_journal_of_version_1_still_opens(tmp_path):
    """It holds a snapshot with rounds after it, a pool with only its first rounds, and a dropped pool."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    expected = [json.loads(line) for line in (STORED / "selections.jsonl").read_text().splitlines()]
    assert sum(b'"type":"round"' in line for line in export_lines(read_folder(tmp_path))) > 2
    async with running(tmp_path) as daemon:
        assert [json.loads(each.encoded) for each in daemon.gateway.selections.pools()] == expected
        [verdict] = await send(daemon, upserts("news", 1))
        assert verdict.seq == expected[0]["seq"] + 1


async def test_a_damaged_journal_stops_the_daemon_and_stays_as_it_was(tmp_path):
    async with running(tmp_path) as daemon:
        await send(daemon, upserts("p", 3))
    [file] = tmp_path.glob("*.journal")
    file.write_bytes(damaged := file.read_bytes().replace(b'"i1"', b'"i7"'))
    with pytest.raises(Damaged, match=rf"{file.name}: the frame at byte 0 fails its checksum. Nothing was overwritten"):
        await running(tmp_path).__aenter__()
    assert file.read_bytes() == damaged
