"""Events applied by their own time, so that those up to `lateness` out of order leave a pool as they would in order.

`NewestWrites` settles nearly all of them. This file has the rest: an upsert of an expired item adds it anew, but a late
event may then show that it had been renewed, or removed and added, before that. So for `lateness` after such an upsert,
the pool keeps the item as it was and all its events since. An event older than the upsert has them applied again, in
the order of their times.
"""

from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from streamdiv.pool.checks import encode_meta
from streamdiv.pool.eligibility import HIDDEN, NO_VECTOR
from streamdiv.pool.items import Items
from streamdiv.pool.newest_writes import ADDED, NEVER, Expire, LateRemove, NewestWrites
from streamdiv.pool.waiting import Held, Recent
from streamdiv.problem.arrays import Ints, Singles, State
from streamdiv.schema.changes import Relevance, Remove, Upsert
from streamdiv.schema.codec import plain
from streamdiv.schema.limits import NO_LIMITS

# A longer history is dropped, and the item then stays as it was added anew.
_EVENTS_KEPT = 256
_decode = msgspec.json.Decoder(Upsert | Remove).decode


class EventTime(NewestWrites):
    def __init__(self, items: Items, lateness: float, state: State | None = None) -> None:
        super().__init__(items, lateness, state)
        # By id: the item as it expired; "added", the time of the upsert that added it anew; and its "events". Each of
        # those is a time, then an upsert or a remove as JSON, or else the last three fields of a `Held`.
        self._histories: Recent[State] = Recent(state.get("histories") if state else None)

    def state(self) -> State:
        return super().state() | {"histories": self._histories.state()}

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return super().nbytes + len(self._histories) * (4000 + 40 * self._items.ground.distances.dimensions)

    def advance(self, time: float) -> None:
        super().advance(time)
        self._histories.forget((self._items.clock or 0.0) - self.lateness)

    def _is_outdated(self, item: str, time: float) -> bool:
        return time >= self._histories.get(item, {}).get("added", NEVER) and super()._is_outdated(item, time)

    def upsert(self, event: Upsert, vector: Singles | None, meta: bytes | None, time: float | None) -> None:
        written = Remove(item=event.item) if isinstance(event, LateRemove) else event
        if not self._replayed(str(event.item), time, written):
            super().upsert(event, vector, meta, time)

    def remove(self, event: Remove, time: float | None) -> None:
        item, now = str(event.item), time or 0.0
        if not isinstance(event, Expire):
            if not self._replayed(item, time, event):
                super().remove(event, time)
        elif item in self._items.slot:
            history = self._histories.get(item, {}) or self._begin_history(item)
            if now >= history["added"]:
                self._histories.put(item, history | {"added": now}, self._items.clock or 0.0)
                super().remove(event, time)

    def extended(self, ids: list[str], slots: Ints, new: Ints, fields: list[str]) -> None:
        # A history that lacks this write would undo it.
        for item in ids if len(self._histories) else ():
            self._histories.pop(item, {})
        super().extended(ids, slots, new, fields)

    def rescore(self, event: Relevance, time: float | None) -> None:
        written = ("delta", event.delta or 0.0, "") if event.value is UNSET else ("value", event.value, "")
        if not self._replayed(str(event.item), time, written):
            super().rescore(event, time)

    def link(self, a: str, b: str, distance: float | None, time: float | None) -> None:
        super().link(a, b, distance, time)
        self._replayed(a, time, ("distance", distance, b))
        self._replayed(b, time, ("distance", distance, a))

    def _begin_history(self, item: str) -> State:
        items, slot = self._items, self._items.slot[item]
        ground, eligibility, times = items.ground, items.eligibility, self._times_of(slot)
        fields = Upsert(
            item=item,
            vector=UNSET if eligibility.has(slot, NO_VECTOR) else ground.distances.points.vectors[slot].tolist(),
            group=ground.groups.path(slot),
            topics=ground.topics.weights(slot),
            facets=ground.facets.values(slot),
            position=ground.positions.get(slot),
            hidden=eligibility.has(slot, HIDDEN),
            meta=msgspec.json.decode(items.meta[slot]) if slot in items.meta else None,
        )
        events = [[each.time, each.kind, each.amount, each.other] for each in self.held.of(item)]
        for other, distance in zip(*(each.tolist() for each in ground.distances.pairs.row(slot)), strict=True):
            since = float(max(times[ADDED], self._times_of(other)[ADDED]))
            events.append([max(since, self._linked_at(item, items.ids[other])), "distance", distance, items.ids[other]])
        return {
            "fields": msgspec.json.encode(fields).decode(),
            "times": [None if at == NEVER else at for at in times.tolist()],
            "ages": [eligibility.published.item(slot), eligibility.touched.item(slot)],
            "relevance": [ground.relevances.stored.item(slot), ground.relevances.since.item(slot)],
            "deltas": list(self._deltas.get(item, [])),
            "upserts": self._upserts.get(item, []),
            "added": NEVER,
            "events": events,
        }

    def _replayed(self, item: str, time: float | None, event: Upsert | Remove | tuple[Any, ...]) -> bool:
        """Add the event to the item's history, if it has one. Gives whether that has been applied again."""
        if not (history := self._histories.get(item, {})) or time is None:
            return False
        written = event if isinstance(event, tuple) else [msgspec.json.encode(event, enc_hook=plain).decode()]
        history["events"].append([time, *written])
        if (late := time < history["added"]) or len(history["events"]) > _EVENTS_KEPT:
            self._histories.pop(item, {})
        if late:
            self._bring_back(item, history)
            for at, *fields in sorted(history["events"], key=lambda each: each[0]):
                self._apply_again(item, at, fields)
        return bool(late)

    def _bring_back(self, item: str, history: State) -> None:
        items, clock = self._items, self._items.clock or 0.0
        if item in items.slot:
            items.remove(items.slot[item])
        self._tombstones.pop(item, NEVER)
        self.held.release(item, self.held.of(item))
        slot, fields = items.add(item, clock), msgspec.json.decode(history["fields"], type=Upsert)
        items.write(slot, fields, *_prepared(fields))
        items.set_relevance(slot, *history["relevance"])
        items.eligibility.published[slot], items.eligibility.touched[slot] = history["ages"]
        self._times_of(slot)[:] = [NEVER if at is None else at for at in history["times"]]
        self._deltas.put(item, history["deltas"], clock)
        self._upserts.put(item, history["upserts"], clock)

    def _apply_again(self, item: str, time: float, fields: list[Any]) -> None:
        if len(fields) > 1:
            if not self._replayed(item, time, tuple(fields)) and (not fields[2] or fields[2] in self._items.slot):
                self._offer(item, Held(self._items.clock or 0.0, time, *fields))
                self._release(item)
            return
        for event in self.plan([_decode(fields[0])], time):
            if isinstance(event, Upsert):
                self.upsert(event, *_prepared(event), time)
            elif isinstance(event, Remove):
                self.remove(event, time)


def _prepared(event: Upsert) -> tuple[Singles | None, bytes | None]:
    vector = None if event.vector is UNSET else np.array([event.vector], np.float32)
    return vector, None if event.meta is UNSET else encode_meta(event.meta, str(event.item), NO_LIMITS)
