"""Reads a partition's changes and hands each to its pool, to the rejected topic or on to its owner."""

import asyncio
from collections import defaultdict

import structlog
from aiokafka import AIOKafkaConsumer, TopicPartition

from streamdiv.schema.errors import Rejected
from streamdiv.service.engine.messages import Incoming, Rejection, decode_message
from streamdiv.service.engine.shard import Shard
from streamdiv.service.kafka.checkpoint import Checkpoint, InputPosition
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import keep_running
from streamdiv.service.kafka.pacing import wait_for_next_interval
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.reading import assign_paused, is_past_end, name_of, partitions_of, watch_consumer
from streamdiv.service.kafka.status import Status
from streamdiv.service.kafka.texts import TextStage
from streamdiv.service.kafka.transaction import Outgoing, routed_record
from streamdiv.service.runtime.tasks import Signal, race

_RECORDS_AT_ONCE = 4000
_MOST_MISROUTED = 20_000
_MOST_MISROUTED_BYTES = 8 * 2**20
_POLL_SECONDS = 1
# How soon a partition is read again once its texts are embedded.
_BUSY_SECONDS = 0.01

log = structlog.get_logger()


class InputReader:
    def __init__(self, context: Context, number: int, shard: Shard, checkpoint: Checkpoint, status: Status) -> None:
        self._context, self._number, self._shard, self._progress = context, number, shard, checkpoint.inputs
        self._layout, self._status, self._checkpoint = context.layout, status, checkpoint
        self._positions = checkpoint.offsets()
        self._places: list[TopicPartition] = []
        self._misrouted: list[Outgoing] = []
        self._misrouted_bytes = 0
        self._rerouted = Signal()
        self._waiting_for_room = False
        self.texts = TextStage(context, shard, self._dispatch)

    def offsets(self) -> dict[TopicPartition, int]:
        """Where to resume each input that is being read. The checkpoint may remember others, which no longer exist."""
        return {place: self._progress[place].resume for place in self._places}

    def take_misrouted(self) -> list[Outgoing]:
        """The checkpoint counts these as done, so they must be in the transaction that next holds it."""
        misrouted, self._misrouted, self._misrouted_bytes = self._misrouted, [], 0
        self._rerouted.notify()
        return misrouted

    async def run(self) -> None:
        """Read until cancelled. A consumer that fails or stalls is replaced, and the pools stay as they are."""
        await keep_running(self._consume, self._failed)

    async def _consume(self) -> None:
        """Returns when the changes topic has another number of partitions."""
        clients, topics, changes = self._context.clients, self._context.topic_watch, self._layout.changes.name
        # Assume a backlog until a fetch shows none, so that no tick overtakes unread changes.
        self._shard.behind = True
        count = await topics.partitions(changes)
        async with clients.consumer() as consumer:
            await self._assign(consumer, self._layout.inputs(self._number, count))
            self._context.report(self._number, None)
            position = self._positions.__getitem__
            watch = watch_consumer(consumer, clients.timeout, position, self._is_fetching, self._measure_lag)
            await race(self._read(consumer), watch, topics.changed(changes, count))

    def _failed(self, reason: str) -> None:
        self._shard.behind = True
        log.warning("reading again", partition=self._number, reason=reason)
        self._context.report(self._number, trouble := f"cannot read its changes: {reason}")
        self._status.stall(trouble)

    async def _assign(self, consumer: AIOKafkaConsumer, places: list[TopicPartition]) -> None:
        starts, ends = await assign_paused(consumer, {place: self._positions.get(place, 0) for place in places})
        first_time = not self._progress
        for place in places:
            if place not in self._progress:
                # Only a new deployment may begin in the middle. A partition that was added later began at 0.
                self._begin_at(place, starts[place] if first_time else 0)
            aged_out = self._positions[place] < starts[place]
            if aged_out or await is_past_end(self._context.clients, place, self._progress[place].unread, ends[place]):
                self._skip_lost_offsets(place, starts[place], ends[place])
            consumer.seek(place, self._positions[place])
        await self._forget_lost_partitions(places)
        consumer.resume(*places)
        self._places = places
        self._status.measure_lag(ends)

    def _begin_at(self, place: TopicPartition, offset: int) -> None:
        self._progress[place] = InputPosition(place.topic, place.partition, offset, set())
        self._positions[place] = self._status.committed[place] = offset
        self._shard.request_commit()

    def _skip_lost_offsets(self, place: TopicPartition, start: int, end: int) -> None:
        progress, position = self._progress[place], self._positions[place]
        if position < start:
            self._accept_loss(place, f"offsets {position} to {start - 1} aged out before they were applied", start)
            progress.undone.difference_update([offset for offset in progress.undone if position <= offset < start])
            progress.unread, self._positions[place] = max(progress.unread, start), start
        else:
            loss = f"the journal has read to offset {progress.unread} but it ends at {end}, so it was replaced or cut"
            self._accept_loss(place, loss, start)
            self._begin_at(place, start)

    async def _forget_lost_partitions(self, places: list[TopicPartition]) -> None:
        """Those that the changes topic had before it was made again with fewer."""
        topic = self._layout.changes.name
        if others := [place for place in self._progress if place.topic == topic and place not in places]:
            # Another worker may have seen the topic grow before this one.
            for place in set(others).difference(await partitions_of(self._context.clients, topic)):
                if unread := self._progress[place].unread:
                    self._accept_loss(place, f"the journal has read to offset {unread} but it no longer exists", None)
                del self._progress[place]

    def _accept_loss(self, place: TopicPartition, loss: str, start: int | None) -> None:
        self._context.accept_loss(name_of(place), loss, start, topic=place.topic, partition=place.partition)
        self._shard.request_commit()

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            busy = self.texts.busy
            wanted, seconds = consumer.assignment() - busy, _BUSY_SECONDS if busy else _POLL_SECONDS
            fetched = await consumer.getmany(*wanted, timeout_ms=seconds * 1000, max_records=_RECORDS_AT_ONCE)
            # Transaction markers move a position without giving a record. That must be noted too, or they would
            # later seem to have aged out unread.
            for place in consumer.assignment():
                if (position := await consumer.position(place)) != self._positions[place]:
                    self.texts.dispatch(place, self._progress[place].admit(fetched.get(place, []), position))
                    self._positions[place] = position
            ends = [(consumer.last_stable_offset(place), self._positions[place]) for place in consumer.assignment()]
            self._shard.behind = bool(self.texts.busy) or any(end is None or end > position for end, position in ends)
            if fetched and not self._shard.behind and self._context.load.is_busy():
                await wait_for_next_interval(consumer, self._shard, self._number / self._layout.owners)
            await self._wait_for_room()

    def _dispatch(self, records: list[KafkaRecord]) -> None:
        limits, by_pool = self._context.worker.limits, defaultdict(list)
        for record in records:
            raw = record.value
            try:
                pool, change = decode_message(raw, record.key, limits)
            except Rejected as error:
                self._shard.reject(Rejection(None, str(error), raw, record))
            else:
                by_pool[pool].append(Incoming(change, raw or b"", record, record.timestamp / 1000))
        # Producers are unknown here. All new pools of one fetch count as one sender, so thousands hold up no other.
        fetch = object()
        for pool, changes in by_pool.items():
            if self._layout.owner(pool) == self._number:
                self._shard.submit(pool, changes, "store" if self._shard.has_pool(pool) else fetch)
            else:
                self._reroute(pool, changes)

    def _reroute(self, pool: str, changes: list[Incoming]) -> None:
        routed = self._layout.routed
        for each in changes:
            # It can have come in compressed, and so be larger than any topic's limit.
            if len(each.raw) > routed.value_bytes:
                reason = f"its {len(each.raw):,} bytes are too many for {routed.name}; key it by its pool, with murmur2"
                self._shard.reject(Rejection(pool, reason, each.raw, each.origin))
            else:
                self._misrouted.append(routed_record(self._layout, pool, each.origin))
                self._checkpoint.done([each.origin])
                self._misrouted_bytes += len(each.raw)
        self._shard.request_commit()

    async def _wait_for_room(self) -> None:
        self._waiting_for_room = True
        try:
            await asyncio.sleep(0)
            await self._shard.room()
            if self._shard.ending:
                # Read no more. This task is cancelled after the last commit.
                await asyncio.Future()
            await self._rerouted.until(
                lambda: len(self._misrouted) <= _MOST_MISROUTED and self._misrouted_bytes <= _MOST_MISROUTED_BYTES
            )
        finally:
            self._waiting_for_room = False

    def _is_fetching(self, place: TopicPartition) -> bool:
        return not self._waiting_for_room and place not in self.texts.busy

    def _measure_lag(self, ends: dict[TopicPartition, int]) -> None:
        if not self._status.measure_lag(ends):
            self._status.end_stall()
