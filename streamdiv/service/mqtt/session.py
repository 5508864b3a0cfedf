"""Tells the operator when the broker has lost our persistent session, or says that it may."""

from contextlib import suppress
from pathlib import Path

import structlog

from streamdiv.service.engine.selections import Listener, Published
from streamdiv.service.mqtt.connection import NEVER_EXPIRES, Connection
from streamdiv.service.mqtt.context import MqttMetrics

log = structlog.get_logger()


class SessionWatch(Listener):
    """A broker that has no session for us looks the same at our very first start, so we must know which this is.

    A file in the state folder shows an earlier subscription. A Kafka worker may start with an empty folder, and so it
    listens for pools that it did not create, which show an earlier start.
    """

    def __init__(self, link: str, state_folder: Path, metrics: MqttMetrics) -> None:
        self._link, self._metrics = link, metrics
        self._marker = state_folder / f"mqtt-{link}"
        self._expected = False

    def selected(self, published: Published) -> None:
        self._expected |= published.cause != "round"

    def subscribed(self) -> None:
        self._expected = True
        with suppress(OSError):
            self._marker.touch(0o600)

    def check(self, connection: Connection) -> None:
        with suppress(OSError):
            self._expected |= self._marker.exists()
        if self._expected and not connection.resumed:
            self._metrics.sessions_lost.inc()
            log.warning(
                "the MQTT broker has lost our session, and any changes in it; is its persistence on?", link=self._link
            )
        self._metrics.session_expiry.set(connection.session_expiry)
        if connection.session_expiry < NEVER_EXPIRES:
            log.warning(
                "the MQTT broker limits our session's life; a longer outage loses changes",
                link=self._link,
                seconds=connection.session_expiry,
            )
