"""Takes the changes that reach a worker over HTTP or MQTT, and queues them in Kafka."""

import asyncio
from collections.abc import Sequence

from streamdiv.schema.errors import Rejected
from streamdiv.service.backoff import Backoff
from streamdiv.service.home import Message, Unavailable, Verdict
from streamdiv.service.kafka.failures import PASSING, describe
from streamdiv.service.kafka.producing import ChangeProducer, produce_to
from streamdiv.service.kafka.site import Site
from streamdiv.service.worker.rounds import Commit, Rejection, address

# A large request gives way to the event loop after this many.
_CHANGES_AT_ONCE = 2000


class KafkaIntake:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._producer: ChangeProducer | None = None
        self._failed = asyncio.Event()
        self._submitting = 0
        self.idle = asyncio.Event()
        self.idle.set()
        site.daemon.health.report("intake", "connecting to Kafka")

    async def run(self) -> None:
        """Keep a producer that works."""
        site, backoff = self._site, Backoff()
        while True:
            try:
                async with produce_to(site.clients, site.layout.changes, site.layout.owners) as self._producer:
                    site.daemon.health.report("intake", None)
                    self._failed.clear()
                    await self._failed.wait()
            except PASSING as error:
                site.daemon.health.report("intake", describe(error))
            await backoff.pause()

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        if (producer := self._producer) is None:
            raise Unavailable("the connection to Kafka is being made")
        verdicts: list[Verdict] = []
        self._submitting += 1
        self.idle.clear()
        try:
            for start in range(0, len(messages), _CHANGES_AT_ONCE):
                changes: list[tuple[str, bytes]] = []
                verdicts += [
                    self._admit(each, producer, changes) for each in messages[start : start + _CHANGES_AT_ONCE]
                ]
                await producer.send(changes)
                await asyncio.sleep(0)
        except PASSING as error:
            if producer is self._producer:
                self._producer = None
                self._failed.set()
            raise Unavailable(f"Kafka did not take the changes: {describe(error)}") from None
        finally:
            self._submitting -= 1
            if not self._submitting:
                self.idle.set()
        return verdicts

    def _admit(self, message: Message, producer: ChangeProducer, changes: list[tuple[str, bytes]]) -> Verdict:
        daemon = self._site.daemon
        try:
            pool, _ = address(message.raw, message.pool, daemon.worker.limits)
            if reason := producer.refusal(message.raw):
                raise Rejected(reason)
        except Rejected as error:
            daemon.worker.publish(Commit(rejections=[Rejection(message.pool, str(error), message.raw)]))
            return Verdict("rejected", message.pool, reason=str(error))
        changes.append((pool, message.raw))
        return Verdict("queued", pool)
