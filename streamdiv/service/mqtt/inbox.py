"""The changes received on one connection. Each is acknowledged once it is durable, and never before."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec
import structlog
from paho.mqtt.client import MQTTMessage

from streamdiv.schema.changes import DEFAULT_POOL
from streamdiv.service.home import Message, Unavailable
from streamdiv.service.mqtt.connection import Connection
from streamdiv.service.mqtt.link import MqttMetrics
from streamdiv.service.mqtt.topics import pool_of

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

_RETRY_SECONDS = 0.5

log = structlog.get_logger()


class _Addressed(msgspec.Struct):
    pool: str | None = None


_read_address = msgspec.json.Decoder(_Addressed).decode


@dataclass(slots=True)
class _Delivery:
    packet: MQTTMessage
    message: Message
    durable: bool = False


class Inbox:
    """Each pool has a line of its own, which keeps its order and lets a long round hold up no other pool."""

    def __init__(self, daemon: "Daemon", prefix: str, metrics: MqttMetrics, wanted: Callable[[], bool]) -> None:
        self._daemon, self._prefix, self._metrics, self._wanted = daemon, prefix, metrics, wanted
        self._connection: Connection | None = None
        self._unacknowledged: deque[_Delivery] = deque()
        self._bytes = 0
        self._lines: dict[str, list[_Delivery]] = {}
        self._busy = 0
        self._idle = asyncio.Event()
        self._discarding = False

    def receive(self, packet: MQTTMessage) -> None:
        most = self._daemon.options.max
        # The broker holds back messages at QoS 1 until there is room, but not those at QoS 0.
        if not packet.qos and (len(self._unacknowledged) >= most.queue_changes or self._bytes >= most.queue_bytes):
            if not self._discarding:
                log.warning("discarding MQTT changes that come too fast at QoS 0; publish them at QoS 1")
            self._discarding = True
            self._metrics.discarded.inc()
            return
        delivery = _Delivery(packet, Message(bytes(packet.payload), pool_of(self._prefix, packet.topic)))
        self._unacknowledged.append(delivery)
        self._bytes += len(packet.payload)
        pool = _line_of(delivery.message)
        if pool not in self._lines:
            self._lines[pool] = []
            self._start(pool)
        self._lines[pool].append(delivery)

    @property
    def open(self) -> bool:
        """False for good once a change has been left, which only a new connection brings again."""
        return self._connection is not None and self._wanted()

    @asynccontextmanager
    async def taking(self, connection: Connection) -> AsyncIterator[None]:
        """Submit changes during the block. At its end, see those through that were submitted, and leave the rest."""
        self._connection = connection
        for pool in self._lines:
            self._start(pool)
        try:
            yield
        finally:
            self._connection = None
            if self._busy:
                self._idle.clear()
                await self._idle.wait()
        # Out of turn, since those before them will never be acknowledged here, and these must not come again.
        for delivery in self._unacknowledged:
            if delivery.durable:
                connection.acknowledge(delivery.packet)

    def _start(self, pool: str) -> None:
        if self._connection is not None:
            self._busy += 1
            self._daemon.spawn(self._submit_line(pool))

    async def _submit_line(self, pool: str) -> None:
        line = self._lines[pool]
        try:
            while line and self.open:
                batch = line.copy()
                try:
                    await self._daemon.submit([delivery.message for delivery in batch], "mqtt")
                except Unavailable:
                    await asyncio.sleep(_RETRY_SECONDS)
                else:
                    del line[: len(batch)]
                    self._acknowledge(batch)
            if line:
                self._connection = None
            else:
                del self._lines[pool]
        finally:
            self._busy -= 1
            if not self._busy:
                self._idle.set()

    def _acknowledge(self, batch: list[_Delivery]) -> None:
        """MQTT wants acknowledgements in the order of arrival."""
        self._metrics.received.inc(len(batch))
        for delivery in batch:
            delivery.durable = True
        while self._connection and self._unacknowledged and self._unacknowledged[0].durable:
            packet = self._unacknowledged.popleft().packet
            self._bytes -= len(packet.payload)
            self._connection.acknowledge(packet)


def _line_of(message: Message) -> str:
    try:
        named = _read_address(message.raw).pool
    except (msgspec.DecodeError, ValueError, RecursionError):
        named = None
    return named or message.pool or DEFAULT_POOL
