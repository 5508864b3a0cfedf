"""What one commit holds, with a shard that the test drives as a store would."""

import asyncio
import json
import threading

import pytest

from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.engine.messages import Incoming, decode_message
from streamdiv.service.engine.runner import PoolRunner
from tests.service.support import running, until, upserts


@pytest.fixture
async def shard(tmp_path):
    async with running(tmp_path) as daemon:
        with daemon.worker.open("the test's", reread=None) as made:
            yield made


@pytest.fixture
def gate(monkeypatch):
    """Rounds of the pool "slow" wait for this."""
    opened, play = threading.Event(), PoolRunner.run

    def gated(pool, *arguments):
        if pool.name == "slow":
            opened.wait()
        return play(pool, *arguments)

    monkeypatch.setattr(PoolRunner, "run", gated)
    yield opened
    opened.set()


def submit(shard, *pools):
    for pool in pools:
        raw = json.dumps(upserts(pool, 1)[0]).encode()
        shard.submit(pool, [Incoming(decode_message(raw, None, DEFAULT_LIMITS)[1], raw, pool, 0.0)])


def pools_of(commit):
    return [finished.pool for finished in commit.rounds]


async def test_a_commit_lingers_until_the_rounds_in_hand_have_finished(shard, gate):
    submit(shard, "quick", "slow")
    await until(lambda: shard.scheduler.busy == 1)
    taking = asyncio.create_task(shard.next_commit(linger=10**6))
    await asyncio.sleep(0)
    assert not taking.done()
    gate.set()
    assert pools_of(await taking) == ["quick", "slow"]


async def test_a_long_round_misses_the_commit_and_is_in_the_next(shard, gate):
    submit(shard, "slow", "quick")
    first = await shard.next_commit(linger=0.01)
    assert pools_of(first) == ["quick"]
    shard.committed(first)
    gate.set()
    assert pools_of(await shard.next_commit(linger=0.01)) == ["slow"]


async def test_waiting_for_a_commit_ends_with_it_although_the_next_begins_at_once(shard):
    await shard.commit_ended()
    submit(shard, "a")
    first = await shard.next_commit()
    submit(shard, "b")
    waiting = asyncio.create_task(shard.commit_ended())
    await until(lambda: not shard.scheduler.busy)
    await asyncio.sleep(0)
    assert not waiting.done()
    shard.committed(first)
    assert pools_of(await shard.next_commit()) == ["b"]
    await waiting
