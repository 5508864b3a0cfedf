"""GET /v1/pools/{pool}/items/{item}: why an item is selected, or is not."""

from typing import TYPE_CHECKING
from urllib.parse import unquote

from aiohttp import web

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import show
from streamdiv.schema.selection import Explanation
from streamdiv.service.http.replies import Refusal, json_response, pool_name
from streamdiv.service.live.owners import Owners

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon


class Explainer:
    def __init__(self, daemon: "Daemon", owners: Owners) -> None:
        self._daemon = daemon
        self._owners = owners

    async def by_path(self, request: web.Request) -> web.Response:
        item = unquote("/".join(request.rel_url.raw_parts[5:]))
        return await self._answer(request, pool_name(request), item)

    async def by_query(self, request: web.Request) -> web.Response:
        """For the page: a browser cannot put the name `..` in a path."""
        return await self._answer(request, request.query.get("pool", ""), request.query.get("item", ""))

    async def _answer(self, request: web.Request, pool: str, item: str) -> web.Response:
        def explain(core: PoolCore) -> Explanation | None:
            try:
                return core.explain(item)
            except KeyError:
                return None

        async def here() -> web.Response:
            if (explanation := await self._daemon.read(pool, explain)) is None:
                raise Refusal(404, f"there is no item {show(item)} in the pool {show(pool)}")
            return json_response(explanation)

        return await self._owners.answer(request, pool, here)
