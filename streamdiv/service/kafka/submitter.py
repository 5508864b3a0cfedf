"""Takes the changes that reach a worker over HTTP or MQTT, and queues them in Kafka."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from streamdiv.schema.errors import Rejected
from streamdiv.service.engine.messages import Message, Rejection, Unavailable, Verdict, decode_message
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import TRANSIENT, describe, keep_running
from streamdiv.service.kafka.producing import ChangeProducer, produce_to
from streamdiv.service.kafka.transaction import rejected_record
from streamdiv.service.runtime.tasks import Signal

# A large request gives way to the event loop after this many.
_CHANGES_AT_ONCE = 2000


class Submitter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._producer: ChangeProducer | None = None
        self._submitting = 0
        self._submit_ended = Signal()
        context.health.report("intake", "connecting to Kafka")

    async def run(self) -> None:
        await keep_running(self._hold_producer, partial(self._context.health.report, "intake"))

    async def idle(self) -> None:
        await self._submit_ended.until(lambda: not self._submitting)

    async def _hold_producer(self) -> None:
        """Returns once the producer has failed."""
        clients, layout = self._context.clients, self._context.layout
        async with produce_to(clients, layout.changes, layout.owners) as self._producer:
            self._context.health.report("intake", None)
            await self._submit_ended.until(lambda: self._producer is None)

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        verdicts: list[Verdict] = []
        with self._producing() as producer:
            for start in range(0, len(messages), _CHANGES_AT_ONCE):
                changes: list[tuple[str, bytes]] = []
                verdicts += [
                    self._admit(each, producer, changes) for each in messages[start : start + _CHANGES_AT_ONCE]
                ]
                await producer.send(changes)
                await asyncio.sleep(0)
        return verdicts

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        """A source's producer knows nothing of us and hears no answer, so its record goes to the rejected topic."""
        layout = self._context.layout
        # The producer refuses what would not fit on the changes topic, so records are cut to that too.
        room = min(layout.rejected.record_bytes, layout.changes.record_bytes)
        layout = replace(layout, rejected=replace(layout.rejected, record_bytes=room))
        with self._producing() as producer:
            await producer.send_records([rejected_record(layout, 0, each) for each in rejections if each.source])
        for rejection in rejections:
            self._context.worker.reject(rejection)

    @contextmanager
    def _producing(self) -> Iterator[ChangeProducer]:
        if (producer := self._producer) is None:
            raise Unavailable("the connection to Kafka is being made")
        self._submitting += 1
        try:
            yield producer
        except TRANSIENT as error:
            if producer is self._producer:
                self._producer = None
            raise Unavailable(f"Kafka did not take the changes: {describe(error)}") from None
        finally:
            self._submitting -= 1
            self._submit_ended.notify()

    def _admit(self, message: Message, producer: ChangeProducer, changes: list[tuple[str, bytes]]) -> Verdict:
        worker = self._context.worker
        try:
            pool, _ = decode_message(message.raw, message.pool, worker.limits)
            if reason := producer.refusal(message.raw):
                raise Rejected(reason)
        except Rejected as error:
            worker.reject(Rejection(message.pool, str(error), message.raw))
            return Verdict("rejected", message.pool, reason=str(error))
        changes.append((pool, message.raw))
        return Verdict("queued", pool)
