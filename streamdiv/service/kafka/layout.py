"""Where everything of one pool goes.

A pool belongs to partition murmur2(name) % `owners`, where `owners` is the journal topic's partition count when it was
first written. Whoever holds partition p reads routed partition p and every changes partition q with q % owners == p,
and writes journal partition p. So no pool moves when any topic gains partitions.
"""

import asyncio
import functools
from dataclasses import dataclass

import structlog
from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from streamdiv.schema.errors import Damaged
from streamdiv.schema.limits import Limits
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.reading import name_of
from streamdiv.service.kafka.topics import Topic, Topics, check, ensure

# Every journal record has this header, since compaction may leave any of them first.
OWNERS_HEADER = "owners"

log = structlog.get_logger()


@functools.lru_cache(maxsize=2**16)
def partition_of(pool: str, partitions: int) -> int:
    """The partition that Java's and aiokafka's producers choose for the key `pool`."""
    return int(murmur2(pool.encode()) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Layout:
    group: str
    owners: int
    changes: Topic
    selections: Topic
    rejected: Topic
    journal: Topic
    routed: Topic

    def owner(self, pool: str) -> int:
        return partition_of(pool, self.owners)

    def inputs(self, number: int, changes_partitions: int) -> list[TopicPartition]:
        """What the holder of partition `number` reads."""
        changes = [TopicPartition(self.changes.name, q) for q in range(number, changes_partitions, self.owners)]
        return [*changes, TopicPartition(self.routed.name, number)]


def output_partition(topic: Topic, number: int) -> TopicPartition:
    """Where partition `number` writes in a topic, which may have fewer partitions than the journal."""
    return TopicPartition(topic.name, number % topic.partitions)


async def prepare(clients: Clients, name: str, topics: Topics, limits: Limits) -> Layout:
    """Create the missing topics, and check them all."""
    async with clients.admin() as admin, asyncio.timeout(clients.timeout):
        found = await ensure(admin, topics, clients.options, limits, Topics._fields)
    owners = await _first_written_with(clients, topics.journal) or found["journal"].partitions
    check(found, owners, limits)
    if clients.options.partitions not in (0, owners):
        log.warning("--kafka-partitions has no effect on a journal that exists", partitions=owners)
    return Layout(name, owners, **found)


async def _first_written_with(clients: Clients, journal: str) -> int | None:
    first = TopicPartition(journal, 0)
    settings = {"isolation_level": "read_uncommitted", "fetch_max_wait_ms": 20}
    async with clients.consumer(**settings) as consumer, asyncio.timeout(clients.timeout):
        consumer.assign([first])
        consumer.seek(first, (await consumer.beginning_offsets([first]))[first])
        end = (await consumer.end_offsets([first]))[first]
        while await consumer.position(first) < end:
            for record in (await consumer.getmany(timeout_ms=20, max_records=1)).get(first, ()):
                if record.value is None:
                    # It may be an operator's, who deleted a damaged pool.
                    continue
                owners = dict(record.headers).get(OWNERS_HEADER) or b""
                if not owners.isdigit():
                    raise Damaged(f"{name_of(first)} offset {record.offset} was not written by streamdiv")
                return int(owners)
    return None
