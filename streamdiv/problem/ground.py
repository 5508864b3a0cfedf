"""The ground set: all that is known of the items, by slot. An item keeps its slot until it is removed."""

from collections.abc import Callable

import msgspec
import numpy as np

from streamdiv.problem.arrays import (
    NO_BYTES,
    NO_FLOATS,
    NOTHING,
    Bools,
    Bytes,
    Floats,
    Ints,
    State,
    first_numbers,
    grown,
    shallow,
)
from streamdiv.problem.distances import Distances
from streamdiv.problem.facets import Facets
from streamdiv.problem.groups import Groups
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.metrics import Points
from streamdiv.problem.relevance import Relevances
from streamdiv.problem.topics import Topics

# What has happened in a slot since the last round.
EDITED = 1  # it was upserted
LINKED = 2  # a distance was set or withdrawn
MOVED = 4  # the item is newly eligible, or has a new vector
GONE = 8  # its item was removed, or stopped being eligible; the slot may have been filled since
RAISED = 16  # its relevance rose or stayed
LOWERED = 32
RESHAPED = EDITED | LINKED | MOVED | GONE


class Changed(msgspec.Struct, frozen=True, eq=False):
    slots: Ints
    flags: Bytes
    # Every flag that any of them has.
    kinds: int

    def having(self, flags: int) -> Ints:
        return self.slots.compress(self.flags & flags) if self.kinds & flags else NOTHING


_UNCHANGED = Changed(NOTHING, NO_BYTES, 0)
_NONE_ELIGIBLE: Bools = np.zeros(0, bool)


@direct_kernel
def _take_flags(by_slot: Bytes, slots: Ints, flags: Bytes) -> int:
    kinds = 0
    for at in range(len(slots)):
        flags[at], by_slot[slots[at]] = by_slot[slots[at]], 0
        kinds |= flags[at]
    return kinds


class Ground:
    def __init__(self) -> None:
        # The search sees only the eligible items. `count` and `pins` are of those, and `stored` counts all.
        self.eligible: Bools = _NONE_ELIGIBLE
        self.count = self.stored = 0
        self.pins: set[int] = set()
        # The place in the list, from 1, that an item has while it is pinned.
        self.positions: dict[int, int] = {}
        # No slot from here on has been used.
        self.span = 0
        self.relevances = Relevances(NO_FLOATS, NO_FLOATS)
        self.distances, self.groups, self.topics, self.facets = Distances(), Groups(), Topics(), Facets()
        # The user's own functions, of slots.
        self.quality: Callable[[list[int]], float] | None = None
        self.independent: Callable[[list[int]], bool] | None = None
        # Rises with every change but one of relevance or distance, so that tables built from the rest can be kept.
        self.version = 0
        self._flags: Bytes = NO_BYTES
        # The slots that have a flag, or None after a change to many at once.
        self._flagged: list[int] | None = []
        self._every: Ints = NOTHING

    def reserve(self, slots: int) -> None:
        self.eligible, self._flags = grown(self.eligible, slots), grown(self._flags, slots)
        self._every = first_numbers(slots)
        for store in (self.relevances, self.distances, self.groups, self.topics, self.facets):
            store.reserve(slots)

    @property
    def slots(self) -> Ints:
        """Every slot used so far, empty ones too."""
        return self._every[: self.span]

    def decayed(self, among: Bools) -> Floats:
        """By slot, the relevance after decay and before `normalize`; -inf for those not `among`."""
        return self.relevances.scaled(self.slots, among, self.relevances.scale(among, normalize=False))

    def flag(self, slot: int, flags: int) -> None:
        before = self._flags.item(slot)
        if flags & ~before:
            self._flags[slot] = before | flags
            if not before and self._flagged is not None:
                self._flagged.append(slot)

    def flag_many(self, slots: Ints | slice, flags: int) -> None:
        self._flags[slots] |= flags
        self._flagged = None
        self.version += 1

    def set_eligible(self, slot: int, eligible: bool) -> None:
        if eligible != self.eligible.item(slot):
            self.eligible[slot], step = eligible, 1 if eligible else -1
            self.count += step
            self.version += 1
            self.groups.eligible[self.groups.node.item(slot)] += step
            self.relevances.note(slot)
            self.flag(slot, MOVED if eligible else GONE)

    def set_eligible_many(self, slots: Ints, eligible: Bools) -> None:
        before = self.eligible[slots]
        if (eligible == before).all():
            return
        self.flag_many(slots[eligible & ~before], MOVED)
        self.flag_many(slots[before & ~eligible], GONE)
        self.eligible[slots] = eligible
        self.count = int(np.count_nonzero(self.eligible))
        self.groups.recount(self.eligible)
        self.relevances.note_all()

    def set_group(self, slot: int, path: str | None) -> None:
        self.groups.set(slot, path, self.eligible.item(slot))

    def remove(self, slot: int) -> None:
        self.set_eligible(slot, False)
        # Also if it was not eligible: the bound keeps sums that count its set distances.
        self.flag(slot, GONE)
        self.stored -= 1
        self.pins.discard(slot)
        self.positions.pop(slot, None)
        self.distances.pairs.clear(slot)
        self.set_group(slot, None)
        self.topics.set(slot, {})
        self.facets.set_values(slot, {})

    def link(self, a: int, b: int, distance: float | None) -> None:
        self.distances.pairs.set(a, b, distance)
        self.flag(a, LINKED)
        self.flag(b, LINKED)

    def take_changed(self) -> Changed:
        flagged, self._flagged = self._flagged, []
        if flagged is None:
            slots = self._flags.nonzero()[0]
        elif flagged:
            flagged.sort()
            slots = np.array(flagged)
        else:
            return _UNCHANGED
        flags = np.empty(len(slots), np.uint8)
        return Changed(slots, flags, _take_flags(self._flags, slots, flags))

    def fill(self, relevance: Floats, eligible: Bools, vectors: Points | None) -> None:
        """Give an empty ground set all its items at once. It keeps these arrays, and does not write to them."""
        self.relevances, self.eligible = Relevances(relevance, relevance), eligible
        self.distances.use(vectors or self.distances.points)
        self.span = self.stored = len(relevance)
        self.count = int(np.count_nonzero(eligible))
        self.reserve(self.span)

    def narrowed(self, eligible: Bools) -> "Ground":
        """The same items for one request. Whatever a round does with it leaves this one as it is."""
        view = shallow(self)
        view.distances, view.groups = self.distances.view(), shallow(self.groups)
        view.eligible, view._flags = eligible, self._flags.copy()
        view._flagged = None if self._flagged is None else list(self._flagged)
        return view

    def restrict(self, eligible: Bools, relevances: Relevances) -> None:
        """Give a view its eligible items and their relevances."""
        self.eligible, self.count, self.relevances = eligible, int(np.count_nonzero(eligible)), relevances

    def state(self) -> State:
        span = self.span
        return {
            "eligible": self.eligible[:span],
            "flags": self._flags[:span],
            "pins": sorted(self.pins),
            "positions": sorted(self.positions.items()),
            "relevance": self.relevances.stored[:span],
            "since": self.relevances.since[:span],
            "distances": self.distances.state(span),
            "groups": self.groups.state(span),
            "topics": self.topics.state(span),
            "facets": self.facets.state(span),
        }

    def restore(self, state: State) -> None:
        self.eligible, self._flags, self._flagged = state["eligible"], state["flags"], None
        self.pins, self.positions = set(state["pins"]), dict(state["positions"])
        self.span, self.count = len(self.eligible), int(np.count_nonzero(self.eligible))
        self.relevances = Relevances(state["relevance"], state["since"])
        self.distances.restore(state["distances"])
        self.reserve(self.span)
        self.groups.restore(state["groups"], self.eligible)
        self.topics.restore(state["topics"])
        self.facets.restore(state["facets"])
