"""Selections on request: from a pool, or from the items sent. Admits them, counts them and bounds their time."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from aiohttp import web

from streamdiv.schema.errors import Rejected
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import Selection
from streamdiv.search.budget import Halt
from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.messages import NotHere
from streamdiv.service.sources.embedding import Embedder
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web.bodies import Bodies
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.replies import RETRY, Refusal, json_response, pool_name
from streamdiv.service.web.request_bodies import Rerank, decode_request, embed_texts
from streamdiv.service.web.rerank import rerank

R = TypeVar("R", bound=Request)
# The answer, and how it is counted.
Answer = tuple[web.Response, str]

_OUTCOMES = ("answered", "forwarded", "rejected", "failed")
# Finding the faulty value in a larger body can take long enough to delay every other client.
_DECODED_ON_LOOP_BYTES = 2**15


class Requests:
    def __init__(
        self, options: Options, gateway: Gateway, forwarder: Forwarder, embedder: Embedder | None, metrics: Metrics
    ) -> None:
        self._gateway, self._forwarder, self._embedder = gateway, forwarder, embedder
        self._limits, self._pool_limits = options.max, options.max.for_pools()
        self._bodies = Bodies(options.max.select_bytes, "--max-select-bytes")
        # Not the round threads, so that work on what a client sends never queues ahead of a pool's changes.
        self._threads = ThreadPoolExecutor(options.threads, "request")
        self._in_flight = 0
        total = metrics.counter("requests", "Requests for a selection, by outcome.", "outcome")
        self._counts = {outcome: total.labels(outcome) for outcome in _OUTCOMES}
        self._duration = metrics.histogram("request_duration_seconds", "Time to answer a request here.")
        self._halted = metrics.counter("halted_requests", "Requests whose search ran into --max-select-seconds.")
        metrics.gauge("requests_in_flight", "Requests that wait or run.").set_function(lambda: self._in_flight)

    async def close(self, _app: web.Application) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def from_pool(self, http: web.Request, present: Callable[[Selection], object] | None = None) -> web.Response:
        async def answer(body: bytes) -> Answer:
            pool = pool_name(http)
            if self._gateway.holds(pool):
                request = await self._read(body, Request)
                with suppress(NotHere):
                    selection = await self._gateway.read(
                        pool,
                        lambda core: core.select(request, self._deadline()),
                        during_round=True,
                        is_brief=lambda core: core.is_brief(request),
                    )
                    return json_response(present(selection) if present else selection), "answered"
            passed_back = await self._forwarder.ask(http, pool, body)
            return passed_back, "forwarded"

        return await self._admit(http, answer)

    async def from_items(self, http: web.Request) -> web.Response:
        async def answer(body: bytes) -> Answer:
            request = await self._read(body, Rerank)
            searching = self._threads.submit(lambda: rerank(request, self._pool_limits, self._deadline()))
            return json_response(await asyncio.wrap_future(searching)), "answered"

        return await self._admit(http, answer)

    async def _admit(self, http: web.Request, answer: Callable[[bytes], Awaitable[Answer]]) -> web.Response:
        outcome = "failed"
        try:
            # A request takes a place only once it has arrived, so that slow senders cannot hold them all.
            with await self._bodies.read(http) as body:
                if self._in_flight >= (most := self._limits.selects):
                    raise Refusal(503, f"this worker has its limit --max-selects of {most:,} requests in hand", RETRY)
                started = time.monotonic()
                self._in_flight += 1
                try:
                    response, outcome = await answer(body)
                finally:
                    self._in_flight -= 1
            if outcome == "answered":
                self._duration.observe(time.monotonic() - started)
            return response
        except (Rejected, Refusal) as error:
            if isinstance(error, Rejected) or error.status < 500:
                outcome = "rejected"
            raise
        finally:
            self._counts[outcome].inc()

    async def _read(self, body: bytes, kind: type[R]) -> R:
        if len(body) <= _DECODED_ON_LOOP_BYTES:
            request = decode_request(body, kind, self._limits)
        else:
            request = await asyncio.to_thread(decode_request, body, kind, self._limits)
        await embed_texts(request, self._embedder)
        return request

    def _deadline(self) -> Halt:
        """Starts the clock of one search."""
        end, counted = time.monotonic() + self._limits.select_seconds, False

        def halt(_spent: int) -> bool:
            nonlocal counted
            if (late := time.monotonic() > end) and not counted:
                counted = True
                self._halted.inc()
            return late

        return halt
