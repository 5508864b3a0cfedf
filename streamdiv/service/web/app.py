"""The routes, and the server that answers them."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from streamdiv.schema.errors import StreamdivError
from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.sources.intake import Intake
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web import schemas
from streamdiv.service.web.changes import Changes
from streamdiv.service.web.events import Streams
from streamdiv.service.web.explain import Explainer
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.guard import Guard
from streamdiv.service.web.page import files
from streamdiv.service.web.page.maps import Maps
from streamdiv.service.web.page.recent import Recent
from streamdiv.service.web.page.views import Views
from streamdiv.service.web.replies import POOL, Refusal, json_response
from streamdiv.service.web.status import Status

log = structlog.get_logger()

_SHUTDOWN_SECONDS = 2


def build_app(options: Options, gateway: Gateway, intake: Intake, health: Health, metrics: Metrics) -> web.Application:
    guard = Guard(options.http)
    if not guard.loopback and options.http.token is None:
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

    @web.middleware
    async def closing(request: web.Request, handler: Handler) -> web.StreamResponse:
        """While not ready, keep no connection open, so that a load balancer can send its client to another worker."""
        response = await handler(request)
        if not health.ready:
            response.force_close()
        return response

    app = web.Application(middlewares=[closing, guarded])
    app.on_response_prepare.append(_mark_as_data)
    selections, forwarder = gateway.selections, Forwarder(gateway, health)
    streams, recent, maps = Streams(selections), Recent(selections), Maps(gateway)
    status, explainer = Status(selections, health, metrics), Explainer(gateway, forwarder)
    views = Views(selections, health, forwarder, recent, maps)

    async def listen(_app: web.Application) -> AsyncIterator[None]:
        with selections.listening(streams), selections.listening(recent), selections.listening(maps):
            yield

    app.cleanup_ctx.append(listen)
    # The server shuts down after the last commit, so a stream ends with the last selection.
    app.on_shutdown.append(streams.close)
    app.on_cleanup.append(forwarder.close)

    changes = Changes(gateway, intake, options.max.request_bytes)
    app.router.add_post("/v1/changes", changes.post)
    app.router.add_post("/v1/sources/{name}", changes.post_records)
    app.router.add_get("/v1/pools", status.pools)
    app.router.add_get(f"/v1/pools/{POOL}", status.selection)
    app.router.add_get(f"/v1/pools/{POOL}/stream", streams.get, allow_head=False)
    app.router.add_get(f"/v1/pools/{POOL}/items/{{item:(?s:.+)}}", explainer.by_path)
    app.router.add_get("/v1/schemas/{name}", schemas.get)
    app.router.add_get("/healthz", status.alive)
    app.router.add_get("/readyz", status.ready)
    app.router.add_get("/metrics", status.metrics)
    app.router.add_get("/", files.get)
    app.router.add_get("/static/{name}", files.get)
    app.router.add_get("/page/pools", views.pools)
    app.router.add_get("/page/pool", views.pool)
    app.router.add_get("/page/map", views.map)
    app.router.add_get("/page/item", explainer.by_query)
    return app


async def _mark_as_data(_request: web.Request, response: web.StreamResponse) -> None:
    """Answers hold users' text, which a browser must never take for a page or a script."""
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-cache")


@asynccontextmanager
async def serve_http(
    options: Options, gateway: Gateway, intake: Intake, health: Health, metrics: Metrics
) -> AsyncIterator[str]:
    """Listen, and give the URL."""
    host, port = options.http.host_and_port()
    app = build_app(options, gateway, intake, health, metrics)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
            raise StreamdivError(f"cannot listen on {options.http.listen}: {cause}; see --listen") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
