"""Reads the journal topic."""

from collections.abc import Iterable

from aiokafka import TopicPartition

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal.reader import Journal
from streamdiv.service.kafka import checkpoint
from streamdiv.service.kafka.checkpoint import Checkpoint
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.kafka.reading import read_all


class JournalPartition:
    """The pools and the checkpoint in one partition of the journal topic. Only keys with `prefix` count."""

    def __init__(self, prefix: bytes) -> None:
        self.journal, self._prefix = Journal(), prefix
        self._checkpoint: bytes | None = None

    def add(self, records: Iterable[KafkaRecord]) -> None:
        for record in records:
            if not (record.key or b"").startswith(self._prefix):
                continue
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
    contents = JournalPartition(b"" if pool is None else f"{pool}/".encode())
    await read_all(clients, place, contents.add, committed=not as_owner)
    return contents
