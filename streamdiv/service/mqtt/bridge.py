"""The daemon's MQTT side, for as long as the daemon runs."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING, Any

import structlog

from streamdiv.service.mqtt.connection import Broker
from streamdiv.service.mqtt.link import MqttMetrics
from streamdiv.service.mqtt.publisher import Publisher
from streamdiv.service.mqtt.reader import Reader

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

_FLUSH_SECONDS = 5

log = structlog.get_logger()


@asynccontextmanager
async def bridge(daemon: "Daemon") -> AsyncIterator[None]:
    """Enter it before any pool is restored, and leave it after the last commit."""
    broker, metrics = Broker(daemon.options.mqtt), MqttMetrics(daemon.metrics.registry)
    publisher = Publisher(daemon, broker, metrics)
    endings = [_spawn(daemon, publisher.run)]
    if daemon.options.mqtt.changes:
        endings.append(_spawn(daemon, Reader(daemon, broker, metrics).run))
    with daemon.board.listening(publisher):
        yield
    publisher.finish()
    with suppress(TimeoutError):
        async with asyncio.timeout(_FLUSH_SECONDS):
            for ended in endings:
                await ended.wait()
            return
    log.warning("stopping without an answer from MQTT; the next start publishes every selection again")


def _spawn(daemon: "Daemon", run: Callable[[], Coroutine[Any, Any, None]]) -> asyncio.Event:
    ended = asyncio.Event()

    async def work() -> None:
        await run()
        ended.set()

    daemon.spawn(work())
    return ended
