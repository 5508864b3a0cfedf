"""A pool's items, as a user reads them."""

import math

import msgspec
import numpy as np

from streamdiv.pool.eligibility import EXPIRED, HIDDEN, STORED
from streamdiv.pool.explain import ineligibility
from streamdiv.pool.items import Items
from streamdiv.problem.largest import largest
from streamdiv.schema.selection import Item
from streamdiv.schema.settings import Settings


def page_of_items(
    items: Items, settings: Settings, shown: set[str], offset: int, limit: int, search: str
) -> tuple[list[Item], int]:
    """Most relevant first, with the number that match. `search` is part of the id, the group or the `meta`."""
    ground = items.ground
    listed = items.eligibility.marks[: ground.span] & (STORED | EXPIRED) == STORED
    if wanted := search.casefold():
        found = ground.groups.matching(path for path in ground.groups.by_path if wanted in path.casefold())[
            : ground.span
        ]
        found[[slot for slot, item in enumerate(items.ids) if wanted in item.casefold()]] = True
        quoted = msgspec.json.encode(wanted).decode()[1:-1]
        found[[slot for slot, meta in items.meta.items() if quoted in meta.decode().casefold()]] = True
        listed &= found
    relevance = ground.decayed(listed)
    slots = largest(relevance, offset + limit)[offset:].tolist()
    return [describe(items, settings, slot, shown) for slot in slots], int(np.count_nonzero(listed))


def describe(items: Items, settings: Settings, slot: int, shown: set[str]) -> Item:
    ground, published = items.ground, items.eligibility.published.item(slot)
    return Item(
        item=items.ids[slot],
        relevance=ground.relevances.at(slot, ground.relevances.clock),
        published=None if math.isnan(published) else published,
        age=None if items.clock is None else items.clock - published,
        group=ground.groups.path(slot),
        facets=ground.facets.values(slot),
        topics=ground.topics.weights(slot),
        pinned=slot in items.pinned,
        position=ground.positions.get(slot),
        hidden=items.eligibility.has(slot, HIDDEN),
        meta=msgspec.json.decode(items.meta[slot]) if slot in items.meta else None,
        selected=items.ids[slot] in shown,
        ineligible=ineligibility(items, settings, slot),
    )
