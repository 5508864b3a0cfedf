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

from streamdiv.service.mqtt.connection import Connection
from streamdiv.service.mqtt.context import Context
from streamdiv.service.mqtt.feeds import Feed
from streamdiv.service.mqtt.inbox import Inbox
from streamdiv.service.mqtt.link import POLL_SECONDS, Link
from streamdiv.service.mqtt.session import SessionWatch
from streamdiv.service.runtime.tasks import race

# Time for the session's previous holder to acknowledge what it has committed.
_HANDOVER_SECONDS = 1


class Reader:
    def __init__(self, feed: Feed, context: Context) -> None:
        self._feed, self._context, self._gateway = feed, context, context.gateway
        self._link = Link(feed.name, context)
        self._watch = SessionWatch(feed.name, context.options.state_folder, context.metrics)
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        # The broker keeps no change from before the first subscription, so readiness waits for one attempt at it.
        context.health.report(self._link.part, "subscribing")

    async def run(self) -> None:
        health, one_of_several = self._context.health, self._gateway.queues_changes
        with self._gateway.selections.listening(self._watch) if one_of_several else nullcontext():
            while not self._context.lifecycle.stopping.is_set():
                if self._wanted():
                    await asyncio.sleep(_HANDOVER_SECONDS if one_of_several else 0)
                    await self._link.keep(self._session, self._wanted)
                elif all(part.startswith("mqtt") for part in health.reasons(vital_only=True)):
                    # All else is ready and the session is not ours, so another worker subscribes.
                    health.report(self._link.part, None)
                await asyncio.sleep(POLL_SECONDS)

    def _wanted(self) -> bool:
        return not self._context.lifecycle.stopping.is_set() and self._gateway.holds(self._context.options.name)

    async def _session(self) -> None:
        identifier = f"{self._context.options.name}-{self._feed.name}"
        inbox = Inbox(self._feed, self._context, self._wanted, self._locks)
        async with self._context.broker.connect(identifier, inbox.receive, inbox.full, persistent=True) as connection:
            self._watch.check(connection)
            async with inbox.taking(connection):
                await race(self._subscribe(connection), self._poll(connection, inbox))
            await connection.round_trip()

    async def _poll(self, connection: Connection, inbox: Inbox) -> None:
        while inbox.open:
            connection.check()
            inbox.poll()
            await asyncio.sleep(POLL_SECONDS)

    async def _subscribe(self, connection: Connection) -> None:
        # A change that was published as retained must not come again at each connection.
        once = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        if refusal := await connection.subscribe(self._feed.filter, once):
            raise MqttError(f"the subscription to {self._feed.filter} at QoS 1 was answered with: {refusal}")
        self._watch.subscribed()
        self._link.up()
        # Wait to be cancelled. Returning would end the session.
        await asyncio.Future()
