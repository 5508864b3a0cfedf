"""The store on Kafka. It waits for the brokers, joins the group, and then holds or follows each partition.

layout.py says where a pool lives, and partition.py how one is held. The commit order is in engine/shard.py.
"""

import asyncio
from collections.abc import Sequence
from functools import partial

import structlog

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.options import Options
from streamdiv.service.engine.messages import Message, Rejection, Unavailable, Verdict
from streamdiv.service.engine.worker import Worker
from streamdiv.service.kafka.assignor import Assignment, Assignor
from streamdiv.service.kafka.checkpoint import MOST_UNDONE
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.context import Context, KafkaMetrics
from streamdiv.service.kafka.failures import TRANSIENT, describe
from streamdiv.service.kafka.follower import Follower
from streamdiv.service.kafka.group import Group
from streamdiv.service.kafka.layout import Layout, partition_of, prepare
from streamdiv.service.kafka.partition import Partition
from streamdiv.service.kafka.submitter import Submitter
from streamdiv.service.kafka.topic_watch import TopicWatch
from streamdiv.service.kafka.topics import Topics
from streamdiv.service.runtime.backoff import Backoff
from streamdiv.service.runtime.tasks import Signal, cancel, race
from streamdiv.service.sources.intake import Sources
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics

# How long a shutdown waits for the last rounds and their transactions. What is left is done by the next owner.
_DRAIN_SECONDS = 10

log = structlog.get_logger()


class KafkaStore:
    queues_changes = True

    def __init__(
        self,
        options: Options,
        worker: Worker,
        sources: Sources,
        health: Health,
        metrics: Metrics,
        stopping: asyncio.Event,
    ) -> None:
        if (queue := options.max.queue_changes) > MOST_UNDONE:
            raise StreamdivError(f"--max-queue-changes: {queue:,} is too many with Kafka; the most is {MOST_UNDONE:,}")
        self._options, self._worker, self._health, self._stopping = options, worker, health, stopping
        self._clients = Clients(options.kafka)
        self._topics = Topics.named(options.name, options.kafka)
        topic_watch, own = TopicWatch(self._clients, options.sources, self._topics), KafkaMetrics(metrics)
        own.partitions.set_function(lambda: len(self._assignment.held))
        # The layout is known only once Kafka answers.
        self._context_for = partial(Context, self._clients, worker, health, own, stopping, sources, topic_watch)
        self._assignment = Assignment()
        self._reassigned = Signal()
        self._context: Context | None = None
        self._submitter: Submitter | None = None
        self._outage: str | None = None
        health.report("group", "joining the consumer group")

    def owner_url(self, pool: str) -> str | None:
        assignment = self._assignment
        if not assignment.urls or (number := partition_of(pool, len(assignment.urls))) in assignment.held:
            return None
        return assignment.urls[number]

    def holds(self, pool: str) -> bool:
        return self._context is not None and self._context.layout.owner(pool) in self._context.serving

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        return await self._open_submitter().submit(messages)

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        await self._open_submitter().reject(rejections)

    def _open_submitter(self) -> Submitter:
        if self._stopping.is_set():
            raise Unavailable("the daemon is shutting down")
        if self._outage or self._submitter is None:
            raise Unavailable(self._outage or "the daemon is starting")
        return self._submitter

    async def run(self) -> None:
        await race(self._serve(), self._give_up_after_stop())

    async def _give_up_after_stop(self) -> None:
        await self._stopping.wait()
        if self._context is not None:
            await asyncio.sleep(_DRAIN_SECONDS)
            log.warning("stopping without a last commit; the next owner will do those rounds again")

    async def _serve(self) -> None:
        layout = await self._prepare()
        context = self._context = self._context_for(layout)
        assignor = Assignor(layout, self._options.http.advertise, self._assigned)
        group = Group(context, assignor, self._report)
        self._submitter = Submitter(context)
        partitions = [
            asyncio.create_task(self._hold_or_follow(context, group, number)) for number in range(layout.owners)
        ]
        try:
            ending = _all_finished(partitions, self._submitter)
            await race(group.run(), self._submitter.run(), context.topic_watch.run(layout), ending)
        finally:
            await cancel(*partitions)

    async def _prepare(self) -> Layout:
        backoff = Backoff()
        while True:
            try:
                layout = await prepare(self._clients, self._options.name, self._topics, self._worker.limits)
            except TRANSIENT as error:
                self._report(describe(error))
                await backoff.pause()
            else:
                self._report(None)
                return layout

    def _report(self, trouble: str | None) -> None:
        address = self._clients.options.address
        outage = trouble and f"waiting for Kafka at {address}: {trouble}"
        if outage and outage != self._outage:
            log.warning("waiting for Kafka", address=address, reason=trouble)
        elif self._outage and not outage:
            log.info("Kafka answers", address=address)
        self._outage = outage
        self._health.report("kafka", outage)

    def _assigned(self, assignment: Assignment) -> None:
        log.info("assigned", partitions=sorted(assignment.held), of=len(assignment.urls))
        if not self._assignment.urls:
            for number in range(len(assignment.urls)):
                self._health.report(f"partition {number}", "starting")
        self._health.report("group", None)
        self._assignment = assignment
        self._reassigned.notify()

    async def _hold_or_follow(self, context: Context, group: Group, number: int) -> None:
        """Hold a partition while it is ours, and follow its selections while it is not."""
        stopping, until = self._stopping, self._reassigned.until
        await race(until(lambda: self._assignment.urls), stopping.wait())
        while not stopping.is_set():
            if number in self._assignment.held:
                partition = Partition(context, number, group.confirmed)
                await race(partition.run(), until(lambda: number not in self._assignment.held))
            else:
                follower = Follower(context, number)
                await race(follower.run(), until(lambda: number in self._assignment.held), stopping.wait())


async def _all_finished(partitions: list[asyncio.Task[None]], submitter: Submitter) -> None:
    await asyncio.gather(*partitions)
    # Let requests that are under way get their answer, or their senders would send the changes again.
    await submitter.idle()
