"""Requests over HTTP while changes arrive: the rate held, the delay, and the daemon's CPU time for each.

An embedded daemon holds the 600 headlines of `front-page`, and is sent the rest of that stream at 200 changes a second,
one a POST. Each request excludes 100 random ids and asks for three random sections. Requests leave on a fixed schedule
whether or not the earlier ones are answered, and a delay counts from when its request was due, so a stall is not
hidden. The client runs on the same machine.
"""

import asyncio
import gzip
import json
import re
import tempfile
import time
from random import Random

import numpy as np

from tests.bench.report import FULL, table
from tests.live.support import accept
from tests.support.daemon import Daemon
from tests.support.needs import shared

# The stream lasts 22 s at this rate.
SECONDS = 19 if FULL else 10
WARM_SECONDS = 2
CHANGES_A_SECOND = 200
RATES = (0, 250, 500, 1000)
SECTIONS = ["science", "technology", "news", "askscience", "worldnews"]
ITEMS = 600


def as_post(path, body):
    return b"POST %b HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b" % (path.encode(), len(body), body)


class Client:
    """Plain keep-alive connections. A full HTTP client would take much of the two cores that it shares."""

    def __init__(self, port):
        self._port, self._idle = port, []

    async def post(self, message):
        reader, writer = self._idle.pop() if self._idle else await asyncio.open_connection("127.0.0.1", self._port)
        writer.write(message)
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"Content-Length: (\d+)", head)[1]))
        self._idle.append((reader, writer))
        return head.startswith(b"HTTP/1.1 200")

    def close(self):
        for _, writer in self._idle:
            writer.close()


async def paced(port, messages, rate, seconds):
    """The delays in ms of those that were answered with 200, and the rate of those answers."""
    client, delays, started = Client(port), [], time.monotonic()

    async def one(message, due):
        if await client.post(message):
            delays.append(1000 * (time.monotonic() - due))

    async with asyncio.timeout(seconds + 120), asyncio.TaskGroup() as tasks:
        for number in range(int(rate * seconds)):
            due = started + number / rate
            await asyncio.sleep(due - time.monotonic())
            tasks.create_task(one(next(messages), due))
    client.close()
    return delays, len(delays) / max(seconds, time.monotonic() - started)


def measure(daemon, requests, changes, rate, seconds):
    async def both():
        return await asyncio.gather(
            paced(daemon.port, requests, rate, seconds), paced(daemon.port, changes, CHANGES_A_SECOND, seconds)
        )

    cpu, started = daemon.metrics()["process_cpu_seconds_total"], time.monotonic()
    (delays, answered), (change_delays, applied) = asyncio.run(both())
    cores = (daemon.metrics()["process_cpu_seconds_total"] - cpu) / (time.monotonic() - started)
    return [
        rate,
        f"{answered:.0f}",
        int(rate * seconds) - len(delays),
        *(f"{np.percentile(delays, rank):.1f} ms" if delays else "" for rank in (50, 99)),
        f"{applied:.0f}",
        f"{np.percentile(change_delays, 99):.1f} ms",
        f"{cores:.2f}",
    ]


def workload():
    """The lines that build the pool, and endless requests and changes."""
    lines = gzip.decompress(shared("data/streams/front-page.jsonl.gz").read_bytes()).splitlines()
    first, rest = lines[: ITEMS + 1], lines[ITEMS + 1 :]
    random = Random(0)

    def request():
        fields = {"exclude": random.sample(sorted(live), 100), "where": {"group": random.sample(SECTIONS, 3)}}
        return as_post("/v1/pools/front-page/select", json.dumps(fields).encode())

    # The excluded ids must be in the pool, so each request is drawn from the items that the changes so far leave.
    live, requests = {json.loads(line)["item"] for line in first[1:]}, []
    for line in rest:
        for event in json.loads(line)["events"]:
            if event["type"] in ("upsert", "remove"):
                (live.add if event["type"] == "upsert" else live.discard)(event["item"])
        requests.append(request())
    return first, [as_post("/v1/changes", line) for line in rest], requests


def run(daemon, rate, seconds, first, posts, requests):
    accept(daemon, [{"pool": "front-page", "type": "drop"}, *first])
    sent = 0

    def changes():
        nonlocal sent
        for post in posts:
            yield post
            sent += 1

    def current():
        while True:
            yield requests[sent]

    streams = current(), changes()
    measure(daemon, *streams, min(rate, RATES[1]), WARM_SECONDS)
    return measure(daemon, *streams, rate, seconds)


def main(rates=RATES, seconds=SECONDS):
    load = workload()
    header = ["requests a second", "answered a second", "refused", "median", "p99"]
    header += ["changes a second", "their p99", "daemon's cores"]
    with tempfile.TemporaryDirectory() as folder, Daemon(folder) as daemon:
        accept(daemon, load[0])
        daemon.request("POST", "/v1/pools/front-page/select", b"{}")
        table(header, (run(daemon, rate, seconds, *load) for rate in rates))


if __name__ == "__main__":
    main()
