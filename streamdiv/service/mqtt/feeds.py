"""What a session reads, and how its messages become changes: they are changes already, or a source maps them."""

import time
from collections.abc import Sequence
from typing import Protocol

import msgspec
from paho.mqtt.client import topic_matches_sub

from streamdiv.schema.changes import DEFAULT_POOL
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.messages import Message
from streamdiv.service.mqtt.packets import Packet, user_properties
from streamdiv.service.mqtt.topics import pool_of
from streamdiv.service.sources.intake import Intake
from streamdiv.service.sources.source import Source, SourceRecord


class Feed(Protocol):
    # Names its link in the metrics, and ends its client identifier.
    name: str
    filter: str
    # Whether each of its queues is one pool's, so that a pool whose round holds it up can be named.
    by_pool: bool

    def queue_of(self, packet: Packet) -> tuple[str, bool]:
        """The queue in which a message keeps its order, and whether it is a drop."""

    async def submit(self, packets: Sequence[Packet]) -> int:
        """Make the first of these durable, and say how many. Raises Unavailable."""


class _Addressed(msgspec.Struct):
    pool: str | None = None
    type: str | None = None


_read_address = msgspec.json.Decoder(_Addressed).decode


class ChangeFeed:
    name = "changes"
    by_pool = True

    def __init__(self, name: str, gateway: Gateway) -> None:
        self._prefix, self._gateway = f"{name}/changes", gateway
        self.filter = f"{self._prefix}/#"

    def queue_of(self, packet: Packet) -> tuple[str, bool]:
        try:
            address = _read_address(packet.payload)
        except (msgspec.DecodeError, ValueError, RecursionError):
            address = _Addressed()
        return address.pool or pool_of(self._prefix, packet.topic) or DEFAULT_POOL, address.type == "drop"

    async def submit(self, packets: Sequence[Packet]) -> int:
        await self._gateway.submit([Message(each.payload, pool_of(self._prefix, each.topic)) for each in packets])
        return len(packets)


class SourceFeed:
    """Its pools are not known before the mapping has run, so all its messages share one queue."""

    by_pool = False

    def __init__(self, source: Source, intake: Intake) -> None:
        self._source, self._intake = source, intake
        self.name, self.filter = f"source-{source.name}", source.options.mqtt or ""

    def queue_of(self, packet: Packet) -> tuple[str, bool]:
        return "", False

    async def submit(self, packets: Sequence[Packet]) -> int:
        # The broker's session also keeps the filters that this source had before.
        wanted = [at for at, packet in enumerate(packets) if topic_matches_sub(self.filter, packet.topic)]
        if not wanted:
            return len(packets)
        epoch = time.time() - time.monotonic()
        records = [_as_record(packets[at], epoch + packets[at].arrived) for at in wanted]
        done = len(await self._intake.submit_records(self._source, records))
        return wanted[done - 1] + 1


def _as_record(packet: Packet, arrived: float) -> SourceRecord:
    """An empty message, which is how a retained one is cleared, is MQTT's tombstone."""
    return SourceRecord(
        packet.payload or None, None, packet.topic, round(arrived, 3), user_properties(packet.properties)
    )
