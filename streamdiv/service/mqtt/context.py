"""What the MQTT connections of one worker share."""

from dataclasses import dataclass

from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.mqtt.connection import NEVER_EXPIRES, Broker
from streamdiv.service.runtime.lifecycle import Lifecycle
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics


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


@dataclass(frozen=True)
class Context:
    options: Options
    gateway: Gateway
    broker: Broker
    health: Health
    metrics: MqttMetrics
    lifecycle: Lifecycle
