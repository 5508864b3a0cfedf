"""This worker's place in the consumer group.

The group's consumer reads nothing: it only learns which partitions are ours. Each partition reads with a consumer of
its own, so a rebalance does not disturb those that stay.
"""

import asyncio
import time
import uuid
from collections.abc import Callable

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.kafka.assignor import Assignor
from streamdiv.service.kafka.context import Context
from streamdiv.service.kafka.failures import keep_running
from streamdiv.service.runtime.tasks import Signal, race

_CHECK_SECONDS = 1

log = structlog.get_logger()


class Group:
    def __init__(self, context: Context, assignor: Assignor, report_outage: Callable[[str | None], None]) -> None:
        self._clients, self._health, self._name = context.clients, context.health, context.layout.group
        self._topics = [context.layout.changes.name, context.layout.routed.name]
        self._assignor, self._report = assignor, report_outage
        self._session = context.clients.options.session_seconds
        self._client_id = ""
        self._confirmed_at = time.monotonic()
        self._confirmation = Signal()

    async def run(self) -> None:
        """Stay in the group until cancelled, then leave it."""
        await race(keep_running(self._be_member, self._dropped_out), keep_running(self._watch, self._report))

    async def confirmed(self) -> None:
        """Return once the broker says, after this call, that we are in a settled group.

        A worker that was frozen must wait for this before it starts a producer, or it would fence the rightful owner.
        """
        asked = time.monotonic()
        await self._confirmation.until(lambda: self._confirmed_at >= asked)

    def _dropped_out(self, reason: str) -> None:
        log.warning("joining the group again", group=self._name, reason=reason)
        # Until the next assignment. Meanwhile a partition may have no owner at all.
        self._health.report("group", f"joining the consumer group again: {reason}")

    async def _be_member(self) -> None:
        self._client_id = f"streamdiv-{uuid.uuid4().hex[:12]}"
        async with self._clients.consumer(
            group_id=self._name,
            client_id=self._client_id,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(self._session * 1000),
            heartbeat_interval_ms=int(min(self._session / 5, 1) * 1000),
            # A join is answered only when the slowest worker has joined or timed out.
            request_timeout_ms=int((self._clients.timeout + self._session) * 1000),
            max_poll_interval_ms=int((self._clients.timeout + self._session) * 1000),
            auto_offset_reset="latest",
        ) as consumer:
            consumer.subscribe(self._topics, listener=_PauseOnAssignment(consumer))
            try:
                await race(_poll(consumer), self._notice_stall())
            except errors.InvalidSessionTimeoutError:
                raise StreamdivError(
                    f"--kafka-session-seconds: {self._session:g} is outside the brokers' group.min.session.timeout.ms "
                    "and group.max.session.timeout.ms"
                ) from None
            except errors.InconsistentGroupProtocolError:
                raise StreamdivError(
                    f"the consumer group {self._name} is in use by another program; choose another --name"
                ) from None

    async def _notice_stall(self) -> None:
        started, limit = time.monotonic(), self._clients.timeout + self._session
        while (left := max(started, self._confirmed_at) + limit - time.monotonic()) > 0:  # noqa: ASYNC110  # a deadline
            await asyncio.sleep(left)
        raise TimeoutError(f"not in a settled group for {limit:g} s")

    async def _watch(self) -> None:
        """Check our membership every second. That also notices an outage while no change arrives."""
        async with self._clients.admin() as admin:
            while True:
                asked = time.monotonic()
                if await self._is_member(admin):
                    self._confirmed_at = asked
                    self._confirmation.notify()
                self._report(None)
                await asyncio.sleep(_CHECK_SECONDS)

    async def _is_member(self, admin: AIOKafkaAdminClient) -> bool:
        # Long enough for another broker to take over from one that is shut down.
        deadline = time.monotonic() + 2 * _CHECK_SECONDS
        while True:
            try:
                async with asyncio.timeout(min(self._clients.timeout, self._session)):
                    (response,) = await admin.describe_consumer_groups([self._name])
                ((code, _, state, _, _, members, *_),) = response.groups
                if code:
                    raise errors.for_code(code)(f"describing the group {self._name}")
                return state == "Stable" and any(member[1] == self._client_id for member in members)
            except errors.KafkaError:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.2)


async def _poll(consumer: AIOKafkaConsumer) -> None:
    while True:
        # It returns nothing, but raises the group's errors and shows that we are alive.
        await consumer.getmany(timeout_ms=1000)


class _PauseOnAssignment(ConsumerRebalanceListener):  # type: ignore[misc]  # aiokafka has no types
    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer

    def on_partitions_revoked(self, revoked: object) -> None:
        """Work goes on through a rebalance: a new owner fences us if it has to."""

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
