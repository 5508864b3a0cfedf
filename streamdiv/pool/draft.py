"""A dry run of one change. It raises Rejected before anything is altered, so that applying the change cannot fail.

Rules that span items are judged on what the whole change leaves behind. So one batch can move a pin, or give every item
a vector of a new length.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import UNSET

from streamdiv.pool.checks import (
    check_facets,
    check_length,
    check_positions,
    check_publishable,
    check_text,
    check_vectors,
    encode_meta,
)
from streamdiv.pool.eligibility import NO_VECTOR, STORED
from streamdiv.pool.items import Items
from streamdiv.pool.settings import check_limit
from streamdiv.problem.arrays import Ints, Singles
from streamdiv.problem.constraints.independence import check_one_matroid
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.schema.changes import Upsert
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import NO_LIMITS, Limits
from streamdiv.schema.settings import Settings


@dataclass(slots=True)
class _Item:
    """An item that the change upserts, as the change leaves it."""

    # None for a new item.
    slot: int | None
    group: str | None = None
    pinned: bool = False
    position: int | None = None
    vector: Singles | None = None
    meta_bytes: int = 0


class Draft:
    def __init__(self, items: Items, limits: Limits, expiring: Ints) -> None:
        self._items, self._limits = items, limits
        self._removed: set[int] = set(expiring.tolist())
        self._upserted: dict[str, _Item] = {}
        # For each upsert in turn, its vector and `meta` as they will be stored.
        self.prepared: list[tuple[Singles | None, bytes | None]] = []
        # The length of vectors after the change.
        self.dimensions = items.ground.distances.dimensions

    def remove(self, item: str) -> None:
        self._upserted.pop(item, None)
        if (slot := self._items.slot.get(item)) is not None:
            self._removed.add(slot)

    def upsert(self, event: Upsert) -> None:
        name, limits = str(event.item), self._limits
        item = self._upserted.get(name) or self._upserted.setdefault(name, self._current(name))
        vector = meta = None
        if event.text is not UNSET:
            raise Rejected(f"text: item {show(name)} has one, but no embedding model is set to turn it into a vector")
        if event.vector is not UNSET:
            check_limit("dimensions", len(event.vector), limits, "vector", " coordinates")
            vector = item.vector = _as_row(event.vector)
        if event.group is not UNSET:
            check_text(event.group or "", "group", limits)
            item.group = event.group
        if event.pinned is not UNSET:
            item.pinned = event.pinned
        if event.position is not UNSET:
            item.position = event.position
        if event.facets:
            check_facets(event.facets, limits)
        if event.meta is not UNSET:
            meta = encode_meta(event.meta, name, limits)
            item.meta_bytes = len(meta or b"")
        if event.topics:
            for topic in event.topics:
                check_text(topic, "topics", limits)
        self.prepared.append((vector, meta))

    def _current(self, name: str) -> _Item:
        items, slot = self._items, self._items.slot.get(name)
        if slot is None or slot in self._removed:
            check_text(name, "item", self._limits)
            return _Item(None)
        ground, meta_bytes = items.ground, len(items.meta.get(slot, b""))
        return _Item(slot, ground.groups.path(slot), slot in items.pinned, ground.positions.get(slot), None, meta_bytes)

    def check(self, old: Settings, new: Settings) -> None:
        ground, growth, pins = self._items.ground, -len(self._removed), False
        for item in self._upserted.values():
            growth += item.slot is None
            pins |= item.pinned
        if growth > 0:
            check_limit("items", ground.stored + growth, self._limits, "the pool", " items")
        self._check_vectors(old, new)
        for name, item in self._upserted.items():
            check_publishable(name, item.meta_bytes, new.k, self._limits)
        if new is not old or pins:
            self._check_other_items(old, new)
        check_one_matroid(ground, new)

    def _check_other_items(self, old: Settings, new: Settings) -> None:
        """What new settings or pins ask of the items that the change leaves alone."""
        items, ground = self._items, self._items.ground
        rewritten = self._removed | {item.slot for item in self._upserted.values()}
        if new.k > old.k:
            for slot in _widest(items, rewritten, new.k, self._limits):
                check_publishable(items.ids[slot], len(items.meta.get(slot, b"")), new.k, self._limits)
        pins = {name: item for name, item in self._upserted.items() if item.pinned}
        pins = {items.ids[slot]: self._current(items.ids[slot]) for slot in sorted(items.pinned - rewritten)} | pins
        # An earlier release accepted pins above patterns such as `*/*`. They stand in a journal, and
        # afterwards for as long as the quotas stay and no group gains a pin.
        standing = {(slot, ground.groups.path(slot)) for slot in items.pinned}
        gains = any((pin.slot, pin.group) not in standing for pin in pins.values())
        judged = (gains or new.quotas != old.quotas) and self._limits is not NO_LIMITS
        check_quotas(new, [pin.group for pin in pins.values()], maximums=judged)
        check_positions((name, pin.position) for name, pin in pins.items())

    def _check_vectors(self, old: Settings, new: Settings) -> None:
        items, marks = self._items, self._items.eligibility.marks
        renewed = {item.slot for item in self._upserted.values() if item.vector is not None and item.slot is not None}
        leaving = self._removed | renewed
        # The stored items that keep their vector, and those that stay without one.
        kept = items.with_vectors
        for slot in leaving:
            kept -= not marks.item(slot) & NO_VECTOR
        bare = items.ground.stored - len(leaving) - kept
        # Under `lateness` an item may wait for its vector, so those without one decide nothing.
        patient = new.lateness is not None
        decided = kept > 0 or (bare > 0 and not self.dimensions and not patient)
        for name, item in self._upserted.items():
            if item.vector is not None or (item.slot is None and not patient):
                length = 0 if item.vector is None else item.vector.shape[1]
                if not decided:
                    self.dimensions, decided = length, True
                check_length(name, length, self.dimensions)
            if item.vector is not None:
                check_vectors(item.vector, new.metric, [name])
        if not decided and (bare or self._upserted):
            self.dimensions = 0
        if new.metric != old.metric and kept > 0:
            skipped = marks[: items.ground.span] & (STORED | NO_VECTOR) != STORED
            skipped[list(leaving)] = True
            check_vectors(items.ground.distances.points.vectors[: items.ground.span], new.metric, items.ids, skipped)


def _as_row(vector: list[float]) -> Singles:
    """As `np.array([vector], np.float32)`, at under half the cost for an embedding."""
    row = np.empty((1, len(vector)), np.float32)
    struct.pack_into(f"{len(vector)}f", row, 0, *vector)  # type: ignore[arg-type]  # an array is a buffer
    return row


def _widest(items: Items, rewritten: set[Any], k: int, limits: Limits) -> list[int]:
    """The items that could be too large for `k`: escaping makes a character at most six bytes."""
    room = limits.selection_bytes // k
    if 24 * max(map(len, items.ids), default=0) + 12 + max(map(len, items.meta.values()), default=0) <= room:
        return []
    return [slot for slot in items.slot.values() if slot not in rewritten]
