"""The ground set: all that is known of the items, by slot. An item keeps its slot until it is removed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Bools, Bytes, Ints, State, grown
from streamdiv.problem.distances import Distances
from streamdiv.problem.groups import Groups
from streamdiv.problem.topics import Topics

# What has happened in a slot since the last round.
TOUCHED = 1
RAISED = 16  # its relevance rose or stayed
LINKED = 2  # a distance was set or withdrawn
MOVED = 4  # the item is new, or has a new vector
GONE = 8  # its item was removed; another may have taken the slot since


class Changed(NamedTuple):
    slots: Ints
    flags: Bytes

    def having(self, flags: int) -> Ints:
        return self.slots.compress(self.flags & flags)


class Ground:
    def __init__(self) -> None:
        self.count = 0
        # No slot from here on has been used.
        self.span = 0
        self.alive: Bools = np.zeros(0, bool)
        self.flags: Bytes = np.zeros(0, np.uint8)
        self.pins: set[int] = set()
        self.distances, self.groups, self.topics = Distances(), Groups(), Topics()
        # The user's own functions, of slots.
        self.quality: Callable[[list[int]], float] | None = None
        self.independent: Callable[[list[int]], bool] | None = None
        # Rises with every change but one of relevance or distance, so that tables built from the rest can be kept.
        self.version = 0
        self._every: Ints = np.arange(0)

    def reserve(self, slots: int) -> None:
        self.alive, self.flags = grown(self.alive, slots), grown(self.flags, slots)
        self._every = np.arange(slots)
        for store in (self.distances, self.groups, self.topics):
            store.reserve(slots)

    @property
    def slots(self) -> Ints:
        """Every slot used so far, empty ones too."""
        return self._every[: self.span]

    def add(self, slots: int | slice, count: int) -> None:
        self.alive[slots] = True
        self.flags[slots] |= MOVED
        self.count += count
        self.version += 1

    def remove(self, slot: int) -> None:
        self.alive[slot] = False
        self.flags[slot] = GONE
        self.count -= 1
        self.version += 1
        self.pins.discard(slot)
        self.distances.pairs.clear(slot)
        self.groups.set(slot, None)
        self.topics.set(slot, {})

    def link(self, a: int, b: int, distance: float | None) -> None:
        self.distances.pairs.set(a, b, distance)
        flags = self.flags
        flags[a], flags[b] = flags.item(a) | LINKED, flags.item(b) | LINKED

    def take_changed(self) -> Changed:
        slots = (self.flags != 0).nonzero()[0]
        changed = Changed(slots, self.flags[slots])
        self.flags[slots] = 0
        return changed

    def state(self) -> State:
        return {
            "alive": self.alive[: self.span],
            "flags": self.flags[: self.span],
            "pins": sorted(self.pins),
            "distances": self.distances.state(self.span),
            "groups": self.groups.state(self.span),
            "topics": self.topics.state(self.span),
        }

    def restore(self, state: State) -> None:
        self.alive, self.flags, self.pins = state["alive"], state["flags"], set(state["pins"])
        self.span, self.count = len(self.alive), int(self.alive.sum())
        self.reserve(self.span)
        self.distances.restore(state["distances"])
        self.groups.restore(state["groups"])
        self.topics.restore(state["topics"])
