"""The home on Kafka. It waits for the brokers, joins the group, and then holds or follows each partition.

layout.py says where a pool lives, partition.py how one is held, and worker/shard.py in what order things are committed.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import structlog

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.backoff import Backoff
from streamdiv.service.home import Message, Unavailable, Verdict
from streamdiv.service.kafka.assignor import Assignor, Share
from streamdiv.service.kafka.checkpoint import MOST_UNDONE
from streamdiv.service.kafka.clients import Clients
from streamdiv.service.kafka.failures import PASSING, cancel, describe, race
from streamdiv.service.kafka.follower import Follower
from streamdiv.service.kafka.group import Group
from streamdiv.service.kafka.intake import KafkaIntake
from streamdiv.service.kafka.layout import Layout, partition_of, prepare
from streamdiv.service.kafka.partition import Partition
from streamdiv.service.kafka.site import KafkaMetrics, Site
from streamdiv.service.kafka.topics import Topics

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

# How long a shutdown waits for the last rounds and their transactions. What is left is done by the next owner.
_DRAIN_SECONDS = 10

log = structlog.get_logger()


class KafkaHome:
    defers = True

    def __init__(self, daemon: "Daemon") -> None:
        if (queue := daemon.options.max.queue_changes) > MOST_UNDONE:
            raise StreamdivError(f"--max-queue-changes: {queue:,} is too many with Kafka; the most is {MOST_UNDONE:,}")
        self._daemon = daemon
        self._clients = Clients(daemon.options.kafka)
        self._topics = Topics.named(daemon.options.name, daemon.options.kafka)
        self._metrics = KafkaMetrics(daemon.metrics.registry)
        self._metrics.partitions.set_function(lambda: len(self._share.held))
        self._share = Share()
        self._reassigned = asyncio.Event()
        self._site: Site | None = None
        self._intake: KafkaIntake | None = None
        self._outage: str | None = None
        daemon.health.report("group", "joining the consumer group")

    def owner(self, pool: str) -> str | None:
        share = self._share
        if not share.urls or (number := partition_of(pool, len(share.urls))) in share.held:
            return None
        return share.urls[number]

    def holds(self, pool: str) -> bool:
        return self._site is not None and self._site.layout.owner(pool) in self._site.serving

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        if self._daemon.stopping.is_set():
            raise Unavailable("the daemon is shutting down")
        if self._outage or self._intake is None:
            raise Unavailable(self._outage or "the daemon is starting")
        return await self._intake.submit(messages)

    async def run(self) -> None:
        await race(self._serve(), self._give_up_after_stop())

    async def _give_up_after_stop(self) -> None:
        await self._daemon.stopping.wait()
        if self._site is not None:
            await asyncio.sleep(_DRAIN_SECONDS)
            log.warning("stopping without a last commit; the next owner will do those rounds again")

    async def _serve(self) -> None:
        layout = await self._prepare()
        site = self._site = Site(self._daemon, self._clients, layout, self._metrics)
        assignor = Assignor(layout, self._daemon.options.http.advertise, self._assigned)
        group = Group(self._clients, layout.group, [layout.changes.name, layout.routed.name], assignor, self._report)
        self._intake = KafkaIntake(site)
        tenders = [asyncio.create_task(self._tend(site, group, number)) for number in range(layout.owners)]
        try:
            await race(group.run(), self._intake.run(), _wound_up(tenders, self._intake))
        finally:
            await cancel(*tenders)

    async def _prepare(self) -> Layout:
        backoff = Backoff()
        while True:
            try:
                layout = await prepare(
                    self._clients, self._daemon.options.name, self._topics, self._daemon.worker.limits
                )
            except PASSING as error:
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
        self._daemon.health.report("kafka", outage)

    def _assigned(self, share: Share) -> None:
        log.info("assigned", partitions=sorted(share.held), of=len(share.urls))
        if not self._share.urls:
            for number in range(len(share.urls)):
                self._daemon.health.report(f"partition {number}", "starting")
        self._daemon.health.report("group", None)
        self._share = share
        self._reassigned.set()
        self._reassigned.clear()

    async def _tend(self, site: Site, group: Group, number: int) -> None:
        """Hold a partition while it is ours, and follow its selections while it is not."""
        stopping = self._daemon.stopping
        await race(self._until(lambda: bool(self._share.urls)), stopping.wait())
        while not stopping.is_set():
            if number in self._share.held:
                partition = Partition(site, number, group.confirmed)
                await race(partition.run(), self._until(lambda: number not in self._share.held))
            else:
                follower = Follower(site, number)
                await race(follower.run(), self._until(lambda: number in self._share.held), stopping.wait())

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._reassigned.wait()


async def _wound_up(tenders: list[asyncio.Task[None]], intake: KafkaIntake) -> None:
    await asyncio.gather(*tenders)
    # A change that was produced but not acknowledged would be sent again.
    await intake.idle.wait()
