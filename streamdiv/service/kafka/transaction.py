"""Step 4 of the commit order in engine/shard.py: one Kafka transaction."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.engine.commit import Commit
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.kafka.checkpoint import KEY
from streamdiv.service.kafka.clients import Clients, deadline
from streamdiv.service.kafka.failures import TRANSIENT
from streamdiv.service.kafka.layout import Layout
from streamdiv.service.kafka.patches import KafkaRecord, replies_of

_ORIGIN = ("topic", "partition", "offset")
# On a change that a source has routed: the source's name and those three. One header is faster to read than four.
SOURCE_RECORD = "source-record"
_REASON_BYTES = 2000
_KEY_BYTES = 200
_BATCH_BYTES = 2**19
# The default of the brokers' transaction.max.timeout.ms.
_LONGEST_SECONDS = 900
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)

Headers = list[tuple[str, bytes]]


class Outgoing(NamedTuple):
    place: TopicPartition
    key: bytes | None
    value: bytes | None
    headers: Headers


def outgoing(layout: Layout, number: int, commit: Commit, checkpoint: bytes) -> Iterator[Outgoing]:
    """The records of one commit of partition `number`. The first is for the journal."""
    journal, selections = layout.journal.place(number), layout.selections.place(number)
    for key, value in (*commit.records, (KEY, checkpoint)):
        yield Outgoing(journal, key, value, layout.journal_headers)
    for finished in commit.rounds:
        if finished.encoded or finished.dropped:
            yield Outgoing(selections, finished.pool.encode(), finished.encoded, [])
    for rejection in commit.rejections:
        yield rejected_record(layout, number, rejection)


def routed_record(layout: Layout, pool: str, record: KafkaRecord) -> Outgoing:
    """For a change that came in on another partition than its pool's."""
    return Outgoing(layout.routed.place(layout.owner(pool)), pool.encode(), record.value, _origin(record, layout))


def rejected_record(layout: Layout, number: int, rejection: Rejection) -> Outgoing:
    record, value = rejection.origin, rejection.raw
    reason = rejection.reason.encode(errors="replace")[:_REASON_BYTES].decode(errors="ignore")
    headers = [("reason", reason.encode()), *(_origin(record, layout) if record else ())]
    if rejection.source:
        headers.append(("source", rejection.source.encode()))
    if value and len(value) > (room := layout.rejected.value_bytes):
        headers.append(("cut-from", b"%d" % len(value)))
        value = value[:room]
    # Never null: aiokafka refuses a record with neither a key nor a value.
    key = rejection.pool.encode() if rejection.pool else ((record and record.key) or b"")[:_KEY_BYTES]
    return Outgoing(layout.rejected.place(number), key, value, headers)


def _origin(record: KafkaRecord, layout: Layout) -> Headers:
    """Where the user put a change, however it has travelled since."""
    if record.topic == layout.routed.name:
        names = tuple(name for name, _ in record.headers)
        if names == _ORIGIN:
            return list(record.headers)
        if names == (SOURCE_RECORD,):
            return list(zip(("source", *_ORIGIN), (record.headers[0][1] or b"").split(), strict=False))
    return [(name, str(getattr(record, name)).encode()) for name in _ORIGIN]


def _batches(producer: AIOKafkaProducer, records: Iterable[Outgoing]) -> Iterator[tuple[Outgoing, Any]]:
    """Each with its first record. Filling a batch ourselves takes a tenth of the time that `send` takes."""
    filling: dict[TopicPartition, tuple[Outgoing, Any]] = {}
    for record in records:
        place, key, value, headers = record
        if place in filling:
            if filling[place][1].append(timestamp=None, key=key, value=value, headers=headers) is not None:
                continue
            yield filling[place]
        # An empty batch takes a record of any size.
        filling[place] = record, producer.create_batch()
        filling[place][1].append(timestamp=None, key=key, value=value, headers=headers)
    yield from filling.values()


class Transactions:
    """The one producer of a partition. It cannot be used again after any failure."""

    def __init__(self, producer: AIOKafkaProducer, group: str) -> None:
        self._producer, self._group = producer, group
        self._journal_offset = -1
        self.explain = replies_of(producer).explain

    async def commit(
        self, records: Iterator[Outgoing], offsets: dict[TopicPartition, int] | None, bulk: Iterable[Outgoing] = ()
    ) -> None:
        """All or nothing. If this raises, which of the two is unknown. `bulk` is for many records with few places."""
        producer = self._producer
        deliveries: list[tuple[Outgoing, asyncio.Future[Any]]] = []
        try:
            async with deadline(producer) as progress:
                await producer.begin_transaction()
                for record in records:
                    (topic, partition), key, value, headers = record
                    deliveries.append((record, await producer.send(topic, value, key, partition, headers=headers)))
                    progress()
                for record, batch in _batches(producer, bulk):
                    topic, partition = record.place
                    deliveries.append((record, await producer.send_batch(batch, topic, partition=partition)))
                    progress()
                if offsets:
                    await producer.send_offsets_to_transaction(offsets, self._group)
                # aiokafka would commit even if one of these failed.
                for record, delivery in deliveries:  # noqa: B007  # `record` names the culprit below
                    await delivery
                    progress()
                self._check_journal(deliveries[0][1].result())
                await producer.commit_transaction()
        except _TOO_LARGE:
            await self._abort()
            raise StreamdivError(
                f"the topic {record.place.topic} refuses a record of {len(record.value or b''):,} bytes, so nothing "
                "was committed; raise its max.message.bytes"
            ) from None

    def _check_journal(self, written: Any) -> None:
        """A journal that was deleted and made again takes our records, but lacks all that they build on."""
        # The offset of a record that was sent twice may be unknown, which is -1.
        if 0 <= written.offset <= self._journal_offset:
            raise StreamdivError(
                f"the topic {written.topic} was replaced or cut while in use, so nothing was committed"
            )
        self._journal_offset = max(self._journal_offset, written.offset)

    async def _abort(self) -> None:
        """Spare the readers a wait for the transaction's timeout. After other failures, the next producer does that."""
        with suppress(AssertionError, *TRANSIENT):
            async with asyncio.timeout(2):
                await self._producer.abort_transaction()


@asynccontextmanager
async def fence(clients: Clients, layout: Layout, number: int) -> AsyncIterator[Transactions]:
    """Become the only writer of a partition. Its last owner's open transaction is ended, and it can start no other."""
    topics = layout.journal, layout.selections, layout.rejected, layout.routed
    settings = {
        # Named after what it guards, so that not even workers of another --name could write there too.
        "transactional_id": f"{layout.journal.name}-{number}",
        # A topic's limit is on a whole batch of records.
        "max_batch_size": min(_BATCH_BYTES, *(topic.record_bytes for topic in topics)),
        "max_request_size": max(topic.record_bytes for topic in topics),
    }
    async with AsyncExitStack() as stack:
        # The broker's timeout counts from a transaction's start, so a slow one that keeps moving needs more than ours.
        for seconds in (min(10 * clients.timeout, _LONGEST_SECONDS), clients.timeout):
            with suppress(errors.InvalidTransactionTimeout):
                starting = clients.producer(transaction_timeout_ms=int(seconds * 1000), **settings)
                producer = await stack.enter_async_context(starting)
                break
        else:
            raise StreamdivError(
                f"--kafka-timeout-seconds: {clients.timeout:g} is above the brokers' transaction.max.timeout.ms"
            )
        await asyncio.gather(*(producer.partitions_for(topic.name) for topic in topics))
        yield Transactions(producer, layout.group)
