"""Reads the journal topic."""

from contextlib import aclosing

from aiokafka import TopicPartition

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal.reader import Journal
from streamdiv.service.kafka.checkpoint import KEY
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.reading import bounds, read_stretch


async def read_partition(
    clients: Clients, place: TopicPartition, *, as_owner: bool, pool: str | None = None
) -> tuple[Journal, bytes | None]:
    """The pools and the encoded checkpoint that are committed in one partition, or only what may belong to `pool`.

    The owner reads to the very end of the log. The end that read_committed reports can lag behind a commit that has
    been confirmed, until its marker is written.
    """
    journal, checkpoint, prefix = Journal(), None, b"" if pool is None else f"{pool}/".encode()
    start, end = await bounds(clients, place, committed=not as_owner)
    async with aclosing(read_stretch(clients, place, start, end)) as batches:
        async for records in batches:
            for record in records:
                if not (record.key or b"").startswith(prefix):
                    continue
                if record.key == KEY:
                    checkpoint = record.value
                elif record.key is None:
                    raise Damaged(f"offset {record.offset} has no key")
                else:
                    journal.add(record.key, record.value)
    return journal, checkpoint
