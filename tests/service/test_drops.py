"""Ids outlive a drop, alike in the daemon, in `replay` and in `Pool`."""

import json

from streamdiv import Pool
from streamdiv.lab.replay import Replay
from streamdiv.service.embedded.folder import read_folder
from streamdiv.service.engine import tombstones
from streamdiv.service.journal.export import export_lines
from tests.service.support import latest, running, send
from tests.support.logs import read_log

A, DROP, B = (
    {"type": "upsert", "item": "a", "id": 1},
    {"type": "drop", "id": 2},
    {"type": "upsert", "item": "b", "id": 3},
)


async def outcomes(daemon, changes):
    return [verdict.outcome for verdict in await send(daemon, changes)]


async def test_a_retry_across_a_drop_changes_nothing_even_after_restarts(tmp_path):
    async with running(tmp_path) as daemon:
        assert await outcomes(daemon, [A, DROP, A, DROP]) == ["accepted"] * 2 + ["repeated"] * 2
    assert list(export_lines(read_folder(tmp_path))) == []
    async with running(tmp_path) as daemon:
        assert (latest(daemon, "default"), daemon.worker.capacity.pools) == (None, 0)
        assert await outcomes(daemon, [A, DROP, B, DROP]) == ["repeated", "repeated", "accepted", "repeated"]
    async with running(tmp_path) as daemon:
        assert await outcomes(daemon, [A, DROP, B]) == ["repeated"] * 3
        assert latest(daemon, "default")["items"] == ["b"]


async def test_the_daemon_replay_and_pool_agree(tmp_path):
    log = [DROP, A, DROP, {"type": "drop", "id": 4}, B, A, DROP, {"type": "drop"}, A]
    repeated = [False, False, True, False, False, True, True, False, False]
    async with running(tmp_path / "state") as daemon:
        assert [outcome == "repeated" for outcome in await outcomes(daemon, log)] == repeated
    pool, replay = Pool(), Replay()
    assert [pool.apply(change).repeated for change in log] == repeated
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, log)))
    assert [each.items for each in replay.run(read_log(tmp_path / "log.jsonl"))] == [["a"], ["b"], ["a"]]
    assert replay.tally.repeated == sum(repeated)


async def test_only_the_latest_dropped_pools_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(tombstones, "MOST_POOLS", 2)
    for pools in "zy", "x":
        async with running(tmp_path) as daemon:
            for pool in pools:
                await send(daemon, {**DROP, "pool": pool})
    assert read_folder(tmp_path).pools() == ["x", "y"]
