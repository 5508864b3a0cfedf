"""Connects again whenever a connection fails, and shows its state in the log, the metrics and /readyz."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog
from aiomqtt import MqttError

from streamdiv.service.mqtt.context import Context
from streamdiv.service.runtime.backoff import Backoff

# How often a link checks that it is still wanted and still connected. No event tells it either.
POLL_SECONDS = 0.1

log = structlog.get_logger()


class Link:
    """Named `selections`, `changes` or a source's. Being down never makes the daemon not ready."""

    def __init__(self, name: str, context: Context) -> None:
        self.part = f"mqtt {name}"
        self._name, self._address = name, context.broker.address
        self._health, self._gauge = context.health, context.metrics.connected
        self._trouble: str | None = None

    async def keep(self, session: Callable[[], Awaitable[None]], wanted: Callable[[], bool]) -> None:
        """Run `session` again whenever it fails, for as long as it is wanted."""
        clock, backoff = asyncio.get_running_loop().time, Backoff()
        self._gauge.labels(self._name).set(0)
        while wanted():
            try:
                await session()
            except MqttError as error:
                self._down(str(error))
                again = clock() + backoff.next_pause()
                while wanted() and clock() < again:  # noqa: ASYNC110  # `wanted` has no event
                    await asyncio.sleep(POLL_SECONDS)
        self._gauge.remove(self._name)
        self._health.report(self.part, None)

    def up(self) -> None:
        log.info("connected to MQTT", link=self._name, address=self._address)
        self._trouble = None
        self._gauge.labels(self._name).set(1)
        self._health.report(self.part, None)

    def _down(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("waiting for MQTT", link=self._name, address=self._address, reason=trouble)
        self._trouble = trouble
        self._gauge.labels(self._name).set(0)
        self._health.report(self.part, f"waiting for MQTT at {self._address}: {trouble}", vital=False)
