"""Starts and stops the MQTT side: one publisher of selections, and a reader for each feed."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog

from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.mqtt.connection import Broker
from streamdiv.service.mqtt.context import Context, MqttMetrics
from streamdiv.service.mqtt.feeds import ChangeFeed, Feed, SourceFeed
from streamdiv.service.mqtt.publisher import Publisher
from streamdiv.service.mqtt.reader import Reader
from streamdiv.service.runtime.lifecycle import Lifecycle
from streamdiv.service.sources.intake import Intake
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics

_FLUSH_SECONDS = 5

log = structlog.get_logger()


@asynccontextmanager
async def bridge(
    options: Options, gateway: Gateway, intake: Intake, health: Health, registry: Metrics, lifecycle: Lifecycle
) -> AsyncIterator[None]:
    """Enter it before any pool is restored, and leave it after the last commit."""
    context = Context(options, gateway, Broker(options.mqtt), health, MqttMetrics(registry), lifecycle)
    publisher = Publisher(context)
    tasks = [lifecycle.spawn(publisher.run())]
    feeds: list[Feed] = [ChangeFeed(options.name, gateway)] if options.mqtt.changes else []
    feeds += [SourceFeed(source, intake) for source in intake.sources.by_name.values() if source.options.mqtt]
    tasks += [lifecycle.spawn(Reader(feed, context).run()) for feed in feeds]
    with gateway.selections.listening(publisher):
        yield
    publisher.finish()
    _, unfinished = await asyncio.wait(tasks, timeout=_FLUSH_SECONDS)
    if unfinished:
        log.warning("stopping without an answer from MQTT; the next start publishes every selection again")
