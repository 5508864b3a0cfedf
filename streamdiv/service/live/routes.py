"""The routes of this package, and the listeners behind them."""

from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from aiohttp import web

from streamdiv.service.http.replies import POOL
from streamdiv.service.live import files, schemas
from streamdiv.service.live.events import Streams
from streamdiv.service.live.explain import Explainer
from streamdiv.service.live.maps import Maps
from streamdiv.service.live.owners import Owners
from streamdiv.service.live.recent import Recent
from streamdiv.service.live.views import Views

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon


def add_routes(app: web.Application, daemon: "Daemon") -> None:
    board = daemon.board
    owners, streams, recent, maps = Owners(daemon), Streams(board), Recent(board), Maps(daemon)
    explainer, views = Explainer(daemon, owners), Views(daemon, owners, recent, maps)

    async def listen(_app: web.Application) -> AsyncIterator[None]:
        with board.listening(streams), board.listening(recent), board.listening(maps):
            yield

    app.cleanup_ctx.append(listen)
    # That is after the last commit, so a stream ends with the last selection.
    app.on_shutdown.append(streams.close)
    app.on_cleanup.append(owners.close)

    app.router.add_get(f"/v1/pools/{POOL}/stream", streams.get, allow_head=False)
    app.router.add_get(f"/v1/pools/{POOL}/items/{{item:(?s:.+)}}", explainer.by_path)
    app.router.add_get("/v1/schemas/{name}", schemas.get)
    app.router.add_get("/", files.get)
    app.router.add_get("/static/{name}", files.get)
    app.router.add_get("/page/pools", views.pools)
    app.router.add_get("/page/pool", views.pool)
    app.router.add_get("/page/map", views.map)
    app.router.add_get("/page/item", explainer.by_query)
