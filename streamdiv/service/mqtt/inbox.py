"""The changes received on one connection. Each is acknowledged once it is durable, and never before."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, MutableMapping
from contextlib import asynccontextmanager

import structlog

from streamdiv.service.engine.messages import Unavailable
from streamdiv.service.mqtt.acknowledgements import Acknowledgements
from streamdiv.service.mqtt.connection import RECEIVE_WINDOW, Connection
from streamdiv.service.mqtt.context import Context
from streamdiv.service.mqtt.feeds import Feed
from streamdiv.service.mqtt.packets import Packet

_RETRY_SECONDS = 0.5
# How long a pool may keep the inbox crowded before its round is cut short.
_GRACE_SECONDS = 5
# Discarding that starts again after this long is a new flood, and is logged again.
_CALM_SECONDS = 1

log = structlog.get_logger()


class Inbox:
    """Each pool has a queue of its own, which keeps its order and lets a long round hold up no other pool.

    A queue submits one batch at a time, under the pool's lock in `locks`. The locks outlive the connection, so the
    next connection can start while a batch is still under way, and yet cannot overtake it.
    """

    def __init__(
        self, feed: Feed, context: Context, wanted: Callable[[], bool], locks: MutableMapping[str, asyncio.Lock]
    ) -> None:
        self._feed, self._lifecycle, self._wanted, self._locks = feed, context.lifecycle, wanted, locks
        self._limits, self._gateway, self._metrics = context.options.max, context.gateway, context.metrics
        self._connection: Connection | None = None
        self._closed = False
        self._acknowledgements = Acknowledgements()
        # What is not yet durable.
        self._queues: dict[str, list[Packet]] = {}
        self._count = self._bytes = 0
        # The pools with a drop in their queue that has not been submitted.
        self._dropping: set[str] = set()
        self._submitting: set[asyncio.Task[None]] = set()
        self._last_discard = -math.inf

    def receive(self, packet: Packet) -> None:
        if self._closed:
            return
        most, size, now = self._limits, packet.size, packet.arrived
        # The broker keeps messages at QoS 1 until there is room, but not those at QoS 0.
        if packet.qos:
            self._acknowledgements.expect(packet.mid)
        elif self._count and (self._count >= most.queue_changes or self._bytes + size >= most.queue_bytes):
            if now - self._last_discard > _CALM_SECONDS:
                log.warning("discarding MQTT changes that come too fast at QoS 0; publish them at QoS 1")
            self._last_discard = now
            self._metrics.discarded.inc()
            return
        pool, is_drop = self._feed.queue_of(packet)
        self._count += 1
        self._bytes += size
        if is_drop:
            self._dropping.add(pool)
        if pool not in self._queues:
            self._queues[pool] = []
            self._start(pool)
        self._queues[pool].append(packet)

    def full(self) -> bool:
        """Whether to leave further messages with the broker."""
        return not self._closed and self._bytes >= self._limits.queue_bytes

    @property
    def open(self) -> bool:
        """False for good once a change has been discarded unacknowledged. Only a new connection gets it again."""
        return not self._closed and self._wanted()

    @asynccontextmanager
    async def taking(self, connection: Connection) -> AsyncIterator[None]:
        """Submit changes during the block. If it ends normally, wait for those submitted and acknowledge them."""
        self._connection = connection
        for pool in self._queues:
            self._start(pool)
        try:
            yield
        finally:
            self._closed = True
            if self._feed.by_pool:
                self._gateway.cut_short({})
            for queue in self._queues.values():
                queue.clear()
        connection.resume_reading()
        if self._submitting:
            await asyncio.wait(self._submitting)
        # Out of order if need be: earlier messages will never be acknowledged here, and these are durable.
        self._acknowledge(everything=True)

    def poll(self) -> None:
        """Call this several times a second. It tells the engine which long rounds hold up changes here."""
        self._acknowledge()
        if self._gateway.queues_changes or not self._feed.by_pool:
            return
        reasons = {}
        if self.full() or self._count >= RECEIVE_WINDOW // 2:
            overdue = time.monotonic() - _GRACE_SECONDS
            slow = (pool for pool, queue in self._queues.items() if queue and queue[0].arrived < overdue)
            reasons = dict.fromkeys(slow, "the MQTT queue is full")
        self._gateway.cut_short(reasons | dict.fromkeys(self._dropping, "a drop is waiting"))

    def _start(self, pool: str) -> None:
        if self._connection is not None:
            self._submitting.add(task := self._lifecycle.spawn(self._submit_queue(pool)))
            task.add_done_callback(self._submitting.remove)

    async def _submit_queue(self, pool: str) -> None:
        queue = self._queues[pool]
        async with self._locks.setdefault(pool, asyncio.Lock()):
            while queue and self.open:
                batch = queue.copy()
                self._dropping.discard(pool)
                try:
                    done = await self._feed.submit(batch)
                except Unavailable:
                    await asyncio.sleep(_RETRY_SECONDS)
                else:
                    del queue[:done]
                    self._settle(batch[:done])
        if queue:
            self._closed = True
        else:
            del self._queues[pool]

    def _settle(self, batch: list[Packet]) -> None:
        self._metrics.received.inc(len(batch))
        self._count -= len(batch)
        self._bytes -= sum(packet.size for packet in batch)
        self._acknowledgements.allow(packet.mid for packet in batch if packet.qos)
        self._acknowledge()

    def _acknowledge(self, everything: bool = False) -> None:
        if self._connection is not None:
            for mid in self._acknowledgements.take(everything):
                self._connection.acknowledge(mid)
            self._connection.resume_reading()
