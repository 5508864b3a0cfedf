"""Watches the topics while the worker runs. Any may gain partitions, a source's may come and go, and ours must stay."""

import asyncio
from collections.abc import Sequence

from aiokafka.admin import AIOKafkaAdminClient

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.sources import SourceOptions
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.failures import keep_running
from streamdiv.service.kafka.layout import Layout
from streamdiv.service.kafka.topics import Topics, describe_topic, partition_counts
from streamdiv.service.runtime.tasks import Signal

_SECONDS = 1.5


class TopicWatch:
    def __init__(self, clients: Clients, sources: Sequence[SourceOptions], ours: Topics) -> None:
        for source in sources:
            if source.topic in (ours.changes, ours.rejected, ours.journal, ours.routed):
                raise StreamdivError(f"{source.place}: the topic {source.topic} is the daemon's own")
        self._clients, self._ours = clients, ours
        self._topics = {*ours, *(source.topic for source in sources if source.topic)}
        self._counts: dict[str, int] = {}
        self._updated = Signal()

    async def run(self, layout: Layout) -> None:
        """Raises StreamdivError if one of ours is deleted or replaced. The next start creates and checks them again."""
        self._counts = {topic.name: topic.partitions for topic in layout.topics}
        # The group's own checks report an outage.
        await keep_running(lambda: self._watch(layout))

    async def _watch(self, layout: Layout) -> None:
        earlier = None
        async with self._clients.admin() as admin:
            while True:
                async with asyncio.timeout(self._clients.timeout):
                    damage = await self._look(admin, layout)
                # Twice in a row, since one broker may not have heard of a new topic yet.
                if damage and damage == earlier:
                    raise StreamdivError(f"{damage} while in use; see Faults in docs/kafka.md")
                earlier = damage
                await asyncio.sleep(_SECONDS)

    async def partitions(self, topic: str) -> int:
        """0 if there is no such topic."""
        await self.changed(topic, None)
        return self._counts[topic]

    async def changed(self, topic: str, count: int | None) -> None:
        await self._updated.until(lambda: self._counts.get(topic) != count)

    async def _look(self, admin: AIOKafkaAdminClient, layout: Layout) -> str | None:
        """Bring the counts up to date, and return what is wrong with our own topics."""
        found = await partition_counts(admin, self._topics)
        for name in self._topics:
            self._counts[name] = max(found.get(name, 0), self._counts[name] if name in self._ours else 0)
        self._updated.notify()
        for topic in layout.topics:
            if (count := found.get(topic.name, 0)) < (known := self._counts[topic.name]):
                again = f" and made again with {count} of its {known} partitions" if count else ""
                return f"the topic {topic.name} was deleted{again}"
        if (policy := (await describe_topic(admin, layout.journal.name, 0)).policy) != layout.journal.policy:
            return f"the topic {layout.journal.name} was given cleanup.policy={policy}, which would delete pools,"
        return None
