"""A dry run of one change. It raises Rejected before anything is altered, so that applying the change cannot fail.

Rules that span items are judged on what the whole change leaves behind. So one batch can move a pin, or give every item
a vector of a new length.
"""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from streamdiv.pool.items import Items
from streamdiv.pool.settings import check_limit
from streamdiv.problem.arrays import Ints, Singles
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.metrics import METRICS
from streamdiv.problem.oracles import check_one_matroid
from streamdiv.schema.changes import Upsert
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.settings import Settings


@dataclass(slots=True)
class _Item:
    """An item that the change upserts, as the change leaves it."""

    # None for a new item.
    slot: int | None
    group: str | None = None
    pinned: bool = False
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
        if event.vector is not UNSET:
            check_limit("dimensions", len(event.vector), limits, "vector", " coordinates")
            vector = item.vector = np.array([event.vector], np.float32)
        if event.group is not UNSET:
            check_text(event.group or "", "group", limits)
            item.group = event.group
        if event.pinned is not UNSET:
            item.pinned = event.pinned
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
        return _Item(
            slot, items.ground.groups.path(slot), slot in items.ground.pins, None, len(items.meta.get(slot, b""))
        )

    def check(self, old: Settings, new: Settings) -> None:
        items, ground = self._items, self._items.ground
        added = sum(item.slot is None for item in self._upserted.values())
        if added > len(self._removed):
            check_limit("items", ground.count - len(self._removed) + added, self._limits, "the pool", " items")
        self._check_vectors(old, new)
        for name, item in self._upserted.items():
            check_publishable(name, item.meta_bytes, new.k, self._limits)
        rewritten = self._removed | {item.slot for item in self._upserted.values()}
        if new.k > old.k:
            for slot in _widest(items, rewritten, new.k, self._limits):
                check_publishable(items.ids[slot], len(items.meta.get(slot, b"")), new.k, self._limits)
        pins = [item.group for item in self._upserted.values() if item.pinned]
        if pins or new is not old:
            check_quotas(new, pins + [ground.groups.path(slot) for slot in sorted(ground.pins - rewritten)])
        check_one_matroid(ground, new)

    def _check_vectors(self, old: Settings, new: Settings) -> None:
        ground = self._items.ground
        renewed = {item.slot for item in self._upserted.values() if item.vector is not None} - {None}
        kept = ground.count - len(self._removed) - len(renewed)
        for name, item in self._upserted.items():
            if item.vector is not None or item.slot is None:
                length = 0 if item.vector is None else item.vector.shape[1]
                if not kept:
                    self.dimensions, kept = length, -1
                check_length(name, length, self.dimensions)
            if item.vector is not None:
                check_vectors(item.vector, new.metric, [name])
        if new.metric != old.metric and kept > 0 and self.dimensions:
            skipped = ~ground.alive[: ground.span]
            skipped[np.fromiter(self._removed | renewed, np.int64)] = True
            check_vectors(ground.distances.points.vectors[: ground.span], new.metric, self._items.ids, skipped)


def check_text(text: str, place: str, limits: Limits) -> None:
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise Rejected(f"{place}: {show(text)} is not valid Unicode") from None
    if size > limits.id_bytes:
        check_limit("id_bytes", size, limits, f"{place} {show(text)}", " bytes")


def check_length(item: str, length: int, dimensions: int) -> None:
    if length != dimensions:
        own, others = (f"a vector of length {count}" if count else "no vector" for count in (length, dimensions))
        raise Rejected(f"vector: item {show(item)} has {own}, but the pool's other items have {others}")


def check_vectors(vectors: Singles, metric: str, ids: list[str], skipped: Any = False) -> None:
    if METRICS[metric].directional:
        if len(vectors) == 1 and np.count_nonzero(vectors):
            return
        fine, fault = vectors.any(axis=1), "a zero vector"
    elif METRICS[metric].non_negative:
        fine, fault = vectors.min(axis=1) >= 0, "a negative coordinate"
    else:
        return
    if not (fine := fine | skipped).all():
        row = int(fine.argmin())
        shown = show([float(str(number)) for number in vectors[row, :16]])
        raise Rejected(f"vector: item {show(ids[row])} has {fault}, {shown}, which the metric {metric} cannot take")


def encode_meta(meta: dict[str, Any] | None, item: str, limits: Limits) -> bytes | None:
    if meta is None:
        return None
    level: list[Any] = [meta]
    for _ in range(limits.nesting):
        inner = (part for value in level for part in (value.values() if isinstance(value, dict) else value))
        if not (level := [part for part in inner if isinstance(part, dict | list | tuple)]):
            break
    else:
        raise Rejected(f"meta: that of item {show(item)} is nested deeper than the limit nesting of {limits.nesting}")
    try:
        encoded = msgspec.json.encode(meta, enc_hook=lambda value: value.tolist())
    except (TypeError, ValueError, AttributeError):
        raise Rejected(f"meta: {show(meta)} of item {show(item)} is not JSON") from None
    if len(encoded) > limits.meta_bytes:
        check_limit("meta_bytes", len(encoded), limits, f"meta of item {show(item)}", " bytes")
    return encoded


def check_publishable(item: str, meta_bytes: int, k: int, limits: Limits) -> None:
    """An id may stand in `items`, `added`, `removed` and `meta` of one selection."""
    if (size := k * (4 * (len(msgspec.json.encode(item)) + 1) + meta_bytes)) > limits.selection_bytes:
        check_limit("selection_bytes", size, limits, f"k = {k} items as large as {show(item)} with its meta", " bytes")


def _widest(items: Items, rewritten: set[Any], k: int, limits: Limits) -> list[int]:
    """The items that could be too large for `k`: escaping makes a character at most six bytes."""
    room = limits.selection_bytes // k
    if 24 * max(map(len, items.ids), default=0) + 12 + max(map(len, items.meta.values()), default=0) <= room:
        return []
    return [slot for slot in items.slot.values() if slot not in rewritten]
