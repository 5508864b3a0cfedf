"""What the page's steering view asks for: the public routes' answers, with titles and what its controls need."""

from typing import Any

import msgspec
from aiohttp import web

from streamdiv.pool.core import PoolCore
from streamdiv.pool.settings import parse_settings, resolve
from streamdiv.problem.measures import MEASURES
from streamdiv.schema.presets import PRESETS
from streamdiv.schema.requests import POOL_ONLY
from streamdiv.schema.selection import Selection
from streamdiv.service.web.contents import Listing, explain, list_items
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.page.titles import title_of
from streamdiv.service.web.replies import read_query
from streamdiv.service.web.requests import Requests


class Steering:
    def __init__(self, defaults: dict[str, Any], forwarder: Forwarder, requests: Requests) -> None:
        self._forwarder, self._requests = forwarder, requests
        defaults = parse_settings(defaults)
        # For each preset, and "" for none: the settings it names, and what a pool with no others has under it.
        presets = {
            name: {"names": list(values), "values": resolve(defaults, {"preset": name} if name else {}, {})}
            for name, values in {"": {}, **PRESETS}.items()
        }
        self._choices = {"presets": presets, "measures": list(MEASURES), "pool_only": sorted(POOL_ONLY)}

    async def settings(self, request: web.Request) -> web.Response:
        return await self._forwarder.read(
            request,
            lambda core: {"settings": core.settings, "warnings": core.warnings, **self._choices},
            during_round=True,
        )

    async def items(self, request: web.Request) -> web.Response:
        listing = read_query(request, Listing)

        def titled(core: PoolCore) -> dict[str, Any]:
            found = list_items(core, listing)
            items = [msgspec.structs.asdict(each) | {"title": title_of(each.item, each.meta)} for each in found.items]
            return {"items": items, "total": found.total}

        return await self._forwarder.read(request, titled, during_round=True)

    async def item(self, request: web.Request) -> web.Response:
        """Its explanation. `held` has its fields, or is null for one that has expired or has yet to come."""
        item = request.query.get("item", "")
        return await self._forwarder.read(
            request, lambda core: msgspec.structs.asdict(explain(core, item)) | {"held": core.item(item)}
        )

    async def preview(self, request: web.Request) -> web.Response:
        return await self._requests.from_pool(request, _titled)


def _titled(selection: Selection) -> dict[str, Any]:
    items = [{"item": item, "title": title_of(item, selection.meta.get(item))} for item in selection.items]
    return {"items": items, "certified": selection.certified}
