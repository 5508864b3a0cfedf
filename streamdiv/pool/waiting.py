"""What event time remembers for `lateness` after it arrived: events that wait for their item, and recent writes."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Held(NamedTuple):
    """An event for an item that is not there."""

    # The pool's clock when it came, and its own time.
    arrived: float
    time: float
    # "delta", "value", or "distance" to the item `other`.
    kind: str
    amount: float | None
    other: str = ""


class Waiting:
    def __init__(self, state: list[Any] | None = None) -> None:
        self._by_item: dict[str, deque[Held]] = {}
        # Oldest first. An entry whose event has been taken stays here until its turn.
        self._arrivals: deque[tuple[str, Held]] = deque()
        self.count = 0
        for item, *event in state or ():
            self.hold(item, Held(*event))

    def __contains__(self, item: str) -> bool:
        return item in self._by_item

    def count_for(self, item: str) -> int:
        return len(self._by_item.get(item, ()))

    def hold(self, item: str, event: Held) -> None:
        self._by_item.setdefault(item, deque()).append(event)
        self._arrivals.append((item, event))
        self.count += 1
        if len(self._arrivals) > 2 * self.count + 64:
            self._arrivals = deque(self._held())

    def of(self, item: str) -> list[Held]:
        """In the order of their times."""
        return sorted(self._by_item.get(item, ()), key=lambda event: event.time)

    def release(self, item: str, events: list[Held]) -> None:
        if events:
            done = set(map(id, events))
            self._by_item[item] = deque(event for event in self._by_item[item] if id(event) not in done)
            self.count -= len(events)
            if not self._by_item[item]:
                del self._by_item[item]

    def give_up(self, before: float) -> list[str]:
        """Drop the events that arrived before that time. Gives the item of each."""
        dropped = []
        while self._arrivals and self._arrivals[0][1].arrived < before:
            item, event = self._arrivals.popleft()
            if (events := self._by_item.get(item)) and events[0] is event:
                events.popleft()
                dropped.append(item)
                if not events:
                    del self._by_item[item]
        self.count -= len(dropped)
        return dropped

    def _held(self) -> Iterator[tuple[str, Held]]:
        held = {id(event) for events in self._by_item.values() for event in events}
        return (entry for entry in self._arrivals if id(entry[1]) in held)

    def state(self) -> list[Any]:
        return [[item, *event] for item, event in self._held()]


class Recent(Generic[T]):
    """Values by name, each forgotten some time after it was last put."""

    def __init__(self, state: list[Any] | None = None) -> None:
        self._entries: OrderedDict[str, tuple[float, T]] = OrderedDict(
            (name, (at, value)) for name, at, value in state or ()
        )

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, name: str, default: T) -> T:
        return entry[1] if (entry := self._entries.get(name)) else default

    def put(self, name: str, value: T, clock: float) -> None:
        self._entries[name] = clock, value
        self._entries.move_to_end(name)

    def pop(self, name: str, default: T) -> T:
        return entry[1] if (entry := self._entries.pop(name, None)) else default

    def forget(self, before: float) -> None:
        while self._entries and next(iter(self._entries.values()))[0] < before:
            self._entries.popitem(last=False)

    def state(self) -> list[Any]:
        return [[name, at, value] for name, (at, value) in self._entries.items()]
