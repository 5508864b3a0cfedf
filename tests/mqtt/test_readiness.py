"""A worker that leaves the MQTT session to another is ready without subscribing."""

import asyncio
from types import SimpleNamespace

from streamdiv.service.config.mqtt import MqttOptions
from streamdiv.service.config.options import Options
from streamdiv.service.engine.selections import Selections
from streamdiv.service.mqtt.connection import Broker
from streamdiv.service.mqtt.context import Context, MqttMetrics
from streamdiv.service.mqtt.feeds import ChangeFeed
from streamdiv.service.mqtt.reader import Reader
from streamdiv.service.runtime.lifecycle import Lifecycle
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics


async def test_a_source_that_waits_for_its_topic_does_not_keep_such_a_worker_from_being_ready(tmp_path, mosquitto):
    options, health, lifecycle = (
        Options(state_dir=tmp_path, mqtt=MqttOptions(address=mosquitto.url)),
        Health(list),
        Lifecycle(),
    )
    gateway = SimpleNamespace(queues_changes=True, selections=Selections(), holds=lambda pool: False)
    context = Context(options, gateway, Broker(options.mqtt), health, MqttMetrics(Metrics()), lifecycle)
    health.report("source clicks (partition 0)", "there is no topic clicks", vital=False)
    reading = lifecycle.spawn(Reader(ChangeFeed(options.name, gateway), context).run())
    assert not health.ready
    await asyncio.wait_for(health.until_ready(), 30)
    assert list(health.reasons()) == ["source clicks (partition 0)"]
    lifecycle.stopping.set()
    await reading
