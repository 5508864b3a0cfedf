"""Events applied as they arrive, at the pool's clock. `EventTime` takes the place of this where `lateness` is set."""

from collections.abc import Sequence

from msgspec import UNSET

from streamdiv.pool.items import Items
from streamdiv.problem.arrays import Ints, Singles, State
from streamdiv.schema.changes import Event, Relevance, Remove, Upsert


class ArrivalOrder:
    """Each method takes the change's own time, or else the clock, which is None until the pool has seen a time."""

    waiting = nbytes = 0

    def __init__(self, items: Items) -> None:
        self._items = items
        # The unknown items named by the events that were skipped, since this was last emptied.
        self.skipped: list[str] = []

    def plan(self, events: Sequence[Event], time: float | None) -> Sequence[Event]:
        """The events as they are to be checked and applied. It changes nothing."""
        return events

    def would_wait(self, events: Sequence[Event]) -> int:
        return 0

    def advance(self, time: float) -> None:
        self._items.advance(time)

    def upsert(self, event: Upsert, vector: Singles | None, meta: bytes | None, time: float | None) -> None:
        items, item = self._items, str(event.item)
        slot = items.slot[item] if item in items.slot else items.add(item, items.clock)
        items.touch(slot)
        if event.relevance is not UNSET:
            items.set_relevance(slot, event.relevance, items.clock or 0.0)
        items.write(slot, event, vector, meta)

    def extended(self, ids: list[str], slots: Ints, new: Ints, fields: list[str]) -> None:
        """Many items were upserted at the clock, with these `fields`. Those in `new` were added."""

    def rescore(self, event: Relevance, time: float | None) -> None:
        items = self._items
        if (slot := items.slot.get(event.item)) is None:  # type: ignore[arg-type]  # a string, once built
            self.skipped.append(str(event.item))
            return
        if (now := items.clock) is None:
            now = 0.0
        else:
            items.eligibility.touched[slot] = now
        value = items.ground.relevances.at(slot, now) + (event.delta or 0.0) if event.value is UNSET else event.value
        items.set_relevance(slot, value, now)

    def link(self, a: str, b: str, distance: float | None, time: float | None) -> None:
        slot = self._items.slot
        if a in slot and b in slot:
            self._items.ground.link(slot[a], slot[b], distance)
        else:
            self.skipped.append(b if a in slot else a)

    def remove(self, event: Remove, time: float | None) -> None:
        if (slot := self._items.slot.get(item := str(event.item))) is None:
            self.skipped.append(item)
        else:
            self._items.remove(slot)

    def state(self) -> State | None:
        return None
