"""Where everything of one pool goes.

A pool belongs to partition murmur2(name) % `owners`, where `owners` is the journal topic's partition count when it was
first written. Whoever holds partition p reads routed partition p and every changes partition q with q % owners == p,
and writes journal partition p. So no pool moves when any topic gains partitions.
"""

import asyncio
import functools
from dataclasses import dataclass, replace

import structlog
from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from streamdiv.schema.errors import Damaged
from streamdiv.schema.limits import Limits
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.reading import SHORT_POLL, name_of, read_between
from streamdiv.service.kafka.topics import Topic, Topics, check, ensure

# Journal records say in their headers how many partitions are in use: of the journal always, and of the selections
# topic if that began with fewer. A pool's selections would otherwise move when that topic grows, and leave old ones.
_OWNERS_HEADER, _SELECTIONS_HEADER = "owners", "selections"
_TAIL_RECORDS = 16

log = structlog.get_logger()


@functools.lru_cache(maxsize=2**16)
def partition_of(pool: str, partitions: int) -> int:
    """The partition that Java's and aiokafka's producers choose for the key `pool`."""
    return int(murmur2(pool.encode()) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Layout:
    group: str
    # How many partitions the pools are spread over. It is no count of workers.
    owners: int
    changes: Topic
    selections: Topic
    rejected: Topic
    journal: Topic
    routed: Topic

    def owner(self, pool: str) -> int:
        return partition_of(pool, self.owners)

    @property
    def topics(self) -> tuple[Topic, ...]:
        return self.changes, self.selections, self.rejected, self.journal, self.routed

    @functools.cached_property
    def journal_headers(self) -> list[tuple[str, bytes]]:
        fewer = [(_SELECTIONS_HEADER, b"%d" % count)] if (count := self.selections.partitions) < self.owners else []
        return [(_OWNERS_HEADER, b"%d" % self.owners), *fewer]

    def inputs(self, number: int, changes_partitions: int) -> list[TopicPartition]:
        """What the holder of partition `number` reads."""
        changes = [TopicPartition(self.changes.name, q) for q in range(number, changes_partitions, self.owners)]
        return [*changes, TopicPartition(self.routed.name, number)]


async def prepare(clients: Clients, name: str, topics: Topics, limits: Limits) -> Layout:
    """Create the missing topics, and check them all."""
    async with clients.admin() as admin, asyncio.timeout(clients.timeout):
        found = await ensure(admin, topics, clients.options, limits, Topics._fields)
    in_use = await _partitions_in_use(clients, topics.journal)
    owners, selections = in_use.get(_OWNERS_HEADER, found["journal"].partitions), found["selections"]
    if in_use.get(_SELECTIONS_HEADER, selections.partitions) < selections.partitions:
        found["selections"] = replace(selections, partitions=in_use[_SELECTIONS_HEADER])
    check(found, owners, limits)
    if clients.options.partitions not in (0, owners):
        log.warning("--kafka-partitions has no effect on a journal that exists", partitions=owners)
    return Layout(name, owners, **found)


async def _partitions_in_use(clients: Clients, journal: str) -> dict[str, int]:
    """The headers of a late record in the journal, or none if it is empty."""
    place = TopicPartition(journal, 0)
    async with clients.consumer(isolation_level="read_uncommitted", **SHORT_POLL) as consumer:
        consumer.assign([place])
        first, end = (await consumer.beginning_offsets([place]))[place], (await consumer.end_offsets([place]))[place]
        for start in (max(first, end - _TAIL_RECORDS), first):
            async for records in read_between(consumer, place, start, end, clients.timeout):
                for record in reversed(records):
                    headers = {name: int(value) for name, value in record.headers if value and value.isdigit()}
                    if _OWNERS_HEADER in headers:
                        return headers
                # A null value may be an operator's, who deleted a damaged pool.
                if start == first and (foreign := [record.offset for record in records if record.value is not None]):
                    raise Damaged(f"{name_of(place)} offset {foreign[0]} was not written by streamdiv")
    return {}
