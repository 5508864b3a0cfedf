"""What the page asks for. It asks at its own pace, so watching a busy pool costs no more than watching a quiet one.

These routes belong to the page, and are no part of the public interface.
"""

import asyncio
import heapq
import time
from contextlib import suppress
from typing import Any

from aiohttp import web

from streamdiv.schema.errors import show
from streamdiv.service.engine.selections import Published, Selections
from streamdiv.service.telemetry.health import Health
from streamdiv.service.web.forwarding import Forwarder
from streamdiv.service.web.page.maps import Maps
from streamdiv.service.web.page.recent import Recent
from streamdiv.service.web.page.titles import title_of
from streamdiv.service.web.replies import Refusal, json_response, pool_name

MOST_LISTED = 100
# Well within the page's own timeout, so that a frozen owner does not make this worker look offline.
_OWNER_SECONDS = 5


class Views:
    def __init__(
        self, selections: Selections, health: Health, forwarder: Forwarder, recent: Recent, maps: Maps
    ) -> None:
        self._selections, self._health = selections, health
        self._forwarder, self._recent, self._maps = forwarder, recent, maps

    async def pools(self, request: web.Request) -> web.Response:
        """The first pools by name, of those whose name holds `find`."""
        find = request.query.get("find", "").casefold()
        pools = self._selections.pools()
        found = [each for each in pools if find in each.selection.pool.casefold()] if find else pools
        listed = heapq.nsmallest(MOST_LISTED, found, key=lambda each: each.selection.pool)
        return json_response(
            {
                "troubles": self._health.reasons(),
                "oldest": pools[0].selection.pool if pools else None,
                "count": len(pools),
                "found": len(found),
                "pools": [_summary(each) for each in listed],
            }
        )

    async def pool(self, request: web.Request) -> web.Response:
        """A pool now, and its samples from the second `since` on."""
        pool, since = pool_name(request), request.query.get("since", "0")
        if not (since.isascii() and since.isdigit() and len(since) < 20):
            raise Refusal(400, f"since: {show(since)} is not a time in whole seconds")
        published = self._selections.latest(pool)
        if published and not published.stats:
            # Only the owner has every figure, but without it this worker still has the selections.
            with suppress(Refusal, TimeoutError):
                answer = await asyncio.wait_for(self._forwarder.ask(request, pool), _OWNER_SECONDS)
                if answer.status == 200:
                    return answer
            published = self._selections.latest(pool)
        return json_response(
            {
                "now": time.time(),
                "rejections": self._recent.rejections(pool),
                "pool": published and self._describe(published, int(since)),
            }
        )

    async def map(self, request: web.Request) -> web.Response:
        return await self._forwarder.answer(request, self._maps.of(pool_name(request)))

    def _describe(self, published: Published, since: int) -> dict[str, Any]:
        selection = published.selection
        history = self._recent.watch(selection)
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
                    "entered": history.entered.get(item),
                }
                for item in selection.items
            ],
            "left": list(reversed(history.left)),
            "samples": history.since(since),
        }


def _summary(published: Published) -> dict[str, Any]:
    selection = published.selection
    return {
        "name": selection.pool,
        "seq": selection.seq,
        "selected": len(selection.items),
        "size": published.stats.items if published.stats else None,
        "certified": selection.certified,
    }
