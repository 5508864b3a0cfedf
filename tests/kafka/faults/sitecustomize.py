"""Makes a real worker fail at an exact moment. Python imports this at start-up when its folder is in PYTHONPATH.

FAULT names one of the functions below. Those that last, last while the file FAULT_FLAG exists.
"""

# ruff: noqa: ASYNC240  # looking at a flag file blocks nothing that matters here

import asyncio
import itertools
import os
import signal
import time
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from streamdiv.service.journal import reader, records
from streamdiv.service.kafka import pacing
from streamdiv.service.runtime import load

FLAG = Path(os.environ.get("FAULT_FLAG", ""))
send, commit, getmany = AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction, AIOKafkaConsumer.getmany


def kill_at_snapshot(moment):
    """The first snapshot with anything in it, which must be large enough to need several transactions."""
    sent = {"parts": 0, "of": None, "commits": 0}

    def kill_if(reached):
        if reached:
            os.kill(os.getpid(), signal.SIGKILL)

    async def counting_send(producer, topic, value, key, *more, **named):
        if topic.endswith(".journal") and value and b"/" in key:
            chunk = records.unpack_chunk(key, value)
            if chunk.kind == records.Kind.SNAPSHOT and chunk.number:
                kill_if(moment == "before")
                sent.update(parts=chunk.part + 1, of=chunk.parts)
        return await send(producer, topic, value, key, *more, **named)

    async def fatal_commit(producer):
        kill_if(moment == "during" and sent["commits"])
        await commit(producer)
        sent["commits"] += bool(sent["parts"])
        kill_if(moment == "after" and sent["parts"] == sent["of"])

    AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction = counting_send, fatal_commit


def freeze_before_commit():
    """Once, with a transaction's selections already on the broker."""
    topics = set()

    async def noting_send(producer, topic, *more, **named):
        topics.add(topic.rpartition(".")[2])
        return await send(producer, topic, *more, **named)

    async def frozen_commit(producer):
        if "selections" in topics and FLAG.exists():
            FLAG.unlink()
            os.kill(os.getpid(), signal.SIGSTOP)
        topics.clear()
        await commit(producer)

    AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction = noting_send, frozen_commit


def hold_commits():
    async def held_commit(producer):
        if FLAG.exists():
            print('{"event": "a commit is held"}', flush=True)
        while FLAG.exists():  # noqa: ASYNC110  # a file gives no event
            await asyncio.sleep(0.02)
        await commit(producer)

    AIOKafkaProducer.commit_transaction = held_commit
    pacing.COMMIT_SECONDS, pacing.BUSY_SHARE = 10**6, -1


def endless_interval(state):
    load.INTERVAL_SECONDS, pacing.BUSY_SHARE = 10**12, {"busy": -1, "idle": 2}[state]


def slow_restore():
    pop = reader.Journal.pop

    def slow_pop(journal, pool):
        print('{"event": "a restore is under way"}', flush=True)
        while FLAG.exists():
            time.sleep(0.02)
        return pop(journal, pool)

    reader.Journal.pop = slow_pop


def deaf_consumers():
    """Those that poll while the flag exists never return a record again."""
    deaf = set()

    async def deaf_getmany(consumer, *places, **named):
        if FLAG.exists() and any(
            place.topic.endswith(".changes") for place in consumer.assignment() - consumer.paused()
        ):
            deaf.add(consumer)
            FLAG.unlink()
        return await (asyncio.sleep(0.1, {}) if consumer in deaf else getmany(consumer, *places, **named))

    AIOKafkaConsumer.getmany = deaf_getmany


def crash_some_rounds():
    """Every fourth round, so that a pool is rebuilt from the journal right after its last commit."""
    from streamdiv.pool.core import PoolCore
    from streamdiv.service.engine.runner import PoolRunner

    optimize, play, rounds = PoolCore.optimize, PoolRunner.run, itertools.count(1)

    def crash(*_arguments, **_named):
        raise RuntimeError("injected")

    def unlucky_play(*arguments):
        PoolCore.optimize = crash if next(rounds) % 4 == 0 else optimize
        try:
            return play(*arguments)
        finally:
            PoolCore.optimize = optimize

    PoolRunner.run = unlucky_play
    # The copy that tries the changes out must not inherit this.
    del os.environ["PYTHONPATH"]


def rejections_from_the_future():
    """Brokers refuse a record that is over an hour ahead, unless its topic allows more."""

    async def early_send(producer, topic, *more, **named):
        when = {"timestamp_ms": int(time.time() + 7200) * 1000} if topic.endswith(".rejected") else {}
        return await send(producer, topic, *more, **named | when)

    AIOKafkaProducer.send = early_send


def slow_intake():
    async def slow_send(producer, topic, *more, **named):
        if topic.endswith(".changes"):
            print('{"event": "a change is on its way"}', flush=True)
            await asyncio.sleep(2)
        return await send(producer, topic, *more, **named)

    AIOKafkaProducer.send = slow_send


_name, *_arguments = os.environ["FAULT"].split()
globals()[_name](*_arguments)
