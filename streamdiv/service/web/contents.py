"""What a pool holds: its settings, its items, and why an item is selected or is not."""

from typing import Annotated
from urllib.parse import unquote

import msgspec
from aiohttp import web
from msgspec import Meta

from streamdiv.pool.core import PoolCore
from streamdiv.schema.errors import show
from streamdiv.schema.selection import Explanation, Item
from streamdiv.schema.settings import Count
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.replies import Refusal, read_query

MOST_LISTED = 1000


class Listing(msgspec.Struct):
    offset: Annotated[Count, Meta(description="How many items to skip.")] = 0
    limit: Annotated[int, Meta(ge=1, le=MOST_LISTED, description="The most items to give.")] = 100
    search: Annotated[str, Meta(description="Only items with this in their id, group or meta, in any case.")] = ""


class Items(msgspec.Struct):
    """One page of a pool's items, most relevant first. `next` is the offset of the next page, if there is one."""

    items: list[Item]
    total: int
    next: int | None


def list_items(core: PoolCore, listing: Listing) -> Items:
    items, total = core.items(listing.offset, listing.limit, listing.search)
    end = listing.offset + len(items)
    return Items(items, total, end if end < total else None)


def explain(core: PoolCore, item: str) -> Explanation:
    try:
        return core.explain(item)
    except KeyError:
        raise Refusal(404, f"there is no item {show(item)} in the pool {show(core.name)}") from None


class Contents:
    def __init__(self, forwarder: Forwarder) -> None:
        self._forwarder = forwarder

    async def settings(self, request: web.Request) -> web.Response:
        return await self._forwarder.read(request, lambda core: core.settings, during_round=True)

    async def items(self, request: web.Request) -> web.Response:
        listing = read_query(request, Listing)
        return await self._forwarder.read(request, lambda core: list_items(core, listing), during_round=True)

    async def explanation(self, request: web.Request) -> web.Response:
        item = unquote("/".join(request.rel_url.raw_parts[5:]))
        return await self._forwarder.read(request, lambda core: explain(core, item))
