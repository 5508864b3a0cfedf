"""Reading with no consumer group: a partition's bounds, a stretch of it, and a watch for a stalled consumer."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import contextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.failures import TRANSIENT, describe
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.topics import partition_counts

# A reader that knows where to stop has no use for a long poll.
SHORT_POLL = {"fetch_max_wait_ms": 50, "max_partition_fetch_bytes": 4 * 2**20}
_WATCH_SECONDS = 1

Offsets = dict[TopicPartition, int]


async def read_between(
    consumer: AIOKafkaConsumer, partition: TopicPartition, start: int, end: int, stall_seconds: float
) -> AsyncIterator[list[KafkaRecord]]:
    """The records from `start` up to `end`. It goes by the consumer's position: the last offsets may hold no record."""
    consumer.seek(partition, start)
    position, moved = -1, time.monotonic()
    while True:
        async with asyncio.timeout(stall_seconds):
            now_at = await consumer.position(partition)
        if now_at >= end:
            return
        if now_at != position:
            position, moved = now_at, time.monotonic()
        elif time.monotonic() - moved > stall_seconds:
            raise TimeoutError(f"reading {name_of(partition)} is stuck at offset {position} of {end}")
        if records := (await consumer.getmany(partition, timeout_ms=20, max_records=5000)).get(partition):
            yield records if records[-1].offset < end else [record for record in records if record.offset < end]
            await asyncio.sleep(0)


async def read_stretch(
    clients: Clients, partition: TopicPartition, start: int, end: int
) -> AsyncGenerator[list[KafkaRecord], None]:
    """The same for committed records, with a consumer of its own. To leave early, use `aclosing`."""
    if start < end:
        async with clients.consumer(**SHORT_POLL) as consumer:
            consumer.assign([partition])
            async for records in read_between(consumer, partition, start, end, clients.timeout):
                yield records


async def assign_paused(consumer: AIOKafkaConsumer, positions: Offsets) -> tuple[Offsets, Offsets]:
    """Assign these partitions, and give the first offset and the end of each."""
    consumer.assign(places := list(positions))
    # Paused and placed, it sends no fetch for these requests to wait behind.
    consumer.pause(*places)
    for place, position in positions.items():
        consumer.seek(place, position)
    return await consumer.beginning_offsets(places), await consumer.end_offsets(places)


async def bounds(clients: Clients, partition: TopicPartition, *, committed: bool) -> tuple[int, int]:
    """Its first offset and its end. The `committed` end stops at the oldest open transaction."""
    async with clients.consumer(isolation_level="read_committed" if committed else "read_uncommitted") as consumer:
        starts, ends = await assign_paused(consumer, {partition: 0})
    return starts[partition], ends[partition]


async def is_past_end(clients: Clients, partition: TopicPartition, offset: int, stable_end: int) -> bool:
    """A new leader's stable end can lag for a moment, so only the log's true end can tell."""
    return offset > stable_end and offset > (await bounds(clients, partition, committed=False))[1]


async def watch_consumer(
    consumer: AIOKafkaConsumer,
    stall_seconds: float,
    position: Callable[[TopicPartition], int],
    is_fetching: Callable[[TopicPartition], bool],
    measure_lag: Callable[[Offsets], None],
) -> None:
    """Give `measure_lag` the partitions' ends every second. Raises TimeoutError if there are records and none come."""
    places, stuck = sorted(consumer.assignment()), 0
    while True:
        before = {place: position(place) for place in places}
        await asyncio.sleep(_WATCH_SECONDS)
        measure_lag(ends := await consumer.end_offsets(places))
        unmoved = [place for place in places if is_fetching(place) and before[place] == position(place) < ends[place]]
        # Wake-ups are counted rather than seconds, so that time spent frozen does not count.
        stuck = stuck + _WATCH_SECONDS if unmoved else 0
        if stuck > stall_seconds:
            raise TimeoutError(f"{name_of(unmoved[0])} has records, but none came for {stall_seconds:g} s")


def name_of(place: TopicPartition | KafkaRecord) -> str:
    return f"{place.topic} partition {place.partition}"


async def partitions_of(clients: Clients, topic: str) -> list[TopicPartition]:
    async with clients.admin() as admin:
        if count := (await partition_counts(admin, [topic])).get(topic):
            return [TopicPartition(topic, number) for number in range(count)]
    raise StreamdivError(f"Kafka at {clients.options.address} has no topic {show(topic)}")


async def partitions_if_any(clients: Clients, topic: str) -> list[TopicPartition]:
    """Empty if the topic is missing, or this client may not see it."""
    try:
        return await partitions_of(clients, topic)
    except StreamdivError:
        return []


@contextmanager
def fail_fast(options: KafkaOptions) -> Iterator[None]:
    """Turn a transient error into a final one. Commands do not wait for a broker as the daemon does."""
    try:
        yield
    except TRANSIENT as error:
        raise StreamdivError(f"Kafka at {options.address}: {describe(error)}") from None
