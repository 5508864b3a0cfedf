"""GET /v1/pools/{pool}/items/{item}: why an item is selected, or is not."""

from urllib.parse import unquote

from aiohttp import web

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import show
from streamdiv.schema.selection import Explanation
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.replies import Refusal, json_response, pool_name


class Explainer:
    def __init__(self, gateway: Gateway, forwarder: Forwarder) -> None:
        self._gateway = gateway
        self._forwarder = forwarder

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
            if (explanation := await self._gateway.read(pool, explain)) is None:
                raise Refusal(404, f"there is no item {show(item)} in the pool {show(pool)}")
            return json_response(explanation)

        return await self._forwarder.answer(request, pool, here)
