"""How far a partition has got in each of its inputs. One record of it is in every transaction.

Pools finish rounds at their own pace, so one offset cannot say what is done. A checkpoint holds the next offset that
was never read, and lists the earlier ones that are not done yet. That list is bounded, as the queues are.
"""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

import msgspec
from aiokafka import TopicPartition

from streamdiv.schema.errors import Damaged
from streamdiv.service.journal.records import seal, unseal
from streamdiv.service.kafka.patches import KafkaRecord

KEY = b"checkpoint"
# At up to 9 bytes an offset, this many and one more fetch still fit in a journal record.
MOST_UNDONE = 90_000


class InputPosition(msgspec.Struct, array_like=True):
    """Everything in one input partition below `unread` is done, except for `undone`."""

    topic: str
    partition: int
    unread: int
    undone: set[int]

    @property
    def resume(self) -> int:
        return min(self.undone, default=self.unread)

    def admit(self, records: list[KafkaRecord], position: int) -> list[KafkaRecord]:
        """Those of `records` that are still to do. `position` is the consumer's, now that it has read them."""
        if records and records[0].offset < self.unread:
            records = [record for record in records if record.offset >= self.unread or record.offset in self.undone]
        self.undone.update([record.offset for record in records])
        self.unread = max(self.unread, position)
        return records


class Checkpoint:
    def __init__(self, inputs: Iterable[InputPosition] = ()) -> None:
        self.inputs: dict[TopicPartition, InputPosition] = {}
        # By SOURCE:TOPIC, which no topic can be called, the next offset of each partition. A source leaves none undone.
        self.sources: dict[str, dict[int, int]] = {}
        for progress in inputs:
            if ":" in progress.topic:
                self.sources.setdefault(progress.topic, {})[progress.partition] = progress.unread
            else:
                self.inputs[TopicPartition(progress.topic, progress.partition)] = progress

    def done(self, records: Iterable[KafkaRecord | None]) -> None:
        """None stands for a tick, which came from no topic."""
        for place, run in groupby(filter(None, records), attrgetter("topic", "partition")):
            self.inputs[place].undone.difference_update(map(attrgetter("offset"), run))

    def offsets(self) -> dict[TopicPartition, int]:
        return {place: progress.resume for place, progress in self.inputs.items()}

    def counts(self) -> dict[TopicPartition, int]:
        """How many of each input's offsets are done."""
        return {place: progress.unread - len(progress.undone) for place, progress in self.inputs.items()}

    def encode(self) -> bytes:
        sources = [
            InputPosition(name, *each, set()) for name, offsets in self.sources.items() for each in offsets.items()
        ]
        return seal(KEY, msgspec.msgpack.encode([*self.inputs.values(), *sources]))

    @classmethod
    def decode(cls, value: bytes | None) -> "Checkpoint":
        if value is None:
            return cls()
        try:
            return cls(msgspec.msgpack.decode(unseal(KEY, value), type=list[InputPosition]))
        except msgspec.DecodeError as error:
            raise Damaged(f"the checkpoint cannot be read: {error}") from None
