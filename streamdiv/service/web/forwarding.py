"""Requests that need the pool itself go to the worker that holds it, in one hop at most."""

from collections.abc import Awaitable, Callable
from io import BytesIO

import aiohttp
from aiohttp import web
from yarl import URL

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import show
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.messages import NotHere
from streamdiv.service.telemetry.health import Health
from streamdiv.service.web.replies import RETRY, Refusal, json_response, no_such_pool, pool_name

FORWARDED = "Streamdiv-Forwarded"

_PASSED_BACK = ("Content-Type", "Retry-After", "WWW-Authenticate")
_TIMEOUT = aiohttp.ClientTimeout(total=30, sock_connect=3)


class Forwarder:
    def __init__(self, gateway: Gateway, health: Health) -> None:
        self._gateway, self._health = gateway, health
        self._session = aiohttp.ClientSession(timeout=_TIMEOUT, cookie_jar=aiohttp.DummyCookieJar())

    async def close(self, _app: web.Application) -> None:
        await self._session.close()

    async def read(
        self, request: web.Request, look: Callable[[PoolCore], object], during_round: bool = False
    ) -> web.Response:
        """What `look` finds in the request's pool, as JSON."""
        return await self.answer(request, self._gateway.read(pool_name(request), look, during_round=during_round))

    async def answer(self, request: web.Request, finding: Awaitable[object]) -> web.Response:
        """What is found here, as JSON. If that raises NotHere, what the pool's owner answers."""
        try:
            return json_response(await finding)
        except NotHere:
            return await self.ask(request, pool_name(request))

    async def ask(self, request: web.Request, pool: str, body: bytes | None = None) -> web.Response:
        """The owner's answer to the same request, or a Refusal."""
        if self._gateway.selections.latest(pool) is None:
            raise no_such_pool(pool, self._health)
        if FORWARDED in request.headers:
            raise Refusal(503, f"the worker advertised for the pool {show(pool)} does not hold it now", RETRY)
        if (owner := self._gateway.owner_url(pool)) is None:
            raise Refusal(503, f"the pool {show(pool)} is moving, or its worker has no --advertise URL", RETRY)
        # The caller's own credentials go along, never this worker's.
        headers = {FORWARDED: "1"} | {
            name: request.headers[name] for name in ["Authorization"] if name in request.headers
        }
        try:
            url = URL(str(URL(owner)).rstrip("/") + request.rel_url.raw_path_qs, encoded=True)
            method, data = ("GET", None) if body is None else ("POST", BytesIO(body))
            async with self._session.request(method, url, data=data, headers=headers, allow_redirects=False) as answer:
                if answer.content_type == "application/json":
                    passed = {name: answer.headers[name] for name in _PASSED_BACK if name in answer.headers}
                    return web.Response(body=await answer.read(), status=answer.status, headers=passed)
                fault = f"it answered {answer.status} with {show(answer.content_type)}, not with JSON"
        except TimeoutError:
            fault = "it did not answer in time"
        except (aiohttp.ClientError, ValueError) as error:
            fault = str(error)
        raise Refusal(502, f"the worker at {owner} holds the pool {show(pool)}, and asking it failed: {fault}", RETRY)
