"""Reads one feed on a persistent session, which one worker holds at a time.

A shared subscription would deal one pool's changes out to several workers and lose their order, and would leave
changes in the session of a worker that never comes back. So all workers use one client identifier. The one that
connects is whichever would hold a pool named after --name, and the broker itself cuts off the previous holder.
"""

import asyncio
from contextlib import nullcontext
from weakref import WeakValueDictionary

from aiomqtt import MqttError
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.mqtt.connection import Broker, Connection
from streamdiv.service.mqtt.feeds import Feed
from streamdiv.service.mqtt.inbox import Inbox
from streamdiv.service.mqtt.link import POLL_SECONDS, Link, MqttMetrics
from streamdiv.service.mqtt.session import SessionWatch
from streamdiv.service.runtime.lifecycle import Lifecycle
from streamdiv.service.telemetry.health import Health

# Time for the session's previous holder to acknowledge what it has committed.
_HANDOVER_SECONDS = 1


class Reader:
    def __init__(
        self,
        feed: Feed,
        options: Options,
        gateway: Gateway,
        broker: Broker,
        health: Health,
        metrics: MqttMetrics,
        lifecycle: Lifecycle,
    ) -> None:
        self._feed, self._options, self._gateway, self._broker = feed, options, gateway, broker
        self._health, self._metrics, self._lifecycle = health, metrics, lifecycle
        self._link = Link(feed.name, broker.address, health, metrics)
        self._watch = SessionWatch(feed.name, options.state_folder, metrics)
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        # The broker keeps no change from before the first subscription, so readiness waits for one attempt at it.
        health.report(self._link.part, "subscribing")

    async def run(self) -> None:
        with self._gateway.selections.listening(self._watch) if self._gateway.queues_changes else nullcontext():
            await self._read_while_ours()

    async def _read_while_ours(self) -> None:
        health = self._health
        while not self._lifecycle.stopping.is_set():
            if self._wanted():
                await asyncio.sleep(_HANDOVER_SECONDS if self._gateway.queues_changes else 0)
                await self._link.keep(self._session, self._wanted)
            elif all(part.startswith("mqtt") for part in health.reasons()):
                health.report(self._link.part, None)
            await asyncio.sleep(POLL_SECONDS)

    def _wanted(self) -> bool:
        return not self._lifecycle.stopping.is_set() and self._gateway.holds(self._options.name)

    async def _session(self) -> None:
        identifier = f"{self._options.name}-{self._feed.name}"
        inbox = Inbox(
            self._feed, self._options.max, self._gateway, self._metrics, self._lifecycle, self._wanted, self._locks
        )
        async with self._broker.connect(identifier, inbox.receive, inbox.full, persistent=True) as connection:
            self._watch.check(connection)
            subscribing = asyncio.create_task(self._subscribe(connection))
            try:
                async with inbox.taking(connection):
                    while inbox.open:
                        connection.check()
                        if subscribing.done():
                            subscribing.result()
                        inbox.poll()
                        await asyncio.sleep(POLL_SECONDS)
            finally:
                subscribing.cancel()
                await asyncio.gather(subscribing, return_exceptions=True)
            await connection.round_trip()

    async def _subscribe(self, connection: Connection) -> None:
        # A change that was published as retained must not come again at each connection.
        once = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        if refusal := await connection.subscribe(self._feed.filter, once):
            raise MqttError(f"the subscription to {self._feed.filter} at QoS 1 was answered with: {refusal}")
        self._watch.subscribed()
        self._link.up()
