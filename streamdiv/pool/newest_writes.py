"""Events applied by their own time, field by field. `EventTime` adds the one case that these rules cannot settle.

1. Each field keeps the time of its last write. An older write is dropped, and on a tie the later to arrive wins.
2. A `remove` drops all that is older. If a newer upsert came first, the item stays, with only what is newer.
3. Deltas add up in any order. A delta older than the newest value is dropped, as is a value older than the newest
   delta. The relevance that an item arrives with is no such value: every delta is added to it.
4. An event for an item that is unknown, or had expired by the event's time, waits for it.
"""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import UNSET

from streamdiv.pool.arrival_order import ArrivalOrder
from streamdiv.pool.items import Items
from streamdiv.pool.waiting import Held, Recent, Waiting
from streamdiv.problem.arrays import Floats, Ints, Singles, State, grown
from streamdiv.schema.changes import Distance, Event, Relevance, Remove, Upsert

NEVER = -math.inf
_CLEARED: dict[str, Any] = {"topics": {}, "pinned": False, "hidden": False} | dict.fromkeys(
    ["group", "facets", "position", "meta"]
)
# The columns of `_times`: when each field was last written; then the first and the last upsert, the last `remove`,
# the newest delta and the newest value; and that value itself.
_FIELDS = {name: column for column, name in enumerate([*_CLEARED, "vector", "published"])}
ADDED, _UPSERTED, REMOVED, _DELTA_AT, _VALUE_AT, _VALUE = range(len(_FIELDS), len(_FIELDS) + 6)
# An item's recent deltas are kept, for when a late `remove` splits them. Beyond so many, the oldest are merged.
_DELTAS_KEPT, _UPSERTS_KEPT = 64, 8


class LateRemove(Upsert, tag="late remove"):
    """A `remove` that a newer upsert overtook. It clears the fields that are older."""


class Expire(Remove, tag="expire"):
    """Comes before an upsert of an item that had expired by then, which is thus added anew."""


class NewestWrites(ArrivalOrder):
    def __init__(self, items: Items, lateness: float, state: State | None = None) -> None:
        super().__init__(items)
        self.lateness = lateness
        self._times: Floats = state["times"] if state else np.zeros((0, _VALUE + 1))
        self.held = Waiting(state["waiting"] if state else None)
        # The time of each `remove` of an item that is not there, by id; and of each write of a distance, by pair.
        self._tombstones: Recent[float] = Recent(state["tombstones"] if state else None)
        self._links: Recent[float] = Recent(state["links"] if state else None)
        self._deltas: Recent[list[list[float]]] = Recent(state["deltas"] if state else None)
        # The time and relevance of each upsert: after a late `remove`, the item arrives with the next of these.
        self._upserts: Recent[list[list[Any]]] = Recent(state.get("upserts") if state else None)

    def state(self) -> State:
        recent = {"tombstones": self._tombstones.state(), "links": self._links.state(), "deltas": self._deltas.state()}
        recent["upserts"] = self._upserts.state()
        span = self._items.ground.span
        return {"times": grown(self._times, span, NEVER)[:span], "waiting": self.held.state(), **recent}

    @property
    def waiting(self) -> int:  # type: ignore[override]
        return self.held.count

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return (
            self._times.nbytes
            + 300 * (self.waiting + len(self._tombstones) + len(self._links) + len(self._upserts))
            + 2000 * len(self._deltas)
        )

    def plan(self, events: Sequence[Event], time: float | None) -> Sequence[Event]:
        if time is None or self._items.clock is None:
            return events
        planned: list[Event] = []
        # The items that this change has removed so far.
        removed: set[str] = set()
        for event in events:
            if not isinstance(event, Upsert | Remove) or (item := str(event.item)) in removed:
                planned.append(event)
            elif self._is_outdated(item, time):
                continue
            elif (slot := self._items.slot.get(item)) is None:
                planned.append(event)
            elif time < (times := self._times_of(slot))[_UPSERTED] and isinstance(event, Remove):
                older = {name: value for name, value in _CLEARED.items() if times[_FIELDS[name]] <= time}
                planned.append(LateRemove(item=item, **older))
            elif isinstance(event, Remove) or time >= self._items.eligibility.expiry(slot):
                removed.add(item)
                planned += [event] if isinstance(event, Remove) else [Expire(item=item), event]
            else:
                stale: dict[str, Any] = {name: UNSET for name, column in _FIELDS.items() if time < times[column]}
                planned.append(msgspec.structs.replace(event, **stale) if stale else event)
        return planned

    def _is_outdated(self, item: str, time: float) -> bool:
        slot = self._items.slot.get(item)
        return bool(time < (self._tombstones.get(item, NEVER) if slot is None else self._times_of(slot)[REMOVED]))

    def would_wait(self, events: Sequence[Event]) -> int:
        named: list[Any] = []
        for event in events:
            if isinstance(event, Relevance | Distance):
                named += [event.item] if isinstance(event, Relevance) else [event.a, event.b]
            elif isinstance(event, Upsert) and event.distances:
                named += event.distances
        return sum(self._items.present(item) is None for item in named)

    def advance(self, time: float) -> None:
        if self._items.clock is None:
            # What came before any time was seen dates from the first one.
            self._times[:, :_VALUE][self._times[:, :_VALUE] > NEVER] = time
            self.held = Waiting([[item, time, time, *rest] for item, _, _, *rest in self.held.state()])
            self._tombstones, self._links, self._deltas, self._upserts = Recent(), Recent(), Recent(), Recent()
        elif time <= self._items.clock:
            return
        self._items.advance(time)
        self.skipped += self.held.give_up(time - self.lateness)
        for recent in (self._tombstones, self._links, self._deltas, self._upserts):
            recent.forget(time - self.lateness)

    def upsert(self, event: Upsert, vector: Singles | None, meta: bytes | None, time: float | None) -> None:
        items, item, now = self._items, str(event.item), time or 0.0
        if (slot := items.slot.get(item)) is None:
            times = self._times_of(slot := items.add(item, time))
            times[:], times[ADDED], times[REMOVED] = NEVER, now, self._tombstones.pop(item, NEVER)
            self._deltas.pop(item, [])
            self._set_value(slot, event.relevance, now)
            if event.relevance is not UNSET:
                self.held.release(
                    item, [each for each in self.held.of(item) if each.kind == "value" and each.time <= now]
                )
        elif isinstance(event, LateRemove):
            items.write(slot, event, None, None)
            return self._rewind(item, slot, now)
        elif now < (times := self._times_of(slot))[ADDED]:
            self._added_earlier(item, slot, event, now)
        elif now >= times[_DELTA_AT]:
            self._set_value(slot, event.relevance, now)
        for name, column in _FIELDS.items():
            if getattr(event, name) is not UNSET:
                times[column] = now
        times[_UPSERTED] = max(times[_UPSERTED], now)
        upserts = [*self._upserts.get(item, []), [now, None if event.relevance is UNSET else event.relevance]]
        self._upserts.put(item, upserts[-_UPSERTS_KEPT:], items.clock or 0.0)
        items.write(slot, event, vector, meta)
        self._touch(slot, now)
        return self._release(item)

    def extended(self, ids: list[str], slots: Ints, new: Ints, fields: list[str]) -> None:
        now, relevances = self._items.clock or 0.0, self._items.ground.relevances
        self._times_of(0)
        self._times[new], self._times[new, ADDED] = NEVER, now
        self._times[slots[:, None], [_UPSERTED, *(_FIELDS[name] for name in fields if name in _FIELDS)]] = now
        if "relevance" in fields:
            self._times[slots, _VALUE_AT], self._times[slots, _VALUE] = now, relevances.stored[slots]
        for item in [item for item in ids if item in self.held] if self.waiting else ():
            self._release(item)

    def rescore(self, event: Relevance, time: float | None) -> None:
        kind, amount = ("delta", event.delta or 0.0) if event.value is UNSET else ("value", event.value)
        self._offer(item := str(event.item), Held(self._items.clock or 0.0, time or 0.0, kind, amount))
        self._release(item)

    def link(self, a: str, b: str, distance: float | None, time: float | None) -> None:
        self._offer(a, Held(self._items.clock or 0.0, time or 0.0, "distance", distance, b))

    def remove(self, event: Remove, time: float | None) -> None:
        items, item, now, clock = self._items, str(event.item), time or 0.0, self._items.clock or 0.0
        if isinstance(event, Expire) and item in items.slot:
            now = math.nextafter(items.eligibility.expiry(items.slot[item]), NEVER)
        elif isinstance(event, Expire):
            return
        self.held.release(item, [each for each in self.held.of(item) if each.time <= now])
        self._tombstones.put(item, max(now, self._tombstones.get(item, NEVER)), clock)
        if (slot := items.slot.get(item)) is not None:
            # In order, what is newer would have found no item, and waited.
            times = self._times_of(slot)
            newer = [Held(clock, float(times[_VALUE_AT]), "value", float(times[_VALUE]))] * bool(times[_VALUE_AT] > now)
            for each in newer + [
                Held(clock, at, "delta", delta) for at, delta in self._deltas.pop(item, []) if at > now
            ]:
                self.held.hold(item, each)
            items.remove(slot)

    def _times_of(self, slot: int) -> Floats:
        self._times = grown(self._times, len(self._items.ground.eligible), NEVER)
        times: Floats = self._times[slot]
        return times

    def _slot_at(self, item: str, time: float) -> int | None:
        slot, eligibility = self._items.slot.get(item), self._items.eligibility
        return None if slot is None or (eligibility.automatic and time >= eligibility.expiry(slot)) else slot

    def _offer(self, item: str, event: Held) -> None:
        """Apply the event, drop it as older than a `remove`, or have it wait."""
        slots = []
        for name in (item, event.other) if event.other else (item,):
            slot = self._slot_at(name, event.time)
            if event.time < (self._tombstones.get(name, NEVER) if slot is None else self._times_of(slot)[REMOVED]):
                return
            if slot is None:
                other = item if name != item else event.other
                self.held.hold(name, event._replace(arrived=self._items.clock or 0.0, other=other))
                return
            slots.append(slot)
        if event.other:
            if event.time >= self._linked_at(item, event.other):
                self._links.put(_pair(item, event.other), event.time, self._items.clock or 0.0)
                self._items.ground.link(slots[0], slots[1], event.amount)
            return
        self._touch(slots[0], event.time)
        if event.kind == "delta":
            self._shift(item, slots[0], event.amount or 0.0, event.time)
        elif event.time >= self._times[slots[0], _DELTA_AT]:
            self._set_value(slots[0], event.amount or 0.0, event.time)

    def _linked_at(self, a: str, b: str) -> float:
        return self._links.get(_pair(a, b), NEVER)

    def _release(self, item: str) -> None:
        """Apply what waits for `item`, as far as that is there by each event's time."""
        if item in self.held and item in self._items.slot:
            done = []
            for event in self.held.of(item):
                if self._slot_at(item, event.time) is None:
                    break
                self._offer(item, event)
                done.append(event)
            self.held.release(item, done)

    def _touch(self, slot: int, time: float) -> None:
        eligibility = self._items.eligibility
        if time > eligibility.touched.item(slot):
            eligibility.touched[slot] = time
        if slot in eligibility.expired:
            self._items.unsettle(slot)

    def _set_value(self, slot: int, value: float | msgspec.UnsetType, time: float) -> None:
        if value is not UNSET and time >= (times := self._times[slot])[_VALUE_AT]:
            times[_VALUE_AT], times[_VALUE] = time, value
            self._items.set_relevance(slot, value, time)

    def _shift(self, item: str, slot: int, delta: float, time: float) -> None:
        times, kept = self._times[slot], self._deltas.get(item, [])
        kept.append([time, delta])
        if len(kept) > _DELTAS_KEPT:
            (first, earlier), (second, later) = sorted(kept[:2])
            kept[:2] = [[second, later + earlier * self._decay(second - first)]]
        self._deltas.put(item, kept, self._items.clock or 0.0)
        if time >= times[_VALUE_AT] or times[_VALUE_AT] == times[ADDED]:
            times[_DELTA_AT] = max(time, times[_DELTA_AT])
            self._add(slot, delta, time)

    def _add(self, slot: int, amount: float, time: float) -> None:
        relevances = self._items.ground.relevances
        later = max(time, relevances.since.item(slot))
        self._items.set_relevance(slot, relevances.at(slot, later) + amount * self._decay(later - time), later)

    def _decay(self, seconds: float) -> float:
        return math.exp2(-seconds / self._items.ground.relevances.half_life)

    def _added_earlier(self, item: str, slot: int, event: Upsert, time: float) -> None:
        """This upsert, and not the one that came first, is the one that the item arrives with."""
        times = self._times[slot]
        was_first_value, times[ADDED] = times[_VALUE_AT] == times[ADDED], time
        if times[_FIELDS["published"]] == NEVER:
            self._items.eligibility.published[slot] = time
        if was_first_value:
            self._add_up_again(item, slot, time)
        elif event.relevance is not UNSET and times[_VALUE_AT] == NEVER:
            times[_VALUE_AT], times[_VALUE] = time, event.relevance
            self._add(slot, event.relevance, time)

    def _rewind(self, item: str, slot: int, time: float) -> None:
        items, times = self._items, self._times_of(slot)
        older = times[:_VALUE] <= time
        times[:_VALUE][older], times[REMOVED] = NEVER, time
        if older[ADDED]:
            known = [*self._upserts.get(item, []), *([at, None] for at in (*times[: len(_FIELDS)], times[_UPSERTED]))]
            times[ADDED], value = min((each for each in known if each[0] > time), key=lambda each: each[0])
            if value is not None and times[_VALUE_AT] == NEVER:
                times[_VALUE_AT], times[_VALUE] = times[ADDED], value
        if older[_FIELDS["vector"]]:
            items.drop_vector(slot)
        if older[_FIELDS["published"]]:
            items.eligibility.published[slot] = times[ADDED]
        for other in items.ground.distances.pairs.row(slot)[0].tolist():
            if self._linked_at(item, items.ids[other]) <= time:
                items.ground.link(slot, other, None)
        self._add_up_again(item, slot, time)

    def _add_up_again(self, item: str, slot: int, time: float) -> None:
        """From the newest value and the deltas kept, which are all there only within `lateness` of the clock."""
        if time < (self._items.clock or 0.0) - self.lateness:
            return
        times = self._times[slot]
        start = (times[_VALUE], times[_VALUE_AT]) if times[_VALUE_AT] > NEVER else (0.0, times[ADDED])
        self._items.set_relevance(slot, *map(float, start))
        for at, delta in self._deltas.get(item, []):
            if at > times[REMOVED] and (at >= times[_VALUE_AT] or times[_VALUE_AT] == times[ADDED]):
                self._add(slot, delta, at)


def _pair(a: str, b: str) -> str:
    return msgspec.json.encode(sorted((a, b))).decode()
