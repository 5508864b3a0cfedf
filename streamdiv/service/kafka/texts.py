"""Embeds the texts of changes that were put on the changes topic, beside the reading of the other partitions."""

import asyncio
from collections import deque
from collections.abc import Callable

from aiokafka import TopicPartition

from streamdiv.schema.errors import Rejected
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.engine.shard import Shard
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.patches import KafkaRecord
from streamdiv.service.runtime.tasks import Signal
from streamdiv.service.sources.text import TEXTS_AT_ONCE, embed_raw, may_hold_text


class TextStage:
    """Records wait here in order. The checkpoint lists them as not yet done, so a restart reads them again."""

    def __init__(self, context: Context, shard: Shard, dispatch: Callable[[list[KafkaRecord]], None]) -> None:
        self._context, self._shard, self._dispatch = context, shard, dispatch
        self._waiting: deque[tuple[TopicPartition, list[KafkaRecord]]] = deque()
        self._added = Signal()

    @property
    def busy(self) -> set[TopicPartition]:
        """The partitions that must not be read until their records have left."""
        return {place for place, _ in self._waiting}

    def dispatch(self, place: TopicPartition, records: list[KafkaRecord]) -> None:
        # What is on the routed topic has been through here or through a source.
        if (
            self._context.sources.embedder is None
            or place.topic == self._context.layout.routed.name
            or not any(may_hold_text(record.value) for record in records)
        ):
            self._dispatch(records)
            return
        self._waiting.extend((place, records[at : at + TEXTS_AT_ONCE]) for at in range(0, len(records), TEXTS_AT_ONCE))
        self._added.notify()

    async def run(self) -> None:
        while embedder := self._context.sources.embedder:
            await self._added.until(lambda: self._waiting)
            records = self._waiting[0][1]
            found = await embed_raw(embedder, [record.value for record in records], self._context.worker.limits)
            await self._shard.room()
            if self._shard.ending:
                break
            for at, raw in found.items():
                if isinstance(raw, Rejected):
                    self._shard.reject(Rejection(None, str(raw), records[at].value, records[at]))
                else:
                    records[at].value = raw
            self._dispatch([record for at, record in enumerate(records) if not isinstance(found.get(at), Rejected)])
            self._waiting.popleft()
        # This task is cancelled after the last commit.
        await asyncio.Future()
