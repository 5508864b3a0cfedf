"""The page's map of a pool. It takes time from the pool's rounds, so it is shared, and redrawn only now and then."""

import asyncio
import time
from typing import NamedTuple

import msgspec

from streamdiv.pool.core import PoolCore
from streamdiv.service.engine.gateway import Gateway
from streamdiv.service.engine.selections import Listener
from streamdiv.service.web.page.titles import title_of

MOST_POINTS = 1500
_MOST_KEPT = 32
_LEAST_SECONDS = 1.0
# The most of a pool's time that drawing it may take.
_SHARE = 0.05


class Drawn(NamedTuple):
    encoded: bytes
    seq: int
    # On the monotonic clock.
    fresh_until: float


def draw(core: PoolCore) -> Drawn:
    started = time.monotonic()
    layout = core.layout(MOST_POINTS)
    top = core.top(len(core.selection.items)) if core.selection and core.selection.items else []
    points = [
        {"item": item, "title": title_of(item, meta), "group": group, "relevance": relevance, "x": x, "y": y}
        for item, meta, group, relevance, (x, y) in zip(
            layout.items,
            layout.meta,
            layout.groups,
            layout.relevance.tolist(),
            layout.points.round(5).tolist(),
            strict=True,
        )
    ]
    encoded = msgspec.json.encode({"seq": core.seq, "size": len(core), "points": points, "top": top})
    # Elapsed time, not CPU time: that is how long the pool's rounds have waited.
    return Drawn(encoded, core.seq, started + max(_LEAST_SECONDS, (time.monotonic() - started) / _SHARE))


class Maps(Listener):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._drawings: dict[str, asyncio.Task[Drawn]] = {}

    async def of(self, pool: str) -> bytes:
        """Raises NotHere."""
        drawing = self._drawings.pop(pool, None)
        if drawing is None or (drawing.done() and not self._is_fresh(pool, drawing)):
            drawing = asyncio.create_task(self._gateway.read(pool, draw))
        self._drawings[pool] = drawing
        if len(self._drawings) > _MOST_KEPT:
            del self._drawings[next(iter(self._drawings))]
        return (await asyncio.shield(drawing)).encoded

    def dropped(self, pool: str, here: bool) -> None:
        self._drawings.pop(pool, None)

    def released(self, pool: str) -> None:
        self._drawings.pop(pool, None)

    def _is_fresh(self, pool: str, drawing: asyncio.Task[Drawn]) -> bool:
        if drawing.cancelled() or drawing.exception() or not (published := self._gateway.selections.latest(pool)):
            return False
        return drawing.result().seq == published.selection.seq or time.monotonic() < drawing.result().fresh_until
