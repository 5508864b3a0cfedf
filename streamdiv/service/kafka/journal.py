"""Reads the journal topic."""

from collections.abc import Iterable

from aiokafka import TopicPartition

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal.reader import Journal
from streamdiv.service.kafka import checkpoint
from streamdiv.service.kafka.checkpoint import Checkpoint
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.patches import Record
from streamdiv.service.kafka.reading import SHORT_POLL, bounds, read_until


class JournalPartition:
    """The pools and the checkpoint in one partition of the journal topic."""

    def __init__(self) -> None:
        self.journal = Journal()
        self._checkpoint: bytes | None = None

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.key == checkpoint.KEY:
                self._checkpoint = record.value
            elif record.key is None:
                raise Damaged(f"offset {record.offset} has no key")
            else:
                self.journal.add(record.key, record.value)

    @property
    def checkpoint(self) -> Checkpoint | None:
        return None if self._checkpoint is None else Checkpoint.decode(self._checkpoint)


async def read_partition(
    clients: Clients, place: TopicPartition, *, as_owner: bool, pool: str | None = None
) -> JournalPartition:
    """All that is committed in one partition, or only what may belong to `pool`.

    The owner reads to the very end of the log. The end that read_committed reports can lag behind a commit that has
    been confirmed, until its marker is written.
    """
    start, end = await bounds(clients, place, committed=not as_owner)
    contents, prefix = JournalPartition(), None if pool is None else f"{pool}/".encode()
    if start < end:
        async with clients.consumer(**SHORT_POLL) as consumer:
            consumer.assign([place])
            consumer.seek(place, start)
            async for records in read_until(consumer, place, end, clients.timeout):
                contents.add(each for each in records if not prefix or (each.key or b"").startswith(prefix))
    return contents
