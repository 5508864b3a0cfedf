"""Produces changes for `streamdiv send --kafka`, and reads a topic for `replay`, `compare` and `map`."""

import asyncio
import heapq
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from datetime import datetime
from operator import attrgetter
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from streamdiv.cli.clients.batches import Send
from streamdiv.schema.errors import StreamdivError
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.producing import produce_to
from streamdiv.service.kafka.reading import SHORT_POLL, fail_fast, name_of, partitions_of, read_between
from streamdiv.service.kafka.topics import Topics, ensure


@asynccontextmanager
async def kafka_sender(options: KafkaOptions, name: str) -> AsyncIterator[Send]:
    """It needs no daemon, and no right to any other topic."""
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


def read_topic(
    options: KafkaOptions, topic: str, start: int | datetime | None = None, end: int | datetime | None = None
) -> Iterator[KafkaRecord]:
    """The committed records from `start` up to but not including `end`, each an offset or a time, in every partition.

    By default all that the topic holds now. Partitions keep their order and are merged by record time.
    """
    clients, stack = Clients(options), AsyncExitStack()

    async def begin() -> list[AsyncIterator[list[KafkaRecord]]]:
        readers = []
        for partition in await partitions_of(clients, topic):
            consumer = await stack.enter_async_context(clients.consumer(**SHORT_POLL))
            consumer.assign([partition])
            first = (await consumer.beginning_offsets([partition]))[partition]
            last = (await consumer.end_offsets([partition]))[partition]
            if isinstance(start, int) and start < first:
                raise StreamdivError(f"{name_of(partition)} begins at offset {first}: offset {start} has aged out")
            at = first if start is None else await _offset(consumer, partition, start, last)
            stop = last if end is None else await _offset(consumer, partition, end, last)
            reader: Any = read_between(consumer, partition, at, stop, clients.timeout)
            readers.append(await stack.enter_async_context(aclosing(reader)))
        return readers

    async def step(reader: AsyncIterator[list[KafkaRecord]]) -> list[KafkaRecord] | None:
        return await anext(reader, None)

    def records(reader: AsyncIterator[list[KafkaRecord]]) -> Iterator[KafkaRecord]:
        while (batch := runner.run(step(reader))) is not None:
            yield from batch

    with asyncio.Runner() as runner, fail_fast(options):
        try:
            yield from heapq.merge(*map(records, runner.run(begin())), key=attrgetter("timestamp"))
        finally:
            runner.run(stack.aclose())


async def _offset(consumer: AIOKafkaConsumer, partition: TopicPartition, bound: int | datetime, last: int) -> int:
    if isinstance(bound, int):
        return min(bound, last)
    found = (await consumer.offsets_for_times({partition: max(0, int(bound.timestamp() * 1000))}))[partition]
    return min(found.offset, last) if found else last
