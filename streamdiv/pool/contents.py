"""A pool's items and settings. This file owns every change to them, by these rules:

1. A change is checked in full (`Draft`, `Bulk`) before anything is altered. A rejected or repeated one leaves no trace.
2. Its time moves the clock first. Items expire both before and after its events.
3. An event that names an unknown item is skipped and reported.
4. Whatever a round needs to know of it is flagged on the slots, so a change costs only what it touches.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from msgspec import UNSET

from streamdiv.pool.bulk import Bulk
from streamdiv.pool.draft import Draft, check_text
from streamdiv.pool.items import Items
from streamdiv.pool.settings import Given, check_limit, check_resolved, merged, resolve
from streamdiv.problem.arrays import Singles, State
from streamdiv.problem.ground import MOVED, RAISED, TOUCHED
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.changes import (
    Batch,
    Change,
    Configure,
    Distance,
    Drop,
    Event,
    Optimize,
    Relevance,
    Remove,
    Upsert,
)
from streamdiv.schema.errors import Rejected
from streamdiv.schema.limits import Limits
from streamdiv.schema.selection import Outcome
from streamdiv.schema.settings import Settings

REMEMBERED_IDS = 10_000
_ACCEPTED, _REPEATED = Outcome(), Outcome(repeated=True)
# Only these can be at odds with what the pool holds, or with a limit.
_CHECKED = frozenset({Upsert, Configure, Optimize})

Prepared = Iterator[tuple[Singles | None, bytes | None]]


class Contents:
    def __init__(self, defaults: Given, overrides: Given) -> None:
        self.defaults, self.overrides = defaults, overrides
        self.configured: Given = {}
        self.items = Items()
        self.changes = 0
        self.requested_budget: int | None = None
        # Rises whenever all vectors were replaced by ones of another length.
        self.reshapes = 0
        self.recent: set[str] = set()
        self.recent_in_order: deque[str] = deque()
        self._use(resolve(defaults, {}, overrides))

    def _use(self, settings: Settings) -> None:
        self.settings, distances = settings, self.items.ground.distances
        distances.metric, distances.default = METRICS[settings.metric], settings.default_distance

    def apply(self, change: Change, limits: Limits, latest: float | None) -> Outcome:
        time, items = change.seconds, self.items
        if change.id is not None:
            if change.id in self.recent:
                return _REPEATED
            check_text(str(change.id), "id", limits)
        if time is not None and latest is not None and time > latest:
            shown, most = (
                datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds") for moment in (time, latest)
            )
            raise Rejected(f"time: {shown} is too far ahead; max-skew allows up to {most}")
        if type(change) is Relevance and self.settings.ttl is None:
            # The commonest change needs no check and lets nothing expire.
            if time is not None:
                items.advance(time)
            return self._accepted(change, () if self._rescore(change) else (str(change.item),))
        if isinstance(change, Drop):
            raise TypeError("a drop is for whoever holds the pool")
        events = change.events if isinstance(change, Batch) else (change,)
        draft = None if _CHECKED.isdisjoint(map(type, events)) else self._check(events, time, limits)

        if time is not None:
            items.advance(time)
        self._expire()
        if draft is not None:
            self._reshape(draft.dimensions)
        skipped: list[str] = []
        prepared = iter(draft.prepared if draft else ())
        for event in events:
            self._apply(event, prepared, skipped)
        self._expire()
        return self._accepted(change, tuple(skipped))

    def _accepted(self, change: Change, skipped: tuple[str, ...]) -> Outcome:
        self.changes += 1
        if change.id is not None:
            self.remember(str(change.id))
        return Outcome(skipped=skipped) if skipped else _ACCEPTED

    def extend(self, bulk: Bulk, limits: Limits) -> None:
        self._reshape(bulk.check(self.items, self.settings, limits))
        bulk.apply(self.items)
        self.changes += 1

    def _check(self, events: Sequence[Event], time: float | None, limits: Limits) -> Draft:
        draft = Draft(self.items, limits, self.items.due(time, self.settings.ttl))
        configured, settings = self.configured, self.settings
        for event in events:
            if isinstance(event, Upsert):
                draft.upsert(event)
            elif isinstance(event, Remove):
                draft.remove(str(event.item))
            elif isinstance(event, Optimize):
                check_limit("budget", event.budget or 0, limits)
            elif isinstance(event, Configure):
                configured = merged(configured, event.given())
                check_resolved(settings := resolve(self.defaults, configured, self.overrides), limits)
        draft.check(self.settings, settings)
        return draft

    def _apply(self, event: Event, prepared: Prepared, skipped: list[str]) -> None:
        items = self.items
        if isinstance(event, Relevance):
            if not self._rescore(event):
                skipped.append(str(event.item))
        elif isinstance(event, Distance):
            self._link(str(event.a), str(event.b), event.value, skipped)
        elif isinstance(event, Upsert):
            self._upsert(event, *next(prepared), skipped)
        elif isinstance(event, Remove):
            if (slot := items.slot.get(str(event.item))) is None:
                skipped.append(str(event.item))
            else:
                items.remove(slot)
        elif isinstance(event, Configure):
            self.configured = merged(self.configured, event.given())
            if (settings := resolve(self.defaults, self.configured, self.overrides)) != self.settings:
                self._use(settings)
        elif event.budget is not None:
            self.requested_budget = max(self.requested_budget or 0, event.budget)

    def _rescore(self, event: Relevance) -> bool:
        items, half_life = self.items, self.settings.half_life
        if (slot := items.slot.get(str(event.item))) is None:
            return False
        old = items.relevance.item(slot) if half_life is None else float(items.decayed(slot, half_life))
        items.relevance[slot] = new = old + (event.delta or 0.0) if event.value is UNSET else event.value
        items.scored[slot] = items.touched[slot] = items.clock or 0.0
        flags = items.ground.flags
        flags[slot] = flags.item(slot) | (TOUCHED if new < old else RAISED)
        return True

    def _upsert(self, event: Upsert, vector: Singles | None, meta: bytes | None, skipped: list[str]) -> None:
        items, ground, item = self.items, self.items.ground, str(event.item)
        slot = items.slot[item] if item in items.slot else items.add(item)
        items.touched[slot] = items.clock or 0.0
        flags = ground.flags.item(slot) | TOUCHED
        if event.relevance is not UNSET:
            items.relevance[slot], items.scored[slot] = event.relevance, items.clock or 0.0
        # A vector of another length is one that a later event of this change replaces or removes.
        if vector is not None and vector.shape[1] == ground.distances.dimensions:
            ground.distances.set_vectors(slice(slot, slot + 1), vector)
            flags |= MOVED
        ground.flags[slot] = flags
        if event.meta is not UNSET:
            items.set_meta(slot, meta)
        if event.group is not UNSET:
            ground.groups.set(slot, event.group)
        if event.topics is not UNSET:
            ground.topics.set(slot, event.topics)
        if event.pinned is not UNSET:
            items.set_pinned(slot, event.pinned)
        ground.version += 1
        for other, distance in (event.distances or {}).items():
            if other != item:
                self._link(item, other, distance, skipped)

    def _link(self, a: str, b: str, distance: float | None, skipped: list[str]) -> None:
        slot = self.items.slot
        if a in slot and b in slot:
            self.items.ground.link(slot[a], slot[b], distance)
        else:
            skipped.append(b if a in slot else a)

    def _expire(self) -> None:
        if self.settings.ttl is not None:
            for slot in self.items.due(None, self.settings.ttl).tolist():
                self.items.remove(slot)

    def _reshape(self, dimensions: int) -> None:
        if dimensions != self.items.ground.distances.dimensions:
            self.items.ground.distances.reshape(dimensions)
            self.reshapes += 1

    def remember(self, change_id: str) -> None:
        self.recent.add(change_id)
        self.recent_in_order.append(change_id)
        if len(self.recent) > REMEMBERED_IDS:
            self.recent.remove(self.recent_in_order.popleft())

    def state(self) -> State:
        return {
            "defaults": self.defaults,
            "configured": self.configured,
            "changes": self.changes,
            "requested_budget": self.requested_budget,
            "reshapes": self.reshapes,
            "recent": list(self.recent_in_order),
            "items": self.items.state(),
        }

    def restore(self, state: State) -> None:
        self.defaults, self.configured = state["defaults"], state["configured"]
        self.changes, self.requested_budget, self.reshapes = (
            state["changes"],
            state["requested_budget"],
            state["reshapes"],
        )
        self.recent, self.recent_in_order = set(state["recent"]), deque(state["recent"])
        self.items.restore(state["items"])
        self._use(resolve(self.defaults, self.configured, self.overrides))
