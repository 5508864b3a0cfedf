"""Keeps the broker's retained messages equal to the committed selections of the pools held here."""

import asyncio
import random
import time
import uuid
from collections import deque
from functools import partial

import structlog
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamdiv.service.engine.selections import Listener, Published
from streamdiv.service.mqtt.connection import UNHEARD, Connection
from streamdiv.service.mqtt.context import Context
from streamdiv.service.mqtt.link import POLL_SECONDS, Link
from streamdiv.service.mqtt.packets import Packet
from streamdiv.service.mqtt.topics import pool_of, topic_of
from streamdiv.service.runtime.tasks import within

# An empty retained message deletes the one before it.
_CLEAR = b""
# Once this many more messages wait, each pool keeps only its latest.
_BACKLOG = 1000
_REPAIR_SECONDS = 1
_COMPLAINT_SECONDS = 60

log = structlog.get_logger()


class Publisher(Listener):
    """It also watches the topics, and repairs what is wrong there: a selection whose pool was dropped just before a
    crash, or an old one that a frozen worker published on waking.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._gateway, self._metrics = context, context.gateway, context.metrics
        self._link = Link("selections", context)
        self._prefix = f"{context.options.name}/selections"
        self._due: deque[tuple[str, bytes]] = deque()
        self._most_due = _BACKLOG
        # By pool, the hash of what another client last put on its topic.
        self._seen: dict[str, int] = {}
        self._wake = asyncio.Event()
        self._finishing = False
        self._next_complaint = 0.0

    def selected(self, published: Published) -> None:
        if published.held_here:
            self._queue(published.selection.pool, published.encoded)

    def dropped(self, pool: str, here: bool) -> None:
        if here:
            self._queue(pool, _CLEAR)

    def finish(self) -> None:
        """Let `run` return once all that is due has been published."""
        self._finishing = True
        self._wake.set()

    async def run(self) -> None:
        await self._link.keep(self._session, lambda: not self._finishing)

    def _queue(self, pool: str, payload: bytes) -> None:
        self._seen.pop(pool, None)
        self._due.append((pool, payload))
        if len(self._due) > self._most_due:
            self._due = deque(dict(self._due).items())
            self._most_due = len(self._due) + _BACKLOG
        self._wake.set()

    async def _session(self) -> None:
        identifier = f"{self._context.options.name}-selections-{uuid.uuid4().hex[:8]}"
        self._seen.clear()
        async with self._context.broker.connect(identifier, self._see) as connection:
            if refusal := await connection.subscribe(f"{self._prefix}/+", SubscribeOptions(qos=0, noLocal=True)):
                log.warning("MQTT selections cannot be read back, so stale ones may stay", reason=refusal)
            self._link.up()
            self._start_over()
            await self._publish_until_finished(connection)

    def _start_over(self) -> None:
        """The broker may have lost everything, and pools may have moved since their messages fell due."""
        selections = self._gateway.selections
        gone = {pool: _CLEAR for pool, _ in self._due if selections.latest(pool) is None}
        self._due = deque(gone.items())
        # A broker may hang up at a selection that it refuses. In a fixed order, those after it would never go out.
        pools = selections.pools()
        random.shuffle(pools)
        for published in pools:
            self.selected(published)

    async def _publish_until_finished(self, connection: Connection) -> None:
        next_repair = time.monotonic() + _REPAIR_SECONDS
        while self._due or not self._finishing:
            connection.check()
            if time.monotonic() > next_repair:
                self._repair()
                next_repair = time.monotonic() + _REPAIR_SECONDS
            if self._due:
                pool, payload = self._due.popleft()
                await connection.publish(topic_of(self._prefix, pool), payload, True, partial(self._answered, pool))
            else:
                self._wake.clear()
                await within(POLL_SECONDS, self._wake.wait())
        await connection.flush()

    def _answered(self, pool: str, answer: str | None) -> None:
        if answer in (None, UNHEARD):
            self._metrics.published.inc()
            return
        self._metrics.refused.inc()
        if time.monotonic() > self._next_complaint:
            self._next_complaint = time.monotonic() + _COMPLAINT_SECONDS
            log.error("the MQTT broker refused a selection", pool=pool, reason=answer)

    def _see(self, message: Packet) -> None:
        pool = pool_of(self._prefix, message.topic)
        if pool is None or topic_of(self._prefix, pool) != message.topic:
            return
        # What was retained before this connection is already being replaced, if its pool is here.
        if not (message.retain and self._current(pool)):
            self._seen[pool] = hash(message.payload)

    def _repair(self) -> None:
        # Before the daemon is ready, a pool that is missing may yet be restored.
        if not self._context.health.ready:
            return
        for pool, found in list(self._seen.items()):
            published = self._gateway.selections.latest(pool)
            elsewhere = published is not None and not published.held_here
            if not elsewhere and self._gateway.holds(pool):
                del self._seen[pool]
                if found != hash(payload := self._current(pool)):
                    self._queue(pool, payload)
            elif found == hash(_CLEAR):
                # Any other is remembered: its owner may yet drop the pool and crash, leaving the rest to us.
                del self._seen[pool]

    def _current(self, pool: str) -> bytes:
        published = self._gateway.selections.latest(pool)
        return published.encoded if published and published.held_here else _CLEAR
