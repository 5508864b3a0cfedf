"""How many partitions the sources' topics have. They belong to others, so they may appear, grow or go at any time."""

import asyncio
from collections.abc import Sequence

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.sources import SourceOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.failures import TRANSIENT
from streamdiv.service.kafka.topics import Topics
from streamdiv.service.runtime.backoff import Backoff

_SECONDS = 5
_SECONDS_WHILE_MISSING = 1


class SourceTopics:
    def __init__(self, clients: Clients, sources: Sequence[SourceOptions], ours: Topics) -> None:
        for source in sources:
            if source.topic in (ours.changes, ours.rejected, ours.journal, ours.routed):
                raise StreamdivError(f"{source.place}: the topic {source.topic} is the daemon's own")
        self._clients, self._topics = clients, {source.topic for source in sources if source.topic}
        self._counts: dict[str, int] = {}
        self._updated = asyncio.Event()

    async def run(self) -> None:
        backoff = Backoff()
        while self._topics:
            try:
                async with self._clients.admin() as admin:
                    while True:
                        async with asyncio.timeout(self._clients.timeout):
                            # Asking for a topic by name could create it.
                            found = {each["topic"]: len(each["partitions"]) for each in await admin.describe_topics()}
                        self._counts = {topic: found.get(topic, 0) for topic in self._topics}
                        self._updated.set()
                        await asyncio.sleep(_SECONDS if all(self._counts.values()) else _SECONDS_WHILE_MISSING)
            except TRANSIENT:
                # The group's own checks report an outage.
                await backoff.pause()
        await asyncio.Future()

    async def partitions(self, topic: str) -> int:
        """0 if there is no such topic."""
        await self.changed(topic, None)
        return self._counts[topic]

    async def changed(self, topic: str, count: int | None) -> None:
        while self._counts.get(topic) == count:
            self._updated.clear()
            await self._updated.wait()
