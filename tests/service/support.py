"""Streams to feed a daemon, what a pool makes of them, and a daemon inside the test's own event loop."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

from streamdiv.service.config.options import HttpOptions, LimitOptions, Options
from streamdiv.service.daemon import Daemon
from streamdiv.service.engine.messages import Message
from streamdiv.service.engine.selections import Listener

HUGE_BUDGET = 10**10


def upserts(pool, count, dimensions=4, seed=0):
    draw = random.Random(seed)
    return [
        {
            "pool": pool,
            "type": "upsert",
            "item": f"i{number}",
            "relevance": round(draw.random(), 3),
            "vector": [round(draw.gauss(0, 1), 3) or 1 for _ in range(dimensions)],
        }
        for number in range(count)
    ]


def stream(pools, count, items=30, seed=0):
    """Changes with ids. Updates are deltas, so that one lost or doubled change shows in the values."""
    draw = random.Random(seed)
    changes = [change for pool in pools for change in upserts(pool, items, seed=draw.random())]
    while len(changes) < count:
        item, delta = f"i{draw.randrange(items)}", round(draw.uniform(-0.2, 0.2), 3)
        changes.append({"pool": draw.choice(pools), "type": "relevance", "item": item, "delta": delta})
    return [{**change, "id": f"{seed}-{number}"} for number, change in enumerate(changes)]


def assert_reflects(selection, changes):
    """The selection has seen exactly its pool's share of `changes`, each once."""
    own = [change for change in changes if change["pool"] == selection["pool"]]
    relevance = {}
    for change in own:
        relevance[change["item"]] = relevance.get(change["item"], 0) + change.get("relevance", change.get("delta"))
    assert selection["changes"] == len(own)
    assert abs(selection["quality"] - sum(relevance[item] for item in selection["items"])) < 1e-6


class Heard(Listener):
    def __init__(self):
        self.selections, self.drops, self.rejections = [], [], []

    def selected(self, published):
        self.selections.append(published)

    def dropped(self, pool, here):
        self.drops.append(pool)

    def rejected(self, rejection):
        self.rejections.append(rejection)


@asynccontextmanager
async def running(folder, limits=None, **options):
    """A ready daemon. `.heard` has all that it published."""
    http = HttpOptions(listen="127.0.0.1:0")
    daemon = Daemon(Options(state_dir=folder, http=http, max=LimitOptions(**limits or {}), **options))
    daemon.heard = Heard()
    with daemon.gateway.selections.listening(daemon.heard):
        task, ready = asyncio.create_task(daemon.run()), asyncio.create_task(daemon.health.until_ready())
        try:
            await asyncio.wait([task, ready], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                yield daemon
        finally:
            ready.cancel()
            daemon.stop()
            await task


async def send(daemon, changes):
    changes = changes if isinstance(changes, list) else [changes]
    raws = [change if isinstance(change, bytes) else json.dumps(change).encode() for change in changes]
    return await daemon.gateway.submit([Message(raw) for raw in raws])


def latest(daemon, pool):
    published = daemon.gateway.selections.latest(pool)
    return published and json.loads(published.encoded)


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110 (any condition, so there is no event to wait on)
            await asyncio.sleep(0.005)
