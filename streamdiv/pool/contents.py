"""A pool's items and settings. This file owns every change to them, by these rules:

1. A change is checked in full (`Draft`, `Bulk`) before anything is altered. A rejected or repeated one leaves no trace.
2. Its time moves the clock first. Items expire both before and after its events.
3. Its events are applied by `ArrivalOrder`, or by `EventTime` where `lateness` is set.
4. Whatever a round needs to know of it is flagged on the slots, so a change costs only what it touches.
"""

import math
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime

from streamdiv.pool.arrival_order import ArrivalOrder
from streamdiv.pool.bulk import Bulk
from streamdiv.pool.checks import NoVector, check_text
from streamdiv.pool.draft import Draft
from streamdiv.pool.event_time import EventTime
from streamdiv.pool.items import Items
from streamdiv.pool.settings import Given, check_limit, check_resolved, merged, resolve
from streamdiv.problem.arrays import State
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
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.selection import Outcome
from streamdiv.schema.settings import Settings

REMEMBERED_IDS = 10_000
_ACCEPTED, _REPEATED = Outcome(), Outcome(repeated=True)
# These cannot be at odds with what the pool holds.
_UNCHECKED = {Relevance, Distance, Remove}


class Contents:
    def __init__(self, defaults: Given, overrides: Given, state: State | None = None) -> None:
        self.defaults: Given = state["defaults"] if state else defaults
        self.configured: Given = state["configured"] if state else {}
        self.overrides, self.settings = overrides, resolve(self.defaults, self.configured, overrides)
        self.changes: int = state["changes"] if state else 0
        self.requested_budget: int | None = state["requested_budget"] if state else None
        self.recent_in_order: deque[str] = deque(state["recent"] if state else ())
        self.recent = set(self.recent_in_order)
        # What changes have shown that calls for a warning, by kind, until the next round takes it.
        self.noticed: dict[str, str] = {}
        self.items = items = Items()
        if state:
            items.restore(state["items"], self.settings)
        else:
            items.configure(self.settings)
        lateness = self.settings.lateness
        self.order = (
            ArrivalOrder(items) if lateness is None else EventTime(items, lateness, state and state["event_time"])
        )

    def _order_for(self, settings: Settings) -> ArrivalOrder:
        if isinstance(self.order, EventTime) == (settings.lateness is not None):
            return self.order
        return ArrivalOrder(self.items) if settings.lateness is None else EventTime(self.items, settings.lateness)

    def settings_after(self, events: Sequence[Event], limits: Limits) -> Settings:
        configured, settings = self.configured, self.settings
        for event in events:
            if isinstance(event, Configure):
                configured = merged(configured, event.given())
                check_resolved(settings := resolve(self.defaults, configured, self.overrides), limits)
        return settings

    def apply(self, change: Change, limits: Limits, latest: float | None) -> Outcome:
        time, items = change.seconds, self.items
        if change.id is not None:
            if change.id in self.recent:
                return _REPEATED
            check_text(str(change.id), "id", limits)
        if time is not None and latest is not None and time > latest:
            raise Rejected(f"time: {_written(time)} is too far ahead; max-skew allows up to {_written(latest)}")
        if type(change) is Relevance and self.settings.lateness is None:
            # The commonest change needs no check.
            self._advance(change, time)
            self.order.rescore(change, time)
            if items.eligibility.floored:
                items.settle()
        else:
            self._check_and_apply(change, time, limits)
        self.changes += 1
        if change.id is not None:
            self.remember(str(change.id))
        return self._take_skipped() if self.order.skipped else _ACCEPTED

    def _check_and_apply(self, change: Change, time: float | None, limits: Limits) -> None:
        if isinstance(change, Drop):
            raise TypeError("a drop is for whoever holds the pool")
        items = self.items
        events: Sequence[Event] = change.events if isinstance(change, Batch) else (change,)
        settings = self.settings_after(events, limits)
        events = (order := self._order_for(settings)).plan(events, items.clock if time is None else time)
        if waits := order.would_wait(events):
            check_limit(
                "items", items.ground.stored + order.waiting + waits, limits, "the pool", " items and waiting events"
            )
        draft = None if _UNCHECKED.issuperset(map(type, events)) else self._check(events, time, settings, limits)

        if order is not self.order:
            order.skipped += self.order.held.give_up(math.inf) if isinstance(self.order, EventTime) else []
            self.order = order
        self._advance(change, time)
        if draft is not None:
            items.reshape(draft.dimensions)
        self._apply(events, draft, items.clock if time is None else time)
        items.settle()

    def _advance(self, change: Change, time: float | None) -> None:
        if time is None:
            return
        clock = self.items.clock
        if clock is not None and time < clock and not isinstance(change, Optimize) and "disorder" not in self.noticed:
            self._notice_disorder(f"a change dated {_written(time)} came after one dated {_written(clock)}")
        self.order.advance(time)
        if self.items.eligibility.automatic:
            self.items.settle()

    def _notice_disorder(self, fact: str) -> None:
        if type(self.order) is ArrivalOrder:
            self.noticed.setdefault("disorder", f'{fact}; if events can come out of order, set lateness, such as "1h"')

    def _take_skipped(self) -> Outcome:
        skipped, self.order.skipped = self.order.skipped, []
        # People go on clicking articles that have passed their max_age, and no setting would mend that.
        for item in [item for item in skipped if item not in self.items.too_old][:1]:
            self._notice_disorder(f"an event for the unknown item {show(item)} was skipped")
            if isinstance(self.order, EventTime):
                fact = f"an event for {show(item)} was given up, as the item did not come in time"
                self.noticed.setdefault("given up", f"{fact}; if items can come that late, raise lateness")
        return Outcome(skipped=tuple(skipped))

    def extend(self, bulk: Bulk, limits: Limits) -> None:
        self.items.reshape(bulk.check(self.items, self.settings, limits))
        self.order.extended(bulk.ids, *bulk.apply(self.items), bulk.fields)
        self.items.settle()
        self.noticed |= bulk.arrays.noticed
        self.changes += 1

    def _check(self, events: Sequence[Event], time: float | None, settings: Settings, limits: Limits) -> Draft:
        items = self.items
        clock = items.clock if time is None else time if items.clock is None else max(time, items.clock)
        draft = Draft(items, limits, items.eligibility.dead_by(clock))
        for event in events:
            if isinstance(event, Upsert):
                draft.upsert(event)
            elif isinstance(event, Remove):
                draft.remove(str(event.item))
            elif isinstance(event, Optimize):
                check_limit("budget", event.budget or 0, limits)
        try:
            draft.check(self.settings, settings)
        except NoVector as error:
            self._notice_disorder(f"a change was rejected ({error})")
            raise Rejected(str(error)) from None
        return draft

    def _apply(self, events: Sequence[Event], draft: Draft | None, time: float | None) -> None:
        order, prepared = self.order, iter(draft.prepared if draft else ())
        for event in events:
            if isinstance(event, Relevance):
                order.rescore(event, time)
            elif isinstance(event, Distance):
                order.link(str(event.a), str(event.b), event.value, time)
            elif isinstance(event, Upsert):
                order.upsert(event, *next(prepared), time)
                for other, distance in (event.distances or {}).items():
                    if other != event.item:
                        order.link(str(event.item), other, distance, time)
            elif isinstance(event, Remove):
                order.remove(event, time)
            elif isinstance(event, Configure):
                self.configured = merged(self.configured, event.given())
                if (now := resolve(self.defaults, self.configured, self.overrides)) != self.settings:
                    self.settings = now
                    self.items.configure(now)
            elif event.budget is not None:
                self.requested_budget = max(self.requested_budget or 0, event.budget)
        if isinstance(order, EventTime):
            order.lateness = self.settings.lateness or 0.0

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
            "recent": list(self.recent_in_order),
            "items": self.items.state(),
            "event_time": self.order.state(),
        }


def _written(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds")
