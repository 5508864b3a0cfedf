"""The routes that any worker answers from memory: the list of pools, a pool's selection, health and metrics."""

import msgspec
from aiohttp import web
from prometheus_client.exposition import choose_encoder

from streamdiv.service.engine.selections import Published, Selections
from streamdiv.service.telemetry.health import Health
from streamdiv.service.telemetry.metrics import Metrics
from streamdiv.service.web.replies import json_response, no_such_pool, pool_name


class PoolSummary(msgspec.Struct):
    """`size` is the number of items in the pool, or null when another worker holds it."""

    pool: str
    seq: int
    changes: int
    selected: int
    value: float
    bound: float
    size: int | None


class Pools(msgspec.Struct):
    pools: list[PoolSummary]


class Liveness(msgspec.Struct):
    alive: bool


class Readiness(msgspec.Struct):
    """`reasons` has a sentence for each part that is not working."""

    ready: bool
    reasons: dict[str, str]


class Status:
    def __init__(self, selections: Selections, health: Health, metrics: Metrics) -> None:
        self._selections, self._health, self._metrics = selections, health, metrics

    async def pools(self, _request: web.Request) -> web.Response:
        pools = sorted(self._selections.pools(), key=lambda published: published.selection.pool)
        return json_response(Pools([_summary(published) for published in pools]))

    async def selection(self, request: web.Request) -> web.Response:
        pool = pool_name(request)
        if published := self._selections.latest(pool):
            return json_response(published.encoded)
        raise no_such_pool(pool, self._health)

    async def alive(self, _request: web.Request) -> web.Response:
        return json_response(Liveness(True))

    async def ready(self, _request: web.Request) -> web.Response:
        health = self._health
        return json_response(Readiness(health.ready, health.reasons()), 200 if health.ready else 503)

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._metrics.registry), headers={"Content-Type": content_type})


def _summary(published: Published) -> PoolSummary:
    selection = published.selection
    return PoolSummary(
        pool=selection.pool,
        seq=selection.seq,
        changes=selection.changes,
        selected=len(selection.items),
        value=selection.value,
        bound=selection.bound,
        size=published.stats.items if published.stats else None,
    )
