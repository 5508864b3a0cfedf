"""The routes, and the server that answers them."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.http.changes import Intake
from streamdiv.service.http.guard import Guard
from streamdiv.service.http.replies import POOL, Refusal, json_response
from streamdiv.service.http.status import Status
from streamdiv.service.live.routes import add_routes

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

log = structlog.get_logger()

_SHUTDOWN_SECONDS = 2


def build_app(daemon: "Daemon") -> web.Application:
    guard = Guard(daemon.options.http)
    if not guard.loopback and daemon.options.http.token is None:
        log.warning("off loopback and without STREAMDIV_TOKEN, HTTP is read-only")

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check(request)
            return await handler(request)
        except Refusal as refusal:
            return json_response({"error": str(refusal)}, refusal.status, refusal.headers)
        except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
            allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            return json_response(
                {"error": f"there is no route {request.method} {request.raw_path}"}, error.status, allowed
            )

    app = web.Application(middlewares=[guarded])
    app.on_response_prepare.append(_mark_as_data)
    status = Status(daemon)
    app.router.add_post("/v1/changes", Intake(daemon).post)
    app.router.add_get("/v1/pools", status.pools)
    app.router.add_get(f"/v1/pools/{POOL}", status.selection)
    app.router.add_get("/healthz", status.alive)
    app.router.add_get("/readyz", status.ready)
    app.router.add_get("/metrics", status.metrics)
    add_routes(app, daemon)
    return app


async def _mark_as_data(_request: web.Request, response: web.StreamResponse) -> None:
    """Answers hold users' text, which a browser must never take for a page or a script."""
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-cache")


@asynccontextmanager
async def serve_http(daemon: "Daemon") -> AsyncIterator[str]:
    """Listen, and give the URL."""
    host, port = daemon.options.http.host_and_port()
    runner = web.AppRunner(build_app(daemon), access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
            raise StreamdivError(f"cannot listen on {daemon.options.http.listen}: {cause}; see --listen") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
