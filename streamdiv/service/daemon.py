"""Puts the daemon's parts together, starts them in order and stops them in reverse."""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack
from typing import Any, TypeVar

import structlog

from streamdiv.pool.core import PoolCore, warm_up
from streamdiv.pool.settings import check_settings
from streamdiv.search.matrices import set_cache_limit
from streamdiv.service.board import Board
from streamdiv.service.embedded import EmbeddedHome
from streamdiv.service.health import Health
from streamdiv.service.home import Home, Message, Verdict
from streamdiv.service.http.app import serve_http
from streamdiv.service.logs import RejectionLog
from streamdiv.service.metrics import Metrics
from streamdiv.service.options import Options
from streamdiv.service.worker.threads import settle
from streamdiv.service.worker.worker import Worker

T = TypeVar("T")

log = structlog.get_logger()

WARM_UP_THREAD = "warm-up"


class Daemon:
    """All that HTTP, MQTT and the live page need is here, and is the same with Kafka and without."""

    def __init__(self, options: Options) -> None:
        check_settings(options.settings, options.max.for_pools())
        self.options = options
        self.stopping = asyncio.Event()
        # Where HTTP is served, once it is.
        self.url = ""
        self.board = Board()
        self.metrics = Metrics(self.board, options.max.metric_pools)
        self.worker = Worker(options, self.board, self.metrics)
        self.health = Health(self.worker.threads.running)
        self.health.report("daemon", "loading the search kernels")
        self.metrics.ready.set_function(lambda: self.health.ready)
        self.metrics.progress.set_function(self.health.last_progress)
        self.home = self._choose_home()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failures: asyncio.Queue[BaseException | None] = asyncio.Queue()

    def _choose_home(self) -> Home:
        if self.options.kafka.address:
            from streamdiv.service.kafka.home import KafkaHome

            return KafkaHome(self)
        return EmbeddedHome(self)

    async def _attach(self, parts: AsyncExitStack) -> None:
        """Start the parts that begin before any pool is restored, and end after the last commit."""
        parts.enter_context(self.board.listening(RejectionLog()))
        self.url = await parts.enter_async_context(serve_http(self))
        if self.options.mqtt.address:
            from streamdiv.service.mqtt.bridge import bridge

            await parts.enter_async_context(bridge(self))

    async def run(self) -> None:
        """Serve until `stop`. Raises whatever a part raised."""
        set_cache_limit(self.options.max.cache_bytes)
        async with AsyncExitStack() as parts:
            parts.enter_context(self.worker.suspects.kept_in(self.options.state_folder))
            parts.push_async_callback(self._cancel_tasks)
            self.spawn(self.worker.threads.run())
            self.spawn(self.health.guard(self.options.stall_seconds))
            await self._attach(parts)
            parts.callback(self.stopping.set)
            log.info("listening", url=self.url)
            self.spawn(self._live())
            if failure := await self._failures.get():
                raise failure
        log.info("stopped")

    def stop(self) -> None:
        """Finish the rounds in hand, commit them, and let `run` return."""
        log.info("stopping")
        self.health.report("daemon", "shutting down")
        self.worker.stopping = True
        self.stopping.set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` until the daemon ends. If it raises, so does `run`."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)

    async def submit(self, messages: Sequence[Message]) -> list[Verdict]:
        """Take changes in, and return once they are durable. Raises Unavailable."""
        return await self.home.submit(messages)

    async def read(self, pool: str, look: Callable[[PoolCore], T]) -> T:
        """Run a function that alters nothing on a pool, between its rounds. Raises NotHere."""
        return await self.worker.read(pool, look)

    def owner(self, pool: str) -> str | None:
        """The advertised URL of the worker that holds the pool, if that is another."""
        return self.home.owner(pool)

    async def _live(self) -> None:
        await self._warm_up()
        if not self.stopping.is_set():
            self.health.report("daemon", None)
            self.spawn(self._announce())
            if self.options.tick:
                self.spawn(self.worker.tick(self.options.tick))
            await self.home.run()
        self._failures.put_nowait(None)

    async def _warm_up(self) -> None:
        """Compiling cannot be interrupted, so it gets a thread that a shutdown does not wait for."""
        future: Future[None] = Future()
        threading.Thread(target=settle, args=(future, warm_up), name=WARM_UP_THREAD, daemon=True).start()
        warm, stopped = asyncio.wrap_future(future), asyncio.ensure_future(self.stopping.wait())
        try:
            either: set[asyncio.Future[Any]] = {warm, stopped}
            if not (await asyncio.wait(either, timeout=3, return_when=asyncio.FIRST_COMPLETED))[0]:
                log.info("still loading the search kernels; a first start has to compile them")
                await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if warm.done():
                warm.result()
        finally:
            warm.cancel()
            stopped.cancel()

    async def _announce(self) -> None:
        await self.health.until_ready()
        log.info("ready", url=self.url)

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and (failure := task.exception()):
            self._failures.put_nowait(failure)

    async def _cancel_tasks(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=5)
