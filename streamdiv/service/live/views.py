"""What the page asks for. It asks at its own pace, so watching a busy pool costs no more than watching a quiet one.

These routes belong to the page, and are no part of the public interface.
"""

import asyncio
import heapq
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from aiohttp import web

from streamdiv.schema.errors import show
from streamdiv.service.board import Published
from streamdiv.service.http.replies import Refusal, json_response
from streamdiv.service.live.maps import Maps
from streamdiv.service.live.owners import Owners
from streamdiv.service.live.recent import Recent
from streamdiv.service.live.titles import title_of

if TYPE_CHECKING:
    from streamdiv.service.daemon import Daemon

MOST_LISTED = 100
# Well within the page's own patience, so that a frozen owner does not make this worker look offline.
_OWNER_SECONDS = 5


class Views:
    def __init__(self, daemon: "Daemon", owners: Owners, recent: Recent, maps: Maps) -> None:
        self._daemon = daemon
        self._owners = owners
        self._recent = recent
        self._maps = maps

    async def pools(self, request: web.Request) -> web.Response:
        """The first pools by name, of those whose name holds `find`."""
        find = request.query.get("find", "").casefold()
        pools = self._daemon.board.pools()
        found = [each for each in pools if find in each.selection.pool.casefold()] if find else pools
        listed = heapq.nsmallest(MOST_LISTED, found, key=lambda each: each.selection.pool)
        return json_response(
            {
                "troubles": self._daemon.health.reasons(),
                "oldest": pools[0].selection.pool if pools else None,
                "count": len(pools),
                "found": len(found),
                "pools": [_summary(each) for each in listed],
            }
        )

    async def pool(self, request: web.Request) -> web.Response:
        """A pool now, and its samples from the second `since` on."""
        pool, since = request.query.get("pool", ""), request.query.get("since", "0")
        if not (since.isascii() and since.isdigit() and len(since) < 20):
            raise Refusal(400, f"since: {show(since)} is not a time in whole seconds")
        published = self._daemon.board.latest(pool)
        if published and not published.figures:
            # Only the owner has every figure, but without it this worker still has the selections.
            with suppress(Refusal, TimeoutError):
                answer = await asyncio.wait_for(self._owners.ask(request, pool), _OWNER_SECONDS)
                if answer.status == 200:
                    return answer
            published = self._daemon.board.latest(pool)
        return json_response(
            {
                "now": time.time(),
                "rejections": self._recent.rejections(pool),
                "pool": published and self._describe(published, int(since)),
            }
        )

    async def map(self, request: web.Request) -> web.Response:
        pool = request.query.get("pool", "")

        async def here() -> web.Response:
            return json_response(await self._maps.of(pool))

        return await self._owners.answer(request, pool, here)

    def _describe(self, published: Published, since: int) -> dict[str, Any]:
        selection = published.selection
        trail = self._recent.watch(selection)
        return _summary(published) | {
            "time": published.time,
            "changes": selection.changes,
            "value": selection.value,
            "bound": selection.bound,
            "quality": selection.quality,
            "dispersion": selection.dispersion,
            "lambda": selection.lambda_,
            "items": [
                {
                    "item": item,
                    "title": title_of(str(item), selection.meta.get(item)),
                    "entered": trail.entered.get(item),
                }
                for item in selection.items
            ],
            "left": list(reversed(trail.left)),
            "samples": trail.since(since),
        }


def _summary(published: Published) -> dict[str, Any]:
    selection = published.selection
    return {
        "name": selection.pool,
        "seq": selection.seq,
        "selected": len(selection.items),
        "size": published.figures.items if published.figures else None,
        "certified": selection.certified,
    }
