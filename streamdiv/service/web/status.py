"""The routes that only read: pools, selections, health and metrics."""

from typing import Any

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from streamdiv.schema.errors import show
from streamdiv.service.engine.selections import Published, Selections
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web.replies import Refusal, json_response, pool_name


class Status:
    def __init__(self, selections: Selections, health: Health, metrics: Metrics) -> None:
        self._selections, self._health, self._metrics = selections, health, metrics

    async def pools(self, _request: web.Request) -> web.Response:
        pools = sorted(self._selections.pools(), key=lambda published: published.selection.pool)
        return json_response({"pools": [_summary(published) for published in pools]})

    async def selection(self, request: web.Request) -> web.Response:
        pool = pool_name(request)
        if published := self._selections.latest(pool):
            return json_response(published.encoded)
        if not self._health.ready:
            # It may yet be restored.
            reasons = "; ".join(self._health.reasons().values())
            raise Refusal(503, f"not ready: {reasons}", {"Retry-After": "1"})
        raise Refusal(404, f"there is no pool {show(pool)}")

    async def alive(self, _request: web.Request) -> web.Response:
        return json_response({"alive": True})

    async def ready(self, _request: web.Request) -> web.Response:
        health = self._health
        return json_response({"ready": health.ready, "reasons": health.reasons()}, 200 if health.ready else 503)

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._metrics.registry), headers={"Content-Type": content_type})


def _summary(published: Published) -> dict[str, Any]:
    selection = published.selection
    return {
        "pool": selection.pool,
        "seq": selection.seq,
        "changes": selection.changes,
        "selected": len(selection.items),
        "value": selection.value,
        "bound": selection.bound,
        "size": published.stats.items if published.stats else None,
    }
