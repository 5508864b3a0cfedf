"""Puts the daemon's parts together, starts them in order and stops them in reverse."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack

import structlog

from streamdiv.pool.core import warm_up
from streamdiv.pool.settings import check_settings
from streamdiv.search.matrix_cache import set_cache_limit
from streamdiv.service.config.options import Options
from streamdiv.service.embedded.store import EmbeddedStore
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.selections import RejectionLog
from streamdiv.service.engine.store import Store
from streamdiv.service.engine.threads import settle
from streamdiv.service.engine.worker import Worker
from streamdiv.service.runtime.lifecycle import Lifecycle
from streamdiv.service.runtime.tasks import race
from streamdiv.service.sources.intake import Intake, Sources
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web.app import serve_http

log = structlog.get_logger()

WARM_UP_THREAD = "warm-up"


class Daemon:
    def __init__(self, options: Options) -> None:
        check_settings(options.settings, options.max.for_pools())
        self.options = options
        # Where HTTP is served, once it is.
        self.url = ""
        # Set once the kernels are loaded, and before any pool is restored.
        self.warmed_up = asyncio.Event()
        self.lifecycle = Lifecycle()
        self.metrics = Metrics()
        self.worker = Worker(options, self.metrics, self.lifecycle.stopping)
        self.health = Health(self.worker.threads.running)
        self.health.report("daemon", "loading the search kernels")
        self.metrics.ready.set_function(lambda: self.health.ready)
        self.metrics.progress.set_function(self.health.last_progress)
        self.sources = Sources(options, self.health, self.metrics)
        self.store = self._choose_store()
        self.intake = Intake(self.sources, self.store)
        self.gateway = Gateway(self.worker, self.store, self.intake.submit)

    def _choose_store(self) -> Store:
        if self.options.kafka.address:
            from streamdiv.service.kafka.store import KafkaStore

            return KafkaStore(
                self.options, self.worker, self.sources, self.health, self.metrics, self.lifecycle.stopping
            )
        return EmbeddedStore(self.options.state_folder, self.worker, self.health, self.lifecycle.stopping)

    async def _start_transports(self, parts: AsyncExitStack) -> None:
        """They begin before any pool is restored, and end after the last commit."""
        self.url = await parts.enter_async_context(
            serve_http(self.options, self.gateway, self.intake, self.health, self.metrics)
        )
        if self.options.mqtt.address:
            from streamdiv.service.mqtt.bridge import bridge

            await parts.enter_async_context(
                bridge(self.options, self.gateway, self.intake, self.health, self.metrics, self.lifecycle)
            )

    async def run(self) -> None:
        """Serve until `stop`. Raises whatever a part raised."""
        set_cache_limit(self.options.max.cache_bytes)
        async with AsyncExitStack() as parts:
            parts.enter_context(self.worker.crash_log.kept_in(self.options.state_folder))
            parts.push_async_callback(self.lifecycle.cancel_tasks)
            self.lifecycle.spawn(self.worker.threads.run())
            self.lifecycle.spawn(self.health.guard(self.options.stall_seconds))
            parts.enter_context(self.worker.selections.listening(RejectionLog()))
            await self._start_transports(parts)
            parts.callback(self.lifecycle.stopping.set)
            log.info("listening", url=self.url)
            await self.lifecycle.run(self._serve())
        log.info("stopped")

    def drain(self) -> None:
        """Go on serving, but turn not ready and so close each connection after its reply. It comes before `stop`."""
        log.info("draining")
        self.health.report("draining", "about to shut down")

    def stop(self) -> None:
        """Finish the rounds under way, commit them, and let `run` return."""
        log.info("stopping")
        self.health.report("daemon", "shutting down")
        self.lifecycle.stopping.set()

    async def _serve(self) -> None:
        await self._warm_up()
        if not self.lifecycle.stopping.is_set():
            self.warmed_up.set()
            self.health.report("daemon", None)
            self.lifecycle.spawn(self._log_ready())
            if self.options.tick:
                self.lifecycle.spawn(self.worker.tick(self.options.tick))
            await self.store.run()

    async def _warm_up(self) -> None:
        """Compiling cannot be interrupted, so it gets a thread that a shutdown does not wait for."""
        future: Future[None] = Future()
        threading.Thread(target=settle, args=(future, warm_up), name=WARM_UP_THREAD, daemon=True).start()
        slow = "still loading the search kernels; a first start has to compile them"
        notice = asyncio.get_running_loop().call_later(3, log.info, slow)
        await race(asyncio.wrap_future(future), self.lifecycle.stopping.wait())
        notice.cancel()

    async def _log_ready(self) -> None:
        await self.health.until_ready()
        log.info("ready", url=self.url)
