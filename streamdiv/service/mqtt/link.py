"""What the two directions share: reconnecting, and saying how the connection is."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog
from aiomqtt import MqttError

from streamdiv.service.mqtt.connection import NEVER_EXPIRES
from streamdiv.service.runtime.backoff import Backoff
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics

# How often a link checks that it is still wanted and still connected. No event tells it either.
POLL_SECONDS = 0.1

log = structlog.get_logger()


class MqttMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self.connected = metrics.gauge("mqtt_connected", "1 while this link is up.", "link")
        self.published = metrics.counter("mqtt_published", "Selections and clearings that the broker took.")
        self.refused = metrics.counter("mqtt_refused", "Selections and clearings that the broker refused.")
        self.received = metrics.counter("mqtt_received", "Changes from MQTT that were made durable or rejected.")
        self.discarded = metrics.counter(
            "mqtt_discarded", "Changes at QoS 0 that came faster than they could be taken."
        )
        self.sessions_lost = metrics.counter("mqtt_sessions_lost", "Times the broker had forgotten our session.")
        self.session_expiry = metrics.gauge("mqtt_session_expiry_seconds", "How long the broker keeps our session.")
        self.session_expiry.set(NEVER_EXPIRES)


class Link:
    """One connection: `selections`, `changes` or a source's. Being down never makes the daemon not ready."""

    def __init__(self, name: str, address: str | None, health: Health, metrics: MqttMetrics) -> None:
        self.part = f"mqtt {name}"
        self._name, self._address, self._health, self._gauge = name, address, health, metrics.connected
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
