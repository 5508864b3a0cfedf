"""POST /v1/select: one selection from the items sent, in a pool that lives for that request."""

import msgspec
from msgspec import UNSET

from streamdiv.pool.core import PoolCore
from streamdiv.schema.changes import Batch, Upsert
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import Selection
from streamdiv.search.budget import Halt
from streamdiv.service.web.request_bodies import Rerank

DEFAULT_PRESET = "search"


def rerank(sent: Rerank, limits: Limits, halt: Halt) -> Selection:
    """Raises Rejected."""
    core = PoolCore("", {"preset": DEFAULT_PRESET} | sent.given(), limits=limits)
    upserts = _upserts(sent)
    # Distances follow once every item is there, so that an item may name one that comes after it.
    distances = [Upsert(item=each.item, distances=each.distances) for each in upserts if each.distances]
    for each in upserts:
        each.distances = UNSET
    core.apply(Batch(events=[*upserts, *distances]))
    if not (sent.exclude or sent.after or sent.where or sent.boost or sent.query):
        return core.optimize(core.budget, halt)
    narrowing = {"exclude": sent.exclude, "after": sent.after, "where": sent.where, "boost": sent.boost}
    return core.select(Request(**narrowing, query=sent.query, budget=core.budget), halt)


def _upserts(sent: Rerank) -> list[Upsert]:
    upserts: dict[str, Upsert] = {}
    for at, item in enumerate(sent.items):
        if str(item.item) in upserts:
            raise Rejected(f"items[{at}].item: {show(item.item)} is given twice")
        try:
            upserts[str(item.item)] = Upsert(**msgspec.structs.asdict(item))
        except ValueError as error:
            raise Rejected(f"items[{at}].{error}") from None
    return list(upserts.values())
