"""Puts changes on the changes topic: for HTTP, for MQTT and for `streamdiv send`."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer

from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.layout import partition_of
from streamdiv.service.kafka.reading import fail_fast
from streamdiv.service.kafka.topics import FRAMING_BYTES, Topic, Topics, ensure
from streamdiv.service.kafka.transaction import Outgoing
from streamdiv.service.runtime.sending import Send

_BATCH_BYTES = 2**19


class ChangeProducer:
    """Keeps each pool's changes in order. It cannot be used again after a failure."""

    def __init__(self, producer: AIOKafkaProducer, topic: Topic, owners: int, timeout: float) -> None:
        self._producer, self._topic, self._owners, self._timeout = producer, topic, owners, timeout

    def refusal(self, raw: bytes) -> str | None:
        """Why the topic cannot take this change, if it cannot."""
        topic = self._topic
        if len(raw) <= topic.record_bytes - FRAMING_BYTES:
            return None
        return f"the message has {len(raw):,} bytes; the topic {topic.name} has max.message.bytes={topic.record_bytes}"

    async def send(self, changes: Sequence[tuple[str, bytes]]) -> None:
        """Return once every (pool, change) is on all the topic's in-sync replicas."""
        topic, deliveries = self._topic, []
        async with asyncio.timeout(self._timeout):
            for pool, raw in changes:
                partition = partition_of(pool, self._owners) % topic.partitions
                deliveries.append(await self._producer.send(topic.name, raw, pool.encode(), partition))
            for delivery in deliveries:
                await delivery

    async def send_records(self, records: Sequence[Outgoing]) -> None:
        """The same for records of another topic."""
        async with asyncio.timeout(self._timeout):
            deliveries = [
                await self._producer.send(place.topic, value, key, place.partition, headers=headers)
                for place, key, value, headers in records
            ]
            for delivery in deliveries:
                await delivery


@asynccontextmanager
async def produce_to(clients: Clients, topic: Topic, owners: int) -> AsyncIterator[ChangeProducer]:
    sizes = {"max_request_size": topic.record_bytes, "max_batch_size": min(_BATCH_BYTES, topic.record_bytes)}
    async with clients.producer(**sizes) as producer:
        await producer.partitions_for(topic.name)
        yield ChangeProducer(producer, topic, owners, clients.timeout)


@asynccontextmanager
async def sender(options: KafkaOptions, name: str) -> AsyncIterator[Send]:
    """For a command. It needs no daemon, and no right to any other topic."""
    clients = Clients(options)
    with fail_fast(options):
        async with clients.admin() as admin, asyncio.timeout(clients.timeout):
            found = await ensure(admin, Topics.named(name, options), options, DEFAULT_LIMITS, ("changes",))
        async with produce_to(clients, found["changes"], found["changes"].partitions) as producer:

            async def send(changes: list[tuple[str, bytes]]) -> dict[int, str]:
                refused = {at: reason for at, (_, raw) in enumerate(changes) if (reason := producer.refusal(raw))}
                await producer.send([change for at, change in enumerate(changes) if at not in refused])
                return refused

            yield send
