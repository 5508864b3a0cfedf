"""Builds the handlers, and the server that answers routes.py with them."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from streamdiv.schema.errors import Rejected, StreamdivError
from streamdiv.service.config.options import Options
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.messages import Unavailable
from streamdiv.service.sources.intake import Intake
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web.changes import Changes
from streamdiv.service.web.contents import Contents
from streamdiv.service.web.events import Streams
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.guard import Guard
from streamdiv.service.web.page.maps import Maps
from streamdiv.service.web.page.recent import Recent
from streamdiv.service.web.page.steering import Steering
from streamdiv.service.web.page.views import Views
from streamdiv.service.web.replies import RETRY, Error, Refusal, json_response
from streamdiv.service.web.requests import Requests
from streamdiv.service.web.routes import api_routes, page_routes
from streamdiv.service.web.status import Status

log = structlog.get_logger()

_SHUTDOWN_SECONDS = 2
_ACCEPTS_A_TURN, _BACKLOG = 16, 1024


def build_app(options: Options, gateway: Gateway, intake: Intake, health: Health, metrics: Metrics) -> web.Application:
    guard = Guard(options.http)
    if not guard.loopback and options.http.token is None:
        log.warning("off loopback and without STREAMDIV_TOKEN, HTTP is read-only")

    selections, forwarder = gateway.selections, Forwarder(gateway, health)
    streams, recent, maps = Streams(selections), Recent(selections), Maps(gateway)
    requests, contents = Requests(options, gateway, forwarder, intake.sources.embedder, metrics), Contents(forwarder)
    changes, status = Changes(gateway, intake, options.max.request_bytes), Status(selections, health, metrics)
    views = Views(selections, health, forwarder, recent, maps)
    steering = Steering(options.settings, forwarder, requests)
    routes = [*api_routes(changes, status, streams, contents, requests), *page_routes(views, steering)]

    reads = {route.handler for route in routes if not route.writes}
    app = web.Application(middlewares=[_guarded(guard, reads, health)])
    app.on_response_prepare.append(_mark_as_data)
    for route in routes:
        # aiohttp's default pattern matches no name with braces in it, and an item's id may hold slashes too.
        path = route.path.replace("{pool}", "{pool:[^/]+}").replace("{item}", "{item:(?s:.+)}")
        if route.method == "GET":
            app.router.add_get(path, route.handler, allow_head=route.handler != streams.get)
        else:
            app.router.add_route(route.method, path, route.handler)

    async def listen(_app: web.Application) -> AsyncIterator[None]:
        with selections.listening(streams), selections.listening(recent), selections.listening(maps):
            yield

    app.cleanup_ctx.append(listen)
    # The server shuts down after the last commit, so a stream ends with the last selection.
    app.on_shutdown.append(streams.close)
    app.on_cleanup.extend([forwarder.close, requests.close])
    return app


def _guarded(guard: Guard, reads: set[Handler], health: Health) -> Middleware:
    """Applies the token rules, and answers every refusal in JSON."""

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guard.check(request, only_reads=request.match_info.handler in reads)
            response = await handler(request)
        except Rejected as error:
            response = json_response(Error(str(error)), 400)
        except Unavailable as error:
            response = json_response(Error(str(error)), 503, RETRY)
        except Refusal as refusal:
            response = json_response(Error(str(refusal)), refusal.status, refusal.headers)
        except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
            allowed = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            unknown = Error(f"there is no route {request.method} {request.raw_path}")
            response = json_response(unknown, error.status, allowed)
        # While not ready, keep no connection open, so that a load balancer can send its client to another worker.
        if not health.ready:
            response.force_close()
        return response

    return guarded


async def _mark_as_data(_request: web.Request, response: web.StreamResponse) -> None:
    """Answers hold users' text, which a browser must never take for a page or a script."""
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-cache")


async def _listen(runner: web.BaseRunner, host: str, port: int) -> None:
    """In each of its turns, uvloop accepts just one connection for each copy of a socket. A busy loop needs more."""
    assert runner.server is not None
    with closing(await asyncio.get_running_loop().create_server(runner.server, host, port)) as first:
        for sock in first.sockets * _ACCEPTS_A_TURN:
            await web.SockSite(runner, sock.dup(), backlog=_BACKLOG).start()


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
            await _listen(runner, host, port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
            raise StreamdivError(f"cannot listen on {options.http.listen}: {cause}; see --listen") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
