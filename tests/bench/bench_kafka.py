"""The daemon on one local Kafka broker, with exactly-once on and default options, over MovieLens' genre-shelves.

Drain: the whole stream is written in one transaction, so that it appears at once to a reader that is already waiting.
The clock stops when a read_committed consumer has seen selections that cover it all. The bare loop is aiokafka reading
the same topic and decoding each change: with json.loads, and with the daemon's own msgspec decoder, which is faster.
The bare loops run three times. The workers take five turns, or 15 with --full, since one run can be a third slower than
the next. Each figure is the median, and in brackets are the least and the greatest ratio in one turn.

Delay: with the first 60,000 changes applied, the next are produced at 1,000 a second. A change's delay runs from the
call that produces it, so with librdkafka's 5 ms linger, until that consumer has a committed selection that covers it.
The first two seconds are left out. Each partition commits by itself, so their number matters; the default is 4.
The broker has Kafka's own JVM options, and spends its first minute of transactions compiling: those runs are marked.
"Stolen" is the time for which a virtual machine's host ran something else on its cores, as Linux reports it.

Takeover: at that same rate one of two workers is signalled. The figure is the longest delay of any change after that.
The broker, the workers and this process share the machine's cores.
"""

import asyncio
import json
import math
import os
import signal
import tempfile
import time
from collections import Counter, defaultdict, deque
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from statistics import median, quantiles

import msgspec
from aiokafka import AIOKafkaConsumer

from streamdiv.schema.codec import decode_change
from tests.bench.release import installed
from tests.bench.report import FULL, table
from tests.support.kafka import Kafka
from tests.support.kafka_deployment import Deployment, stream, wait_shared

RATE = 1000
PRELOADED = 60_000
SECONDS = 40 if FULL else 20
TURNS = 15 if FULL else 5
# The number of workers, and whether they run the last release.
SETUPS = {"1 worker, before": (1, True), "1 worker": (1, False), "2 workers": (2, False)}
# As in kafka-server-start.sh.
STOCK = ["-Xms1g", "-Xmx1g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20", "-XX:InitiatingHeapOccupancyPercent=35"]


class Covers(msgspec.Struct):
    pool: str
    changes: int


decode_covers = msgspec.json.Decoder(Covers).decode


@contextmanager
def running(kafka, workers, partitions=4, before=False):
    env = {"PYTHONPATH": installed()} if before else None
    with tempfile.TemporaryDirectory() as folder, Deployment(kafka, folder, "--kafka-session-seconds", 10) as made:
        wait_shared(
            [made.worker("--kafka-partitions", partitions, env=env).start() for _ in range(workers)], partitions
        )
        with closing(made.consumer("selections", {"fetch.wait.max.ms": 200})) as selections:
            yield made, selections


def stage(deployment, messages):
    """Write the messages, and return the call that lets readers see them."""
    producer = deployment.producer({"transactional.id": deployment.name, "message.timeout.ms": 60_000})
    producer.init_transactions()
    producer.begin_transaction()
    for pool, value in messages:
        producer.produce(deployment.topic("changes"), value, pool)
    producer.flush()
    return producer.commit_transaction


def wait_covered(selections, count):
    covered = {}
    while sum(covered.values()) < count:
        for message in selections.consume(1000, 0.005):
            covers = decode_covers(message.value())
            covered[covers.pool] = covers.changes


def drain_seconds(kafka, workers, before, messages):
    with running(kafka, workers, before=before) as (deployment, selections):
        stage(deployment, messages)()
        started = time.perf_counter()
        wait_covered(selections, len(messages))
        return time.perf_counter() - started


async def bare_seconds(kafka, messages, decode):
    deployment = Deployment(kafka, ".")
    deployment.create("changes", 4)
    release = stage(deployment, messages)
    settings = {"bootstrap_servers": kafka.address, "isolation_level": "read_committed"}
    async with AIOKafkaConsumer(deployment.topic("changes"), auto_offset_reset="earliest", **settings) as consumer:
        await consumer.getmany(timeout_ms=500)
        release()
        started, left = time.perf_counter(), len(messages)
        while left:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                left -= len([decode(record.value) for record in records])
        return time.perf_counter() - started


def delays(deployment, selections, messages, seconds, midway=None):
    """The delay in seconds of each change, from two seconds in, which is when `midway` is called."""
    producer, topic = deployment.producer(), deployment.topic("changes")
    for pool, value in messages[:PRELOADED]:
        producer.produce(topic, value, pool)
    wait_covered(selections, PRELOADED)
    counts, waiting, found = Counter(pool for pool, _ in messages[:PRELOADED]), defaultdict(deque), []
    unsent, started, sent = deque(messages[PRELOADED : PRELOADED + RATE * seconds]), time.perf_counter(), 0
    while unsent or any(waiting.values()):
        while unsent and sent < (time.perf_counter() - started) * RATE:
            pool, value = unsent.popleft()
            counts[pool], sent = counts[pool] + 1, sent + 1
            waiting[pool].append((counts[pool], time.perf_counter(), sent > 2 * RATE))
            producer.produce(topic, value, pool)
            if midway and sent == 2 * RATE:
                midway()
        for message in selections.consume(1000, 0.001):
            covers, now = decode_covers(message.value()), time.perf_counter()
            while waiting[covers.pool] and waiting[covers.pool][0][0] <= covers.changes:
                _, produced, counted = waiting[covers.pool].popleft()
                found += [now - produced] * counted
    return found


def drain_rows(kafka, messages):
    def row(name, seconds):
        return name, f"{len(messages) / seconds:,.0f}", *(f"{each / seconds:.2f}" for each in bare.values())

    bare = {
        name: median(asyncio.run(bare_seconds(kafka, messages, decode)) for _ in range(3))
        for name, decode in (("json", json.loads), ("msgspec", decode_change))
    }
    yield from ((*row(f"bare loop, {name}", seconds), "") for name, seconds in bare.items())
    turns = [[drain_seconds(kafka, *setup, messages) for setup in SETUPS.values()] for _ in range(TURNS)]
    for name, *seconds in zip(SETUPS, *turns, strict=True):
        ratios = [turn[0] / each for turn, each in zip(turns, seconds, strict=True)]
        yield *row(name, median(seconds)), f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def clocks(deployment):
    """In seconds: the time, the workers' CPU time, and the time stolen from the machine."""
    stat = Path("/proc/stat")
    stolen = int(stat.read_text().split()[8]) / os.sysconf("SC_CLK_TCK") if stat.exists() else 0
    pids = [worker.process.pid for worker in deployment.workers] if stat.exists() else []
    ticks = sum(int(each) for pid in pids for each in Path(f"/proc/{pid}/stat").read_text().split()[13:15])
    return time.perf_counter(), ticks / os.sysconf("SC_CLK_TCK"), stolen


def delay_row(kafka, messages, workers, released, partitions=4):
    before = []
    with running(kafka, workers, partitions, released) as (deployment, selections):
        found = delays(deployment, selections, messages, SECONDS, lambda: before.extend(clocks(deployment)))
        seconds, *used = (now - then for now, then in zip(clocks(deployment), before, strict=True))
    percentiles = quantiles(found, n=100)
    milliseconds = (f"{1000 * each:.0f}" for each in (percentiles[49], percentiles[98], max(found)))
    return *milliseconds, *(f"{each / seconds:.2f}" for each in used)


def delay_rows(kafka, messages):
    for _ in range(math.ceil(60 / SECONDS)):
        yield "1 worker, cold broker", *delay_row(kafka, messages, 1, False)
    for name in [*[*SETUPS][:2] * 3, "2 workers"]:
        yield name, *delay_row(kafka, messages, *SETUPS[name])


def takeover_rows(kafka, messages):
    for how, sign in (("SIGTERM", signal.SIGTERM), ("kill -9, with the 10 s session timeout", signal.SIGKILL)):
        with running(kafka, 2) as (deployment, selections):
            leave = partial(deployment.workers[1].signal, sign)
            yield how, f"{max(delays(deployment, selections, messages, 4, leave)):.1f}"


def main():
    messages = [(each["pool"], json.dumps(each, separators=(",", ":"))) for each in stream("genre-shelves")]
    with tempfile.TemporaryDirectory() as folder, Kafka(folder, flags=STOCK) as kafka:
        delay = ["delay", "p50 ms", "p99 ms", "longest ms", "workers' cores", "stolen cores"]
        table(delay, delay_rows(kafka, messages))
        drain = ["drain", "changes a second", "share of json loop", "share of msgspec loop", "against before"]
        table(drain, drain_rows(kafka, messages))
        table(["a worker ends by", "takeover s"], takeover_rows(kafka, messages))


if __name__ == "__main__":
    main()
