"""Reads the topics of sources, exactly once.

Each partition of a source's topic belongs to one of our partitions. Its holder maps the records, and writes every
change to the routed topic, even for its own pools. The transaction that does so also holds the rejected records and the
new offset. So a record counts whole or not at all, whichever pools it feeds, and its changes keep their order.
"""

import asyncio
from contextlib import suppress
from functools import partial

from aiokafka import AIOKafkaConsumer, TopicPartition

from streamdiv.service.engine.shard import Shard
from streamdiv.service.kafka.checkpoint import Checkpoint
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import keep_running
from streamdiv.service.kafka.layout import partition_of
from streamdiv.service.kafka.pacing import wait_for_next_interval
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.reading import assign_paused, is_past_end, name_of, watch_consumer
from streamdiv.service.kafka.source_output import Output
from streamdiv.service.kafka.transaction import Outgoing
from streamdiv.service.runtime.backoff import Backoff
from streamdiv.service.runtime.tasks import Signal, race
from streamdiv.service.sources.registry import RegistryUnavailable
from streamdiv.service.sources.source import Source, SourceRecord

_RECORDS_AT_ONCE = 2000
# No real partition. An entry for it says that the source has started, so a partition with none was added since.
_STARTED = -1


def owner_of(topic: str, partition: int, owners: int) -> int:
    """Which of our partitions reads it. Without the topic's name, every small topic would fall to the same worker."""
    return (partition + partition_of(topic, owners)) % owners


def as_source_record(record: KafkaRecord) -> SourceRecord:
    time = record.timestamp / 1000 if record.timestamp is not None and record.timestamp >= 0 else None
    return SourceRecord(record.value, record.key, record.topic, time, record.headers)


class SourceReader:
    """It has a consumer of its own, so a source that is slow or waits for its registry holds up nothing else."""

    def __init__(self, context: Context, number: int, shard: Shard, checkpoint: Checkpoint, source: Source) -> None:
        self._context, self._number, self._shard, self._source = context, number, shard, source
        self._topic = source.options.topic or ""
        self._stored = checkpoint.sources.setdefault(f"{source.name}:{self._topic}", {})
        # By partition, the next offset whose record is not in `_waiting` or in a transaction.
        self._offsets = dict(self._stored)
        self._durable = dict(self._stored)
        self._ends: dict[int, int] = {}
        self._new_output = partial(Output, context.layout, number, source.name)
        self._waiting, self._taken = self._new_output(), self._new_output()
        self._emptied = Signal()
        self._fetching = False
        # Once we are ready, no record may count as from before the start.
        self._start_part = f"source {source.name} start {number}"
        if source.options.start == "latest" and _STARTED not in self._stored:
            context.health.report(self._start_part, "finding the end of its topic")

    def take(self) -> list[Outgoing]:
        """The records for the next transaction. This moves the checkpoint, so call it before that is encoded."""
        self._taken, self._waiting = self._waiting, self._new_output()
        self._stored.update(self._offsets)
        self._emptied.notify()
        return self._taken.outgoing

    def committed(self) -> None:
        output, self._taken = self._taken, self._new_output()
        if self._durable != self._stored:
            self._durable = dict(self._stored)
            self._context.health.report(self._start_part, None)
            self._context.sources.count(self._source.name, output.results)
            self._measure_lag()
        for rejection in output.rejections:
            self._context.worker.reject(rejection)

    async def run(self) -> None:
        try:
            await keep_running(self._read_our_partitions, self._report)
        finally:
            self._report(None)
            self._context.health.report(self._start_part, None)
            for partition in self._ends:
                with suppress(KeyError):
                    self._context.sources.lag.remove(self._source.name, partition)

    async def _read_our_partitions(self) -> None:
        """Returns when the topic has another number of partitions."""
        topics, owners = self._context.topic_watch, self._context.layout.owners
        count = await topics.partitions(self._topic)
        ours = [partition for partition in range(count) if owner_of(self._topic, partition, owners) == self._number]
        places = [TopicPartition(self._topic, partition) for partition in ours]
        if not places:
            self._report(None if count else f"there is no topic {self._topic}, or we may not see it")
            self._move_to(_STARTED, 0)
            await topics.changed(self._topic, count)
            return
        async with self._context.clients.consumer() as consumer:
            await self._assign(consumer, places)
            timeout = self._context.clients.timeout
            watch = watch_consumer(consumer, timeout, self._position, lambda _: self._fetching, self._measure_lag)
            await race(self._read(consumer), watch, topics.changed(self._topic, count))

    async def _assign(self, consumer: AIOKafkaConsumer, places: list[TopicPartition]) -> None:
        starts, ends = await assign_paused(consumer, {place: self._position(place) for place in places})
        at_end = self._source.options.start == "latest" and _STARTED not in self._offsets
        for place in places:
            if place.partition not in self._offsets:
                self._move_to(place.partition, (ends if at_end else starts)[place])
        self._move_to(_STARTED, 0)
        for place in places:
            await self._check_offset(place, starts[place], ends[place])
            consumer.seek(place, self._offsets[place.partition])
        consumer.resume(*places)
        self._measure_lag(ends)

    async def _check_offset(self, place: TopicPartition, start: int, stable_end: int) -> None:
        offset = self._offsets[place.partition]
        if offset < start:
            loss = f"offsets {offset} to {start - 1} aged out before they were read"
        elif await is_past_end(self._context.clients, place, offset, stable_end):
            loss = f"it was read to offset {offset} but ends at {stable_end}, so it was replaced or cut"
        else:
            return
        where = f"source {self._source.name}, {name_of(place)}"
        self._context.accept_loss(where, loss, start, source=where)
        self._move_to(place.partition, start)

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            self._fetching = True
            fetched = await consumer.getmany(timeout_ms=1000, max_records=_RECORDS_AT_ONCE)
            self._fetching = False
            positions = {place: await consumer.position(place) for place in consumer.assignment()}
            for place, position in positions.items():
                await self._map(fetched.get(place, []))
                # Compaction and transaction markers leave offsets that hold no record.
                self._move_to(place.partition, position)
            self._report(None)
            behind = any((consumer.last_stable_offset(place) or 0) > at for place, at in positions.items())
            if fetched and not behind and self._context.load.is_busy():
                await wait_for_next_interval(consumer, self._shard, self._number / self._context.layout.owners)

    async def _map(self, fetched: list[KafkaRecord]) -> None:
        records, done, backoff = list(map(as_source_record, fetched)), 0, Backoff()
        while done < len(records):
            await self._wait_for_room()
            try:
                results = await self._source.convert(records, done)
            except RegistryUnavailable as error:
                self._report(str(error))
                await backoff.pause()
                continue
            self._report(None)
            self._waiting.add(fetched[done : done + len(results)], results)
            done += len(results)
            self._move_to(fetched[0].partition, fetched[done - 1].offset + 1)

    def _move_to(self, partition: int, offset: int) -> None:
        """No await may come between adding records to `_waiting` and this, or a transaction could part them."""
        if self._offsets.get(partition) != offset:
            self._offsets[partition] = offset
            if not self._shard.ending:
                self._shard.request_commit()

    async def _wait_for_room(self) -> None:
        await self._emptied.until(lambda: not self._waiting.full)
        if self._shard.ending:
            # Read no more. This task is cancelled after the last commit.
            await asyncio.Future()

    def _position(self, place: TopicPartition) -> int:
        return self._offsets.get(place.partition, 0)

    def _measure_lag(self, ends: dict[TopicPartition, int] | None = None) -> None:
        self._ends.update({place.partition: end for place, end in (ends or {}).items()})
        for partition, end in self._ends.items():
            offset = self._durable.get(partition, self._offsets[partition])
            self._context.sources.lag.labels(self._source.name, partition).set(max(0, end - offset))

    def _report(self, trouble: str | None) -> None:
        self._context.sources.report(self._source.name, f"partition {self._number}", trouble)
