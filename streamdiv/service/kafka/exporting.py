"""Exports the journal topic, with the offsets up to which its pools have read. The workers are not disturbed."""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import aclosing

from aiokafka import TopicPartition
from msgspec.json import encode

from streamdiv.schema.errors import StreamdivError, show, unknown
from streamdiv.schema.exported import OffsetsLine
from streamdiv.service.config.kafka import KafkaOptions
from streamdiv.service.journal.export import export_lines, journal_lines, whole_export
from streamdiv.service.kafka.checkpoint import Checkpoint, InputPosition
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.journal import read_partition
from streamdiv.service.kafka.reading import bounds, fail_fast, partitions_if_any, partitions_of, read_stretch
from streamdiv.service.kafka.topics import Topics


def export_topic(options: KafkaOptions, name: str, pools: Collection[str] = ()) -> Iterator[bytes]:
    """The lines of `streamdiv export`, with one partition in memory at a time."""
    clients, topics = Clients(options), Topics.named(name, options)
    with fail_fast(options):
        places = asyncio.run(partitions_of(clients, topics.journal))
        yield from _some_pools(clients, places, pools) if pools else _all_pools(clients, places, topics)


def _some_pools(clients: Clients, places: list[TopicPartition], pools: Collection[str]) -> Iterator[bytes]:
    seen: set[str] = set()
    for place in places:
        journal, _ = asyncio.run(read_partition(clients, place, as_owner=False))
        seen.update(held := journal.pools())
        if wanted := set(pools).intersection(held):
            yield from export_lines(journal, wanted)
    for pool in sorted(set(pools) - seen):
        raise StreamdivError(unknown("pool", pool, seen) if seen else f"the journal holds no pool {show(pool)}")


def _all_pools(clients: Clients, places: list[TopicPartition], topics: Topics) -> Iterator[bytes]:
    routed: list[InputPosition] = []

    def lines() -> Iterator[bytes]:
        for place in places:
            journal, encoded = asyncio.run(read_partition(clients, place, as_owner=False))
            checkpoint = Checkpoint.decode(encoded)
            routed.extend(progress for progress in checkpoint.inputs.values() if progress.topic == topics.routed)
            yield from journal_lines(journal)
            yield from map(encode, _offsets(checkpoint, topics))

    # Partitions are read one after another. A change that one of them passed to another meanwhile, or that the other
    # has yet to apply, may be in neither or in both.
    before = asyncio.run(_routed_bounds(clients, topics))

    def in_transit() -> bool:
        return asyncio.run(_routed_bounds(clients, topics)) != before or asyncio.run(_any_left(clients, routed, before))

    return whole_export(lines(), in_transit)


def _offsets(checkpoint: Checkpoint, topics: Topics) -> Iterator[OffsetsLine]:
    for each in checkpoint.inputs.values():
        if each.topic != topics.routed:
            yield OffsetsLine(
                version=OffsetsLine.VERSION,
                topic=each.topic,
                partition=each.partition,
                unread=each.unread,
                undone=sorted(each.undone),
            )
    for key, offsets in checkpoint.sources.items():
        source, _, topic = key.rpartition(":")
        for partition, unread in offsets.items():
            # A negative number only marks that the source has started.
            if partition >= 0:
                yield OffsetsLine(
                    version=OffsetsLine.VERSION, topic=topic, partition=partition, unread=unread, source=source
                )


async def _routed_bounds(clients: Clients, topics: Topics) -> dict[TopicPartition, tuple[int, int]]:
    # A client that may read only the journal still gets its backup.
    places = await partitions_if_any(clients, topics.routed)
    return {place: await bounds(clients, place, committed=True) for place in places}


async def _any_left(
    clients: Clients, routed: list[InputPosition], spans: dict[TopicPartition, tuple[int, int]]
) -> bool:
    """Whether the routed topic holds a change that its pool has not applied, or cannot be seen."""
    if not spans or any(progress.undone for progress in routed):
        return True
    read = {progress.partition: progress.unread for progress in routed}
    for place, (start, end) in spans.items():
        async with aclosing(read_stretch(clients, place, max(start, read.get(place.partition, 0)), end)) as batches:
            # What is left may be only the markers of transactions.
            async for records in batches:
                if records:
                    return True
    return False
