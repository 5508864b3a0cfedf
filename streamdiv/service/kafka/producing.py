"""Puts changes on the changes topic: for HTTP, for MQTT and for `streamdiv send`."""

from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaProducer

from streamdiv.service.kafka.clients import Clients, deadline
from streamdiv.service.kafka.layout import partition_of
from streamdiv.service.kafka.topics import Topic
from streamdiv.service.kafka.transaction import Headers

_BATCH_BYTES = 2**19


class ChangeProducer:
    """Keeps each pool's changes in order. It cannot be used again after a failure."""

    def __init__(self, producer: AIOKafkaProducer, topic: Topic, owners: int) -> None:
        self._producer, self._topic, self._owners = producer, topic, owners

    def refusal(self, raw: bytes) -> str | None:
        """Why the topic cannot take this change, if it cannot."""
        topic = self._topic
        if len(raw) <= topic.value_bytes:
            return None
        return f"the message has {len(raw):,} bytes; the topic {topic.name} has max.message.bytes={topic.record_bytes}"

    async def send(self, changes: Sequence[tuple[str, bytes]]) -> None:
        """Return once every (pool, change) is on all the topic's in-sync replicas."""
        name, count = self._topic.name, self._topic.partitions
        await self.send_records(
            ((name, partition_of(pool, self._owners) % count), pool.encode(), raw, []) for pool, raw in changes
        )

    async def send_records(self, records: Iterable[tuple[tuple[str, int], Any, Any, Headers]]) -> None:
        """The same for records of any topic, each with the fields of an Outgoing."""
        async with deadline(self._producer) as progress:
            deliveries = []
            for (topic, partition), key, value, headers in records:
                deliveries.append(await self._producer.send(topic, value, key, partition, headers=headers))
                progress()
            for delivery in deliveries:
                await delivery
                progress()


@asynccontextmanager
async def produce_to(clients: Clients, topic: Topic, owners: int) -> AsyncIterator[ChangeProducer]:
    sizes = {"max_request_size": topic.record_bytes, "max_batch_size": min(_BATCH_BYTES, topic.record_bytes)}
    async with clients.producer(**sizes) as producer:
        await producer.partitions_for(topic.name)
        yield ChangeProducer(producer, topic, owners)
